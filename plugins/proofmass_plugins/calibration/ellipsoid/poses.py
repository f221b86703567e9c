"""The ``free_poses`` step: one row a pose, whose orientation is not known."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Context,
    DataError,
    Dataset,
    NonNegative,
    Plot,
    Positive,
    Recording,
    Table,
    step,
)
from proofmass_plugins.calibration.ellipsoid.coverage import readings_plot
from proofmass_plugins.calibration.ellipsoid.field import Field, field_of
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS
from proofmass_plugins.calibration.pose_tables import (
    Columns,
    Piece,
    extremes,
    find_poses_in,
    pose_table,
    stretch_columns,
)
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.detection.runs import label_runs
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.poses.layout import POSE_JUMP, jumps_between_poses
from proofmass_plugins.toolkit.poses.stretches import Stretch, still_poses
from proofmass_plugins.toolkit.sensors.loading import SensorData, find_sensor, load_uncertainties

_CREEP = 0.002  # of the readings' extent, or about 0.2°
_WIDE = 0.3  # of that extent, or about 35°: more than one pose varies by
_RESTING = 0.15  # of the samples: a slow sweep seems to rest here and there, but not for so long


@step(version=2)
def free_poses(
    data: Dataset,
    ctx: Context,
    *,
    magnitude: Positive | str | None = None,
    label: str | None = None,
    rows: bool | None = None,
    min_duration: NonNegative = 1.0,
    site: Site,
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
    sensor = find_sensor(data, field.kind)
    recordings, channels, unit = sensor.recordings, sensor.names, sensor.unit
    pieces = _load(sensor)
    as_rows = _are_tables(pieces) if rows is None else [rows] * len(pieces)
    if (
        rows is None
        and not (label or any(as_rows))
        and _are_sweeps(pieces, field, min_duration, ctx)
    ):
        as_rows = [True] * len(pieces)
    tables = [piece for piece, is_table in zip(pieces, as_rows, strict=True) if is_table]
    logs = [piece for piece, is_table in zip(pieces, as_rows, strict=True) if not is_table]
    if label:
        logs = [run for log in logs for run in _runs(log, recordings[log.index][label])]
    found = [_rows(table, sensor, ctx) for table in tables]
    seen = find_poses_in(logs, channels, unit, ctx, min_duration) if logs else None
    used = still_poses(seen.stretches, ctx) if seen else []
    found.append(stretch_columns(used, logs))
    columns = {key: np.concatenate([part[key] for part in found]) for key in found[0]}
    raw = columns.pop("mean")
    if len(raw) < PARAMETERS:
        plots = (
            [seen.plot(used)] if seen else [readings_plot(raw, channels, unit)] if len(raw) else []
        )
        raise _too_few(len(raw), bool(logs), plots, ctx)
    if seen and used:
        seen.show(_without_creep(used, np.ptp(raw, axis=0).max()), ctx)
    columns |= _labels(recordings, label, columns)
    field = field.named_by(raw, unit)
    metadata: dict[str, Any] = {
        "magnitude": field.magnitude,
        "magnitude_unit": field.unit,
        "rows": not logs,
    }
    if logs:
        metadata["extremes"] = extremes([log.values for log in logs])
    return pose_table(raw, columns, channels, unit, metadata)


def _as_text(labels: NDArray[Any]) -> NDArray[np.str_]:
    if labels.dtype.kind == "U":
        return np.char.strip(labels)
    levels, which = np.unique(labels, return_inverse=True)
    return np.array([f"{level:g}" if np.isfinite(level) else "" for level in levels])[which]


def _load(sensor: SensorData) -> list[Piece]:
    pieces = []
    for index, recording in enumerate(sensor.recordings):
        values = sensor.readings(index)
        if np.isnan(values).any(axis=1).all():
            raise DataError(
                f"{recording.name} holds no complete sample", "leave it out, or record it again"
            )
        name = recording.metadata.get("file", recording.name)
        pieces.append(Piece(name, index, 0, values, recording.rate))
    return pieces


def _extents(pieces: Sequence[Piece]) -> tuple[float, list[bool]]:
    """Give the extent of all readings, and whether each piece spans more than one pose."""
    ends = np.array([[np.nanmin(p.values, axis=0), np.nanmax(p.values, axis=0)] for p in pieces])
    extent = float(np.ptp(ends, axis=(0, 1)).max())
    return extent, (np.ptp(ends, axis=1).max(axis=1) > _WIDE * extent).tolist()


def _are_tables(pieces: Sequence[Piece]) -> list[bool]:
    """Tell tables of poses from single poses and logs."""
    extent, wide = _extents(pieces)
    return [
        len(piece.values) == 1 or (is_wide and jumps_between_poses(piece.values, extent))
        for piece, is_wide in zip(pieces, wide, strict=True)
    ]


def _are_sweeps(pieces: Sequence[Piece], field: Field, min_duration: float, ctx: Context) -> bool:
    """Tell smooth sweeps through many directions from single poses and logs with rests."""
    extent, wide = _extents(pieces)
    if not all(wide):
        return False
    rests = [
        stop - start
        for piece in pieces
        for start, stop in find_rests(piece.values, piece.rate, min_duration)
        if piece.values[start:stop].std(axis=0).max() < POSE_JUMP * extent / 2
    ]
    resting = sum(rests) > _RESTING * sum(len(piece.values) for piece in pieces)
    must_rest = field.is_gravity and pieces[0].rate
    if resting and (len(rests) >= PARAMETERS or must_rest):
        return False
    if must_rest:
        ctx.warn(
            "no_rests",
            "the data hold too few rests, so every row was taken as a pose; any acceleration of "
            "the sensor biases the result, so hold it still in each pose",
        )
    return True


def _runs(log: Piece, labels: NDArray[Any]) -> list[Piece]:
    """Cut a log where its label changes. An unlabelled run counts only if it holds many poses."""
    return [
        log.part(text or f"{log.name} from sample {start + 1}", start, stop)
        for text, start, stop in label_runs(labels)
        if text or len(find_rests(log.values[start:stop], log.rate)) >= 3
    ]


def _rows(table: Piece, sensor: SensorData, ctx: Context) -> Columns:
    """Take each complete row of a table as a pose."""
    whole = np.flatnonzero(np.isfinite(table.values).all(axis=1))
    if lost := len(table.values) - len(whole):
        ctx.warn("missing_samples", f"{lost} rows of {table.name} lack a number, and were left out")
    recording, channels = sensor.recordings[table.index], sensor.channels[table.index]
    of_file = f" of {table.name}" if len(sensor.recordings) > 1 else ""
    return {
        "source": np.array([f"row {row + 1}{of_file}" for row in whole]),
        "recording": np.full(len(whole), table.index + 1),
        "first_sample": whole + 1,
        "samples": np.ones(len(whole)),
        "mean": table.values[whole],
        "u": load_uncertainties(recording, channels, sensor.unit)[whole],
    }


def _labels(recordings: Sequence[Recording], label: str | None, columns: Columns) -> Columns:
    """Read the label, or else a recording's only text channel, at the middle of each pose."""
    middles = (columns["first_sample"] - 1 + columns["samples"] // 2).astype(int)
    found = np.full(len(middles), "", dtype=object)
    for number, recording in enumerate(recordings, 1):
        names = [label] if label else [c.name for c in recording.channels if c.text]
        if len(names) == 1 and (own := columns["recording"] == number).any():
            found[own] = _as_text(recording[names[0]][middles[own]])
    return {"label": found.astype(str)} if any(found) else {}


def _without_creep(stretches: Sequence[Stretch], extent: float) -> list[Stretch]:
    """Ignore a drift by a fraction of a degree, which leaves a pose's magnitude as it is."""
    return [replace(s, drift=s.drift * (np.abs(s.drift) > _CREEP * extent)) for s in stretches]


def _too_few(count: int, timed: bool, plots: list[Plot], ctx: Context) -> DataError:
    what = "rest" if timed else "pose"
    return DataError(
        f"the data hold {count} {what}{'' if count == 1 else 's'}, and {PARAMETERS} or more in "
        "different directions are needed",
        "record 20 to 40 poses spread over all directions, still for a few seconds each",
        f"shorter rests count with {ctx.setting('min_duration')}, in seconds" if timed else "",
        plots=plots,
    )
