"""The steps ``read_tumbles`` and ``temperature_model``."""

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
from proofmass_plugins.calibration.tumble.fit import angle_uncertainty
from proofmass_plugins.calibration.tumble.geometry import unpack
from proofmass_plugins.calibration.tumble.poses import tumble_poses
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.models.calibration_file import KIND, read_calibration
from proofmass_plugins.toolkit.poses import columns
from proofmass_plugins.toolkit.poses.file_numbers import numbers_in
from proofmass_plugins.toolkit.reading.dataset import read_dataset
from proofmass_plugins.toolkit.reading.options import Reading
from proofmass_plugins.toolkit.sections.stated import Stretches


@step(version=2)
def read_tumbles(ctx: Context, *, reading: Reading, stretches: Stretches) -> Dataset | None:
    """Open the dataset's files as `read` does, unless they are saved calibrations."""
    return None if _saved(ctx) else read_dataset(reading, stretches, ctx)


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
    angle_tolerance_deg: NonNegative | None = None,
    site: Site,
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
    channels, unit, angle, angle_unit
        For tumbles, as in `tumble_poses`.
    angle_tolerance_deg
        For tumbles, as in `tumble`.
    """
    tables = {}
    if data is None:
        series = _from_files(temperature, temperature_unit, ctx)
    elif angle is None and history.coefficient_columns(data[0]):
        series = history.from_table(
            data[0], _of_rows(data, temperature, temperature_unit, ctx), ctx
        )
    else:
        poses = tables["positions"] = tumble_poses(
            data,
            ctx,
            channels=channels,
            unit=unit,
            angle=angle,
            angle_unit=angle_unit,
            temperature=temperature,
            temperature_unit=temperature_unit,
            need_temperature=True,
        )
        history.require_temperatures(poses["temperature"].value, order)
        tumble = unpack(poses, site.local_gravity, ctx)
        series = history.from_tumbles(tumble, poses, angle_uncertainty(angle_tolerance_deg))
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
        return history.from_calibrations(named, np.array(stored))
    if not isinstance(temperature, list):
        pattern = temperature if "{" in (temperature or "") else None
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
