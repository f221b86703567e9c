"""The ``slide_runs`` step: a line through each run of a series at several angles."""

from collections.abc import Iterator, Sequence

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Positive,
    Quantity,
    Recording,
    Table,
    Unit,
    UsageError,
    step,
    units,
)
from proofmass_plugins.toolkit.poses.columns import find_column, sensor_recordings
from proofmass_plugins.toolkit.poses.file_numbers import numbers_in
from proofmass_plugins.vibration.pairs import find_pair
from proofmass_plugins.vibration.slide.runs import Method, Settings, load, per_acceleration, prepare


@step(version=2)
def slide_runs(
    data: Dataset,
    ctx: Context,
    *,
    channels: list[str] | None = None,
    unit: Unit | None = None,
    angle: str | list[float] | None = None,
    angle_unit: Unit | None = None,
    method: Method = "savitzky-golay",
    window: Positive = 0.05,
    cutoff_hz: Positive = 12.0,
    max_acceleration: Positive | None = None,
    invert_reference: bool = False,
) -> Table:
    """Fit a line to each run of a slide, one run for each setting of an angle.

    Parameters
    ----------
    channels
        The sensor's channel, by name or position.
    unit
        Its unit, if the files do not say it.
    angle
        A column, a list with one angle a file, or part of the file names with `{}` for the number.
        By default a column named so, or else the number in the file names. With a column, a file
        may hold several settings.
    angle_unit
        The angles' unit. By default the column's own, or else degrees.
    method, window, cutoff_hz, max_acceleration, invert_reference
        As for `slide_fit`.
    """
    data = Dataset([r for r in data if all(map(r.find, channels or ()))] or data)
    column = find_column(data[0], "angle", angle)
    listed = [] if column else _of_files(data, angle, angle_unit or "deg", ctx)
    settings, found, names, rows = (
        Settings(method, window, cutoff_hz, max_acceleration),
        set(),
        [],
        [],
    )
    for number, recording in enumerate(ctx.progress(data)):
        pair = find_pair(_sensing(recording, column, channels, unit, ctx), ctx, invert_reference)
        readings, position, rate = load(pair)
        found.add(pair.unit)
        whole = [(listed[number], slice(None))] if listed else []
        for setting, span in whole or _held(recording, str(column), angle_unit, rate, ctx):
            line = prepare(pair, readings[span], position[span], rate, settings, ctx).fit()
            # Its few degrees of freedom would otherwise give a lucky run too much weight.
            u = np.sqrt(np.diag(line.covariance)[:2] * line.dof / (line.dof - 2))
            names.append(recording.name)
            rows.append([setting, *line.values[:2], *u])
    if len(found) > 1:
        raise DataError("the runs' readings differ in unit", "state one with --set unit=...")
    unit = found.pop() or "raw"
    angles, offsets, scales, offsets_u, scales_u = np.reshape(rows, (-1, 5)).T
    columns = {
        "file": Quantity(np.array(names, dtype=str)),
        "angle": Quantity(angles, "deg"),
        "scale_factor": Quantity(scales, per_acceleration(unit), scales_u),
        "offset": Quantity(offsets, unit, offsets_u),
    }
    return Table(columns, "Runs")


def _sensing(
    recording: Recording,
    column: str | None,
    channels: Sequence[str] | None,
    unit: str | None,
    ctx: Context,
) -> Recording:
    """Set the angle's column aside, and give the sensor's channel its role and unit."""
    angles = recording.channel(column) if column else None
    rest = recording.replace(channels=[c for c in recording.channels if c is not angles])
    channels = channels or [find_pair(rest, ctx).sensor.name]
    return sensor_recordings(Dataset([rest]), [], channels, unit, ctx)[0]


def _of_files(
    data: Dataset, angle: str | list[float] | None, unit: str, ctx: Context
) -> list[float]:
    """Give each file's angle in degrees, from a list or from its name."""
    if not isinstance(angle, list):
        if angle and "{" not in angle:
            data[0].channel(angle)
        angle = numbers_in([r.metadata.get("file", r.name) for r in data], "angle", angle)
    if len(angle) != len(data):
        raise UsageError(
            f"each of the {len(data)} recordings needs one angle",
            f"list them in the files' order with {ctx.setting('angle')}, or name their column",
        )
    return list(units.convert(np.array(angle), unit, "deg"))


def _held(
    recording: Recording, name: str, unit: str | None, rate: float, ctx: Context
) -> Iterator[tuple[float, slice]]:
    """Yield each stretch of over two seconds in which the angle's channel holds one value."""
    channel, group = recording.channel(name), round(recording.even_rate() / rate)
    if channel.text:
        raise DataError(f"the channel '{channel.name}' holds text", "give the angles as numbers")
    if not (unit := unit or channel.unit):
        ctx.warn(
            "unit_assumed",
            f"'{channel.name}' has no unit, and was taken as degrees; state `angle_unit` to "
            f"confirm",
        )
    angles = units.convert(recording[channel.name][::group], unit or "deg", "deg")
    edges = np.flatnonzero(np.diff(angles, prepend=np.nan, append=np.nan) != 0)
    for at in np.flatnonzero(np.diff(edges) > 2 * rate):
        yield float(angles[edges[at]]), slice(edges[at], edges[at + 1])
