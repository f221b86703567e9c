"""Signs that a record is not the plain noise of a sensor at rest."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, units
from proofmass.fitting import in_parallel
from proofmass_plugins.noise.averages import Averages
from proofmass_plugins.noise.record import CHUNK, Record, batches
from proofmass_plugins.noise.spectrum import SpectralLine
from proofmass_plugins.noise.trends import Trend
from proofmass_plugins.toolkit.detection.converter import lsb
from proofmass_plugins.toolkit.detection.robust import robust_std
from proofmass_plugins.toolkit.moving_mean import window_means

_WINDOWS = 400
_ENOUGH = 20_000  # samples to estimate a standard deviation from
_BURST = 6.0  # times the usual standard deviation within a window
_JUMP = 12.0  # times the usual change from one window to the next
_MOST_DRIFT = {"m/s^2": 0.3, "rad/s": 0.05}  # far more than any sensor drifts in a second
_INTEGRALS = ("rad", "m/s", "m")
_TWO_CODES = 0.97  # the share of samples on two codes once noise is under about a third of an LSB
_CODE_SAMPLES, _CODE_STRETCHES = 100, 16
_RARE = 2e-3  # of the samples
SHORT = 30.0  # seconds
_SMOOTH = 0.02  # the variance of the differences over that of the samples; for white noise it is 2
_DOMINANT = 0.9  # of the variance; weaker lines are interference, which the fit leaves out


def warn_if_short(duration: float, ctx: Context) -> None:
    """Warn of a record of a few seconds."""
    if duration < SHORT:
        ctx.warn(
            "short_record",
            f"the record is only {duration:.3g} s long: too short to show drift, which takes hours",
        )


def warn_if_undithered(record: Record, ctx: Context) -> float:
    """Warn if the noise is too small to move the reading between codes. Give their step, or 0."""
    some = record.values[:: len(record.values) // _ENOUGH + 1]
    if len(some) < _CODE_SAMPLES:
        return 0.0
    # Drift passes through many codes, so each stretch is judged alone.
    stretches = np.array_split(some, min(len(some) // _CODE_SAMPLES, _CODE_STRETCHES))
    counted = [np.unique(stretch, return_counts=True) for stretch in stretches]
    if np.median([np.sort(n)[-2:].sum() / n.sum() for _, n in counted]) <= _TWO_CODES:
        return 0.0
    codes, counts = np.unique(record.values[:: len(record.values) // CHUNK + 1], return_counts=True)
    # A bridged spike may lie between two codes.
    held = codes[counts > _RARE * counts.sum()]
    gaps = np.diff(held if len(held) > 1 else codes if len(codes) > 1 else np.unique(record.values))
    if not len(gaps) or len(codes) > len(some) / 4:  # a curve without noise or steps
        return 0.0
    ctx.warn(
        "undithered",
        f"'{record.name}' hardly leaves two of the converter's codes, so its rounding hides the "
        "noise, and the intervals allow for a whole step; record with a finer resolution or more "
        "gain",
    )
    return float(np.median(gaps))


def warn_if_integral(record: Record, ctx: Context) -> None:
    """Warn of an angle, velocity or position that wanders as the integral of a noisy rate does."""
    some = record.values[:_ENOUGH]
    smooth = np.diff(some).var() < _SMOOTH * some.var()
    if smooth and any(units.compatible(record.unit, unit) for unit in _INTEGRALS):
        ctx.warn(
            "looks_integrated",
            f"'{record.name}' is in {record.unit} and wanders like an integral; for the noise of "
            f"its rate, use {ctx.setting('integrated').replace('...', 'true')}",
        )


def warn_if_moving(
    record: Record, lines: Sequence[SpectralLine], ctx: Context, trends: Sequence[Trend] = ()
) -> bool:
    """Warn if the sensor moves, and say whether it does."""
    sign = _disturbance(record, trends) or _oscillation(record, lines) or _wander(record)
    if sign:
        ctx.warn(
            "moving",
            f"the sensor seems to be moving: '{record.name}' {sign}, and the result describes "
            "that motion; record it at rest, or leave the motion out with `during` or `exclude`",
        )
    return bool(sign)


def _windows(record: Record, width: int) -> NDArray[np.float64]:
    return record.values[: len(record.values) // width * width].reshape(-1, width)


def _window(record: Record) -> int:
    """Choose a width that outlasts a filter's memory, within which the noise seems to vary."""

    def typical_std(width: int) -> float:
        windows = _windows(record, width)
        return float(np.median(windows[:: len(windows) // 40 + 1, :_ENOUGH].std(axis=1)))

    width = max(len(record.values) // _WINDOWS, 25)
    while 16 * width <= len(record.values) and typical_std(width) > 1.25 * typical_std(width // 4):
        width *= 2
    return width


def _means_and_stds(windows: NDArray[np.float64]) -> NDArray[np.float64]:
    means = windows.mean(axis=1)
    deviations = windows - means[:, None]
    return np.array([means, np.sqrt(np.vecdot(deviations, deviations) / windows.shape[1])])


def _disturbance(record: Record, trends: Sequence[Trend]) -> str:
    width = _window(record)
    windows = _windows(record, width)
    if len(windows) < 8:
        return ""
    parts = in_parallel(_means_and_stds, (windows[rows] for rows in batches(len(windows), width)))
    means, stds = np.hstack(list(parts))
    # A quiet converter rests on one code, then flickers to the next.
    step = lsb(record.values[:: len(record.values) // _ENOUGH + 1])
    usual = max(np.quantile(stds, 0.05), step / 2, 1e-9 * np.ptp(means))
    starts = record.ticks(np.arange(len(windows)) * width)
    at = Averages((starts + (width - 1) / 2) / record.rate, means, width, 1 / record.rate)
    means = means - sum(trend.curve(at) for trend in trends if not trend.periodic)
    # Each change is judged by its neighbours, which lets a smooth warm-up pass.
    bends = np.abs(np.diff(means, 2)) * (starts[2:] - starts[:-2] < 3 * width)
    jumps = np.r_[0, bends, 0] / max(robust_std(bends), usual / 4)
    bursts = stds / usual
    settling = np.cumprod(np.r_[np.diff(stds) < 0, False]) > 0
    excess = np.where(settling, 0, np.maximum(bursts / _BURST, jumps / _JUMP))
    if excess.max() <= 1:
        return ""
    return f"jumps or shakes at about {starts[np.argmax(excess > 1)] / record.rate:.4g} s"


def _oscillation(record: Record, lines: Sequence[SpectralLine]) -> str:
    shaken = [line for line in lines if "mains" not in line.source]
    variance = record.values @ record.values / len(record.values)
    if sum(line.rms**2 for line in shaken) < _DOMINANT * variance:
        return ""
    return f"oscillates at {max(shaken, key=lambda line: line.rms).frequency:.4g} Hz"


def _wander(record: Record) -> str:
    """Detect motion that never pauses by its size, if the unit is known."""
    si, width = units.si(record.unit), max(round(record.rate / 4), 16)
    if si not in _MOST_DRIFT or len(record.values) < 6 * width:
        return ""
    means = window_means(record.values, width)
    limit = _MOST_DRIFT[si] / units.factor(record.unit, si)
    change = np.sqrt(np.mean(np.diff(means) ** 2))
    by_noise = np.diff(record.values[:_ENOUGH]).std() / np.sqrt(width)
    if change > max(limit, 5 * by_noise):
        return f"changes by {change:.2g} {record.unit} in {width / record.rate:.2g} s"
    rise, fall = (np.max(way - np.minimum.accumulate(way)) for way in (means, -means))
    if min(rise, fall) > max(3 * limit, 100 * by_noise):
        return f"rises and falls by {min(rise, fall):.2g} {record.unit}"
    return ""


def warn_if_not_converged(record: Record, converged: bool, ctx: Context) -> None:
    """Warn if the fit of a channel's noise stopped before its optimum."""
    if not converged:
        ctx.warn(
            "not_converged",
            f"the noise model of '{record.name}' did not converge, so its intervals are "
            "unreliable; look for motion or steps in the record",
        )
