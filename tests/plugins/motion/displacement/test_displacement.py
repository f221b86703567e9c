import numpy as np
import pytest
from scipy import signal
from scipy.integrate import cumulative_trapezoid

from proofmass import DataError, Estimate, Quantity, Recording, UsageError
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.motion.displacement.chebyshev import high_passed
from proofmass_plugins.motion.displacement.rests import find_rests
from proofmass_plugins.motion.simulation.hopper import hops
from proofmass_plugins.motion.simulation.motions import smooth_step
from proofmass_plugins.motion.simulation.records import MICRO_G, imperfect, named
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings

G, NOISE = 9.80665, 225 * MICRO_G


def vertical(acceleration, rate, rng, white=NOISE, scale_u=0.0):
    values = imperfect(acceleration[:, None] + G, rate, rng, white, 0.1, scale_u)
    return Recording.from_arrays({"az": values[:, 0]}, "m/s^2", rate=rate)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_the_smoother_beats_chebyshev_five_times_on_a_hopping_robot():
    errors = []
    for rng in np.random.default_rng(0).spawn(20):
        _, height, acceleration = hops(rng, rate=500)
        found = run_step("displacement", vertical(acceleration, 500, rng, scale_u=0.003)).value
        assert (found.diagnostics["method"], found.diagnostics["rests"]) == ("smoother", 7)
        errors.append([rms(found.tables["path"][n].value - height) for n in ("z", "z_chebyshev")])
    smoother, chebyshev = np.transpose(errors)
    print(smoother.mean(), chebyshev.mean(), np.sort(chebyshev / smoother).round(1))
    assert chebyshev.mean() > 5 * smoother.mean()


@pytest.mark.parametrize(
    ("rate", "white", "quantum"), [(100, NOISE, 0), (2000, 0, 0), (500, 1e-4, 0.04)]
)
def test_other_rates_and_noises(rate, white, quantum):
    rng = np.random.default_rng(0)
    _, height, acceleration = hops(rng, 3, rate)
    values = vertical(acceleration, rate, rng, white)["az"]
    values = np.round(values / quantum) * quantum if quantum else values
    found = run_step(
        "displacement", Recording.from_arrays({"az": values}, "m/s^2", rate=rate)
    ).value
    assert found.diagnostics["rests"] >= 4
    assert rms(found.tables["path"]["z"].value - height) < (0.01 if white else 1e-5)


def test_free_fall_and_constant_speed_are_no_rests():
    time = np.arange(6000) / 500
    speed, acceleration, _ = smooth_step(time, 2, 1) - smooth_step(time, 7, 1)
    recording = vertical(acceleration, 500, np.random.default_rng(0))
    assert len(find_rests(time, recording.array(["az"]))[0]) == 2
    end = run_step("displacement", recording).value["end_position"]
    assert abs(end.value[0] - speed.sum() / 500) < 3 * end.u[0] < 0.2
    time, _, acceleration = hops(np.random.default_rng(0))
    rests, others = find_rests(time, acceleration[:, None] + G)
    assert (len(rests), len(others)) == (7, 6)


def test_the_filters_are_the_published_chain_away_from_the_ends():
    rng, sections = (
        np.random.default_rng(0),
        signal.cheby1(3, 0.01, 1, "high", fs=200, output="sos"),
    )
    chain = values = rng.standard_normal(12000)
    for _ in range(2):
        chain = cumulative_trapezoid(signal.sosfiltfilt(sections, chain), dx=1 / 200, initial=0)
    difference = (high_passed(values[:, None], 200, 1)[:, 0, 0] - chain)[4000:8000]
    assert np.ptp(difference) < 1e-3 * np.ptp(chain[4000:8000])


@pytest.mark.parametrize("hertz", [1.5, 40])
def test_a_steady_vibration_is_filtered_and_keeps_its_amplitude(hertz):
    phase = 2 * np.pi * hertz * np.arange(20000) / 1000 + 1
    true = 0.01 * np.sin(phase)
    acceleration = -((2 * np.pi * hertz) ** 2) * true
    outcome = run_step("displacement", vertical(acceleration, 1000, np.random.default_rng(0), 1e-4))
    found = outcome.value.tables["path"]["z"]
    assert "high_passed" in outcome.warnings
    assert np.abs(found.value - true)[6000:14000].max() < 1e-3
    assert np.mean(np.abs(found.value - true) < 1.96 * found.u) > 0.85


def test_the_band_of_the_filters_is_that_of_the_noise():
    rng = np.random.default_rng(0)
    path = run_step("displacement", vertical(np.zeros(60000), 50, rng)).value.tables["path"]
    assert rms(path["z"].value[999:-999] / path["z"].u[999:-999]) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("method", ["smoother", "chebyshev"])
def test_the_band_holds_the_calibrations_covariance(method, tmp_path):
    _, _, acceleration = hops(np.random.default_rng(0), 3, 500)
    settings = model_settings(["az"], "V", "m/s^2", None)
    found = linear_calibration(np.array([[20.0]]), np.ones(1), np.diag([0.4**2, 1e-4]), settings)
    write_calibration(found, tmp_path / "c.json")
    volts = Recording.from_arrays({"az": (acceleration + G) / 20 + 1}, "V", rate=500)
    peak = run_step("displacement", volts, calibration=tmp_path / "c.json", method=method).value[
        "peak"
    ]
    assert peak.u / peak.value == pytest.approx(0.02, rel=0.15)


def test_a_noise_model_in_another_unit_sets_the_noise(tmp_path):
    terms = {"white_noise": 0.3, "bias_instability": 0.0, "random_walk": 0.0}
    parameters = {name: Quantity([value]) for name, value in terms.items()}
    model = Estimate(parameters, np.zeros((3, 3)), settings={"channels": ["az"], "units": ["mg"]})
    write_calibration(model, tmp_path / "noise.json")
    rng = np.random.default_rng(0)
    found = run_step(
        "displacement", vertical(hops(rng, 2)[2], 1000, rng), noise=tmp_path / "noise.json"
    )
    assert found.value.diagnostics["white_noise"].value == pytest.approx(0.3e-3 * G)


def test_three_axes_and_a_sensor_that_is_turned():
    rng, time = np.random.default_rng(0), np.arange(4000) / 500
    move = smooth_step(time, 2, 1.0)
    force = imperfect(np.outer(move[2], [0.3, -0.2, 0.1]) + G * np.eye(3)[2], 500, rng, NOISE, 0, 0)

    def run(values):
        arrays = named(["ax", "ay", "az"], values)
        return run_step("displacement", Recording.from_arrays(arrays, "m/s^2", rate=500))

    np.testing.assert_allclose(run(force).value["end_position"].value, [0.3, -0.2, 0.1], atol=0.005)
    angle = 0.3 * smooth_step(time, 5, 0.5)[0]
    assert "turned" in run(force + G * np.c_[np.sin(angle), 0 * time, np.cos(angle) - 1]).warnings
    with pytest.raises(DataError, match="are in g, but are taken as m/s²"):
        run(force / G)


def test_a_turn_is_noticed_by_a_gyroscope_or_by_a_stop_that_never_comes():
    rng, time = np.random.default_rng(0), np.arange(3000) / 500
    lean = 0.2 * (smooth_step(time, 2, 0.5) - smooth_step(time, 3, 0.5))
    alone = vertical(G * (np.sin(lean[0]) - 1), 500, rng)
    assert "ends_moving" in run_step("displacement", alone).warnings
    arrays, stated = {"ax": alone["az"], "gy": lean[1]}, {"ax": "m/s^2", "gy": "rad/s"}
    both = Recording.from_arrays(arrays, stated, rate=500)
    assert "through 11°" in run_step("displacement", both).warnings["turned"]


def test_bad_calls_are_explained():
    shaking = vertical(np.sin(np.arange(1000)), 1000, np.random.default_rng(0))
    with pytest.raises(DataError, match="needs rests"):
        run_step("displacement", shaking, method="smoother")
    with pytest.raises(DataError, match="cut-off of 0.3 Hz does not suit"):  # noqa: RUF043
        run_step("displacement", shaking)
    with pytest.raises(UsageError, match="outside the record"):
        run_step("displacement", shaking, rests=[[5, 6]])


def test_the_demo(tmp_path):
    result, demo = run_demo("displacement", tmp_path, skip=["report"])
    peak = result["displacement"]["peak"]
    assert abs(peak.value - demo.truth["displacement"]["peak"]) < 3 * peak.u < 0.02
    assert not result.warnings


@pytest.mark.slow
def test_coverage():
    def lab(rng):
        _, height, acceleration = hops(rng, 3, 400)
        found = run_step(
            "displacement", vertical(acceleration, 400, rng, scale_u=0.01), cutoff_hz=100
        )
        return found.value, {"end_position": height[-1:], "peak": height.max(keepdims=True)}

    check_coverage(lab)


def ramp(time, start, stop):
    """The acceleration that gains 1 m/s between two times."""
    inside = (time > start) & (time < stop)
    return inside * (1 - np.cos(2 * np.pi * (time - start) / (stop - start))) / (stop - start)


@pytest.mark.parametrize(
    "changes", [{5: 1, 15: -0.8, 22: -0.2}, {5: 0.5, 10: 0.5, 20: -0.5, 30: -0.5}]
)
def test_a_lift_that_creeps_to_its_floor_is_not_yet_at_rest(changes):
    time = np.arange(0, 40, 0.01)
    acceleration = sum(gain * ramp(time, at, at + 1) for at, gain in changes.items())
    recording = vertical(acceleration, 100, np.random.default_rng(0), white=1e-3)
    end = run_step("displacement", recording).value["end_position"]
    assert end.value[0] == pytest.approx(-sum(at * gain for at, gain in changes.items()), rel=0.01)


@pytest.mark.parametrize("count", [0.153, 0.04])
def test_a_sensor_that_reads_one_count_at_rest_is_not_taken_as_perfect(count):
    time = np.arange(0, 14, 0.002)
    moves = {2: 0.8, 5: -0.3, 9: 0.5}
    acceleration = sum(
        v * (ramp(time, t, t + 0.4) - ramp(time, t + 0.4, t + 0.8)) for t, v in moves.items()
    )
    rounded = np.round((acceleration + G) / count) * count
    recording = Recording.from_arrays({"az": rounded}, "m/s^2", rate=500)
    end = run_step("displacement", recording).value["end_position"]
    assert abs(end.value[0] - 0.4) < 2 * end.u[0] < 0.05


def test_a_calibrated_channel_may_hold_one_code_throughout(tmp_path):
    time, names = np.arange(0, 6, 0.01), ["ax", "ay", "az"]
    force = np.outer(0.4 * (ramp(time, 2, 2.5) - ramp(time, 3, 3.5)), [1, 0, 0]) + G * np.eye(3)[2]
    settings = model_settings(names, "count", "m/s^2", None)
    model = linear_calibration(0.04 * np.eye(3), np.zeros(3), 1e-10 * np.eye(12), settings)
    write_calibration(model, tmp_path / "c.json")
    counts = Recording.from_arrays(named(names, np.round(force / 0.04)), "count", rate=100)
    end = run_step("displacement", counts, calibration=tmp_path / "c.json").value["end_position"]
    assert np.all(np.abs(end.value - [0.4, 0, 0]) < 2 * end.u) and end.u.max() < 0.02
