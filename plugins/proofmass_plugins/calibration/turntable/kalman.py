"""The ``turntable_kalman`` step: the same calibration, sample by sample."""

from collections.abc import Iterator
from dataclasses import replace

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
from proofmass.fitting import StateSpace, kalman_filter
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
        plots and saves time; it does not narrow the uncertainty.
    """
    batch = fit_plateaus(plateaus, weighted=True)
    fit = batch.fit
    if smoothing and "start" not in plateaus:
        warn_ignored("smoothing", "each row of the data is a mean already", ctx)
    history = _filtered(batch, list(_measurements(batch, data, smoothing)), ctx)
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


def _measurements(
    solution: FittedPlateaus, data: Dataset, smoothing: float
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
        samples = without_spikes(raw[start:stop])[0]
        samples = samples + (mean - samples.mean(axis=0))
        starts = np.arange(0, len(samples), max(round(smoothing * rate), 1))
        counts = np.diff(np.r_[starts, len(samples)]).astype(float)
        yield np.add.reduceat(samples, starts) / counts[:, None], counts, (stop - start) / rate


def _filtered(
    solution: FittedPlateaus, measurements: list[tuple[Array, Array, float]], ctx: Context
) -> FilterHistory:
    """Run the filter over every row in turn, keeping a few hundred of its states."""
    fit, size, input_range = solution.fit, len(solution.rows.axes), _input_range(solution)
    full_scale, count = fit.scale * input_range, size * (size + 1)
    variances = [
        values.var(axis=0) * counts.mean() for values, counts, _ in measurements if len(values) > 1
    ]
    variance = np.maximum(np.median(variances or [np.zeros(size)], axis=0) / full_scale**2, 1e-12)
    variance = np.maximum(variance, _LEAST_VARIANCE_SHARE * variance.max())
    prior = _PRIOR * float(variance.max())
    state, covariance = np.zeros(count), prior * np.eye(count)
    stride = max(sum(len(values) for values, *_ in measurements) // _POINTS, 1)
    kept, clock = [], 0.0
    pairs = list(zip(measurements, fit.design, strict=True))
    for (values, counts, seconds), row in ctx.progress(pairs):
        along = np.r_[row[:-1] / input_range, np.zeros(len(fit.missing)), 1]
        errors = (
            values - _median_reading(solution) - fit.scale * row[:-1] @ fit.spanned
        ) / full_scale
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
    return FilterHistory(times, states, covariances, prior)
