"""The ``turntable_kalman`` step: the same calibration, sample by sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Axis,
    Context,
    DataError,
    Dataset,
    Estimate,
    NonNegative,
    Plot,
    Series,
    Table,
    step,
)
from proofmass.fitting import StateSpace, coverage_factor, kalman_filter
from proofmass_plugins.calibration.turntable.rows import used
from proofmass_plugins.calibration.turntable.runs import sensor_on_table
from proofmass_plugins.calibration.turntable.speed import with_reference
from proofmass_plugins.calibration.turntable.steps import Solution, estimate_of, solve
from proofmass_plugins.toolkit.poses.directions import name_direction

Array = NDArray[np.float64]
_PRIOR = 1e4  # the prior's variance over that of one sample: as if 1e-4 of a sample had been seen
_SETTLED = 1e-4  # of the prior's variance: below this a combination is the data's, not the prior's
_POINTS = 400  # in a convergence plot


@dataclass(frozen=True)
class _History:
    """The filter's states, shape (points, d + 1, d), and their covariances, as time goes on.

    The states are the response along the spanned directions, that along the missing ones, and the
    reading at the centre; each less that of a perfect sensor, and scaled to be of order 1.
    """

    seconds: Array
    states: Array
    covariances: Array
    prior: float


@step(version=2)
def turntable_kalman(
    plateaus: Table, data: Dataset, ctx: Context, *, smoothing: NonNegative = 0.0
) -> Estimate:
    """Estimate scale, misalignment and bias with a Kalman filter, and plot how they converge.

    Three channels have 12 states. Only the combinations that the mountings determine are reported,
    since the filter leaves the others at its prior. The uncertainty includes the errors of the
    mountings, which the filter itself does not know of.

    Parameters
    ----------
    smoothing
        Average the samples over this many seconds before the filter takes them. That steadies the
        plots and saves time; it does not narrow the uncertainty.
    """
    batch = solve(plateaus, weighted=True)
    fit = batch.fit
    history = _filtered(batch, list(_measurements(batch, data, smoothing)), ctx)
    reach = _reach(batch)
    coefficients = _coefficients(batch, history)
    estimate = estimate_of(replace(batch, fit=replace(fit, coefficients=coefficients)), ctx)
    apart = np.abs(fit.design @ (coefficients - fit.coefficients)).max() / abs(fit.scale * reach)
    return replace(
        estimate,
        title=f"{estimate.title}, by Kalman filter",
        diagnostics={**estimate.diagnostics, "difference_from_batch": float(apart)},
        plots=[*_convergence_plots(batch, history, reach), *estimate.plots],
    )


def _coefficients(solution: Solution, history: _History) -> Array:
    """Give the final states that the data determine, with the prior's slight pull taken out."""
    fit, states = solution.fit, history.states[-1]
    rank, size = fit.spanned.shape
    kept = np.arange(states.size).reshape(states.shape)[[*range(rank), -1]].ravel()
    left = history.covariances[-1][np.ix_(kept, kept)] / history.prior
    errors = np.linalg.solve(np.eye(len(kept)) - left, states.ravel()[kept]).reshape(-1, size)
    level = _level(solution) + fit.scale * _reach(solution) * errors[-1]
    return np.vstack([fit.scale * (fit.spanned + errors[:-1]), level])


def _reach(solution: Solution) -> float:
    return float(np.abs(solution.fit.design[:, :-1]).max())


def _level(solution: Solution) -> Array:
    return np.asarray(np.median(solution.rows.raw, axis=0))


def _measurements(
    solution: Solution, data: Dataset, smoothing: float
) -> Iterator[tuple[Array, Array, float]]:
    """Give each row's measurements, the samples that each is worth, and the row's seconds."""
    table, keep = solution.table, used(solution.table)
    gyroscope = solution.rows.rig.gyroscope
    sensor = sensor_on_table(with_reference(data, gyroscope), gyroscope)
    spans, weights, ramps = (
        np.array(table.metadata[key])[keep] for key in ("samples", "weight", "ramp")
    )
    loaded, raw = -1, np.zeros(0)
    for (index, start, stop), weight, ramp, mean in zip(
        spans, weights, ramps, solution.rows.raw, strict=True
    ):
        if index != loaded and index < len(sensor.recordings):
            loaded, raw = index, sensor.readings(index)
        if index != loaded or stop > len(raw):
            raise DataError(
                "the plateaus were found in other data", "give both steps the same recordings"
            )
        rate = sensor.recordings[index].rate or 1.0
        if ramp:
            yield mean[None], np.array([weight]), (stop - start) / rate
            continue
        # The plateau's mean is free of the ripple of a table that is not level; so are these.
        samples = raw[start:stop] + (mean - raw[start:stop].mean(axis=0))
        starts = np.arange(0, len(samples), max(round(smoothing * rate), 1))
        counts = np.diff(np.r_[starts, len(samples)]).astype(float)
        yield np.add.reduceat(samples, starts) / counts[:, None], counts, (stop - start) / rate


def _filtered(
    solution: Solution, measurements: list[tuple[Array, Array, float]], ctx: Context
) -> _History:
    """Run the filter over every row in turn, keeping a few hundred of its states."""
    fit, size, reach = solution.fit, len(solution.rows.axes), _reach(solution)
    full_scale, count = fit.scale * reach, size * (size + 1)
    spreads = [
        values.var(axis=0) * counts.mean() for values, counts, _ in measurements if len(values) > 1
    ]
    variance = np.maximum(np.median(spreads or [np.zeros(size)], axis=0) / full_scale**2, 1e-12)
    variance = np.maximum(variance, 1e-3 * variance.max())
    prior = _PRIOR * float(variance.max())
    state, covariance = np.zeros(count), prior * np.eye(count)
    stride = max(sum(len(values) for values, *_ in measurements) // _POINTS, 1)
    kept, clock = [], 0.0
    pairs = list(zip(measurements, fit.design, strict=True))
    for (values, counts, seconds), row in ctx.progress(pairs):
        along = np.r_[row[:-1] / reach, np.zeros(len(fit.missing)), 1]
        errors = (values - _level(solution) - fit.scale * row[:-1] @ fit.spanned) / full_scale
        observation = np.kron(along, np.eye(size))
        for start in range(0, len(values), stride):
            span = slice(start, start + stride)
            noise = variance / counts[span, None]
            model = StateSpace(np.eye(count), np.zeros((count, count)), observation, noise)
            found = kalman_filter(model, errors[span], state, covariance, keep_covariances=False)
            state, covariance = found.next_state, found.next_covariance
            clock += seconds * counts[span].sum() / counts.sum()
            kept.append((clock, state.reshape(-1, size), covariance))
    times, states, covariances = map(np.array, zip(*kept, strict=True))
    return _History(times, states, covariances, prior)


def _convergence_plots(solution: Solution, history: _History, reach: float) -> list[Plot]:
    fit, rows = solution.fit, solution.rows
    size, rank, names = len(rows.axes), len(fit.spanned), ["xyz"[axis] for axis in rows.axes]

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
        at_zero = np.r_[-fit.spanned @ fit.centre / reach, 1]
    else:
        directions = [
            name_direction(np.round(d @ np.eye(3)[rows.axes], 3) + 0.0) for d in fit.spanned
        ]
        groups["Responses", "error from a perfect sensor's", "%"] = [
            s
            for i, direction in enumerate(directions)
            for s in traces(np.eye(size + 1)[i], range(size), f"{{}} along {direction}", 100)
        ]
        at_zero = np.eye(size + 1)[-1]
    levels = traces(at_zero, range(size), "{}", reach)
    title = "Biases" if rank == size else "Readings at the mean input"
    groups[title, "change from the final value", rows.rig.unit] = [_from_last(s) for s in levels]
    time = Axis("time on the stretches used", "s")
    caption = (
        "Each line starts once the data, not the prior, decide it. Its band is the filter's own 95 "
        "% "
        "interval, for white noise alone; a step at a new mounting is that mounting's error."
    )
    plots = [
        Plot(f"Convergence: {title.lower()}", time, Axis(label, unit), series, caption)
        for (title, label, unit), series in groups.items()
        if series
    ]
    return [_rank_plot(history, time), *plots]


def _trace(history: _History, pick: Array, label: str, factor: float) -> Series:
    """Follow one combination of the states, from when the data decide it."""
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


def _rank_plot(history: _History, time: Axis) -> Plot:
    decided = np.sum(np.linalg.eigvalsh(history.covariances) < 0.01 * history.prior, axis=1)
    ends, count = history.seconds[[0, -1]], history.covariances.shape[1]
    return Plot(
        "Convergence: what is determined",
        time,
        Axis("combinations of the states"),
        [
            Series(history.seconds, decided, "determined"),
            Series(ends, [count] * 2, "all", "dashed"),
        ],
        "Until the line reaches the dashed one, the filter holds the other combinations at its "
        "prior, however steady they look. Only a new direction of input raises it.",
    )
