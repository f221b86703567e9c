"""Exporting calibrations and noise, in each format that can hold them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from proofmass import Context, DataError, Estimate, units
from proofmass_plugins.calibration.exchange import autopilots, other_tools, robotics, xio_fusion
from proofmass_plugins.calibration.exchange.autopilots import Board
from proofmass_plugins.calibration.exchange.c_header import to_c
from proofmass_plugins.calibration.exchange.robotics import Imu
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.imu_noise import USUAL_TOPIC
from proofmass_plugins.toolkit.models.matching import LINEAR_MODELS
from proofmass_plugins.toolkit.models.thermal import MODEL as THERMAL

Format = Literal[
    "proofmass",
    "imucal",
    "imu_tk",
    "c",
    "px4",
    "ardupilot",
    "fusion",
    "kalibr",
    "openvins",
    "vins",
    "ros",
]
USUAL_PREFIX = "proofmass"
_NO_CALIBRATION = "it needs a calibration; name one with `calibration`"
_NOISE_FORMATS = ("kalibr", "openvins", "vins", "ros")


@dataclass(frozen=True)
class Export(Imu):
    """All that there is to export, with the options of the formats."""

    prefix: str
    board: Board

    @property
    def thermal(self) -> Estimate | None:
        """The curve of bias against temperature, if that is the calibration."""
        return next((one for one in self.sensors.values() if one.model == THERMAL), None)


@dataclass(frozen=True)
class _Writer:
    """One format: whether it is tried by default, why it cannot be written, and how it is."""

    usual: Callable[[Export], bool]
    obstacle: Callable[[Export], str | None]
    write: Callable[[Export, Context], None]


def write_formats(export: Export, formats: list[Format] | None, ctx: Context) -> None:
    """Write the formats named, or else each one that can hold what there is."""
    wanted = formats or [format for format, writer in _WRITERS.items() if writer.usual(export)]
    obstacles = {format: _WRITERS[format].obstacle(export) for format in wanted}
    written = [format for format, obstacle in obstacles.items() if not obstacle]
    for format, obstacle in obstacles.items():
        if not obstacle:
            _WRITERS[format].write(export, ctx)
        elif formats or not written:
            raise _refusal(format, obstacle, export)
        else:
            ctx.warn("format_skipped", f"the format {format} was left out: {obstacle}")
    _warn_of_unused(export, written, ctx)


def _refusal(format: str, obstacle: str, export: Export) -> DataError:
    if format in _NOISE_FORMATS or not export.sensors:
        return DataError(f"the format {format} cannot be written", obstacle)
    return DataError(
        f"the format {format} cannot hold this calibration",
        obstacle,
        "leave it out of `formats`, and use the recipe `apply` to correct recordings",
    )


def _warn_of_unused(export: Export, written: Collection[str], ctx: Context) -> None:
    settings = {  # whether each is set, and the formats that use it
        "prefix": (export.prefix != USUAL_PREFIX, ("c",)),
        "device_ids": (export.board.device_ids, ("px4",)),
        "imu": (export.board.imu != 1, ("px4", "ardupilot")),
        "noise": (export.noise, _NOISE_FORMATS),
        "rostopic": (export.rostopic != USUAL_TOPIC, ("kalibr", "openvins")),
        "update_rate": (export.update_rate, _NOISE_FORMATS),
    }
    for setting, (is_set, users) in settings.items():
        if is_set and set(users).isdisjoint(written):
            warn_ignored(setting, f"no format that takes it is written ({', '.join(users)})", ctx)


def _has_sensor_model(export: Export) -> bool:
    return bool(export.sensors) and not export.thermal


def _fits_fusion(export: Export) -> bool:
    whole = all(one.model == "linear" for one in export.sensors.values())
    return whole and not _fusion_obstacle(export)


def _linear_obstacle(export: Export) -> str | None:
    for calibration in export.sensors.values():
        if calibration.model not in LINEAR_MODELS:
            return f"it holds linear calibrations only, but the model is '{calibration.model}'"
    return None if export.sensors else _NO_CALIBRATION


def _triad_obstacle(export: Export) -> str | None:
    if obstacle := _linear_obstacle(export):
        return obstacle
    axes = min(len(one["A"].value) for one in export.sensors.values())
    return None if axes == 3 else f"it needs three axes, but the calibration has {axes}"


def _imu_tk_obstacle(export: Export) -> str | None:
    if obstacle := _triad_obstacle(export):
        return obstacle
    if not all(np.diag(one["A"].value).all() for one in export.sensors.values()):
        return "it needs each channel to lie along its own axis; reorder `channels`"
    return None


def _imucal_obstacle(export: Export) -> str | None:
    if obstacle := _triad_obstacle(export):
        return obstacle
    for sensor, calibration in export.sensors.items():
        output = calibration.settings["output_unit"]
        inertial = units.compatible(output, other_tools.OUTPUT_UNITS[sensor])
        if sensor == "magnetometer" or not inertial:
            return "it holds accelerometers and gyroscopes only"
        if calibration.model == "linear_g" and len(export.sensors) < 2:
            return "the gyroscope's g-sensitivity needs the accelerometer's calibration beside it"
    return None


def _fusion_obstacle(export: Export) -> str | None:
    if obstacle := _triad_obstacle(export):
        return obstacle
    if not all(map(xio_fusion.sensor_of, export.sensors.values())):
        return "no unit tells which sensor this is; calibrate with a `magnitude` that has one"
    if not all(one["A"].value.any(axis=0).all() for one in export.sensors.values()):
        return "it needs three axes, but a column of A is zero"
    return None


def _autopilot_obstacle(export: Export) -> str | None:
    if export.thermal is None:
        return "it holds results of `thermal-bias` only"
    return autopilots.obstacle(export.thermal)


def _save(name: str, text: str, ctx: Context) -> None:
    ctx.output(name).write_text(text, encoding="utf-8", newline="\n")


def _write_own(export: Export, ctx: Context) -> None:
    for sensor, calibration in export.sensors.items():
        name = f"{sensor if len(export.sensors) > 1 else 'calibration'}.json"
        origin = {**calibration.diagnostics.get("origin", {}), **ctx.about}
        write_calibration(calibration, ctx.output(name), origin)


def _write_imucal(export: Export, ctx: Context) -> None:
    _save("imucal.json", other_tools.to_imucal(export.sensors), ctx)


def _write_imu_tk(export: Export, ctx: Context) -> None:
    for sensor, calibration in export.sensors.items():
        _save(f"{sensor}.calib", other_tools.to_imu_tk(calibration), ctx)
    _warn_of_g_sensitivity("imu_tk", export.sensors, ctx)


def _write_c(export: Export, ctx: Context) -> None:
    _save("calibration.h", to_c(export.sensors, export.prefix), ctx)


def _write_fusion(export: Export, ctx: Context) -> None:
    _save("fusion_calibration.h", xio_fusion.to_header(export.sensors), ctx)
    _save("fusion.json", xio_fusion.to_json(export.sensors), ctx)
    _warn_of_g_sensitivity("Fusion", export.sensors, ctx)


def _warn_of_g_sensitivity(tool: str, sensors: Mapping[str, Estimate], ctx: Context) -> None:
    if any(one.model == "linear_g" for one in sensors.values()):
        ctx.warn(
            "g_sensitivity_dropped",
            f"{tool}'s format has no g-sensitivity, so the gyroscope's calibration leaves it out",
        )


def _autopilot(name: str, text_of: Callable[[Estimate, Board, Context], str]) -> _Writer:
    def write(export: Export, ctx: Context) -> None:
        assert export.thermal
        _save(name, text_of(export.thermal, export.board, ctx), ctx)

    return _Writer(lambda export: bool(export.thermal), _autopilot_obstacle, write)


def _robotics(
    name: str, obstacle: Callable[[Imu], str | None], text_of: Callable[[Imu, Context], str]
) -> _Writer:
    def write(export: Export, ctx: Context) -> None:
        _save(name, text_of(export, ctx), ctx)

    return _Writer(lambda export: bool(export.noise), obstacle, write)


_WRITERS: dict[Format, _Writer] = {
    "proofmass": _Writer(
        lambda export: bool(export.sensors),
        lambda export: None if export.sensors else _NO_CALIBRATION,
        _write_own,
    ),
    "imucal": _Writer(_has_sensor_model, _imucal_obstacle, _write_imucal),
    "imu_tk": _Writer(_has_sensor_model, _imu_tk_obstacle, _write_imu_tk),
    "c": _Writer(_has_sensor_model, _linear_obstacle, _write_c),
    "px4": _autopilot("px4.params", autopilots.to_px4),
    "ardupilot": _autopilot("ardupilot.param", autopilots.to_ardupilot),
    "fusion": _Writer(_fits_fusion, _fusion_obstacle, _write_fusion),
    "kalibr": _robotics("kalibr.yaml", robotics.kalibr_obstacle, robotics.to_kalibr),
    "openvins": _robotics("openvins.yaml", robotics.kalibr_obstacle, robotics.to_openvins),
    "vins": _robotics("vins.yaml", robotics.noise_obstacle, robotics.to_vins),
    "ros": _robotics("ros.yaml", robotics.noise_obstacle, robotics.to_ros),
}
