"""What both gyroscope methods share: the reading at rest, and checks of a turn and of the scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass import Axis, Context, Estimate, Plot, Series, Table, units
from proofmass.fitting import mean_uncertainty
from proofmass_plugins.calibration.ellipsoid.poses import extremes
from proofmass_plugins.calibration.ellipsoid.uncertainty import allow_for
from proofmass_plugins.calibration.multi_position.pairing import Log
from proofmass_plugins.toolkit.models.linear import session_range

Array = NDArray[np.float64]
Span = tuple[int, int, int]  # the log's index, and the start and stop sample
_RAILS = {2**bits - less for bits in (11, 12, 13, 14, 15, 16, 19, 23) for less in (0, 1)}
_ONE_AXIS_OFF, _ALL_AXES_OFF = 0.10, 0.05
_BLOCKS = 20


@dataclass(frozen=True)
class Bias:
    """The reading at rest, ``offset + g_sensitivity @ acceleration``.

    Attributes
    ----------
    terms
        For each channel its offset, then its row of the g-sensitivity, shape (3, 4).
    covariance
        Of each channel's terms, shape (3, 4, 4), known to ``dof`` degrees of freedom.
    density
        Each channel's noise: the variance of its integral, for each second.
    wander
        The variance of each channel's bias from rest to rest, beyond its noise.
    residuals
        Of the rests that were used, shape (rests, 3).
    """

    terms: Array
    covariance: Array
    dof: float
    density: Array
    wander: Array
    residuals: Array

    def removed(self, gyro: Array, acceleration: Array) -> Array:
        """Give readings, shape (n, 3), less what they would be at rest."""
        return gyro - self.terms[:, 0] - acceleration @ self.terms[:, 1:].T

    def integral_variance(self, seconds: float) -> Array:
        """Give the variance that noise and wander add to each channel's integral."""
        return self.density * seconds + self.wander * seconds**2

    @property
    def joint_covariance(self) -> Array:
        """Of the terms in C order, shape (12, 12)."""
        return np.einsum("ij,iab->iajb", np.eye(3), self.covariance).reshape(12, 12)


def spans_of(poses: Table) -> list[Span]:
    """Give where each pose of a table lies in the dataset."""
    rows = poses.array(["recording", "first_sample", "samples"]).astype(int).tolist()
    return [(log - 1, first - 1, first - 1 + count) for log, first, count in rows]


def acceleration(raw: Array, accelerometer: Estimate) -> Array:
    """Calibrate an accelerometer's readings, shape (n, 3)."""
    return (raw - accelerometer["offset"].value) @ accelerometer["A"].value.T


def fit_bias(logs: Sequence[Log], rests: Sequence[Span], gravity: Array) -> Bias | None:
    """Fit the gyroscope's reading in rests with accelerations ``gravity``, shape (rests, 3).

    An accelerometer cannot see a turn about the vertical, so rests in which the gyroscope moves
    are left out. ``None`` if too few remain.
    """
    parts = [logs[log].gyro[start:stop] for log, start, stop in rests]
    parts = [_settled(part[np.isfinite(part).all(axis=1)]) for part in parts]
    quiet = _quiet(parts, max(np.ptp(finite(log.gyro), axis=0).max() for log in logs))
    design = np.column_stack([np.ones(len(quiet)), gravity[quiet]])
    if len(quiet) < 5 or np.linalg.svd(design / [1, 10, 10, 10], compute_uv=False)[-1] < 0.1:
        return None
    means = np.array([parts[index].mean(axis=0) for index in quiet])
    seconds = np.array([len(parts[i]) * interval(logs[rests[i][0]]) for i in quiet])
    # One rest shows its noise only roughly, so all of them are pooled.
    u = np.array([mean_uncertainty(parts[index])[0] for index in quiet])
    density = np.average(u**2 * seconds[:, None], axis=0, weights=seconds)
    gain = np.linalg.pinv(design)
    residuals, noise = means - design @ gain @ means, density / seconds[:, None]
    allowances = [
        allow_for(design[:, None], r[:, None], v[:, None, None], [np.ones((len(v), 1, 1))], v.all())
        for r, v in zip(residuals.T, noise.T, strict=True)
    ]
    wander = np.array([allowance.excess[0] for allowance in allowances])
    noise = noise * [allowance.ratio for allowance in allowances]
    lags = np.abs(quiet[:, None] - quiet)
    shared = gain @ _persistence(residuals[:, wander > 0]) ** lags @ gain.T
    covariance = np.einsum("an,ni,bn->iab", gain, noise, gain) + wander[:, None, None] * shared
    dof = min(allowance.dof for allowance in allowances)
    return Bias((gain @ means).T, covariance, dof, density, wander, residuals)


def _persistence(residuals: Array) -> float:
    """Give the bias's correlation from one rest to the next. Slow drift averages out slowly."""
    power = np.sum(residuals**2, axis=0)
    if len(residuals) < 9 or not power.size:
        return 0.0
    found = np.mean(np.sum(residuals[1:] * residuals[:-1], axis=0) / np.maximum(power, 1e-300))
    # Residuals of a fit to few rests show less correlation than there is.
    count = len(residuals)
    return float(np.clip((found + 1 / count) * count / (count - 6), 0, 0.95))


def finite(values: Array) -> Array:
    """Keep the whole rows of readings, or one row of zeros if there are none."""
    whole = values[np.isfinite(values).all(axis=1)]
    return whole if len(whole) else np.zeros((1, values.shape[1]))


def interval(log: Log) -> float:
    """Give a log's usual time from one sample to the next."""
    steps = np.diff(log.time[:2000])
    return float(steps[(steps >= 0) & (steps <= 20 * np.median(steps[steps > 0]))].mean())


def _settled(rest: Array) -> Array:
    """Trim a rest's ends while the gyroscope turns: a noisy accelerometer notices that late."""
    size = len(rest) // _BLOCKS
    if size < 2:
        return rest
    edges = np.linspace(0, len(rest), _BLOCKS + 1).astype(int)
    means = np.add.reduceat(rest, edges[:-1]) / np.diff(edges)[:, None]
    misses = np.abs(means - np.median(means, axis=0))
    quarter = _BLOCKS // 4
    white = rest[edges[quarter] : edges[-quarter - 1]].std(axis=0) / np.sqrt(size)
    moving = np.any(misses > 5 * np.maximum(white, 1.5 * np.median(misses, axis=0)), axis=1)
    # One block more than moves, for the faint start of the motion.
    first, last = (
        min(int(np.cumprod(end).sum()) + int(end[0]), quarter) for end in (moving, moving[::-1])
    )
    return rest[edges[first] : edges[_BLOCKS - last]]


def _quiet(parts: Sequence[Array], reach: float) -> NDArray[np.intp]:
    whole = np.flatnonzero([len(part) > 1 for part in parts])
    if not len(whole):
        return whole
    means = np.array([parts[index].mean(axis=0) for index in whole.tolist()])
    spreads = np.array([np.linalg.norm(parts[index].std(axis=0)) for index in whole.tolist()])
    misses = np.linalg.norm(means - np.median(means, axis=0), axis=1)
    still = spreads <= max(3 * np.median(spreads), 1e-6 * reach)
    return whole[still & (misses <= max(8 * np.median(misses), 1e-3 * reach))]


def rate_range(logs: Sequence[Log], turns: Sequence[Span], offset: Array) -> Array:
    """Give the range of readings that turns calibrate: as fast as they were, either way."""
    seen = np.concatenate([logs[log].gyro[start:stop] for log, start, stop in turns])
    fastest = np.abs(seen - offset).max(axis=0)
    return session_range([offset - fastest, offset + fastest], extremes([log.gyro for log in logs]))


def fault_in(log: Log, start: int, stop: int, bias: Bias) -> str:
    """Say why a turn cannot be integrated, if it cannot."""
    gyro, steps = log.gyro[start:stop], np.diff(log.time[start:stop])
    if not (np.isfinite(gyro).all() and np.isfinite(log.accel[start:stop]).all()):
        return "samples are missing"
    if len(steps) < 3 or steps.min() < 0 or steps.max() > max(0.1, 3 * interval(log)):
        return "its times have a gap"
    noise, reach = np.sqrt(bias.density / interval(log)), np.ptp(gyro, axis=0).max()
    clipped = (_is_clipped(*channel, reach) for channel in zip(gyro.T, noise, strict=True))
    return "the gyroscope is clipped" * any(clipped)


def _is_clipped(samples: Array, noise: float, reach: float) -> bool:
    """Say whether a turn's samples pile up at an extreme, far from the reading at rest."""
    levels, counts = np.unique(samples, return_counts=True)
    for end, inner in ((0, slice(1, 3)), (-1, slice(-3, -1))):
        far = abs(levels[end] - samples[0]) > 0.5 * reach
        piled = far and counts[end] >= 3 + 3 * counts[inner].max(initial=0)
        # With less noise than the converter's step, a steady turn piles up just the same.
        if piled and (noise > 0.7 * np.diff(levels).min() or abs(levels[end]) in _RAILS):
            return True
    return False


def check_scale(
    matrix: Array, unit: str | None, sensitivity: float | None, rate: float, ctx: Context
) -> str:
    """Warn if the turns contradict the sample rate, and give a sentence for the verdict.

    That takes a nominal scale: a unit of angular rate, or ``sensitivity`` in raw units per deg/s.
    """
    scales = 1 / np.linalg.norm(np.linalg.inv(matrix), axis=1)
    if sensitivity:
        nominal, source = np.radians(1) / sensitivity, "`gyro_sensitivity`"
    elif units.compatible(unit, "rad/s"):
        nominal, source = units.factor(unit, "rad/s"), f"its unit, {unit}"
    else:
        if scales.max() > (1 + 2 * _ONE_AXIS_OFF) * scales.min():
            ctx.warn(
                "scales_differ",
                f"the gyroscope's axes differ in scale by {scales.max() / scales.min():.3g} times; "
                "unless they have different ranges, check the turns",
            )
        return f"The scale rests on the sample rate of {rate:.6g} Hz, which raw units cannot check."
    ratios = nominal / scales
    off = np.abs(np.log(ratios))
    if off.max() <= _ONE_AXIS_OFF and (off.min() <= _ALL_AXES_OFF or np.ptp(ratios) > off.min()):
        return ""
    ctx.warn(
        "rate_contradicted",
        f"at the sample rate of {rate:.6g} Hz and by {source}, the gyroscope integrates to "
        f"{', '.join(f'{ratio:.3g}' for ratio in ratios)} times the turns about x, y and z; a rate "
        f"near {rate * np.median(ratios):.4g} Hz would fit, so check `rate`, the unit and the "
        f"turns",
    )
    return "The turns contradict the sample rate, so the scale is in doubt."


def gyro_plot(
    logs: Sequence[Log], turns: Sequence[Span], names: list[str], unit: str | None
) -> Plot:
    """Plot the gyroscope's readings, with the logs end to end and the turns shaded."""
    times = [log.time - log.time[0] for log in logs]
    starts = np.cumsum([0, *(time[-1] for time in times)])
    time = np.concatenate([start + time for start, time in zip(starts, times, strict=False)])
    values = np.concatenate([log.gyro for log in logs])
    spans = np.reshape([starts[log] + times[log][[a, b - 1]] for log, a, b in turns], (-1, 2))
    traces = [Series(time, column, name) for name, column in zip(names, values.T, strict=True)]
    return Plot(
        "Gyroscope traces",
        Axis("time", "s"),
        Axis("reading", unit),
        [*traces, Series(spans[:, 0], spans[:, 1], "turns used", "spans")],
        "Each shaded turn should begin and end at rest, and have no flat top.",
    )
