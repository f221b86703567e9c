"""Which channels and stretches the noise recipes use, and settings that have no effect."""

import numpy as np
import pytest
import yaml

import proofmass
from proofmass import DataError
from proofmass.testing import run_step

RATE, COUNT = 100, 12_000
WHITE = np.random.default_rng(5).normal(size=(6, COUNT))
TIME = np.arange(COUNT) / RATE


def write(path, heading, *columns):
    np.savetxt(path, np.column_stack(columns), "%.7g", ",", header=heading, comments="")
    return path


def run(recipe, *data, out=None, **settings):
    return proofmass.run(recipe, list(data), settings=settings, skip=["report"], out=out)


def codes(result):
    return {warning.code for warning in result.warnings}


def densities(out):
    found = yaml.safe_load((out / "imu.yaml").read_text())
    return [found[f"{sensor}_noise_density"] for sensor in ("accelerometer", "gyroscope")]


def test_suffixes_give_each_sensor_its_unit_and_counters_are_left_out(tmp_path):
    heading = "t (s),n,ax_mg,ay_mg,gx_dps,gy_dps"
    path = write(tmp_path / "a.csv", heading, TIME, np.arange(COUNT), *WHITE[:4])
    run("noise", path, out=tmp_path / "out")
    assert densities(tmp_path / "out") == pytest.approx([9.80665e-4, np.radians(0.1)], rel=0.04)


def test_sensors_on_two_time_bases_give_one_kalibr_file(tmp_path):
    slow = write(tmp_path / "accel.csv", "t (s),x,y", np.arange(4000) / 40, *WHITE[:2, :4000])
    fast = write(tmp_path / "gyro.csv", "t (s),x,y", TIME, *0.01 * WHITE[2:4])
    units = {"unit": "mm/s^2", "gyro_unit": "rad/s"}
    table = run("noise", slow, fast, out=tmp_path / "out", **units)["noise"].tables["allan"]
    assert densities(tmp_path / "out") == pytest.approx([1e-3 / np.sqrt(40), 1e-3], rel=0.05)
    expected = np.array([1 / np.sqrt(40)] * 2 + [1e-3] * 2) / np.sqrt(table["channel_tau"].value)
    np.testing.assert_allclose(table["deviation"].value[:3], expected[:3], rtol=0.08)


@pytest.mark.parametrize(
    ("heading", "settings"),
    [("ax (g),ay (g),az (g),X2 (g),Y2 (g),Z2 (g)", {}), ("", {"unit": "g"})],
)
def test_two_sensors_are_never_pooled(tmp_path, heading, settings):
    path = write(tmp_path / "a.csv", heading, *WHITE[:, :200])
    with pytest.raises(DataError, match=r"channels=\["):
        run("noise", path, rate=RATE, **settings)


def test_what_is_excluded_is_not_blamed_on_the_file(tmp_path):
    path = write(tmp_path / "a.csv", "t (s),x (V)", TIME, WHITE[0] + 50 * (abs(TIME - 60) < 2))
    result = run("noise", path, exclude=[[55, 65]], during=[5, 120])
    assert not codes(result) & {"gaps", "moving"}
    assert result["noise"]["white_noise"].value == pytest.approx([0.1], rel=0.04)


@pytest.mark.parametrize("settings", [{"band_hz": [0, 20]}, {"resample_hz": 40}])
def test_a_low_pass_leaves_the_white_noise(tmp_path, settings):
    path = write(tmp_path / "a.csv", "t (s),x (V)", TIME, WHITE[0])
    found = run("noise", path, **settings)["noise"]["white_noise"]
    assert abs(found.value[0] - 0.1) < 3 * found.u[0] < 0.02
    with pytest.raises(DataError, match="removes some of the converter's noise"):
        run("daq-budget", path, **settings)
    with pytest.raises(DataError, match="low edge of 0"):
        run("noise", path, band_hz=[1, 20])


@pytest.mark.parametrize(
    "settings", [{"during": [10, 120]}, {"sections": [[5, 30], [40, 120]]}, {"band_hz": [0, 2]}]
)
def test_a_warm_up_counts_from_the_start_of_the_file(tmp_path, settings):
    values = 3 - 2 * np.exp(-TIME / 20) + 0.02 * WHITE[0]
    found = run("warm-up", write(tmp_path / "a.csv", "t (s),x (V)", TIME, values), **settings)
    for name, true in {"initial": 1, "change": 2, "time_constant": 20}.items():
        quantity = found["warm_up"][name]
        assert abs(quantity.value[0] - true) < 4 * quantity.u[0] < 0.03 * true


def test_apply_refuses_what_it_would_get_wrong_and_names_what_it_ignores(tmp_path):
    path = write(tmp_path / "a.csv", "t (s),x (V)", TIME, 0.02 * WHITE[0] - np.exp(-TIME / 20))
    run("warm-up", path, out=tmp_path / "fit")
    saved = tmp_path / "fit/calibration.json"
    with pytest.raises(DataError, match="mean"):
        run("apply", path, calibration=saved, band_hz=[1, 9])
    whole, cut = (
        proofmass.run(
            "apply", path, settings={"calibration": saved, **more}, skip=["write", "report"]
        )["calibrated"][0]
        for more in ({}, {"during": [9, 99]})
    )
    assert np.array_equal(cut["x"], whole["x"][np.isin(whole.time().round(6), cut.time().round(6))])
    assert "setting_ignored" in codes(run("apply", path, calibration=saved, temperature_unit="K"))
    result = run("export", saved, prefix="dut", gyro_limits={"offset": "max 1"})
    ignored = [w.message.split("`")[1] for w in result.warnings if w.code == "setting_ignored"]
    assert ignored == ["prefix", "gyro_limits"]


@pytest.mark.parametrize(
    "name", ["temperature", "gain", "low_hz", "signal_hz", "amplitude", "duration", "bandwidth_hz"]
)
def test_a_budget_names_a_setting_that_enters_no_figure(name):
    chain = {"bits": 16, "full_scale": 10, "rate": 1000}
    assert run_step("daq_budget", **chain).warnings == {}
    chain |= {"sensitivity": 0.1} if name == "amplitude" else {}
    assert f"`{name}`" in run_step("daq_budget", **chain, **{name: 7}).warnings["setting_ignored"]
