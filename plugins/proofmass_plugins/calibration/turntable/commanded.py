"""Runs with no measured speed: find plateaus in the readings, and match the commanded speeds."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.plateaus import find_plateaus

_SAME_LEVEL = 0.01  # of the range of a run's plateaus: this close to the first is a rest too
_SAME_PLATEAU = 0.002  # of the readings' range: neighbours this close are one plateau
_CLEARLY_BETTER = 10  # of two ways to assign the speeds, one must fit this many times better
_ZERO_SAMPLES = 50  # averaged for the level at the start


def response(raw: Array) -> Array:
    """Give the readings along the direction in which they change most, from their first value."""
    complete = raw[np.isfinite(raw).all(axis=1)]
    if len(complete) < 2:
        return np.full(len(raw), np.nan)
    centred = complete - complete.mean(axis=0)
    return (raw - complete[:_ZERO_SAMPLES].mean(axis=0)) @ np.linalg.eigh(centred.T @ centred)[1][
        :, -1
    ]


def steady_readings(
    along: Array, rate: float | None, min_duration: float, tolerance: float
) -> list[tuple[int, int]]:
    """Find the plateaus in a run's `response`. Those that a shock split are joined.

    A ``tolerance`` of 0 follows from the noise. Without a rate, each row is a plateau.
    """
    if rate is None:
        return [(row, row + 1) for row in np.flatnonzero(np.isfinite(along)).tolist()]
    joined: list[tuple[int, int]] = []
    for start, stop in find_plateaus(along, rate, min_duration, tolerance or None):
        if joined:
            before, after = along[slice(*joined[-1])], along[start:stop]
            noise = min(np.nanstd(before), after.std())
            near = max(_SAME_PLATEAU * (np.nanmax(along) - np.nanmin(along)), noise, tolerance)
            if abs(np.nanmedian(before) - np.median(after)) <= near:
                start = joined.pop()[0]
        joined.append((start, stop))
    return joined


def match_speeds(levels: Sequence[Array], speeds: Array, power: int) -> list[Array] | None:
    """Give each plateau of each run its speed, or ``None`` if they cannot be matched in one way.

    ``levels`` holds each run's `response` on its plateaus, which follows the speed to ``power``.
    A list without 0 may leave out the rests, if each run with several plateaus starts with one.
    """
    moving = [np.ones(len(run), dtype=bool) for run in levels]
    options = [_assigned(moving, speeds)]
    if speeds.all() and any(len(run) > 1 for run in levels):
        moving = [
            (np.abs(run - run[0]) > _SAME_LEVEL * np.ptp(run)) | (len(run) == 1) for run in levels
        ]
        options.append(_assigned(moving, speeds))
    fitting = sorted(
        ((_misfit(levels, assigned, power), assigned) for assigned in options if assigned),
        key=lambda o: o[0],
    )
    if len(fitting) == 2 and fitting[1][0] < _CLEARLY_BETTER * fitting[0][0] + 1e-9:
        return None
    return fitting[0][1] if fitting else None


def _assigned(moving: Sequence[NDArray[np.bool_]], speeds: Array) -> list[Array] | None:
    """Assign the speeds in order: once over all runs, or again for each run or set of runs."""
    counts = np.array([run.sum() for run in moving])
    repeats = np.all(counts == len(speeds)) or np.all(counts == 1)
    if counts.sum() != len(speeds) and not (repeats and counts.sum() % len(speeds) == 0):
        return None
    assigned = np.zeros(sum(map(len, moving)))
    assigned[np.concatenate(moving)] = np.resize(speeds, counts.sum())
    return np.split(assigned, np.cumsum([len(run) for run in moving])[:-1])


def _misfit(levels: Sequence[Array], assigned: Sequence[Array], power: int) -> float:
    """Give the share of the runs' variance that a line in the speed's power leaves unexplained."""
    residual = total = 0.0
    for run, speeds in zip(levels, assigned, strict=True):
        design = np.column_stack([np.ones(len(run)), speeds**power])
        residual += float(np.sum((run - design @ np.linalg.lstsq(design, run)[0]) ** 2))
        total += float(np.sum((run - run.mean()) ** 2))
    return residual / (total or 1)
