import numpy as np
import pytest

from proofmass import DataError, Estimate, Quantity, UsageError
from proofmass.testing import run_demo, run_step
from proofmass_plugins.motion.error_budget.sweeps import FixScenario, bridge
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.ieee1293 import nonlinear_calibration
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings

ERRORS = "white_noise offset scale misalignment_deg k2 k3 cross_coupling"
PERFECT = dict.fromkeys(f"{ERRORS} gyro_white_noise gyro_offset gyro_scale".split(), 0)
STILL = {**PERFECT, "acceleration": 0, "angular_rate": 0, "duration": 10, "rate": 50, "draws": 2}
G, K = 9.80665, 2.553e-2


def budget(base, **options):
    table = run_step("error_budget", **{**base, **options}).value.tables["sources"]
    rows = table.array(["uncompensated", "compensated", "holds_uncompensated"])
    return dict(zip(table["source"].value, rows, strict=True))


def test_each_source_gives_its_closed_form_on_a_still_sensor():
    found = budget(STILL, offset=0.01, scale=1e-3, k2=1e-4, misalignment_deg=0.1, gyro_offset=1e-5)
    expected = {
        "offset": 0.01 * 3**0.5 * 50,
        "scale": 1e-3 * G * 50,
        "nonlinearity": 1e-4 * G**2 * 50,
        "cross-axis": np.radians(0.1) * G * 50,
        "gyroscope": 1e-5 * 2**0.5 * G * 1000 / 6,
    }
    for source, error in expected.items():
        assert found[source][0] == pytest.approx(error, rel=1e-3)
        assert found[source][1] < 1e-6
    assert found["offset"][2] == pytest.approx(np.sqrt(2 * 0.01 / (0.01 * 3**0.5)), rel=1e-3)


def test_noise_gives_its_closed_form():
    # The mean length of a normal vector in three dimensions is 1.6 standard deviations.
    found = budget(STILL, white_noise=1e-3, draws=100)["noise"]
    assert found[0] == found[1] == pytest.approx(1.6e-3 * np.sqrt(1000 / 3), rel=0.12)


@pytest.mark.parametrize(
    ("k2", "k3", "published"),
    [(-2e-6, 1e-7, 0.79), pytest.param(-1e-7, 1e-6, 8.8, marks=pytest.mark.slow)]
    + [
        pytest.param(*row, marks=pytest.mark.slow)
        for row in [(-6e-6, 1e-9, 1.1), (-1e-5, 1e-5, 94)]
    ],
)
def test_stakkelands_table_4_23_holds_in_kind(k2, k3, published):
    found = budget(PERFECT, white_noise=2e-3 * G / 2000**0.5, k2=k2 / K, k3=k3 / K, draws=5)
    print(found["accelerometer"], found["noise"])
    assert published / 5 < found["accelerometer"][0] < published * 5
    assert found["accelerometer"][1] == pytest.approx(found["noise"][0], rel=0.15)
    assert 0.02 < found["noise"][0] < 0.08 and found["perfect"][0] < 1e-3


def test_sensors_are_drawn_from_a_calibrations_covariance(tmp_path):
    settings = model_settings(["ax", "ay", "az"], "V", "m/s^2", None)
    covariance = np.diag([0] * 9 + [1e-4**2] * 3)
    write_calibration(
        linear_calibration(30 * np.eye(3), np.ones(3), covariance, settings), tmp_path / "c"
    )
    found = budget(STILL, calibration=tmp_path / "c", draws=100)
    assert found["offset"][1] == pytest.approx(1.6 * 30e-4 * 50, rel=0.12)
    assert found["scale"][1] < 1e-6
    with pytest.raises(DataError, match="not rad/s"):
        budget(STILL, gyro_calibration=tmp_path / "c")


def test_a_tumble_calibration_gives_the_nonlinearity_and_a_warm_up_its_drift(tmp_path):
    settings = model_settings(["a"], "V", "m/s^2", [2.5, 3.1])
    terms, values = [(0, "O"), (0, "K"), (0, "K2")], np.array([2.8, K, 1e-4 * K])
    write_calibration(
        nonlinear_calibration(terms, values, np.zeros((3, 3)), settings), tmp_path / "c"
    )
    parameters = {"initial": [0.0], "change": [0.01 * K], "time_constant": [1e-3]}
    warming = Estimate(
        {name: Quantity(value) for name, value in parameters.items()},
        np.zeros((3, 3)),
        model="warm_up",
        settings=model_settings(["a"], "V", "V", None) | {"needs": {"time": "s"}},
    )
    write_calibration(warming, tmp_path / "w")
    found = budget(STILL, calibration=tmp_path / "c", warm_up=tmp_path / "w")
    assert found["nonlinearity"][:2] == pytest.approx([1e-4 * G**2 * 50, 0], abs=1e-3)
    assert found["warm-up"][:2] == pytest.approx([0.01 * 3**0.5 * 50, 0], abs=1e-2)


def test_errors_that_a_saved_file_replaces_are_named(tmp_path):
    settings = model_settings(["ax", "ay", "az"], "V", "m/s^2", None)
    found = linear_calibration(30 * np.eye(3), np.ones(3), np.zeros((12, 12)), settings)
    write_calibration(found, tmp_path / "c")
    terms = {name: Quantity([1e-4]) for name in ("white_noise", "bias_instability", "random_walk")}
    settings = {"channels": ["a"], "units": ["g"]}
    write_calibration(Estimate(terms, np.zeros((3, 3)), settings=settings), tmp_path / "n")
    short = {"duration": 0.2, "rate": 100, "draws": 2}
    files = {"calibration": tmp_path / "c", "noise": tmp_path / "n"}
    assert not run_step("error_budget", **short, **files).warnings
    for setting in ("k2", "white_noise"):
        outcome = run_step("error_budget", **short, **files, **{setting: 1e-5})
        assert f"`{setting}`" in outcome.warnings["setting_ignored"]


def test_impossible_budgets_are_refused():
    with pytest.raises(UsageError, match="cannot be inverted"):
        budget(STILL, k2=-0.05, white_noise=0.1)
    with pytest.raises(UsageError, match="too slow"):
        budget(STILL, rate=20)


def test_an_outage_between_exact_fixes_has_the_variance_of_a_clamped_beam():
    errors, u = bridge(FixScenario(500, 1e-7, 4), 1e-3, 2, np.random.default_rng(0))
    assert u.max() == pytest.approx(1e-3 * np.sqrt(4**3 / 192), rel=0.02)
    errors, u = bridge(FixScenario(10, 0.01, 4), 1e-3, 150, np.random.default_rng(0))
    assert np.sqrt(np.mean((errors / u) ** 2)) == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_the_demo(tmp_path):
    result, _ = run_demo("error-budget", tmp_path, skip=["report"])
    assert result["budget"]["uncompensated"].value > 5 * result["budget"]["compensated"].value
    sweeps = result["fusion"].tables["sweeps"]
    for name, sign in (("fix_rate_hz", -1), ("fix_u", 1), ("outage", 1)):
        assert np.all(
            sign * np.diff(sweeps["widest_band"].value[sweeps["sweep"].value == name]) > 0
        )
