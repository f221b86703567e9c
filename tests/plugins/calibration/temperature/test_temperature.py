import numpy as np
import pytest

import proofmass
from proofmass import DataError, Recording
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings
from proofmass_plugins.toolkit.simulation.files import write_raw

G = 9.80665
# The slopes are those that Stakkeland found for one ADXL105.
TRUTH = {"O": 2.9, "K": 0.026, "offset_coefficient": -4.38e-4, "scale_coefficient": -3.18e-6}
DEGREES, ANGLES = (
    grid.ravel() for grid in np.meshgrid(np.arange(0.0, 71, 10), [0.0, 90, 180, 270])
)
UNITS = {"out": "V", "temperature": "degC"}


def reading(force, degrees):
    return 2.9 - 4.38e-4 * (degrees - 25) + (0.026 - 3.18e-6 * (degrees - 25)) * force


def tumbled(angles, degrees):
    return reading(-G * np.cos(np.radians(angles)), degrees)


def table(degrees=DEGREES, errors=0.0, angles=ANGLES):
    arrays = {"angle": angles, "temperature": degrees, "out": tumbled(angles, degrees) + errors}
    return Recording.from_arrays(arrays, UNITS)


def run(data, out=None, **settings):
    return proofmass.run("temperature", data, out=out, settings=settings, skip=["report"])


def assert_found(calibration, rel=1e-5):
    for name, value in TRUTH.items():
        assert calibration[name].value == pytest.approx(value, rel=rel)


@pytest.mark.parametrize("spread", [0, 0.3, 3])
def test_four_point_tumbles_whose_temperatures_need_not_repeat(spread):
    degrees = DEGREES + spread * np.random.default_rng(0).uniform(-1, 1, 32)
    found = run_step("temperature_model", table(degrees)).value
    assert_found(found)
    assert found["scale_drift"].value == pytest.approx(-3.18e-6 / 0.026 * 1e6, rel=1e-5)


@pytest.mark.parametrize("samples", [1, 8, 50])
def test_each_angle_through_many_temperatures(samples):
    grids = np.meshgrid(np.arange(0.0, 71, 3), [0.0, 90, 180, 270])
    degrees, angles = (np.repeat(grid.ravel(), samples) for grid in grids)
    assert_found(run_step("temperature_model", table(degrees, angles=angles)).value)


def test_the_model_applies_with_a_temperature_channel(tmp_path):
    write_raw(tmp_path / "table.csv", table(errors=2e-6 * (DEGREES - 25) ** 2), 12)
    result = run(tmp_path / "table.csv", tmp_path / "out", order=2)
    assert result["calibration"]["offset_coefficient_2"].value == pytest.approx(2e-6, rel=1e-5)
    force, degrees = np.linspace(-9, 9, 30), np.linspace(60, 5, 30)
    arrays = {"out": reading(force, degrees) + 2e-6 * (degrees - 25) ** 2, "chip": degrees + 273.15}
    write_raw(
        tmp_path / "new.csv", Recording.from_arrays(arrays, {"out": "V", "chip": "K"}, rate=1), 12
    )
    settings = {"calibration": tmp_path / "out" / "calibration.json"}
    applied = proofmass.run(
        "apply", tmp_path / "new.csv", settings=settings, skip=["write", "report"]
    )
    np.testing.assert_allclose(applied["calibrated"][0]["out"], force, atol=1e-6)


def test_a_bend_widens_the_intervals_and_is_reported():
    errors = 1e-5 * np.random.default_rng(0).standard_normal(32)
    straight = run_step("temperature_model", table(errors=errors))
    bent = run_step("temperature_model", table(errors=errors + 2e-6 * (DEGREES - 35) ** 2))
    assert not straight.warnings
    assert bent.warnings["excess_scatter"].startswith("offset:")
    assert bent.value["offset_coefficient"].u > 30 * straight.value["offset_coefficient"].u


def test_angles_set_once_for_all_temperatures_do_not_average_out():
    errors = tumbled(ANGLES + 0.05 * (ANGLES == 90), DEGREES) - tumbled(ANGLES, DEGREES)
    errors += 1e-6 * np.random.default_rng(0).standard_normal(32)
    found = run_step("temperature_model", table(errors=errors)).value
    assert abs(found["O"].value - 2.9) < 2 * found["O"].u
    assert found["offset_coefficient"].u < 1e-7


def test_angle_and_temperature_in_file_names(tmp_path):
    for angle, degrees in zip(ANGLES, DEGREES - 20, strict=True):
        arrays = {"out": np.full(30, tumbled(angle, degrees))}
        write_raw(
            tmp_path / f"{degrees:.0f}C_{angle:.0f}deg.csv",
            Recording.from_arrays(arrays, "V", rate=10),
            12,
        )
    assert_found(run(tmp_path)["calibration"])


def test_a_series_of_three_axis_calibrations(tmp_path):
    axes = np.array([[1, 0.01, -0.02], [0.03, 1, 0.005], [0, -0.01, 1]])
    (tmp_path / "series").mkdir()
    for degrees in (-10, 20, 50, 65):
        offset, response = reading(0, degrees), (reading(1, degrees) - reading(0, degrees)) * axes
        settings = model_settings(["ax", "ay", "az"], "V", "m/s^2", None)
        calibration = linear_calibration(
            np.linalg.inv(response), np.full(3, offset), 1e-10 * np.eye(12), settings
        )
        write_calibration(calibration, tmp_path / "series" / f"cal_{degrees}C.json")
    assert_found(run(tmp_path / "series", tmp_path / "out")["calibration"])
    files = [tmp_path / "series" / f"cal_{degrees}C.json" for degrees in (-10, 50, 65)]
    assert_found(run(files, temperature=[-10, 50, 65])["calibration"])
    force = np.array([[1.0, -5, 8], [9, 0, -2]])
    arrays = dict(
        zip(("ax", "ay", "az"), reading(force @ axes.T, np.array([[0], [60]])).T, strict=True)
    )
    fresh = Recording.from_arrays(
        {**arrays, "temperature": [0, 60]}, {**dict.fromkeys(arrays, "V"), **UNITS}, rate=1
    )
    model = proofmass.load(tmp_path / "out")["calibration"]
    np.testing.assert_allclose(
        run_step("apply_calibration", fresh, model).value[0].array(list(arrays)), force, atol=1e-8
    )


def test_a_table_of_coefficients():
    degrees = np.array([0.0, 20, 45])
    arrays = {
        "temperature": degrees,
        "offset": reading(0, degrees),
        "scale": 1e3 * (reading(G, degrees) - reading(0, degrees)),
    }
    recording = Recording.from_arrays(arrays, {**UNITS, "offset": "V", "scale": "mV/g"})
    assert_found(run_step("temperature_model", recording).value)


def test_bad_input_says_which():
    with pytest.raises(DataError, match="one temperature only"):
        run_step("temperature_model", table(25 + DEGREES / 200))
    with pytest.raises(DataError, match="only 2 temperatures"):
        run_step("temperature_model", table(np.where(DEGREES > 30, 60.0, 0)), order=2)
    radians = Recording.from_arrays({**table().read(), "angle": np.radians(ANGLES)}, UNITS)
    with pytest.raises(DataError, match="radians"):
        run_step("temperature_model", radians)
    bare = Recording.from_arrays(table().read())
    assert "unit_assumed" in run_step("temperature_model", bare).warnings


def in_turn(set_points, drift, seed=0):
    """A table of one tumble after another, whose bias is ``drift`` of the share of the time."""
    degrees, angles = np.repeat(set_points, 4), np.tile([0.0, 90, 180, 270], len(set_points))
    errors = drift(np.repeat(np.linspace(0, 1, len(set_points)), 4))
    errors += 1e-5 * np.random.default_rng(seed).standard_normal(len(angles))
    return run_step("temperature_model", table(degrees, errors - errors.mean(), angles))


def holds(calibration, name):
    low, high = calibration[name].interval95
    return low <= TRUTH[name] <= high


def test_a_steady_drift_needs_a_return_to_the_first_temperature():
    rising = np.arange(0.0, 71, 10)
    one_way = in_turn(rising, lambda share: 1e-3 * share)
    assert not holds(one_way.value, "offset_coefficient")
    assert "return to the first temperature" in one_way.value.verdict
    returned = in_turn(np.r_[rising, 0], lambda share: 1e-3 * share)
    assert returned.value.diagnostics["calibrations"] == 9
    assert holds(returned.value, "offset_coefficient")
    assert "drift" in returned.warnings["excess_scatter"]
    assert "return to the first temperature" not in returned.value.verdict


def test_a_bias_that_walks_between_tumbles_is_covered():
    held = 0
    for seed in range(20):
        walk = np.repeat(np.cumsum(2e-4 * np.random.default_rng([1, seed]).standard_normal(8)), 4)
        found = in_turn(np.arange(0.0, 71, 10), lambda _, walk=walk: walk.copy(), seed).value
        held += holds(found, "offset_coefficient")
    assert held >= 17  # scatter alone would hold about 11


@pytest.mark.parametrize("measured", [False, True])
def test_settling_within_each_tumble_is_drift_unless_the_thermometer_shows_it(measured):
    angles = np.tile(np.repeat([0.0, 90, 180, 270], 60), 5)
    set_points, ramp = np.repeat(np.arange(0.0, 61, 15), 240), np.tile(np.linspace(-1, 1, 240), 5)
    volts = tumbled(angles, set_points + ramp / 2)
    volts += 3e-5 * np.random.default_rng(0).standard_normal(1200)
    arrays = {"angle": angles, "temperature": set_points + measured * ramp / 2, "out": volts}
    outcome = run_step("temperature_model", Recording.from_arrays(arrays, UNITS, rate=10))
    assert holds(outcome.value, "K")
    assert (outcome.value["K"].u < 1e-6) == measured
    assert ("within a tumble" in outcome.warnings.get("drift", "")) != measured


def test_a_still_sweep_is_sent_to_its_own_recipe():
    degrees, rng = np.linspace(-10, 60, 2000), np.random.default_rng(0)
    noise = 1e-4 * rng.standard_normal(2000)
    for name, unit in (("out", "V"), ("gyro_z", "deg/s")):
        arrays = {name: reading(G, degrees) + noise, "temperature": degrees}
        with pytest.raises(DataError, match=r"(?s)lies still.*`thermal-bias`"):
            run_step(
                "temperature_model", Recording.from_arrays(arrays, UNITS | {name: unit}, rate=1)
            )
    angles = np.tile(np.repeat([0.0, 90, 180, 270], 100), 5)
    arrays = {"out": tumbled(angles, degrees) + noise, "temperature": degrees}
    with pytest.raises(DataError, match="the angle is in no column"):
        run_step("temperature_model", Recording.from_arrays(arrays, UNITS, rate=20))


def test_the_demo(tmp_path):
    result, demo = run_demo("temperature", tmp_path, skip=["report"])
    assert not result.warnings
    assert demo.truth["calibration"]
    for name, truth in demo.truth["calibration"].items():
        assert abs(result["calibration"][name].value - truth) < 4 * result["calibration"][name].u


@pytest.mark.slow
@pytest.mark.parametrize("wander", [0, 2e-4])
def test_coverage(wander):
    """With ``wander`` the offset also changes at random from one temperature to the next."""

    def lab(rng):
        errors = 5e-5 * rng.standard_normal(32) + np.tile(wander * rng.standard_normal(8), 4)
        errors += tumbled(ANGLES + 0.02 * rng.standard_normal(32), DEGREES) - tumbled(
            ANGLES, DEGREES
        )
        return run_step("temperature_model", table(errors=errors)).value, TRUTH

    check_coverage(lab)
