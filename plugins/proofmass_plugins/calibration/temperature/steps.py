"""The steps ``read_tumbles`` and ``temperature_model``."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Estimate,
    InputFile,
    NonNegative,
    Unit,
    step,
    units,
)
from proofmass_plugins.calibration.temperature import history, report
from proofmass_plugins.calibration.temperature.still_sweep import refuse_still_sweep
from proofmass_plugins.calibration.temperature.tumbles import from_tumbles
from proofmass_plugins.calibration.tumble.fit import angle_uncertainty
from proofmass_plugins.calibration.tumble.geometry import unpack
from proofmass_plugins.calibration.tumble.labels import NAME_WORDS
from proofmass_plugins.calibration.tumble.poses import tumble_poses
from proofmass_plugins.calibration.unused_settings import warn_of_site
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.models.calibration_file import KIND, read_calibration
from proofmass_plugins.toolkit.poses import columns
from proofmass_plugins.toolkit.poses.file_numbers import numbers_in
from proofmass_plugins.toolkit.reading.dataset import read_dataset
from proofmass_plugins.toolkit.reading.options import Reading
from proofmass_plugins.toolkit.sections.stated import Stretches

_SAVED = "the data are saved calibrations"


@step(version=2)
def read_tumbles(ctx: Context, *, reading: Reading, stretches: Stretches) -> Dataset | None:
    """Open the dataset's files as `read` does, unless they are saved calibrations."""
    if not _saved(ctx):
        return read_dataset(reading, stretches, ctx)
    _warn_unused({**_changed(reading), **_changed(stretches)}, _SAVED, ctx)
    return None


def _changed(options: Reading | Stretches | Site) -> dict[str, bool]:
    """Say of each option of a group whether it differs from its default."""
    default = type(options)()
    return {name: value != getattr(default, name) for name, value in vars(options).items()}


def _warn_unused(given: Mapping[str, object], why: str, ctx: Context) -> None:
    for setting in filter(given.get, given):
        warn_ignored(setting, why, ctx)


def _saved(ctx: Context) -> list[InputFile]:
    files = [file for file in ctx.data if file.name.lower().endswith(".json")]
    return [file for file in files if KIND.encode() in ctx.path(file).read_bytes()[:200]]


@step(version=2)
def temperature_model(
    ctx: Context,
    data: Dataset | None = None,
    *,
    temperature: str | list[float] | None = None,
    temperature_unit: Unit | None = None,
    order: Literal[1, 2, 3] = 1,
    reference_temperature: float = 25.0,
    channels: list[str] | None = None,
    unit: Unit | None = None,
    angle: str | list[float] | None = None,
    angle_unit: Unit | None = None,
    angle_offset_deg: float = 0.0,
    angle_tolerance_deg: NonNegative | None = None,
    site: Site,
    stretches: Stretches,
) -> Estimate:
    """Fit offset and scale against temperature, for `apply` to use with a temperature channel.

    The data are tumbles, a table with columns `O` and `K`, or else the dataset's saved
    calibrations.

    Parameters
    ----------
    temperature
        A column, a list with one value per position or calibration, or part of the file names with
        `{}` for the number. By default a column of that name, or else the number in the file names.
    temperature_unit
        Its unit, if no column states it. Lists and file names are in °C by default.
    order
        The polynomials' degree.
    reference_temperature
        The temperature in °C at which `O` and `K` are given.
    channels, unit, angle, angle_unit, angle_offset_deg
        For tumbles, as in `tumble_poses`.
    angle_tolerance_deg
        For tumbles, as in `tumble`.
    """
    tables = {}
    for_tumbles = {
        "channels": channels,
        "unit": unit,
        "angle": angle,
        "angle_unit": angle_unit,
        "angle_offset_deg": angle_offset_deg,
        "angle_tolerance_deg": angle_tolerance_deg is not None,
        **_changed(site),
        **_changed(stretches),
    }
    if data is None:
        _warn_unused(for_tumbles, _SAVED, ctx)
        series = _from_files(temperature, temperature_unit, ctx)
    elif angle is None and history.coefficient_columns(data[0]):
        _warn_unused(for_tumbles, "the data are a table of offsets and scales", ctx)
        series = history.from_table(
            data[0], _of_rows(data, temperature, temperature_unit, ctx), ctx
        )
    else:
        warn_of_site(site, ctx)
        try:
            poses = tables["positions"] = tumble_poses(
                data,
                ctx,
                channels=channels,
                unit=unit,
                angle=angle,
                angle_unit=angle_unit,
                angle_offset_deg=angle_offset_deg,
                temperature=temperature,
                temperature_unit=temperature_unit,
                need_temperature=True,
                stretches=stretches,
            )
        except DataError:
            if angle is None and not columns.find_column(data[0], "angle", None):
                refuse_still_sweep(data, temperature)
            raise
        history.require_temperatures(poses["temperature"].value, order)
        tumble = unpack(poses, site.local_gravity, ctx)
        series = from_tumbles(tumble, poses, angle_uncertainty(angle_tolerance_deg), ctx)
    history.require_temperatures(series.temperatures, order)
    return report.estimate(series, order, reference_temperature, tables, ctx)


def _listed(temperatures: list[float], count: int, unit: str | None) -> Array:
    if len(temperatures) != count:
        raise DataError(
            f"`temperature` lists {len(temperatures)} values for {count} calibrations",
            "list one for each, in their order",
        )
    return units.convert(temperatures, unit or "degC", "degC")


def _from_files(temperature: Any, unit: str | None, ctx: Context) -> history.CalibrationSeries:
    named = [(file.name, read_calibration(ctx.path(file))) for file in _saved(ctx)]
    if len(named) < 2:
        raise DataError(
            "the data hold one temperature only" if named else "the data hold no calibration",
            "give tumbles or calibration.json files from two or more temperatures",
        )
    stored: list[Any] = [calibration.settings.get("temperature") for _, calibration in named]
    if temperature is None and None not in stored:
        if unit:
            warn_ignored("temperature_unit", "the calibrations hold their temperatures", ctx)
        return history.from_calibrations(named, np.array(stored))
    if not isinstance(temperature, list):
        pattern = temperature if "{" in (temperature or "") else None
        if temperature and not pattern and temperature not in NAME_WORDS:
            warn_ignored("temperature", f"{_SAVED}, which have no columns", ctx)
        temperature = numbers_in([name for name, _ in named], "temperature", pattern)
    return history.from_calibrations(named, _listed(temperature, len(named), unit))


def _of_rows(data: Dataset, temperature: Any, unit: str | None, ctx: Context) -> Array:
    if len(data) > 1:
        raise DataError("a table of calibrations must be one file", "join the tables")
    if isinstance(temperature, list):
        return _listed(temperature, data[0].samples, unit)
    name = columns.find_column(data[0], "temperature", temperature)
    channel = data[0].channel(name or temperature or "temperature")
    return columns.celsius(data[0][channel.name], unit or channel.unit, ctx)
