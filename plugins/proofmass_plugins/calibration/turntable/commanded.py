"""Runs with no measured speed: find plateaus in the readings, and match the commanded speeds."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from proofmass import DataError
from proofmass_plugins.calibration.turntable.mountings import first_few
from proofmass_plugins.calibration.turntable.runs import TableRun, widest_range
from proofmass_plugins.calibration.turntable.sections import Spans, rows_as_spans
from proofmass_plugins.calibration.turntable.speed import Speed
from proofmass_plugins.calibration.turntable.traces import run_plots
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks, chunkwise, in_chunks
from proofmass_plugins.toolkit.detection.plateaus import find_plateaus
from proofmass_plugins.toolkit.detection.robust import robust_std
from proofmass_plugins.toolkit.sections.numbered import listing
from proofmass_plugins.toolkit.sensors.loading import SensorData

Mask = NDArray[np.bool_]
_SAME_LEVEL = 0.01  # of the range of a run's plateaus: this close to the first is a rest too
_SAME_PLATEAU = 0.002  # of the readings' range: neighbours this close are one plateau
_CLEARLY_BETTER = 10  # of two ways to assign the speeds, one must fit this many times better
_ZERO_SAMPLES = 50  # averaged for the level at the start
# Of the readings' range, tried in turn. A table that holds its speed loosely, or is not level,
# needs a wider band than noise does.
_BANDS = (0.0, 0.01, 0.03)
# The table turns a second axis if the readings range over this share of the first one's range,
# which is more than cross-axis response, and over this many standard deviations of their noise.
_SECOND_AXIS, _SECOND_AXIS_STDS = 0.05, 20
# A swing changes the readings, within this share of the shortest plateau, by this share of their
# size and this many times their usual change. A slower one shows as a dip in their size.
_SWING_TIME, _SWING, _SWING_NOISE = 1 / 8, 0.5, 8


def response(run: TableRun, gyroscope: bool) -> Array:
    """Give the readings, shape (n, k), in which plateaus are sought.

    They are taken from their first value, along the direction in which they change most, so that
    k is 1. If a gyroscope turns about several axes, they are those of each channel as they are.
    """
    complete = _complete(run.raw)
    if len(complete) < 2:
        return np.full((len(run.raw), 1), np.nan)
    mean = np.array([column.mean() for column in complete.T])
    centred = (part - mean for part in in_chunks(complete))
    directions = np.linalg.eigh(sum(part.T @ part for part in centred))[1]
    if gyroscope and len(directions) > 1 and _turns_second_axis(complete, directions, run.rate):
        return run.raw
    zero = complete[:_ZERO_SAMPLES].mean(axis=0)
    return chunkwise(lambda part: (part - zero) @ directions[:, -1], run.raw)[:, None]


def _complete(readings: Array) -> Array:
    known = np.isfinite(readings)
    return readings if known.all() else readings[known.all(axis=1)]


def _turns_second_axis(readings: Array, directions: Array, rate: float | None) -> bool:
    # Medians over a second, which a shock does not move.
    blocks = np.array_split(readings, max(int(len(readings) / max(rate or 1, 1)), 2))
    levels = np.array([np.median(block, axis=0) for block in blocks])
    second, first = np.ptp(levels @ directions[:, -2:], axis=0)
    noise = robust_std(np.diff(levels @ directions[:, -2])) if rate else 0.0
    return bool(second > max(_SECOND_AXIS * first, _SECOND_AXIS_STDS * noise))


def detect(
    runs: Sequence[TableRun], speeds: Array, gyroscope: bool, min_duration: float
) -> list[Spans]:
    """Find each run's plateaus in the first band that fits the speeds, or else the first."""
    along = [response(run, gyroscope) for run in runs]
    full_range = widest_range(*(run.raw for run in runs))
    tried = []
    for band in _BANDS:
        spans = [
            _steady(own, run.rate, min_duration, band * full_range)
            if run.rate
            else rows_as_spans(run)
            for run, own in zip(runs, along, strict=True)
        ]
        levels = [
            _levels(own, [slice(*span) for span in found])
            for own, found in zip(along, spans, strict=True)
        ]
        every = [np.ones(len(found), dtype=bool) for found in spans]
        if all(spans) and _match_speeds(levels, every, speeds, gyroscope):
            return spans
        tried.append(spans)
    return tried[0]


def _steady(along: Array, rate: float, min_duration: float, tolerance: float) -> Spans:
    """Find the plateaus of a `response`, and join those that a shock split.

    A ``tolerance`` of 0 follows from the noise.
    """
    speed = along[:, 0] if along.shape[1] == 1 else _speed_about_any_axis(along, rate, min_duration)
    joined: Spans = []
    alike = max(_SAME_PLATEAU * widest_range(along), tolerance)
    for start, stop in find_plateaus(speed, rate, min_duration, tolerance or None):
        if joined:
            before, after = along[slice(*joined[-1])], along[start:stop]
            if all(_continues(*pair, alike) for pair in zip(before.T, after.T, strict=True)):
                start = joined.pop()[0]
        joined.append((start, stop))
    return joined


def _continues(before: Array, after: Array, alike: float) -> bool:
    """Say whether two plateaus of one channel differ by no more than ``alike`` or their noise."""
    step = abs(np.nanmedian(before) - np.median(after))
    return bool(step <= alike or step <= min(np.nanstd(before), after.std()))


def _speed_about_any_axis(along: Array, rate: float, min_duration: float) -> Array:
    """Give the readings' distance from the offset, with NaN where they swing to another axis.

    A channel by itself would not do: its small cross-axis steps look like drift.
    """
    # Each channel reads its offset while the table turns the others, which is most of the time.
    offset = np.array([np.nanmedian(column) for column in along.T])
    size = chunkwise(lambda part: np.linalg.norm(part - offset, axis=1), along)
    lag = max(round(_SWING_TIME * min_duration * rate), 1)
    change = np.empty(max(len(along) - lag, 0))
    for rows in chunks(len(change)):
        change[rows] = np.linalg.norm(along[lag:][rows] - along[rows], axis=1)
    swings = change > _SWING_NOISE * np.nanmedian(change)
    for rows in chunks(len(change)):
        swings[rows] &= change[rows] > _SWING * np.maximum(size[lag:][rows], size[rows])
    size[np.flatnonzero(swings) + lag // 2] = np.nan
    return size


def _levels(along: Array, spans: Sequence[slice]) -> Array:
    """Give the median of each span, shape (spans, k). NaN for one with no complete sample."""
    levels = np.full((len(spans), along.shape[1]), np.nan)
    for at, span in enumerate(spans):
        if len(part := _complete(along[span])):
            levels[at] = [np.median(column) for column in part.T]
    return levels


def listed_speeds(
    runs: Sequence[TableRun], sensor: SensorData, speeds: Array, gyroscope: bool, setting: str
) -> list[Array]:
    """Give each section of each run its speed from the user's list, or say why that fails."""
    levels = [_levels(response(r, gyroscope), list(map(r.span, r.sections))) for r in runs]
    kept = [np.array([bool(s.pieces) for s in run.sections], dtype=bool) for run in runs]
    complete = all(run.sections for run in runs) or any(s.stated for r in runs for s in r.sections)
    if complete and (assigned := _match_speeds(levels, kept, speeds, gyroscope)):
        return assigned
    counts = [f"{len(run.sections)} in {run.trial}" for run in runs]
    raise DataError(
        f"the {len(speeds)} commanded speeds do not match the plateaus in the readings",
        f"plateaus found: {first_few(counts)}",
        *listing([section for run in runs for section in run.sections], "plateau"),
        f"or list one of `{setting}` for each plateau in order, with 0 for a rest; or set "
        "`min_duration`",
        plots=run_plots(runs, sensor),
    )


def set_speeds(run: TableRun, speeds: Array) -> None:
    """Give a run the speed of each of its sections, in rad/s. Between them it is unknown."""
    speed = np.full(len(run.raw), np.nan)
    for section, value in zip(run.sections, speeds, strict=True):
        for start, stop in section.pieces:
            span = slice(start - run.first, stop - run.first)
            if np.any(np.abs(speed[span] - value) > 0):
                raise DataError(
                    f"{section.describe('plateau')} overlaps a plateau of another speed",
                    "correct the times in `sections`",
                )
            speed[span] = value
    run.speed = Speed(speed, speed)


def _match_speeds(
    levels: Sequence[Array], kept: Sequence[Mask], speeds: Array, gyroscope: bool
) -> list[Array] | None:
    """Give each plateau of each run its speed, or ``None`` if they cannot be matched in one way.

    ``levels`` holds each run's `response` on its plateaus. The list may leave out the plateaus that
    are not ``kept``. One without 0 may leave out the rests, if each run of several starts with one.
    """
    listed = [[np.ones(len(run), dtype=bool) for run in levels], list(kept)]
    if speeds.all() and any(len(run) > 1 for run in levels):
        listed += [
            [_turning(run, mask) for run, mask in zip(levels, masks, strict=True)]
            for masks in listed
        ]
    options = {
        np.concatenate(assigned)[np.concatenate(kept)].tobytes(): assigned
        for masks in listed
        if (assigned := _assigned(masks, speeds))
    }
    fitting = sorted(
        ((_misfit(levels, kept, option, gyroscope), option) for option in options.values()),
        key=lambda pair: pair[0],
    )
    if len(fitting) > 1 and fitting[1][0] < _CLEARLY_BETTER * fitting[0][0] + 1e-9:
        return None
    return fitting[0][1] if fitting else None


def _turning(levels: Array, among: Mask) -> Mask:
    """Mark those plateaus that differ from the first one, which is taken for a rest."""
    known = levels[among & np.isfinite(levels).all(axis=1)]
    if len(known) < 2:
        return among
    at_rest = np.abs(levels - known[0]).max(axis=1) <= _SAME_LEVEL * np.ptp(known, axis=0).max()
    return among & ~at_rest


def _assigned(moving: Sequence[Mask], speeds: Array) -> list[Array] | None:
    """Assign the speeds in order: once over all runs, or again for each run or set of runs."""
    counts = np.array([run.sum() for run in moving])
    repeats = np.all(counts == len(speeds)) or np.all(counts == 1)
    if counts.sum() != len(speeds) and not (repeats and counts.sum() % len(speeds) == 0):
        return None
    assigned = np.zeros(sum(map(len, moving)))
    assigned[np.concatenate(moving)] = np.resize(speeds, counts.sum())
    return np.split(assigned, np.cumsum([len(run) for run in moving])[:-1])


def _misfit(
    levels: Sequence[Array], kept: Sequence[Mask], assigned: Sequence[Array], gyroscope: bool
) -> float:
    """Give the share of the runs' variance that a line in the table's input leaves unexplained."""
    residual = total = 0.0
    for own, mask, given in zip(levels, kept, assigned, strict=True):
        known = mask & np.isfinite(own).all(axis=1)
        if not known.any():
            continue
        readings, inputs = own[known], given[known] if gyroscope else given[known] ** 2
        level = readings[:, 0]
        if readings.shape[1] > 1:  # about several axes, only the sizes can be compared
            zero = np.median(readings if inputs.all() else readings[inputs == 0], axis=0)
            level, inputs = np.linalg.norm(readings - zero, axis=1), np.abs(inputs)
        design = np.column_stack([np.ones(len(level)), inputs])
        residual += float(np.sum((level - design @ np.linalg.lstsq(design, level)[0]) ** 2))
        total += float(np.sum((level - level.mean()) ** 2))
    return residual / (total or 1)
