"""VRE and harmonics of a known polynomial, against the figures of Zaiss (2012)."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.optimize import brentq, newton

import proofmass
from proofmass import DataError, Recording, UsageError
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.vibration.polynomial import Compensation, harmonics, sine
from proofmass_plugins.vibration.simulation import burst_motion
from proofmass_plugins.vibration.vre.effects import Nonlinearity, left_after_filter

TABLE_3_7 = [0, 1, 1.642e-5, 1.3665e-6, -1.286e-7, -1.17e-8]
TABLE_3_9 = [6.999e-8, 1, -1.642e-5, -1.368e-6, 1.286e-7, 1.17e-8]
KISTLER = [0.01262, 1.02559, -0.00101, -6.558e-4, 9.4611e-6, 6.175e-6]


def predicted(*inputs, **options):
    return run_step("predict_vre", *inputs, **options).value


def test_table_3_7_gives_the_published_vre_and_harmonics_without_any_data():
    settings = {"polynomial": TABLE_3_7, "amplitude": 12.5}
    found = proofmass.run("vre", [], settings=settings, skip=["report"])["vre"]
    assert found["vre"].value == pytest.approx(1.0544e-4, rel=1e-4)
    assert found["harmonics"].value[0] == pytest.approx(12.49977, abs=5e-6)
    np.testing.assert_allclose(
        found["harmonics"].value[1:], [2.870e-4, 4.486e-4, -3.925e-4, -2.232e-4], rtol=3e-4
    )


def test_the_inverse_is_table_3_9_and_filtering_first_leaves_all_the_vre():
    found = predicted(polynomial=TABLE_3_7, amplitude=12.5)
    np.testing.assert_allclose(found["c"].value[1:], TABLE_3_9[1:], rtol=5e-3)
    assert abs(found["vre_compensated"].value) < 1.0544e-4 / 1000
    left = found.tables["filtering"]["vre_left"].value
    assert left[0] == pytest.approx(1.0544e-4, rel=2e-3)
    assert abs(left[1]) < left[0] / 100


def test_table_3_9_itself_lowers_the_vre_1000_times_unless_a_filter_comes_first():
    model = Compensation(np.array(TABLE_3_9), (-12.5, 12.5), np.zeros((6, 6)))
    sensor = Nonlinearity(Polynomial(TABLE_3_7), model, 1.0)
    assert abs(harmonics(model(sensor.respond(sine(12.5))), 0)[0]) < 1.0544e-4 / 1000
    assert left_after_filter(sensor, 12.5, 0.0, 0) == pytest.approx(1.0544e-4, rel=2e-3)


def test_the_kistlers_vre_changes_sign_at_11_9():
    crossing = brentq(
        lambda r: predicted(polynomial=KISTLER, amplitude=r)["vre"].value, 10, 13, xtol=1e-3
    )
    assert crossing == pytest.approx(11.9, abs=0.05)


def test_two_samples_a_period_double_a_square_laws_vre_and_three_do_not():
    table = predicted(polynomial=[0, 1, 1e-3], amplitude=2, frequency_hz=50).tables["sampling"]
    before = dict(table.array(["rate", "before"]))
    assert (before[100], before[150]) == pytest.approx((4e-3, 2e-3))


def test_gaussian_vibration_rectifies_by_its_moments():
    noise = np.random.default_rng(0).normal(1, 0.3, 100_000)
    found = predicted(
        Recording.from_arrays({"az": noise}, "g", rate=1e3), polynomial=[0, 1, 1e-4, 0, 1e-6]
    )
    mean, variance = 9.80665, (0.3 * 9.80665) ** 2
    vre = 1e-4 * variance + 1e-6 * (6 * mean**2 * variance + 3 * variance**2)
    assert found["vre"].value == pytest.approx(vre, rel=0.02)
    left = found.tables["recording_filtering"]["vre_left"].value
    assert left[0] == pytest.approx(vre, rel=0.1)
    assert abs(left[-1]) < vre / 20


def test_a_saved_inverse_takes_readings_and_doubts_what_lies_beyond_it(tmp_path):
    result, demo = run_demo("vre", tmp_path, skip=["report"], out=tmp_path / "out")
    saved, response = (
        str(tmp_path / "out" / "calibration.json"),
        Polynomial(demo.settings["polynomial"]),
    )
    readings = Recording.from_arrays({"az": response(np.tile(sine(6.0), 9))}, "m/s^2", rate=1e3)
    vre = predicted(readings, calibration=saved)["vre"].value
    assert vre == pytest.approx(2e-4 * 36 / 2 - 5e-7 * 3 / 8 * 6**4, rel=2e-3)
    assert result["vre"]["vre"].value == pytest.approx(demo.truth["vre"]["vre"])
    assert "beyond_range" in run_step("predict_vre", calibration=saved, amplitude=16).warnings


@pytest.mark.slow
def test_intervals_from_a_burst_calibration_cover(tmp_path):
    """Away from the test's own amplitude and level, and for a recording, c's correlations count."""
    inverse, time = Polynomial([0.01, 0.98, 1e-3, 2e-4]), np.arange(6 * 640) / 640

    def sensor(acceleration):
        return newton(lambda y: inverse(y) - acceleration, acceleration, inverse.deriv(), tol=1e-13)

    bursts = [(0.8, 1, 6.0), (2.6, 1.2, 9.8), (4.5, 0.8, 9.8)]
    acceleration, velocity, _ = burst_motion(time, bursts, 10.0)
    clean, wave = sensor(acceleration), sensor(2 + 6 * np.sin(2 * np.pi * np.arange(64) / 64))
    shaking = np.random.default_rng(0).uniform(-8, 8, 2000)
    recorded = Recording.from_arrays({"az": sensor(shaking)}, "m/s^2", rate=1e3)
    at_rest = sensor(np.array([2.0, shaking.mean()]))
    spectrum = np.fft.rfft(wave) / 32
    truth = {
        "vre": recorded["az"].mean() - at_rest[1],
        "sine_vre": wave.mean() - at_rest[0],
        "harmonics": [-spectrum[k].imag if k % 2 else spectrum[k].real for k in range(1, 6)],
    }

    def lab(rng):
        channels = {
            "y": clean
            + simulate_noise(rng, len(time), 640, white_noise=1e-4 / np.sqrt(2), random_walk=2e-4),
            "ref": velocity,
        }
        test = Recording.from_arrays(channels, {"y": "m/s^2", "ref": "m/s"}, rate=640)
        run_step("save_calibration", run_step("burst_fit", test, order=3).value, out=tmp_path)
        saved = tmp_path / "calibration.json"
        found = predicted(recorded, calibration=str(saved), amplitude=6, level=2)
        saved.unlink()
        return found, truth

    check_coverage(lab)


def test_bad_input_is_named():
    with pytest.raises(UsageError, match="given nowhere"):
        predicted()
    with pytest.raises(UsageError, match="no inverse"):
        predicted(polynomial=[0, 1, 0.5])
    with pytest.raises(DataError, match="is in V"):
        predicted(Recording.from_arrays({"az": sine(1.0)}, "V", rate=1e3), polynomial=TABLE_3_7)
