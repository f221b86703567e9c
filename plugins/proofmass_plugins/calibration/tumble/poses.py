"""The ``tumble_poses`` step: one row per position, with its angle and mean reading."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from proofmass import Context, DataError, Dataset, Quantity, Table, Unit, step, units
from proofmass_plugins.calibration.tumble.labels import PositionLabels, position_list
from proofmass_plugins.calibration.unused_settings import warn_of_roles
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.poses import columns
from proofmass_plugins.toolkit.poses.measuring import Stretch
from proofmass_plugins.toolkit.poses.pooling import with_pooled_noise
from proofmass_plugins.toolkit.poses.rounding import rounding_metadata
from proofmass_plugins.toolkit.poses.stretches import FoundPoses, find_poses, still_poses
from proofmass_plugins.toolkit.sections.numbered import section_columns
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.channels import GYRO, REFERENCE, holding
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.means import steady_mean

TEMPERATURE_CHANGE = "temperature_change"  # in the metadata: the rise within each position, in K
_FEW_SAMPLES = 20  # fewer estimate their own noise too roughly to be weighted by it
_STUCK_SHARE = 0.25  # of the positions: with so many undithered, rounding rules the uncertainty


@step(version=2)
def tumble_poses(
    data: Dataset,
    ctx: Context,
    *,
    channels: list[str] | None = None,
    unit: Unit | None = None,
    angle: str | list[float] | None = None,
    angle_unit: Unit | None = None,
    angle_offset_deg: float = 0.0,
    about: str | list[str] | None = None,
    temperature: str | list[float] | None = None,
    temperature_unit: Unit | None = None,
    need_temperature: bool = False,
    stretches: Stretches,
) -> Table:
    """Reduce a tumble to a table of angles and mean readings.

    The data may be a table of means, a log, or one file per position. The label of a stated section
    may give its angle, axis and temperature: `90`, or `pendulous 90deg 25C`.

    Parameters
    ----------
    channels
        The sensor's channel, or the x, y and z channels, by name or position.
    unit
        Their unit, if the files do not state it.
    angle
        A column, a list with one angle per position, or part of the file names with `{}` for the
        number. By default a column of that name, or else the number in the file names.
    angle_unit
        The angles' unit. By default the column's own, or else degrees.
    angle_offset_deg
        What to add to the stated angles, so that the input axis points down at 0.
    about
        The rotation axis, `output` or `pendulous`, or a column or list that gives it for each
        position. By default a column of that name, a word in the file names, or else `output`.
    temperature
        A column, a list with one value per position or tumble, or part of the file names with `{}`.
    temperature_unit
        The temperatures' unit, if no column states it.
    need_temperature
        Look for the temperature in the file names too, and fail without it.
    """
    given = {"angle": angle, "about": about, "temperature": temperature}
    data = Dataset(holding(data))
    named = {k: name for k, v in given.items() if (name := columns.find_column(data[0], k, v))}
    data = columns.sensor_recordings(data, list(named.values()), channels, unit, ctx)
    warn_of_roles(data, [GYRO, REFERENCE], ctx)
    found = _find_positions(data, named, angle, need_temperature, stretches, ctx)
    if len(found.stretches) < 2 and not (isinstance(angle, list) and found.stretches):
        raise _too_few(found, found.stretches)
    reader = PositionLabels(found, named, given)
    table = {
        "angle": Quantity(reader.angles(angle_unit), "deg"),
        "about": Quantity(reader.axes()),
    }
    reader.warn_of_other_angles(table["angle"].value, angle_unit, ctx)
    stated = temperature_unit or reader.unit("temperature")
    measured = "temperature" in named and units.compatible(stated, "K")
    if need_temperature or temperature is not None or measured:
        degrees = columns.celsius(reader.numbers("temperature"), stated, ctx)
        if not named and angle is temperature is None and np.all(degrees == table["angle"].value):
            raise DataError(
                "the file names hold one number, which cannot be both angle and temperature",
                "give the other as a list or a column",
            )
        table["temperature"] = Quantity(degrees, "degC")
    elif temperature_unit:
        warn_ignored("temperature_unit", "no temperature is stated, and no column holds one", ctx)
    table["angle"] = Quantity(table["angle"].value + angle_offset_deg, "deg")
    rises = _rises(reader, stated) if "temperature" in table and "temperature" in named else None
    return _table(found, table, reader.turning(angle_unit), rises, ctx)


def _rises(reader: PositionLabels, unit: str | None) -> Array:
    """Give how far the measured temperature rises within each position, in kelvin."""
    parts = (part[np.isfinite(part), None] for part in reader.column_parts("temperature"))
    per_unit = np.diff(units.convert([0, 1], unit or "degC", "degC"))
    return per_unit * np.nan_to_num([steady_mean(part).change[0] for part in parts])


def _find_positions(
    data: Dataset,
    named: Mapping[str, str],
    angle: Any,
    by_temperature: bool,
    stretches: Stretches,
    ctx: Context,
) -> FoundPoses:
    if any(not recording.samples for recording in data):
        raise DataError("a file holds no samples", "leave it out, or record it again")
    for what in ("angle", "temperature"):
        if what in named and data[0].channel(named[what]).text:
            raise DataError(
                f"the column '{named[what]}' holds text", f"the {what} must be a number"
            )
    labels = {k: name for k, name in named.items() if k != "temperature" or by_temperature}
    layout = "measured"
    if "angle" in named:
        layout = columns.layout(data, named["angle"], labels.get("temperature"))
    if layout == "labelled":
        data = Dataset(columns.with_positions(recording, labels) for recording in data)
    rows = layout == "table" or (
        isinstance(angle, list) and len(angle) == sum(recording.samples for recording in data)
    )
    label = [columns.POSITION] if layout == "labelled" else []
    also_used = [data[0].channel(name) for name in named.values()]
    return find_poses(
        data, ctx, counts=(1, 3), label=label, rows=rows, stretches=stretches, also_used=also_used
    )


def _too_few(found: FoundPoses, used: Sequence[Stretch]) -> DataError:
    return DataError(
        "the data hold fewer than two still positions: the record is too short, or the sensor is "
        "moving",
        *position_list(found),
        "or hold each of four or more angles still for a few seconds",
        plots=[found.plot(used)],
    )


def _table(
    found: FoundPoses,
    described: Mapping[str, Quantity],
    turning: Sequence[bool],
    rises: Array | None,
    ctx: Context,
) -> Table:
    named = [
        replace(s, name=replace(s.section, label=f"{angle:g}°").describe("position"))
        for s, angle in zip(found.stretches, described["angle"].value, strict=True)
    ]
    numbers = np.array([q.value for q in described.values() if q.value.dtype.kind == "f"])
    complete = [
        s for s, known in zip(named, np.isfinite(numbers).all(axis=0), strict=True) if known
    ]
    if len(complete) < len(named):
        ctx.warn(
            "missing_samples",
            f"{len(named) - len(complete)} positions lack their angle or temperature, and were "
            "left out",
        )
    swept = [s for s, turns in zip(named, turning, strict=True) if turns]
    for s in swept:
        fate = "is used as stated" if s.section.stated else "was left out"
        ctx.warn("moving", f"the stage turns in {s.name}, which {fate}; stop it at each angle")
    left_out = {s.name for s in swept if not s.section.stated}
    used: Sequence[Stretch] = [s for s in complete if s.name not in left_out]
    # A detected rest is still, however noisy: a servo that holds a load shakes it.
    if found.what != "rest":
        used = still_poses(used, ctx)
    if len(used) < 2:
        raise _too_few(found, used)
    found.show(used, ctx)
    chosen = {id(stretch) for stretch in used}
    rows = [id(stretch) in chosen for stretch in named]
    _warn_of_rounding(used, ctx)
    used = with_pooled_noise(used)
    means, u = np.array([s.mean for s in used]), np.array([s.u for s in used])
    if (few := np.array([1 < s.samples < _FEW_SAMPLES for s in used])).any():
        u[few] = np.sqrt(np.mean(u[few] ** 2, axis=0))
    labels = [s.section.label if s.section.stated else "" for s in used]
    metadata = {"channels": found.channels}
    metadata |= _history(found, used).as_metadata([s.section.number for s in used])
    metadata |= rounding_metadata(used)
    if rises is not None:
        metadata[TEMPERATURE_CHANGE] = rises[rows].tolist()
    return Table(
        {
            **section_columns([s.section for s in used]),
            **({"label": labels} if any(labels) else {}),
            **{name: Quantity(q.value[rows], q.unit) for name, q in described.items()},
            "samples": [s.samples for s in used],
            "reading": Quantity(means, found.unit, u, labels=found.channels),
        },
        "Positions",
        metadata,
    )


def _warn_of_rounding(used: Sequence[Stretch], ctx: Context) -> None:
    # Noise never makes a mean less certain than one sample.
    stuck = sum(stretch.samples > 1 and bool(np.any(stretch.u > stretch.std)) for stretch in used)
    if stuck >= _STUCK_SHARE * len(used):
        ctx.warn(
            "undithered",
            f"{stuck} of {len(used)} positions hardly leave one converter step, so rounding does "
            "not average out and could hide slow changes; the intervals were widened for both. "
            "Use a finer range, or a wider bandwidth so that noise dithers the converter",
        )


def _history(found: FoundPoses, used: Sequence[Stretch]) -> History:
    """Say when each position was read. A table sorted by angle may hold its times in any order."""
    history, table = found.history(used), found.recordings[0]
    if len(found.recordings) > 1 or any(stretch.samples > 1 for stretch in used):
        return history
    clocks = [c.name for c in table.channels if not c.text and units.compatible(c.unit, "s")]
    if not (table.timebase.stamped or clocks):
        return history
    times = (table.time() if table.timebase.stamped else table[clocks[0]])[[s.start for s in used]]
    gaps = np.diff(np.sort(times))
    if not np.all(gaps > 0):  # a clock that starts again with each tumble says less than the order
        return History.in_order(len(used), len(found.channels))
    return replace(history, start=times, stop=times + gaps.min() / 2)
