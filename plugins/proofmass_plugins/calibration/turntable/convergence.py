"""Plots of how the Kalman filter's states converge."""

from dataclasses import dataclass

import numpy as np

from proofmass import (
    Axis,
    Plot,
    Series,
)
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.turntable.fit import FittedPlateaus
from proofmass_plugins.toolkit.arrays import Array

# Below these shares of the prior's variance the data dominate: enough to count a combination of
# states as determined, and to plot it without the prior's bias.
_DETERMINED, _SETTLED = 1e-2, 1e-4


@dataclass(frozen=True)
class FilterHistory:
    """The filter's states, shape (points, d + 1, d), and their covariances, as time goes on.

    The states are the response along the spanned directions, that along the missing ones, and the
    reading at the centre; each minus that of a perfect sensor, and scaled to be of order 1.
    """

    seconds: Array
    states: Array
    covariances: Array
    prior: float


def convergence_plots(
    solution: FittedPlateaus, history: FilterHistory, input_range: float
) -> list[Plot]:
    """Plot what is determined, then the scale factors, misalignments and biases, against time."""
    fit, rows = solution.fit, solution.rows
    size, rank, names = len(rows.axes), len(fit.spanned), rows.axis_names

    def traces(
        weights: Array, channels: range | list[int], label: str, factor: float
    ) -> list[Series]:
        picks = np.kron(weights, np.eye(size))[list(channels)]
        return [
            _trace(history, pick, label.format(names[channel]), factor)
            for channel, pick in zip(channels, picks, strict=True)
        ]

    groups: dict[tuple[str, str, str], list[Series]] = {}
    if rank == size:
        along = np.c_[fit.spanned.T, np.zeros(size)]
        groups["Scale factors", "error from their common size", "%"] = [
            s for i in range(size) for s in traces(along[i], [i], "{}", 100)
        ]
        groups["Misalignments", "cross-axis response", "deg"] = [
            s
            for i in range(size)
            for s in traces(
                along[i], [c for c in range(size) if c != i], f"{{}} to {names[i]}", np.degrees(1)
            )
        ]
        at_zero = np.r_[-fit.spanned @ fit.centre / input_range, 1]
    else:
        directions = rows.direction_names(fit.spanned)
        groups["Responses", "error from a perfect sensor's", "%"] = [
            s
            for i, direction in enumerate(directions)
            for s in traces(np.eye(size + 1)[i], range(size), f"{{}} along {direction}", 100)
        ]
        at_zero = np.eye(size + 1)[-1]
    levels = traces(at_zero, range(size), "{}", input_range)
    title = "Biases" if rank == size else "Readings at the mean input"
    groups[title, "change from the final value", rows.rig.unit] = [_from_last(s) for s in levels]
    time = Axis("time on the stretches used", "s")
    caption = (
        "Each line starts once the data, not the prior, determine it. Its band is the filter's "
        "own 95 % interval, for white noise alone; a step at a new mounting is that mounting's "
        "error."
    )
    plots = [
        Plot(f"Convergence: {title.lower()}", time, Axis(label, unit), series, caption)
        for (title, label, unit), series in groups.items()
        if series
    ]
    return [_rank_plot(history, time), *plots]


def _trace(history: FilterHistory, pick: Array, label: str, factor: float) -> Series:
    """Follow one combination of the states, from when the data determine it."""
    value = history.states.reshape(len(history.states), -1) @ pick
    variance = np.maximum(history.covariances @ pick @ pick, 0)
    value = np.where(variance < _SETTLED * history.prior * (pick @ pick), factor * value, np.nan)
    half = coverage_factor() * factor * np.sqrt(variance)
    return Series(history.seconds, value, label, low=value - half, high=value + half)


def _from_last(series: Series) -> Series:
    assert series.low is not None and series.high is not None
    last = series.y[-1]
    return Series(
        series.x, series.y - last, series.label, low=series.low - last, high=series.high - last
    )


def _rank_plot(history: FilterHistory, time: Axis) -> Plot:
    determined = np.sum(
        np.linalg.eigvalsh(history.covariances) < _DETERMINED * history.prior, axis=1
    )
    ends, count = history.seconds[[0, -1]], history.covariances.shape[1]
    return Plot(
        "Convergence: what is determined",
        time,
        Axis("combinations of the states"),
        [
            Series(history.seconds, determined, "determined"),
            Series(ends, [count] * 2, "all", "dashed"),
        ],
        "Until the line reaches the dashed one, the filter holds the other combinations at its "
        "prior, however steady they look. Only a new direction of input raises it.",
    )
