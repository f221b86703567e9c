"""Steps that save, import and export a calibration."""

import re
from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from proofmass import Context, DataError, Dataset, Estimate, InputFile, Positive, UsageError, step
from proofmass_plugins.calibration.exchange.autopilots import Board
from proofmass_plugins.calibration.exchange.exporting import (
    USUAL_PREFIX,
    Export,
    Format,
    write_formats,
)
from proofmass_plugins.calibration.exchange.importing import load_calibration
from proofmass_plugins.calibration.exchange.lookup import same_serial
from proofmass_plugins.calibration.exchange.noise_file import load_noise
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.imu_noise import USUAL_TOPIC, is_noise_model
from proofmass_plugins.toolkit.models.matching import require_applicable, sensor_kind
from proofmass_plugins.toolkit.sensors.channels import Kind


@step(version=1)
def save_calibration(
    calibration: Estimate, ctx: Context, *, name: str = "calibration.json"
) -> None:
    """Write an estimate, with its covariance, to a JSON file that `apply` and others take.

    The file records the dataset's `serial` and `date`. Without a date it takes the start time
    of the last data file that states one.

    Parameters
    ----------
    name
        The file's name in the output folder.
    """
    run = ctx.result()
    origin = {"recipe": run.recipe, **ctx.about, "inputs": run.provenance["inputs"]}
    starts = [f["start"] for f in origin["inputs"] if f["role"] == "data" and "start" in f]
    if starts:
        origin.setdefault("date", starts[-1])
    write_calibration(calibration, ctx.output(name), origin)


@step(version=1)
def import_calibration(
    ctx: Context,
    data: Dataset | None = None,
    *,
    file: InputFile | None = None,
    sensor: Kind | None = None,
    companion_of: InputFile | None = None,
) -> Estimate | None:
    """Load a calibration of proofmass, imucal or imu_tk, or choose one from a folder of many.

    From a folder it takes the latest one for the dataset's `serial` that was made before its
    `date`, or else before the start time of the recordings given as its input.

    Parameters
    ----------
    file
        A `calibration.json`, an imucal JSON, an imu_tk `.calib`, a result's folder, or a folder
        to choose from. In a recipe that reads no recording, the dataset's files by default.
    sensor
        Which sensor's calibration to take. By default the accelerometer's, if there are several.
        Without `file` this asks for an IMU's second sensor, and there may be no result.
    companion_of
        Where the first sensor's calibration came from. The second's is taken from there if it
        is in the same file or folder, and the recordings hold both sensors.
    """
    return load_calibration(file, sensor, companion_of, data, ctx)


@step(version=1)
def import_noise(ctx: Context, *, file: InputFile | None = None) -> Estimate | None:
    """Load the white noise and the random walk from a result of the recipe `noise`.

    Parameters
    ----------
    file
        A `noise.json`, or a result's folder. By default the dataset's, and there may be no result.
    """
    return load_noise(file, ctx)


@step(version=2)
def export_calibration(
    ctx: Context,
    calibration: Estimate | None = None,
    gyroscope: Estimate | None = None,
    noise: Estimate | None = None,
    *,
    formats: list[Format] | None = None,
    prefix: str = USUAL_PREFIX,
    imu: Annotated[int, Field(ge=1, le=4)] = 1,
    device_ids: dict[Literal["accel", "gyro"], int] | None = None,
    rostopic: str = USUAL_TOPIC,
    update_rate: Positive | None = None,
) -> None:
    """Write a calibration, or an IMU's two, and its noise, for other software or as a C header.

    Those formats hold the values, but not their uncertainty.

    Parameters
    ----------
    formats
        What to write. By default every format that can hold what there is; `kalibr`, `openvins`,
        `vins` and `ros` if there is a noise model.
    prefix
        The start of every name in `calibration.h`.
    imu
        Which IMU of the flight controller it is, from 1. PX4's parameters count it from 0.
    device_ids
        PX4's id of each sensor, such as `{accel: 2490378, gyro: 2490378}`.
    rostopic
        The topic of the IMU's messages, for Kalibr and OpenVINS.
    update_rate
        The rate of those messages in Hz, on which the values for VINS and ROS depend. By default
        that of the noise record.
    """
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix):
        raise UsageError(
            f"the prefix '{prefix}' is not a valid C identifier", "use letters, digits and _"
        )
    if noise is None and calibration and is_noise_model(calibration):
        calibration, noise = None, calibration
    sensors = _by_sensor([one for one in (calibration, gyroscope) if one])
    if noise:
        _check_noise(noise, sensors.values(), ctx)
    elif not sensors:
        raise DataError("there is nothing to export", "name one calibration, or one noise model")
    export = Export(sensors, noise, rostopic, update_rate, prefix, Board(imu, device_ids or {}))
    write_formats(export, formats, ctx)


def _by_sensor(calibrations: list[Estimate]) -> dict[str, Estimate]:
    sensors: dict[str, Estimate] = {sensor_kind(one): one for one in calibrations}
    if len(sensors) < len(calibrations):
        raise DataError("both calibrations are for the same kind of sensor", "give only one")
    for one in calibrations:
        require_applicable(one)
    return sensors


def _check_noise(noise: Estimate, calibrations: Iterable[Estimate], ctx: Context) -> None:
    if not is_noise_model(noise):
        raise DataError("the input `noise` is not a noise model", "take it from `noise_model`")
    own = _serial(noise)
    for other in filter(None, map(_serial, calibrations)):
        if own and not same_serial(own, other):
            ctx.warn(
                "other_serial",
                f"the noise model is for serial {own}, but the calibration is for {other}; check "
                "that they belong together",
            )


def _serial(estimate: Estimate) -> str:
    return str(estimate.diagnostics.get("origin", {}).get("serial") or "")
