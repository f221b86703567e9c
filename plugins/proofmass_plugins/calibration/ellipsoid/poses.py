"""The ``free_poses`` step: one row a pose, whose orientation is not known."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Dataset, NonNegative, Positive, Recording, Table, step
from proofmass_plugins.calibration.ellipsoid.coverage import readings_plot
from proofmass_plugins.calibration.ellipsoid.field import Field, field_of
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS
from proofmass_plugins.calibration.ellipsoid.rows import Piece, are_sweeps, are_tables, row_columns
from proofmass_plugins.calibration.pose_tables import (
    Columns,
    excluded_spans,
    extremes,
    pose_table,
    stretch_columns,
)
from proofmass_plugins.calibration.unused_settings import (
    warn_of_min_duration,
    warn_of_roles,
    warn_of_site,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.poses.layout import MIN_DURATION
from proofmass_plugins.toolkit.poses.measuring import Stretch
from proofmass_plugins.toolkit.poses.rounding import rounding_metadata
from proofmass_plugins.toolkit.poses.stretches import (
    FoundPoses,
    find_poses,
    require_steady_part,
    still_poses,
)
from proofmass_plugins.toolkit.sections.numbered import Section, counted, number_sections
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.channels import GYRO, REFERENCE
from proofmass_plugins.toolkit.sensors.checks import check_readings, note_unused
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.loading import SensorData, find_sensor

_CREEP = 0.002  # of the readings' extent, or about 0.2°


@step(version=2)
def free_poses(
    data: Dataset,
    ctx: Context,
    *,
    magnitude: Positive | str | None = None,
    label: str | None = None,
    rows: bool | None = None,
    min_duration: NonNegative = MIN_DURATION,
    site: Site,
    stretches: Stretches,
) -> Table:
    """Reduce poses of unknown orientation to a table of mean readings.

    The data may be a table whose rows are poses, one file a pose, or a log with rests.

    Parameters
    ----------
    magnitude
        The field's strength with its unit, such as `48.5 uT`. By default, local gravity.
    label
        The channel whose value names a pose, or a group of poses.
    rows
        Whether every row is a pose. By default the data tell.
    min_duration
        The shortest rest that counts as a pose in a log, in seconds.
    """
    field = field_of(magnitude, site.local_gravity, data)
    warn_of_site(site, ctx, "" if magnitude is None else "`magnitude` is stated")
    paired = "gyro_named" in data[0].metadata  # by `pair_sensors`, for a step that takes the turns
    warn_of_roles(data, [REFERENCE] if paired else [REFERENCE, GYRO], ctx)
    gyro = [channel for recording in data for channel in with_role(recording, GYRO) if paired]
    sensor = find_sensor(data, field.kind)
    recordings, channels, unit = sensor.recordings, sensor.names, sensor.unit
    readings = _load(sensor)
    stated = number_sections(recordings, lambda index: (), stretches, ctx)
    if label and stated and all(section.label for section in stated):
        warn_ignored("label", "`sections` states and labels the poses", ctx)
    as_rows = [bool(rows)] * len(recordings)
    if rows is None:
        as_rows = _are_rows(sensor, readings, stated, field, bool(label), min_duration, ctx)
    metadata: dict[str, Any] = {"rows": all(as_rows)}
    seen, used = None, []
    if all(as_rows):
        note_unused(data, [*(c for own in sensor.channels for c in own), *gyro], ctx)
        for values, own, recording in zip(readings, sensor.channels, recordings, strict=True):
            check_readings(values, own, recording, ctx)
        columns = row_columns(sensor, readings, stated, stretches, ctx)
        metadata["sections"] = sum(map(len, readings))
    else:
        seen = find_poses(
            data,
            ctx,
            kind=field.kind,
            label=[label] if label else [],
            min_duration=min_duration,
            rows=as_rows,
            stretches=stretches,
            groups=True,
            also_used=gyro,
            between=bool(gyro),
            readings=readings,
        )
        used = still_poses(seen.stretches, ctx)
        columns = stretch_columns(used)
        columns["label"] = np.array([s.section.label if stated else "" for s in used], dtype=object)
        metadata |= _about_logs(seen, readings, stretches, bool(label or stated))
    sought = bool(seen and any(source.startswith("rest ") for source in seen.sources))
    warn_of_min_duration(min_duration, sought, recordings, ctx)
    raw = columns.pop("mean")
    if len(raw) < PARAMETERS:
        raise _too_few(raw, sensor, seen, used, ctx)
    if seen:
        metadata |= seen.history(used).as_metadata(columns["section"].tolist())
        metadata |= rounding_metadata(used)
        seen.show(_without_creep(used, np.ptp(raw, axis=0).max()), ctx)
    field = field.named_by(raw, unit)
    metadata |= {"magnitude": field.magnitude, "magnitude_unit": field.unit}
    return pose_table(raw, _with_labels(recordings, label, columns), channels, unit, metadata)


def _as_text(labels: NDArray[Any]) -> NDArray[np.str_]:
    if labels.dtype.kind == "U":
        return np.char.strip(labels)
    levels, which = np.unique(labels, return_inverse=True)
    return np.array([f"{level:g}" if np.isfinite(level) else "" for level in levels])[which]


def _load(sensor: SensorData) -> list[Array]:
    readings = []
    for index, recording in enumerate(sensor.recordings):
        require_steady_part(recording)
        readings.append(sensor.readings(index, "F"))
        if np.isnan(readings[-1]).any(axis=1).all():
            raise DataError(
                f"{recording.name} holds no complete sample", "leave it out, or record it again"
            )
    return readings


def _are_rows(
    sensor: SensorData,
    readings: Sequence[Array],
    stated: Sequence[Section],
    field: Field,
    labelled: bool,
    min_duration: float,
    ctx: Context,
) -> list[bool]:
    """Say of each recording whether every row is a pose, as in a table or a sweep."""
    rates = [recording.rate for recording in sensor.recordings]
    pieces = [Piece(values, rate) for values, rate in zip(readings, rates, strict=True)]
    tables = are_tables(pieces)
    if labelled or any(tables):
        return tables
    parts = [Piece(s.take(readings[s.recording]), rates[s.recording]) for s in counted(stated)]
    parts = [part for part in parts if np.isfinite(part.values).all(axis=1).any()]
    return [are_sweeps(parts or pieces, field.is_gravity, min_duration, ctx)] * len(pieces)


def _about_logs(
    seen: FoundPoses, readings: Sequence[Array], stretches: Stretches, marked: bool
) -> dict[str, Any]:
    """Give the count of sections, the excluded samples, and the range of the other readings.

    If labels or sections are ``marked``, only what they mark is of the session.
    """
    excluded = excluded_spans(seen.recordings, stretches)
    for index, start, stop in excluded:
        readings[index][start:stop] = np.nan
    parts = [s.take(readings[s.recording]) for s in counted(seen.sections) if marked]
    return {
        "sections": len(seen.sections),
        "excluded": [list(span) for span in excluded],
        "extremes": extremes(parts or readings),
    }


def _with_labels(recordings: Sequence[Recording], label: str | None, columns: Columns) -> Columns:
    """Give poses that have no label that of a column: ``label``, or the only text channel."""
    middles = (columns["first_sample"] - 1 + columns["samples"] // 2).astype(int)
    found = columns.pop("label")
    for number, recording in enumerate(recordings, 1):
        names = [label] if label else [c.name for c in recording.channels if c.text]
        if len(names) == 1 and (own := (columns["recording"] == number) & (found == "")).any():
            found[own] = _as_text(_samples_at(recording, names[0], middles[own]))
    return {**columns, "label": found.astype(str)} if any(found) else columns


def _samples_at(recording: Recording, name: str, rows: NDArray[np.intp]) -> NDArray[Any]:
    """Give some samples of a channel, without loading it whole."""
    wanted, places = np.unique(rows, return_inverse=True)
    parts, done = [], 0
    for block in recording.blocks([name]):
        first, last = np.searchsorted(wanted, [done, done + len(block[name])])
        parts.append(block[name][wanted[first:last] - done])
        done += len(block[name])
    return np.concatenate(parts)[places]


def _without_creep(stretches: Sequence[Stretch], extent: float) -> list[Stretch]:
    """Ignore a drift by a fraction of a degree, which leaves a pose's magnitude as it is."""
    return [replace(s, drift=s.drift * (np.abs(s.drift) > _CREEP * extent)) for s in stretches]


def _too_few(
    raw: Array, sensor: SensorData, seen: FoundPoses | None, used: Sequence[Stretch], ctx: Context
) -> DataError:
    count, what = len(raw), "rest" if seen else "pose"
    hints, plots = [], [readings_plot(raw, sensor.names, sensor.unit)] if count else []
    if seen:
        shorter = f"shorter rests count with {ctx.setting('min_duration')}, in seconds"
        hints, plots = [shorter, *seen.listing()], [seen.plot(used)]
    return DataError(
        f"the data hold {count} {what}{'' if count == 1 else 's'}, and {PARAMETERS} or more in "
        "different directions are needed",
        "record 20 to 40 poses spread over all directions, still for a few seconds each",
        *hints,
        plots=plots,
    )
