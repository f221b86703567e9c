"""Recognising the faces and the turns of a session from its readings."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from proofmass_plugins.calibration.imu_logs import ImuLog, complete_rows
from proofmass_plugins.calibration.pose_tables import Span, extremes
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.rests import rests_of_columns
from proofmass_plugins.toolkit.poses.directions import SETS, parse_directions, recognise

FACES = SETS["six"]
TURNS = ["x_rot", "y_rot", "z_rot"]
_SHORTEST_REST = 0.5  # seconds
_STILL_RATE = 0.02  # of the peak rate: a lower mean rate is bias and noise, not a turn
_SMALLEST_TURN = 0.3  # of the largest: a smaller rotation only adjusted the sensor's place
_SAME_FACE = 0.25  # of the readings' extent: neighbouring faces are 0.7 of it apart


class Seen(NamedTuple):
    """Part of a log. ``meaning`` is one of `FACES` or `TURNS`, or ``None`` if not known."""

    span: Span
    meaning: str | None


def recognised(
    logs: Sequence[ImuLog], parts: Sequence[Span], continuous: Sequence[Span]
) -> tuple[list[list[Seen]], list[Seen]]:
    """Give the rests of each placement on a face, and the turns that leave the same face up.

    Each of ``parts`` may be one turn. In the ``continuous`` spans, a turn is what lies between
    the rests of a placement.
    """
    zero, peak = _zero_and_peak(logs)
    rests = [r for span in sorted([*parts, *continuous]) for r in _rests(logs, span, zero, peak)]
    if len(rests) < len(FACES):
        return [], []
    means = np.array([logs[log].accel[start:stop].mean(axis=0) for log, start, stop in rests])
    faces = [
        Seen(rest, FACES[index] if index >= 0 else None)
        for rest, index in zip(rests, recognise(means, parse_directions(FACES)), strict=True)
    ]
    # A hand may pause in the middle of a turn, so rests on one face in a row are one placement.
    placements = [list(run) for _, run in groupby(faces, lambda face: (face.span[0], face.meaning))]
    whole = {log for log, _, _ in continuous}
    between = [_across(run) for run in placements if len(run) > 1 and run[0].span[0] in whole]
    extent = np.ptp(means, axis=0).max()
    spans = [span for span in sorted([*parts, *between]) if _returns(logs, span, extent)]
    sums = [np.nansum(logs[log].gyro[a:b] - zero, axis=0) for log, a, b in spans]
    least = _SMALLEST_TURN * max((np.abs(total).max() for total in sums), default=0)
    turns = [
        Seen(span, TURNS[np.abs(total).argmax()])
        for span, total in zip(spans, sums, strict=True)
        if np.abs(total).max() > max(least, _STILL_RATE * peak * (span[2] - span[1]))
    ]
    return placements, turns


def _zero_and_peak(logs: Sequence[ImuLog]) -> tuple[Array, float]:
    """Give the gyroscope's median reading, and how far any channel gets from it."""
    parts = [complete_rows(log.gyro) for log in logs]
    columns = (np.concatenate([part[:, axis] for part in parts]) for axis in range(3))
    zero = np.array([np.median(column, overwrite_input=True) for column in columns])
    return zero, float(np.abs(np.array(extremes(parts)) - zero).max())


def _rests(logs: Sequence[ImuLog], span: Span, zero: Array, peak: float) -> list[Span]:
    """Find where neither sensor moves. A steady spin about the vertical only looks like that."""
    index, first, last = span
    log = logs[index]
    accel, gyro = log.accel[first:last], log.gyro[first:last]
    return [
        (index, first + start, first + stop)
        for start, stop in rests_of_columns([*accel.T, *gyro.T], 1 / log.interval, _SHORTEST_REST)
        if all(np.abs(gyro[start:stop, i] - zero[i]).mean() < _STILL_RATE * peak for i in range(3))
    ]


def _across(rests: Sequence[Seen]) -> Span:
    """Span from the end of the first rest to the start of the last."""
    return rests[0].span[0], rests[0].span[2] - 1, rests[-1].span[1] + 1


def _returns(logs: Sequence[ImuLog], span: Span, extent: float) -> bool:
    """Say whether a section ends with the same side up as it began."""
    accel = complete_rows(logs[span[0]].accel[span[1] : span[2]])
    change = np.median(accel[:5], axis=0) - np.median(accel[-5:], axis=0)
    return bool(np.linalg.norm(change) < _SAME_FACE * extent)
