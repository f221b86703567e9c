"""Exports for Kalibr, OpenVINS, VINS, ROS and Fusion, evaluated as those evaluate them.

All data are simulated.
"""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

import proofmass
from proofmass import DataError, Recording
from proofmass.testing import run_step
from proofmass_plugins.calibration.exchange.other_tools import imported
from proofmass_plugins.toolkit.models.calibration_file import write_calibration

G, RATE = 9.80665, 50.0
RNG = np.random.default_rng(0)
FORCE, TURN = RNG.normal(0, 5, (2, 20, 3))  # the truth, in m/s² and rad/s
# Readings in g and °/s per true value in SI. The errors are large, so that second order shows.
BY_FORCE = (np.eye(3) + RNG.normal(0, 0.1, (3, 3))) / G
BY_TURN = np.degrees(np.eye(3) + RNG.normal(0, 0.1, (3, 3)))
COUPLING = RNG.normal(0, 0.05, (3, 3))
ZERO = np.array([0.03, -0.02, 0.05])
NAMES = ["acc_x", "acc_y", "acc_z", "gyr_x", "gyr_y", "gyr_z"]
SAMPLE_STD = np.array([1e-3, 2e-3, 3e-3, 0.1, 0.15, 0.2])  # g and °/s
TO_SI = np.repeat([G, np.pi / 180], 3)
STEP_SHARE = 0.03  # of a sample's noise: the step of the bias from one sample to the next
NOISE_FILES = {"kalibr.yaml", "openvins.yaml", "vins.yaml", "ros.yaml"}


def accelerometer(response=BY_FORCE, unit="g"):
    return imported("accelerometer", np.linalg.inv(response), ZERO, unit, "")


def gyroscope(response=BY_TURN, unit="deg/s", coupling=COUPLING):
    return imported("gyroscope", np.linalg.inv(response), ZERO, unit, "", coupling)


def at_rest(samples, step_share):
    white, steps = np.random.default_rng(1).standard_normal((2, samples, 6))
    readings = SAMPLE_STD * (white + step_share * steps.cumsum(axis=0))
    # z comes first, as the order of a file's columns must not matter.
    return {NAMES[at]: readings[:, at] + (at == 2) for at in (2, 0, 1, 5, 3, 4)}


def analysed(arrays):
    stated = {name: "g" if "acc" in name else "deg/s" for name in arrays}
    return run_step("noise_model", Recording.from_arrays(arrays, stated, rate=RATE)).value


@pytest.fixture(scope="module")
def noise():
    return analysed(at_rest(20_000, STEP_SHARE))


def with_settings(estimate, **settings):
    return replace(estimate, settings={**estimate.settings, **settings})


def export(folder, *estimates, **options):
    return run_step("export_calibration", *estimates, out=folder, **options).warnings


def load(path):
    return yaml.safe_load(path.read_text("utf-8").removeprefix("%YAML:1.0"))


def rms_by_sensor(values):
    return np.sqrt(np.mean(np.reshape(values, (2, 3)) ** 2, axis=1))


def stated_frame(path):
    rows = [line.strip(" #") for line in path.read_text("utf-8").splitlines() if "#   [" in line]
    return assert_rotation([json.loads(row) for row in rows])


def assert_rotation(matrix):
    np.testing.assert_allclose(Rotation.from_matrix(matrix).as_matrix(), matrix, atol=1e-8)
    return np.array(matrix)


AXES = {"aligned": np.eye(3), "mirrored": np.diag([1, -1, 1]), "swapped": np.eye(3)[[1, 2, 0]]}


@pytest.mark.parametrize("axes", AXES.values(), ids=AXES)
def test_kalibrs_model_predicts_the_readings(tmp_path, axes):
    sensors = accelerometer(axes @ BY_FORCE), gyroscope(axes.T @ BY_TURN)
    assert list(export(tmp_path, *sensors, formats="kalibr")) == ["noise_missing"]
    file, frame = load(tmp_path / "kalibr.yaml"), stated_frame(tmp_path / "kalibr.yaml")
    force, turn, gyro = frame @ FORCE.T, frame @ TURN.T, file["gyroscopes"]
    # Kalibr estimates the lower triangles only.
    predicted = np.tril(file["accelerometers"]["M"]) @ force
    np.testing.assert_allclose(predicted, G * axes @ BY_FORCE @ FORCE.T, atol=1e-7)
    to_gyro = assert_rotation(gyro["C_gyro_i"])
    predicted = np.tril(gyro["M"]) @ to_gyro @ turn + gyro["A"] @ to_gyro @ force
    read = np.radians(axes.T @ BY_TURN @ TURN.T + COUPLING @ FORCE.T)
    np.testing.assert_allclose(predicted, read, atol=1e-7)


@pytest.mark.parametrize("axes", AXES.values(), ids=AXES)
def test_openvins_recovers_the_motion(tmp_path, axes):
    sensors = accelerometer(axes @ BY_FORCE), gyroscope(axes.T @ BY_TURN)
    export(tmp_path, *sensors, formats="openvins")
    file, frame = load(tmp_path / "openvins.yaml")["imu0"], stated_frame(tmp_path / "openvins.yaml")
    assert file["model"] == "kalibr"  # with which it keeps the inverses' lower triangles

    def corrected(reading, matrix, rotation):
        return assert_rotation(file[rotation]).T @ np.tril(np.linalg.inv(file[matrix])) @ reading

    force = corrected(G * axes @ BY_FORCE @ FORCE.T, "Ta", "R_IMUtoACC")
    read = np.radians(axes.T @ BY_TURN @ TURN.T + COUPLING @ FORCE.T)
    turn = corrected(read - file["Tg"] @ force, "Tw", "R_IMUtoGYRO")
    np.testing.assert_allclose([force, turn], [frame @ FORCE.T, frame @ TURN.T], atol=1e-7)


def test_a_sensor_without_a_calibration_passes_unchanged(tmp_path):
    export(tmp_path, accelerometer(), formats="openvins")
    file = load(tmp_path / "openvins.yaml")["imu0"]
    assert file["Tw"] == file["R_IMUtoGYRO"] == np.eye(3).tolist() != file["Ta"]
    assert not np.any(file["Tg"])


def test_kalibr_and_openvins_discretise_to_the_simulated_noise(tmp_path, noise):
    assert not export(tmp_path, noise, rostopic="/a: #b")
    assert {path.name for path in tmp_path.iterdir()} == NOISE_FILES
    sensors, true = ("accelerometer", "gyroscope"), rms_by_sensor(SAMPLE_STD * TO_SI)
    for file in load(tmp_path / "kalibr.yaml"), load(tmp_path / "openvins.yaml")["imu0"]:
        root_dt = np.sqrt(1 / file["update_rate"])
        sample = [file[f"{sensor}_noise_density"] / root_dt for sensor in sensors]
        step = [file[f"{sensor}_random_walk"] * root_dt for sensor in sensors]
        np.testing.assert_allclose(sample, true, rtol=0.03)
        np.testing.assert_allclose(step, STEP_SHARE * true, rtol=0.2)
        assert file["rostopic"] == "/a: #b"


@pytest.mark.parametrize("update_rate", [None, 400])
def test_vins_preintegrates_a_second_to_the_simulated_variance(tmp_path, noise, update_rate):
    export(tmp_path, noise, formats="vins", update_rate=update_rate)
    file, steps = load(tmp_path / "vins.yaml"), update_rate or RATE
    for stem, std in zip(("acc", "gyr"), rms_by_sensor(SAMPLE_STD * TO_SI), strict=True):
        # A step's noises: the samples at its two ends, and the bias's rate of change.
        gain = np.array([[0.5, 0.5, 0], [0, 0, 1]]) / steps
        variances = np.square([file[f"{stem}_n"], file[f"{stem}_n"], file[f"{stem}_w"]])
        integral, bias = np.sqrt(steps * gain**2 @ variances)
        assert integral == pytest.approx(std / np.sqrt(RATE), rel=0.03)
        assert bias == pytest.approx(STEP_SHARE * std * np.sqrt(RATE), rel=0.2)


def test_ros_covariances_are_those_of_one_sample_on_each_axis(tmp_path, noise):
    export(tmp_path, noise, formats="ros")
    file, (force, turn) = load(tmp_path / "ros.yaml"), np.split((SAMPLE_STD * TO_SI) ** 2, 2)
    np.testing.assert_allclose(file["linear_acceleration_covariance"], np.diag(force).flat, 0.08)
    np.testing.assert_allclose(file["angular_velocity_covariance"], np.diag(turn).flat, 0.08)


def test_raw_noise_goes_through_the_calibration_but_raw_intrinsics_are_not_written(tmp_path, noise):
    in_volts = with_settings(noise, units=["V"] * 6)
    with pytest.raises(DataError, match="unit of acceleration"):
        export(tmp_path, in_volts)
    response = 300 * AXES["swapped"] @ BY_FORCE
    sensors = accelerometer(response, "mV"), gyroscope(unit="mV", coupling=None)
    assert list(export(tmp_path, *sensors, in_volts)) == ["intrinsics_dropped"]
    calibrated = np.linalg.solve(response, np.diag(1e3 * SAMPLE_STD[:3]))
    found = load(tmp_path / "ros.yaml")["linear_acceleration_covariance"][::4]
    np.testing.assert_allclose(found, np.diag(calibrated @ calibrated.T), rtol=0.08)
    assert load(tmp_path / "openvins.yaml")["imu0"]["Ta"] == np.eye(3).tolist()
    with pytest.raises(DataError, match="takes mV"):
        export(tmp_path, *sensors, formats="kalibr")


@pytest.mark.parametrize("format", ["kalibr", "openvins", "vins"])
def test_a_bound_or_an_unknown_term_is_never_written_silently(tmp_path, noise, format):
    walk = noise["random_walk"]
    high = np.where(np.arange(6) < 3, 7e-4, np.nan)
    hidden = replace(walk, value=np.full(6, np.nan), interval95=(np.zeros(6), high))
    bounded = replace(noise, parameters={**noise.parameters, "random_walk": hidden})
    warnings = export(tmp_path, bounded, formats=format)
    assert "accelerometer's random walk" in warnings["upper_bound"]
    assert "gyroscope's random walk" in warnings["noise_missing"]
    text = (tmp_path / f"{format}.yaml").read_text("utf-8")
    assert f"{7e-4 * G:.6e}" in next(line for line in text.splitlines() if "upper bound" in line)
    assert "nan" not in text
    assert not export(tmp_path, bounded, formats="ros")  # which holds no random walk


def test_missing_axes_and_sensors_are_named(tmp_path):
    warnings = export(tmp_path, analysed({"acc_y": at_rest(2000, 0)["acc_y"]}), formats="ros")
    assert set(warnings) == {"axes_assumed", "noise_missing"}
    file = load(tmp_path / "ros.yaml")
    assert not any(file["angular_velocity_covariance"])
    assert file["linear_acceleration_covariance"][::4] == pytest.approx([(2e-3 * G) ** 2] * 3, 0.2)


def run(data, out, **settings):
    result = proofmass.run("export", data, settings=settings, out=out, skip="report")
    return [warning.code for warning in result.warnings], {path.name for path in out.iterdir()}


def test_a_saved_model_still_tells_that_the_sensor_moved(tmp_path):
    turning = 50 * np.sin(np.arange(3000) / 40) * (np.arange(3000) > 1500)
    moving = analysed({"gyr_x": at_rest(3000, 0)["gyr_x"] + turning})
    write_calibration(moving, tmp_path / "noise.json")
    with pytest.raises(DataError, match="moving"):
        run(tmp_path / "noise.json", tmp_path / "out")


def test_a_saved_model_still_tells_of_two_rates(tmp_path):
    arrays = at_rest(2000, 0)
    recordings = [
        Recording.from_arrays({name: arrays[name]}, {name: unit}, rate=rate)
        for name, unit, rate in (("acc_x", "g", 50), ("gyr_x", "deg/s", 100))
    ]
    found = run_step("noise_model", proofmass.Dataset(recordings)).value
    write_calibration(found, tmp_path / "noise.json")
    assert "mixed_rates" in run(tmp_path / "noise.json", tmp_path / "out")[0]
    assert load(tmp_path / "out/kalibr.yaml")["update_rate"] == 100


def test_the_recipe_takes_noise_as_its_data_or_beside_a_calibration(tmp_path, noise):
    rest, poses = tmp_path / "rest", tmp_path / "poses"
    for path, estimate in (
        (rest / "noise.json", noise),
        (poses / "calibration.json", accelerometer()),
    ):
        path.parent.mkdir()
        write_calibration(estimate, path, {"serial": "A1"})
    codes, alone = run(rest, tmp_path / "alone")
    assert (codes, alone) == ([], NOISE_FILES | {"result.h5", "summary.json"})
    codes, without = run(poses, tmp_path / "without")
    assert (codes, without & NOISE_FILES) == ([], set())
    ways = [(poses, {"noise": rest}), (rest, {"calibration": poses}), ([poses, rest], {})]
    for number, (data, settings) in enumerate(ways):
        assert run(data, tmp_path / str(number), **settings) == ([], alone | without)
        assert {"accelerometers", "update_rate"} < set(load(tmp_path / f"{number}/kalibr.yaml"))
    assert run(poses, tmp_path / "c", noise=rest, formats="c")[0] == ["setting_ignored"]
    write_calibration(noise, rest / "noise.json", {"serial": "B2"})
    assert run(poses, tmp_path / "other", noise=rest)[0] == ["other_serial"]


def test_what_is_no_noise_model_is_refused(tmp_path, noise):
    write_calibration(accelerometer(), calibration := tmp_path / "calibration.json")
    write_calibration(with_settings(noise, units=["g"]), tmp_path / "edited.json")
    for settings, words in [
        ({"noise": calibration}, "no noise models"),
        ({"noise": tmp_path / "edited.json"}, "damaged"),
        ({"formats": "vins"}, "recipe `noise`"),
    ]:
        with pytest.raises(DataError, match=words):
            run(calibration, tmp_path / "out", **settings)


def through_imufusion(folder, sensor, readings):
    imufusion = pytest.importorskip("imufusion")
    model = imufusion.model_magnetic if sensor == "magnetometer" else imufusion.model_inertial
    entry = json.loads((folder / "fusion.json").read_bytes())[sensor]
    arguments = {key: np.array(value) for key, value in entry.items() if "unit" not in key}
    return [model(reading, **arguments) for reading in readings]


@pytest.mark.parametrize("axes", AXES.values(), ids=AXES)
def test_imufusion_gives_g_and_degrees_a_second(tmp_path, axes):
    response = 4096 * axes @ BY_FORCE
    export(tmp_path, accelerometer(response, "count"), gyroscope(coupling=None), formats="fusion")
    force = through_imufusion(tmp_path, "accelerometer", FORCE @ response.T + ZERO)
    turn = through_imufusion(tmp_path, "gyroscope", TURN @ BY_TURN.T + ZERO)
    np.testing.assert_allclose(force, FORCE / G, atol=1e-6)
    np.testing.assert_allclose(turn, np.degrees(TURN), atol=3e-4)


@pytest.mark.parametrize(("unit", "scale"), [("T", 1e6), (None, 1)])
def test_imufusion_corrects_a_compass(tmp_path, unit, scale):
    compass = imported("magnetometer", np.linalg.inv(BY_TURN) / scale, ZERO, "count", "")
    export(tmp_path, with_settings(compass, output_unit=unit), formats="fusion")
    field = through_imufusion(tmp_path, "magnetometer", FORCE @ BY_TURN.T + ZERO)
    np.testing.assert_allclose(field, FORCE, atol=1e-5)


def test_fusion_loses_no_g_sensitivity_in_silence(tmp_path):
    export(tmp_path, accelerometer(), gyroscope())
    assert not (tmp_path / "fusion.json").exists()
    assert "g_sensitivity_dropped" in export(tmp_path, gyroscope(), formats="fusion")


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_fusions_headers_compile_together_and_hold_the_same_numbers(tmp_path):
    export(tmp_path / "a", accelerometer(), formats="fusion")
    export(tmp_path / "m", imported("magnetometer", BY_TURN, ZERO, "uT", ""), formats="fusion")
    (tmp_path / "Fusion.h").write_text(
        "#pragma once\n"
        "typedef union { float all[3]; struct { float x, y, z; } axis; } FusionVector;\n"
        "typedef union { float all[9]; struct { float xx, xy, xz, yx, yy, yz, zx, zy, zz; } "
        "element; } FusionMatrix;\n",
        "ascii",
    )
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "a/fusion_calibration.h"\n#include "m/fusion_calibration.h"\n'
        '#define SHOW(v) for (size_t i = 0; i < sizeof v / 4; i++) printf("%.9g ", v.all[i]);\n'
        "int main(void) { SHOW(accelerometerMisalignment) SHOW(accelerometerSensitivity)\n"
        "SHOW(accelerometerOffset) SHOW(softIronMatrix) SHOW(hardIronOffset) return 0; }\n",
        "ascii",
    )
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-I."]
    subprocess.run(["cc", *flags, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    printed = np.array(subprocess.check_output(tmp_path / "main").split(), dtype=float)
    expected = [
        np.ravel(value)
        for folder in "am"
        for entry in json.loads((tmp_path / folder / "fusion.json").read_bytes()).values()
        for key, value in entry.items()
        if "unit" not in key
    ]
    np.testing.assert_allclose(printed, np.concatenate(expected), rtol=1e-6)
