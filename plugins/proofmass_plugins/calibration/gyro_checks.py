"""Checks of a gyroscope's turns and of its scale factors."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from proofmass import Context, units
from proofmass_plugins.calibration.gyro_bias import GyroBias
from proofmass_plugins.calibration.imu_logs import GyroOutline, ImuLog
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import MOTION_PILE_UP, clipped_levels
from proofmass_plugins.toolkit.models.linear import session_range
from proofmass_plugins.toolkit.uncertainty.verdicts import warn_of_drift

# Scale factors may be a few per cent off, each its own way. A wrong sample rate moves all alike.
_ONE_AXIS_OFF, _ALL_AXES_OFF = 0.10, 0.05
_FULL_SCALE_CODES = {2**bits - end for bits in (11, 12, 13, 14, 15, 16, 19, 23) for end in (0, 1)}
_DITHER = 0.7  # LSB: with less noise, a steady turn piles up on one code without clipping
_ROUNDING = 1e-9  # of the readings' extent: less noise is that of floating-point arithmetic
_GAP_SECONDS, _GAP_INTERVALS = 0.1, 3  # a turn by hand is smooth enough to bridge a shorter gap


def rate_range(in_turns: Sequence[ArrayLike], outline: GyroOutline, offset: Array) -> Array:
    """Give the range of readings that turns calibrate: as fast as they were, either way.

    ``in_turns`` holds the `extremes` of each turn.
    """
    fastest = np.abs(np.array(in_turns) - offset).max(axis=(0, 1))
    return session_range([offset - fastest, offset + fastest], outline.extremes)


def turn_fault(log: ImuLog, start: int, stop: int, bias: GyroBias) -> str:
    """Say why a turn cannot be integrated, or give empty text if it can."""
    gyro, steps = log.gyro[start:stop], np.diff(log.times(start, stop))
    if not (np.isfinite(gyro).all() and np.isfinite(log.accel[start:stop]).all()):
        return "samples are missing"
    longest = max(_GAP_SECONDS, _GAP_INTERVALS * log.interval)
    if len(steps) < 3 or steps.min() < 0 or not steps.any() or steps.max() > longest:
        return "its times have a gap"
    noise, extent = np.sqrt(bias.density / log.interval), np.ptp(gyro, axis=0).max()
    channels = zip(gyro.T, noise, bias.lsb, strict=True)
    clipped = (_is_clipped(*channel, extent) for channel in channels)
    return "the gyroscope is clipped" if any(clipped) else ""


def _is_clipped(samples: Array, noise: float, lsb: float, extent: float) -> bool:
    """Say whether a turn's samples pile up at an extreme, far from the reading at rest."""
    piles = [level for level, _ in clipped_levels(samples, MOTION_PILE_UP)]
    far = [level for level in piles if abs(level - samples[0]) > extent / 2]
    dithered = noise > max(_DITHER * lsb, _ROUNDING * extent)
    return any(dithered or abs(level) in _FULL_SCALE_CODES for level in far)


def check_steadiness(outline: GyroOutline, bias: GyroBias, ctx: Context) -> str:
    """Warn of the gyroscope's spikes and drift, and give a sentence for the verdict."""
    if spikes := outline.spikes:
        ctx.warn(
            "spikes",
            f"{spikes:,} lone samples of the gyroscope are spikes, and were bridged; check the "
            "wiring and the bus",
        )
    warn_of_drift(bias.test, outline.unit, ctx)
    if bias.test.drift and bias.test.drift.seen:
        return "The bias drifted, which the intervals allow for; the offset is its mean."
    return ""


def check_scale(
    matrix: Array, unit: str | None, sensitivity: float | None, rate: float, ctx: Context
) -> str:
    """Warn if the turns contradict the sample rate, and give a sentence for the verdict.

    That takes a nominal scale: a unit of angular rate, or ``sensitivity`` in raw units per deg/s.
    """
    scales = 1 / np.linalg.norm(np.linalg.inv(matrix), axis=1)
    assumed = (
        f"The gyroscope is taken to be linear, and the sample rate of {rate:.6g} Hz to be exact"
    )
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
        return f"{assumed}, which raw units cannot check."
    ratios = nominal / scales
    off = np.abs(np.log(ratios))
    if off.max() <= _ONE_AXIS_OFF and (off.min() <= _ALL_AXES_OFF or np.ptp(ratios) > off.min()):
        return f"{assumed}."
    ctx.warn(
        "rate_contradicted",
        f"at the sample rate of {rate:.6g} Hz and by {source}, the gyroscope integrates to "
        f"{', '.join(f'{ratio:.3g}' for ratio in ratios)} times the turns about x, y and z; a rate "
        f"near {rate * np.median(ratios):.4g} Hz would fit, so check `rate`, the unit and the "
        f"turns",
    )
    return "The turns contradict the sample rate, so the scale is in doubt."
