"""From one run's samples to a mean for each plateau, and for each piece of a ramp."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import mean_uncertainty
from proofmass_plugins.calibration.turntable.speed import Speed
from proofmass_plugins.toolkit.detection.robust import robust_std, settled_span
from proofmass_plugins.toolkit.detection.runs import true_runs

Array = NDArray[np.float64]
_CHUNKS = 24
_KNOCK = 7.0  # standard deviations
_NEGLIGIBLE = 1e-3  # of the range of a run's readings
_EXACT = 3e-7  # of that range: the rounding of noise-free readings
_RAMP_PIECE = 0.5  # seconds


@dataclass(frozen=True)
class Stretch:
    """The means of one stretch of samples, with the standard uncertainty that noise gives them.

    Attributes
    ----------
    speed, acceleration
        The table's, in rad and s.
    squared
        The mean of the speed's square.
    angle, still
        The table's mean angle, if known, and the share of a level direction that does not average
        out: 1 at rest, 0 over whole turns.
    weight
        The number of samples that it is worth.
    flag
        Why it is not used, if it is not.
    """

    start: int
    stop: int
    reading: Array
    reading_u: Array
    speed: float
    speed_u: float
    squared: float
    acceleration: float = 0.0
    acceleration_u: float = 0.0
    angle: float = np.nan
    still: float = 1.0
    weight: float = 1.0
    flag: str = ""
    ramp: bool = False


def plateau(
    raw: Array, speed: Speed, rate: float, span: tuple[int, int], reach: float, quantum: Array
) -> Stretch:
    """Average a plateau, once the sensor has settled too.

    ``reach`` is the range of the run's readings, and ``quantum`` each channel's converter step.
    """
    start, stop = span
    whole = np.isfinite(raw[start:stop]).all(axis=1)
    if not whole.all():  # keep the longest run without a missing sample
        first, last = max(true_runs(whole), key=np.ptp, default=(0, 0))
        if last - first < max((stop - start) // 4, 4):
            lost = np.full(raw.shape[1], np.nan)
            mean = float(speed.exact[start:stop].mean())
            return Stretch(start, stop, lost, lost, mean, 0, mean**2, flag="samples are missing")
        start, stop = start + int(first), start + int(last)
    level, _ = without_turns(raw[start:stop], speed.smooth[start:stop], rate)
    first, last, knocked = _settled(level, speed.smooth[start:stop], reach, quantum)
    start, stop = start + first, start + last
    level, still = without_turns(raw[start:stop], speed.smooth[start:stop], rate)
    exact = speed.exact[start:stop]
    mean, mean_u, slope, slope_u = _motion(exact, speed, rate)
    wander = np.var([part.mean() for part in np.array_split(exact, min(8, len(exact)))])
    return Stretch(
        start,
        stop,
        level.mean(axis=0),
        np.hypot(mean_uncertainty(level)[0], _rounding(raw[start:stop], quantum)),
        mean,
        mean_u,
        mean**2 + float(wander),
        slope if abs(slope) > 3 * slope_u else 0.0,
        slope_u,
        np.nan if speed.angle is None else float(speed.angle[start:stop].mean()),
        still,
        stop - start,
        "the reading jumps while the speed is steady" * knocked,
    )


def _rounding(raw: Array, quantum: Array) -> Array:
    """Give the error of rounding that is left in a mean when noise is too small to dither it."""
    dither = np.minimum(raw.std(axis=0) / np.maximum(quantum, 1e-100), 10)
    return quantum / np.sqrt(12) * np.exp(-2 * (np.pi * dither) ** 2)


def without_turns(raw: Array, speed: Array, rate: float) -> tuple[Array, float]:
    """Take out what repeats once a turn, as gravity does on a table that is not level.

    Gives the readings, and the share of that ripple which is left in their mean.
    """
    angle = np.cumsum(speed) / rate
    waves = np.column_stack([np.cos(angle), np.sin(angle)])
    if np.ptp(angle) < 2 * np.pi or np.abs(speed).max() > rate:  # too slow, or sampled too coarsely
        return raw, float(np.linalg.norm(waves.mean(axis=0)))
    centred = waves - waves.mean(axis=0)
    return raw - waves @ np.linalg.solve(centred.T @ centred, centred.T @ raw), 0.0


def _settled(raw: Array, speed: Array, reach: float, quantum: Array) -> tuple[int, int, bool]:
    """Trim the ends while they differ from the middle, and say whether the rest is disturbed."""
    count = min(_CHUNKS, len(raw) // 2)
    if count < 6:
        return 0, len(raw), False
    width = len(raw) // count
    chunks = raw[: count * width].reshape(count, width, -1)
    means = chunks.mean(axis=1)
    noise = np.maximum(
        robust_std(np.diff(means, axis=0)) / np.sqrt(2),
        np.median(chunks.std(axis=1, ddof=1), axis=0) / np.sqrt(width),
    )
    away = np.abs(means - np.median(means, axis=0))
    settled_std = noise + _EXACT * reach
    first, last = settled_span(means, settled_std, settled_std)
    # Settling takes a third of a plateau at most, and the next ramp a quarter.
    first, last = min(first, count // 3), max(last or count, count - count // 4)
    # A reading may follow the speed's own wander, as its square at most.
    wander = 2 * np.ptp(speed[: count * width].reshape(count, -1).mean(axis=1))
    allowed = _NEGLIGIBLE + min(wander / (np.abs(speed).max() or 1), 0.02)
    knocked = np.any(away[first:last] > _KNOCK * noise + allowed * reach + quantum)
    return first * width, len(raw) if last == count else last * width, bool(knocked)


def _motion(exact: Array, speed: Speed, rate: float) -> tuple[float, float, float, float]:
    """Give the mean speed, its uncertainty, the mean acceleration and its uncertainty."""
    duration, third = len(exact) / rate, max(len(exact) // 3, 1)
    mean_u = np.sqrt(2) * speed.angle_noise / duration
    thirds_u = 3 * mean_u
    if speed.angle is None:
        mean_u = np.nan_to_num(mean_uncertainty(exact)[0])
        thirds_u = np.sqrt(3) * mean_u
    apart = (len(exact) - third) / rate or duration
    slope = (exact[-third:].mean() - exact[:third].mean()) / apart
    return float(exact.mean()), float(mean_u), float(slope), float(np.sqrt(2) * thirds_u / apart)


def ramp_pieces(
    raw: Array, speed: Speed, rate: float, held: Sequence[Stretch]
) -> Iterator[Stretch]:
    """Cut what lies between plateaus into pieces, and average each under one smooth window.

    The window weighs the readings and the table's acceleration alike, so the two stay comparable
    however abruptly a ramp starts.
    """
    width = max(round(_RAMP_PIECE * rate), 16)
    x = (np.arange(width) + 0.5) / width * np.pi
    window = np.sin(x) ** 4 / np.sum(np.sin(x) ** 4)
    by_speed = -np.gradient(np.pad(window, 1))[1:-1] * rate
    time = (np.arange(width) - (width - 1) / 2) / rate
    noise = np.median(
        [s.reading_u * np.sqrt(s.weight) for s in held if not s.flag] or [np.nan], axis=0
    )
    spreads = [_window_noise(w, speed, rate, held) for w in (window, by_speed)]
    edges = [0, *(edge for s in held for edge in (s.start, s.stop)), len(raw)]
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        for start in range(first, last - width + 1, width):
            part, exact = raw[start : start + width], speed.exact[start : start + width]
            if np.isfinite(part).all() and np.isfinite(exact).all():
                mean, slope = float(window @ exact), float(by_speed @ exact)
                yield Stretch(
                    start,
                    start + width,
                    window @ part,
                    np.broadcast_to(noise * np.linalg.norm(window), raw.shape[1]),
                    mean,
                    spreads[0],
                    mean**2 + slope**2 * float(window @ time**2),
                    slope,
                    spreads[1],
                    still=float(np.abs(window @ np.exp(1j * np.cumsum(exact) / rate))),
                    weight=float(1 / (window @ window)),
                    ramp=True,
                )


def _window_noise(weights: Array, speed: Speed, rate: float, held: Sequence[Stretch]) -> float:
    """Give the standard uncertainty of a weighted sum of speeds."""
    if speed.angle is not None:
        return speed.angle_noise * rate * float(np.linalg.norm(np.gradient(np.pad(weights, 2))))
    density = np.median([s.speed_u * np.sqrt(s.weight) for s in held] or [0])
    return float(density * np.linalg.norm(weights))


def off_the_line(drive: Array, readings: Array, u: Array, least: Array) -> NDArray[np.bool_]:
    """Find the plateaus of one mounting that lie far off the line through the others.

    Parameters
    ----------
    drive
        What the readings should be linear in, shape (n,).
    readings, u
        Shape (n, channels).
    least
        For each plateau, a miss too small to matter.
    """
    none = np.zeros(len(drive), dtype=bool)
    apart = drive[:, None] - drive
    pairs = np.abs(apart) > 0.02 * np.ptp(drive)
    if len(drive) < 5 or not pairs.any(axis=1).all():
        return none
    # The repeated median holds while up to half the plateaus are wrong.
    slopes = (readings[:, None] - readings) / np.where(pairs, apart, np.nan)[..., None]
    misses = readings - np.outer(drive, np.median(np.nanmedian(slopes, axis=1), axis=0))
    misses = np.abs(misses - np.median(misses, axis=0))
    spread = np.fmax(robust_std(misses), u)
    far = misses > np.maximum(_KNOCK * spread, least[:, None])
    # A sensor's own curvature is no disturbance.
    powers = np.vander((drive - drive.mean()) / np.ptp(drive), 3)
    bent, straight = (
        np.sum((readings - p @ np.linalg.lstsq(p, readings)[0]) ** 2, axis=0)
        for p in (powers, powers[:, 1:])
    )
    return np.any(far & (bent > 0.05 * straight), axis=1)
