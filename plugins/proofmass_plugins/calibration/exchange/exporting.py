"""Exporting calibrations, in each format that can hold them."""

from collections.abc import Mapping
from typing import Literal, get_args

import numpy as np

from proofmass import Context, DataError, Estimate, units
from proofmass_plugins.calibration.exchange import autopilots, other_tools
from proofmass_plugins.calibration.exchange.autopilots import Board, to_ardupilot, to_px4
from proofmass_plugins.calibration.exchange.c_header import to_c
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.matching import (
    LINEAR_MODELS,
)
from proofmass_plugins.toolkit.models.thermal import MODEL as THERMAL

Format = Literal["proofmass", "imucal", "imu_tk", "c", "px4", "ardupilot"]
_AUTOPILOTS = {"px4": ("px4.params", to_px4), "ardupilot": ("ardupilot.param", to_ardupilot)}
USUAL_PREFIX = "proofmass"


def write_formats(
    sensors: Mapping[str, Estimate],
    formats: list[Format] | None,
    prefix: str,
    board: Board,
    ctx: Context,
) -> None:
    """Write the formats named, or else each one that can hold the calibrations."""
    thermal = next((one for one in sensors.values() if one.model == THERMAL), None)
    usual = [f for f in get_args(Format) if f == "proofmass" or (f in _AUTOPILOTS) == bool(thermal)]
    obstacles = {format: _obstacle(format, sensors, thermal) for format in formats or usual}
    for format, obstacle in obstacles.items():
        if not obstacle and thermal and format in _AUTOPILOTS:
            name, text_of = _AUTOPILOTS[format]
            ctx.output(name).write_text(text_of(thermal, board, ctx), "utf-8", newline="\n")
        elif not obstacle:
            _write(format, sensors, prefix, ctx)
        elif formats:
            raise DataError(
                f"the format {format} cannot hold this calibration",
                obstacle,
                "leave it out of `formats`, and use the recipe `apply` to correct recordings",
            )
        else:
            ctx.warn("format_skipped", f"the format {format} was left out: {obstacle}")
    if prefix != USUAL_PREFIX and obstacles.get("c", "absent"):
        warn_ignored("prefix", "no C header is written", ctx)
    if board.device_ids and obstacles.get("px4", "absent"):
        warn_ignored("device_ids", "no PX4 parameters are written", ctx)
    if board.imu != 1 and all(obstacles.get(format, "absent") for format in _AUTOPILOTS):
        warn_ignored("imu", "no autopilot's parameters are written", ctx)


def _obstacle(format: str, sensors: Mapping[str, Estimate], thermal: Estimate | None) -> str | None:
    """Say why a format cannot hold the calibrations."""
    if format == "proofmass":
        return None
    if format in _AUTOPILOTS:
        return (
            autopilots.obstacle(thermal) if thermal else "it holds results of `thermal-bias` only"
        )
    for sensor, calibration in sensors.items():
        if calibration.model not in LINEAR_MODELS:
            return f"it holds linear calibrations only, but the model is '{calibration.model}'"
        matrix, output = calibration["A"].value, calibration.settings["output_unit"]
        if format != "c" and len(matrix) != 3:
            return f"it needs three axes, but the calibration has {len(matrix)}"
        if format == "imu_tk" and not np.diag(matrix).all():
            return "it needs each channel to lie along its own axis; reorder `channels`"
        inertial = units.compatible(output, other_tools.OUTPUT_UNITS[sensor])
        if format == "imucal" and (sensor == "magnetometer" or not inertial):
            return "it holds accelerometers and gyroscopes only"
        if format == "imucal" and calibration.model == "linear_g" and len(sensors) < 2:
            return "the gyroscope's g-sensitivity needs the accelerometer's calibration beside it"
    return None


def _write(format: str, sensors: Mapping[str, Estimate], prefix: str, ctx: Context) -> None:
    files = {}
    if format == "imucal":
        files["imucal.json"] = other_tools.to_imucal(sensors)
    if format == "c":
        files["calibration.h"] = to_c(sensors, prefix)
    for sensor, calibration in sensors.items():
        if format == "proofmass":
            name = f"{sensor if len(sensors) > 1 else 'calibration'}.json"
            origin = {**calibration.diagnostics.get("origin", {}), **ctx.about}
            write_calibration(calibration, ctx.output(name), origin)
        if format == "imu_tk":
            files[f"{sensor}.calib"] = other_tools.to_imu_tk(calibration)
            if calibration.model == "linear_g":
                ctx.warn(
                    "g_sensitivity_dropped",
                    f"imu_tk's format has no g-sensitivity, so {sensor}.calib leaves it out",
                )
    for name, text in files.items():
        ctx.output(name).write_text(text, encoding="utf-8", newline="\n")
