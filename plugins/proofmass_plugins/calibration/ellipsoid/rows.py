"""Tables and sweeps, in which every row is a pose."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, UsageError
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS
from proofmass_plugins.calibration.pose_tables import Columns, excluded_spans
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.poses.layout import POSE_JUMP, jumps_between_poses
from proofmass_plugins.toolkit.sections.numbered import Section, warn_nothing_excluded
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.sensors.loading import SensorData, load_uncertainties

_WIDE = 0.3  # of the readings' extent, or about 35°: more than one pose varies by
_RESTING = 0.15  # of the samples: a slow sweep seems to rest here and there, but not for so long


class Piece(NamedTuple):
    """The readings of a recording or of a section, shape (n, 3), and their rate."""

    values: Array
    rate: float | None


def are_tables(pieces: Sequence[Piece]) -> list[bool]:
    """Tell tables of poses from single poses and logs."""
    extent, wide = _extents(pieces)
    return [
        len(piece.values) == 1 or (is_wide and jumps_between_poses(piece.values, extent))
        for piece, is_wide in zip(pieces, wide, strict=True)
    ]


def are_sweeps(
    pieces: Sequence[Piece], is_gravity: bool, min_duration: float, ctx: Context
) -> bool:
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
    must_rest = is_gravity and pieces[0].rate
    if resting and (len(rests) >= PARAMETERS or must_rest):
        return False
    if must_rest:
        ctx.warn(
            "no_rests",
            "the data hold too few rests, so every row was taken as a pose; any acceleration of "
            "the sensor biases the result, so hold it still in each pose",
        )
    return True


def _extents(pieces: Sequence[Piece]) -> tuple[float, list[bool]]:
    """Give the extent of all readings, and whether each piece spans more than one pose."""
    ends = np.array([[np.nanmin(p.values, axis=0), np.nanmax(p.values, axis=0)] for p in pieces])
    extent = float(np.ptp(ends, axis=(0, 1)).max())
    return extent, (np.ptp(ends, axis=1).max(axis=1) > _WIDE * extent).tolist()


def row_columns(
    sensor: SensorData,
    readings: Sequence[Array],
    stated: Sequence[Section],
    stretches: Stretches,
    ctx: Context,
) -> Columns:
    """Take each complete row that counts as a pose. Rows are numbered on through the files."""
    parts, first = [], 1
    for index, counts in enumerate(_counted_rows(sensor, stated, stretches, ctx)):
        recording, values = sensor.recordings[index], readings[index]
        name, timeline = recording.metadata.get("file", recording.name), Timeline(recording)
        whole = np.flatnonzero(counts & np.isfinite(values).all(axis=1))
        if lost := counts.sum() - len(whole):
            ctx.warn("missing_samples", f"{lost} rows of {name} lack a number, and were left out")
        of_file = f" of {name}" if len(readings) > 1 else ""
        labels = np.full(len(values), "", dtype=object)
        for section in stated:
            if section.recording == index:
                labels[section.start : section.stop] = section.label
        parts.append(
            {
                "section": first + whole,
                "start": timeline.times(whole),
                "stop": timeline.times(whole + 1),
                "source": np.array([f"row {row + 1}{of_file}" for row in whole], dtype=str),
                "recording": np.full(len(whole), index + 1),
                "first_sample": whole + 1,
                "samples": np.ones(len(whole)),
                "mean": values[whole],
                "u": load_uncertainties(recording, sensor.channels[index], sensor.unit)[whole],
                "label": labels[whole],
            }
        )
        first += len(values)
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _counted_rows(
    sensor: SensorData, stated: Sequence[Section], stretches: Stretches, ctx: Context
) -> list[NDArray[np.bool_]]:
    edges = np.cumsum([0, *(recording.samples for recording in sensor.recordings)])
    counts = np.full(edges[-1], not stated)
    files = np.split(counts, edges[1:-1])  # views of it
    for section in stated:
        files[section.recording][section.start : section.stop] = True
    spans, times = excluded_spans(sensor.recordings, stretches), stretches.excluded_times
    for at, span in enumerate(times):
        if all(start == stop for _, start, stop in spans[at :: len(times)]):
            warn_nothing_excluded(span, ctx)
    for index, start, stop in spans:
        files[index][start:stop] = False
    for number in stretches.excluded_numbers:
        if not 1 <= number <= len(counts):
            raise UsageError(
                f"`exclude` names row {number}, but there are {len(counts)}",
                'a stretch of time takes brackets of its own: --set "exclude=[[40, 42]]"',
            )
        counts[number - 1] = False
    return files
