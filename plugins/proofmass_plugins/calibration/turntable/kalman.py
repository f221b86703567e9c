"""The ``turntable_kalman`` step: the same calibration, as the samples come in.

The states are constant, and so is the input on a plateau. One update by the mean of some samples,
with that mean's variance, is then exactly an update by each of them in turn.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Estimate,
    NonNegative,
    Table,
    step,
)
from proofmass_plugins.calibration.turntable.convergence import FilterHistory, convergence_plots
from proofmass_plugins.calibration.turntable.fit import FittedPlateaus
from proofmass_plugins.calibration.turntable.report import estimate_of
from proofmass_plugins.calibration.turntable.rows import used
from proofmass_plugins.calibration.turntable.runs import sensor_on_table
from proofmass_plugins.calibration.turntable.speed import with_reference
from proofmass_plugins.calibration.turntable.steps import fit_plateaus
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.spikes import without_spikes
from proofmass_plugins.toolkit.ignored import warn_ignored

_PRIOR = 1e4  # the prior's variance over that of one sample: as if 1e-4 of a sample had been seen
_LEAST_VARIANCE_SHARE = 1e-3  # of the noisiest channel's: keeps the filter well conditioned
_POINTS = 400  # in a convergence plot


@dataclass(frozen=True)
class _Updates:
    """What one row gives the filter.

    Attributes
    ----------
    means, samples
        The measurements, shape (updates, d), and how many samples each is worth.
    seconds
        The row's duration.
    variance
        That of one sample, shape (d,), if the row shows it.
    """

    means: Array
    samples: Array
    seconds: float
    variance: Array | None = None


@step(version=2)
def turntable_kalman(
    plateaus: Table, data: Dataset, ctx: Context, *, smoothing: NonNegative = 0.0
) -> Estimate:
    """Estimate scale, misalignment and bias with a Kalman filter, and plot how they converge.

    Three channels have 12 states. Only the combinations that the mountings determine are reported,
    since the filter leaves the others at its prior. The uncertainty includes the errors of the
    mountings, which the filter itself does not model.

    Parameters
    ----------
    smoothing
        Average the samples over this many seconds before the filter takes them. That steadies the
        plots; it does not narrow the uncertainty.
    """
    batch = fit_plateaus(plateaus, weighted=True)
    fit = batch.fit
    if smoothing and "start" not in plateaus:
        warn_ignored("smoothing", "each row of the data is a mean already", ctx)
    updates = ctx.progress(_updates(batch, data, smoothing), len(fit.design))
    history = _filtered(batch, list(updates))
    input_range = _input_range(batch)
    coefficients = _coefficients(batch, history)
    estimate = estimate_of(replace(batch, fit=replace(fit, coefficients=coefficients)), ctx)
    difference = np.abs(fit.design @ (coefficients - fit.coefficients)).max() / abs(
        fit.scale * input_range
    )
    return replace(
        estimate,
        title=f"{estimate.title}, by Kalman filter",
        diagnostics={**estimate.diagnostics, "difference_from_batch": float(difference)},
        plots=[*convergence_plots(batch, history, input_range), *estimate.plots],
    )


def _coefficients(solution: FittedPlateaus, history: FilterHistory) -> Array:
    """Give the final states that the data determine, with the prior's slight bias removed."""
    fit, states = solution.fit, history.states[-1]
    rank, size = fit.spanned.shape
    kept = np.arange(states.size).reshape(states.shape)[[*range(rank), -1]].ravel()
    prior_share = history.covariances[-1][np.ix_(kept, kept)] / history.prior
    errors = np.linalg.solve(np.eye(len(kept)) - prior_share, states.ravel()[kept]).reshape(
        -1, size
    )
    level = _median_reading(solution) + fit.scale * _input_range(solution) * errors[-1]
    return np.vstack([fit.scale * (fit.spanned + errors[:-1]), level])


def _input_range(solution: FittedPlateaus) -> float:
    return float(np.abs(solution.fit.design[:, :-1]).max())


def _median_reading(solution: FittedPlateaus) -> Array:
    return np.asarray(np.median(solution.rows.raw, axis=0))


def _updates(solution: FittedPlateaus, data: Dataset, smoothing: float) -> Iterator[_Updates]:
    """Give each row's updates, of which there are about `_POINTS` in all."""
    table, keep = solution.table, used(solution.table)
    gyroscope = solution.rows.rig.gyroscope
    sensor = sensor_on_table(with_reference(data, gyroscope), gyroscope)
    spans, weights, ramps = (
        np.array(table.metadata[key])[keep] for key in ("samples", "weight", "ramp")
    )
    if spans[:, 0].max() >= len(sensor.recordings):
        raise _other_data()
    rates = np.array([recording.rate or 1.0 for recording in sensor.recordings])[spans[:, 0]]
    lengths, widths = spans[:, 2] - spans[:, 1], np.maximum(np.round(smoothing * rates), 1)
    stride = max(int(np.where(ramps, 1, np.ceil(lengths / widths)).sum()) // _POINTS, 1)
    loaded, raw = -1, np.zeros(0)
    for row, (index, start, stop) in enumerate(spans):
        if index != loaded:
            loaded, raw = index, sensor.readings(index, "F")
        if stop > len(raw):
            raise _other_data()
        mean, seconds = solution.rows.raw[row], lengths[row] / rates[row]
        if ramps[row]:
            yield _Updates(mean[None], weights[[row]], seconds)
        else:
            yield _plateau_updates(raw[start:stop], mean, seconds, int(widths[row]), stride)


def _other_data() -> DataError:
    return DataError("the plateaus were found in other data", "give both steps the same recordings")


def _plateau_updates(raw: Array, mean: Array, seconds: float, width: int, stride: int) -> _Updates:
    """Smooth over ``width`` samples, and make one update of each ``stride`` such values."""
    columns, variance = without_spikes(raw)[0].T, None
    if (count := -(-len(raw) // width)) > 1:
        smoothed = (_means_of(column, width)[0] if width > 1 else column for column in columns)
        variance = np.array([values.var() for values in smoothed]) * len(raw) / count
    means, samples = _means_of(columns, width * stride)
    # The plateau's mean is free of the ripple of a table that is not level; so are these.
    return _Updates(means.T + (mean - means @ samples / len(raw)), samples, seconds, variance)


def _means_of(values: Array, width: int) -> tuple[Array, Array]:
    """Average each ``width`` samples of the last axis. Give the means, and their samples."""
    starts = np.arange(0, values.shape[-1], width)
    counts = np.diff(starts, append=values.shape[-1]).astype(float)
    return np.add.reduceat(values, starts, axis=-1) / counts, counts


def _filtered(solution: FittedPlateaus, updates: list[_Updates]) -> FilterHistory:
    """Run the filter over every row in turn, keeping its state after each update."""
    fit, size, input_range = solution.fit, len(solution.rows.axes), _input_range(solution)
    full_scale, count = fit.scale * input_range, size * (size + 1)
    variances = [own.variance for own in updates if own.variance is not None]
    variance = np.maximum(np.median(variances or [np.zeros(size)], axis=0) / full_scale**2, 1e-12)
    variance = np.maximum(variance, _LEAST_VARIANCE_SHARE * variance.max())
    prior, level = _PRIOR * float(variance.max()), _median_reading(solution)
    state, covariance = np.zeros(count), prior * np.eye(count)
    kept, clock = [], 0.0
    for own, row in zip(updates, fit.design, strict=True):
        along = np.r_[row[:-1] / input_range, np.zeros(len(fit.missing)), 1]
        errors = (own.means - level - fit.scale * row[:-1] @ fit.spanned) / full_scale
        observation = np.kron(along, np.eye(size)).astype(float)
        for error, samples in zip(errors, own.samples, strict=True):
            state, covariance = _updated(state, covariance, observation, error, variance / samples)
            clock += own.seconds * samples / own.samples.sum()
            kept.append((clock, state.reshape(-1, size), covariance))
    times, states, covariances = map(np.array, zip(*kept, strict=True))
    return FilterHistory(times, states, covariances, prior)


def _updated(
    state: Array, covariance: Array, observation: Array, measured: Array, variance: Array
) -> tuple[Array, Array]:
    """Make a measurement update in Joseph's form. So few do not repay loading compiled code."""
    shared = observation @ covariance
    gain = np.linalg.solve(shared @ observation.T + np.diag(variance), shared).T
    kept = np.eye(len(state)) - gain @ observation
    covariance = kept @ covariance @ kept.T + gain * variance @ gain.T
    return state + gain @ (measured - observation @ state), (covariance + covariance.T) / 2
