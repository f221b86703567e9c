"""Averaging a gyroscope's readings in the rests that an accelerometer shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proofmass import Context
from proofmass_plugins.calibration.imu_logs import ImuLog, complete_rows
from proofmass_plugins.calibration.pose_tables import Span
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.robust import settled_span
from proofmass_plugins.toolkit.poses.layout import finite_rows
from proofmass_plugins.toolkit.uncertainty.means import steady_mean

_BLOCKS = 20  # into which a rest is cut, to trim its ends
# Twelve means at the ends of a rest are tested, and each trim loses a tenth of it or more. Without
# this margin on their noise, chance would trim a sound face in about one session of six.
_NOISE_MARGIN = 1.5
# The gyroscope moves in a rest whose noise, or whose mean's deviation, is this many times the
# median. The floors, as shares of the readings' extent, serve data with hardly any noise.
_NOISY, _LEAST_NOISE = 3.0, 1e-6
_SPINNING, _LEAST_SPIN = 8.0, 1e-3


@dataclass(frozen=True)
class GyroRest:
    """The part of rest number ``row`` in which the gyroscope has settled.

    ``readings`` have the mean for a spike, and may be a view of the log. The other arrays are those
    of their `SteadyMean`.
    """

    row: int
    span: Span
    seconds: float
    readings: Array
    value: Array
    u: Array
    rounding: Array
    std: Array
    change: Array
    change_u: Array


def still_rests(
    logs: Sequence[ImuLog], spans: Sequence[Span], lsb: Array, ctx: Context
) -> list[GyroRest]:
    """Average the rests in which the gyroscope neither shakes nor turns steadily."""
    averaged = (
        _averaged(logs[span[0]], row, span, lsb) for row, span in enumerate(ctx.progress(spans))
    )
    rests = [rest for rest in averaged if rest]
    if not rests:
        return []
    extent = max(np.ptp(complete_rows(log.gyro), axis=0).max() for log in logs)
    means, step = np.array([rest.value for rest in rests]), float(np.linalg.norm(lsb))
    stds = np.array([np.linalg.norm(rest.std) for rest in rests])
    deviations = np.linalg.norm(means - np.median(means, axis=0), axis=1)
    quiet = stds <= max(_NOISY * np.median(stds), _LEAST_NOISE * extent, step)
    steady = deviations <= max(_SPINNING * np.median(deviations), _LEAST_SPIN * extent, 2 * step)
    return [rest for rest, still in zip(rests, quiet & steady, strict=True) if still]


def _averaged(log: ImuLog, row: int, span: Span, lsb: Array) -> GyroRest | None:
    index, start, stop = span
    readings = finite_rows(log.gyro[start:stop])
    settled = _settled(readings)
    samples = start + np.flatnonzero(np.isfinite(log.gyro[start:stop]).all(axis=1))[settled]
    if len(samples) < 2:
        return None
    span, seconds = (index, int(samples[0]), int(samples[-1]) + 1), len(samples) * log.interval
    mean = steady_mean(readings := readings[settled], lsb)
    if mean.spikes.any():
        readings = np.where(mean.spikes, mean.value, readings)
    statistics = mean.value, mean.u, mean.rounding, mean.std, mean.change, mean.change_u
    return GyroRest(row, span, seconds, readings, *statistics)


def _settled(rest: Array) -> slice:
    """Trim a rest's ends while the gyroscope turns: a noisy accelerometer notices that late."""
    size, quarter = len(rest) // _BLOCKS, _BLOCKS // 4
    if size < 2:
        return slice(None)
    edges = np.linspace(0, len(rest), _BLOCKS + 1).astype(int)
    means = np.add.reduceat(rest, edges[:-1]) / np.diff(edges)[:, None]
    white = rest[edges[quarter] : edges[-quarter - 1]].std(axis=0) / np.sqrt(size)
    first, last = settled_span(means, _NOISE_MARGIN * white)
    # One more block holds the faint start of the motion. The middle half is always kept.
    head, tail = (min(count + 1, quarter) if count else 0 for count in (first, _BLOCKS - last))
    return slice(edges[head], edges[_BLOCKS - tail])
