import numpy as np
import pytest
from scipy.signal import lfilter

import proofmass
from proofmass import DataError, Recording
from proofmass.testing import run_recipe, run_step
from proofmass_plugins.toolkit import linear_calibration, model_settings
from proofmass_plugins.toolkit.models.thermal import RateFilter

TIME = np.arange(0, 2400, 0.5)
BOTH_WAYS = np.interp(TIME, [0, 50, 700, 1900, 2400], [25, 25, -10, 60, 30])
ONE_WAY = np.interp(TIME, [0, 2400], [-10, 60])
ACCEL, GYRO = ["ax", "ay", "az"], ["gx", "gy", "gz"]
LEVEL = np.array([0.1, -0.2, 9.8, 0.01, -0.02, 0.03])
POWERS = np.outer([1, -1e-2, 2e-4], [5e-3, -4e-3, 8e-3, 3e-4, -2e-4, 1e-4])
NOISE = np.repeat([3e-3, 1e-4], 3)


def bias(degrees, powers=POWERS):
    return (np.reshape(degrees, (-1, 1)) - 25.0) ** [1, 2, 3] @ powers


def imu(degrees=BOTH_WAYS, lag=0.0, powers=POWERS, added=0.0):
    decay = np.exp(-0.5 / lag) if lag else 0
    inside = degrees[0] + lfilter([1 - decay], [1, -decay], degrees - degrees[0])
    noise = NOISE * np.random.default_rng(0).standard_normal((len(TIME), 6))
    columns = dict(zip(ACCEL + GYRO, (LEVEL + bias(inside, powers) + noise + added).T, strict=True))
    units = dict.fromkeys(ACCEL, "m/s^2") | dict.fromkeys(GYRO, "rad/s") | {"T": "degC"}
    return Recording.from_arrays(columns | {"T": degrees}, units, rate=2)


def fit(*recordings, **settings):
    result = run_recipe("thermal-bias", *recordings, settings=settings, skip=["report"])
    return result["calibration"], {warning.code: warning.message for warning in result.warnings}


def assert_true(quantity, truth):
    assert np.all(np.abs(quantity.value - truth) < 4 * quantity.u)
    assert np.all(quantity.u < 0.05 * np.abs(truth))


@pytest.fixture(scope="module")
def lagged():
    return fit(imu(lag=30))


def test_a_lag_is_fitted_and_gravity_is_no_bias(lagged):
    found, warnings = lagged
    assert not warnings and "accel_bias" not in found.parameters
    assert_true(found["accel_slope"], POWERS[0, :3])
    assert_true(found["gyro_c3"], POWERS[2, 3:])
    assert_true(found["gyro_bias"], LEVEL[3:])
    np.testing.assert_allclose(found["gyro_rate"].value / POWERS[0, 3:], -30, rtol=0.1)
    left = found.apply(imu(lag=30)).array(ACCEL + GYRO) - np.r_[LEVEL[:3], 0, 0, 0]
    np.testing.assert_allclose(np.sqrt(np.mean(left**2, axis=0)), NOISE, rtol=0.05)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_order_is_chosen_by_prediction(order):
    found, _ = fit(imu(powers=POWERS * (np.arange(3) < order)[:, None]))
    assert found.diagnostics["gyro_order"] == found.diagnostics["accel_order"] == order


def test_one_way_agrees_with_polyfit_and_says_what_is_unseen():
    recording = imu(ONE_WAY)
    found, warnings = fit(recording, order=3, reference_temperature=40, gyro_channels="gy")
    expected = np.polynomial.polynomial.polyfit(ONE_WAY - 40, recording["gy"], 3)
    values = [found[f"gyro_{name}"].value[0] for name in ("bias", "slope", "c2", "c3")]
    np.testing.assert_allclose(values, expected, rtol=2e-3)
    assert "lag and hysteresis are unseen" in found.verdict and "one_direction" in warnings
    assert np.isnan(found["gyro_hysteresis"].value).all()


def test_hysteresis_that_remains_is_reported_and_in_the_band():
    play = np.zeros(len(TIME))  # a backlash of ±10 K, which no lag imitates
    for at in range(1, len(TIME)):
        play[at] = np.clip(play[at - 1] + BOTH_WAYS[at] - BOTH_WAYS[at - 1], -10, 10)
    creep = np.maximum.accumulate(BOTH_WAYS) - 25
    recording = imu(added=np.outer(play + creep, [0, 0, 0, 1e-4, 0, 0]))
    found, warnings = fit(recording)
    assert "'gx'" in warnings["drift"] and "'gy'" not in warnings["drift"]
    assert found["gyro_hysteresis"].value[0] > 5 * found["gyro_hysteresis"].value[1]
    corrected = found.apply(recording, uncertainty=True)
    assert (
        np.mean(np.abs(corrected["gx"].reshape(-1, 40).mean(1)) < 2 * corrected["gx_u"][::40]) > 0.9
    )


def test_knocks_and_a_nudge_are_left_out():
    added = np.zeros((len(TIME), 6))
    added[:12] = added[3000:3008] = 0.5
    added[3008:, :2] = 0.3
    found, warnings = fit(imu(added=added))
    assert {"trimmed", "moving"} <= set(warnings) and "drift" not in warnings
    assert_true(found["accel_slope"], POWERS[0, :3])
    assert_true(found["gyro_slope"], POWERS[0, 3:])


def test_a_slow_thermometer_in_another_file_in_kelvin():
    whole = imu()
    sensor = Recording.from_arrays({"gz": whole["gz"]}, "rad/s", rate=2, name="imu")
    chamber = Recording.from_arrays({"air": BOTH_WAYS[::10] + 273.15}, "K", rate=0.2, name="oven")
    found, _ = fit(sensor, chamber, channels="gz")
    assert_true(found["gyro_slope"], POWERS[0, 5])


def test_what_is_no_still_sweep_is_refused():
    with pytest.raises(DataError, match="no sweep"):
        fit(imu(0 * TIME + 25))
    with pytest.raises(DataError, match="temperature channel is needed"):
        fit(Recording.from_arrays({"gz": TIME}, "rad/s", rate=2))
    with pytest.raises(DataError, match="use the recipe `temperature`"):
        fit(imu(added=np.outer(TIME // 100 % 2, [9.8, 0, -9.8, 0, 0, 0])))


def test_the_rate_filter_is_exact_on_a_ramp_in_any_blocks():
    time = np.cumsum(np.random.default_rng(0).uniform(0, 2, 5000))
    one = RateFilter(3.0)
    found = np.concatenate([one(part, 0.1 * part) for part in np.array_split(time, 7)])
    np.testing.assert_allclose(found, -0.1 * np.expm1((time[0] - time) / 3), atol=1e-12)


def test_before_a_linear_calibration_only_the_change_is_removed(lagged):
    offset = LEVEL[3:] + bias(40)[0, 3:]
    settings = model_settings(GYRO, "rad/s", "rad/s", None)
    linear = linear_calibration(2 * np.eye(3), offset, 1e-14 * np.eye(12), settings)
    data = proofmass.Dataset([imu(lag=30)])
    (found,) = run_step("apply_calibration", data, linear, None, lagged[0], calibrated_at=40).value
    np.testing.assert_allclose(found.array(GYRO).mean(axis=0), 0, atol=2e-5)
    np.testing.assert_allclose(found.array(GYRO).std(axis=0), 2e-4, rtol=0.05)
    assert found["az"].std() < 4e-3 and np.all(found["gx_u"] > 0)


def test_apply_warns_outside_the_sweep(lagged):
    with pytest.warns(UserWarning, match="beyond the calibrated temperatures"):
        lagged[0].apply(imu(BOTH_WAYS + 30)).loaded()


def test_limits_judge_the_slope():
    result = run_recipe(
        "thermal-bias",
        imu(),
        settings={"limits": {"gyro_slope": "± 0.015 deg/s/K"}},
        skip=["report"],
    )
    assert (result["limits"].diagnostics["fail"], result["limits"].diagnostics["pass"]) == (1, 2)


def test_the_autopilots_parameters_remove_the_bias(lagged, tmp_path):
    ids = {"accel": 123, "gyro": 456}
    warnings = run_step(
        "export_calibration", lagged[0], out=tmp_path, imu=2, device_ids=ids
    ).warnings
    assert set(warnings) == {"term_dropped"}
    lines = (tmp_path / "px4.params").read_text().splitlines()
    px4 = {line.split("\t")[2]: float(line.split("\t")[3]) for line in lines if line[0] != "#"}
    lines = (tmp_path / "ardupilot.param").read_text().splitlines()[1:]
    ardu = {name.removeprefix("INS_TCAL2_"): float(v) for name, v in (x.split(",") for x in lines)}
    assert (px4["TC_G1_ID"], px4["TC_A_ENABLE"], ardu["ENABLE"]) == (456, 1, 1)
    degrees, middle = np.array([-5.0, 20, 55]), (ardu["TMIN"] + ardu["TMAX"]) / 2
    for at, (short, long, axis) in enumerate(
        [*zip("AAAGGG", ["ACC"] * 3 + ["GYR"] * 3, [0, 1, 2] * 2, strict=True)]
    ):
        true, close = bias(degrees)[:, at], {"atol": NOISE[at] / 2}
        rise = degrees - px4[f"TC_{short}1_TREF"]
        offsets = sum(px4[f"TC_{short}1_X{n}_{axis}"] * rise**n for n in range(4))
        np.testing.assert_allclose(offsets, true + (LEVEL[at] if short == "G" else 0), **close)
        change = sum(ardu[f"{long}{n}_{'XYZ'[axis]}"] * (degrees - middle) ** n for n in (1, 2, 3))
        np.testing.assert_allclose(1e-6 * change, true - bias(middle)[0, at], **close)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_real_chamber_sweep(field_data):
    path = field_data / "thermal" / "chamber_sweep.csv"
    names = [f"imu.{sensor}.{axis}" for sensor in ("gyro", "acc") for axis in "xyz"]
    raw = proofmass.read(path, time_unit="us")
    degrees, values = raw["imu.temperature"], raw.array(names)
    plain = values - np.vander(degrees, 4) @ np.polyfit(degrees, values, 3)

    def corrected(**settings):
        settings |= {"order": 3, "time_unit": "us"}
        result = proofmass.run("thermal-bias", path, settings=settings, skip="report")
        return result, result["calibration"].apply(raw, uncertainty=True)

    assert np.all(corrected()[1].array(names).std(axis=0) < plain.std(axis=0))
    result, later = corrected(during=[0, 3100])
    errors = later.array(names) - np.r_[0, 0, 0, result["calibration"]["accel_reading"].value]
    u = later.array([f"{name}_u" for name in names])[-2200::50]
    held = np.mean(np.abs(errors[-2200:].reshape(-1, 50, 6).mean(axis=1)) < 1.96 * u, axis=0)
    told = " ".join(warning.message for warning in result.warnings if warning.code == "drift")
    assert held.min() >= 0.95 and "imu.gyro.x" in told
