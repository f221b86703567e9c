"""From one run's samples to a mean for each plateau, and for each piece of a ramp."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import mean_uncertainty
from proofmass_plugins.calibration.turntable.speed import Speed
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.robust import robust_std, settled_span
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.detection.spikes import without_spikes
from proofmass_plugins.toolkit.uncertainty.means import steady_mean

Clock = Callable[[int, int], Array]  # the times of the samples from a start to a stop

MISSING = "samples are missing"
_CHUNKS, _FEWEST_CHUNKS = (
    24,
    6,
)  # parts of a plateau, to see it settle; and the fewest that will do
# The most of a plateau that is trimmed: while the sensor settles, as the next ramp begins, and at
# either end of a run, where a hand may still be on the rig.
_SETTLING, _NEXT_RAMP, _HANDLED = 1 / 3, 1 / 4, 0.45
_GAP_INTERVALS = 1.5  # a longer step has lost a sample
_OUTLIER_STDS = 7.0  # wide, because the standard deviation is itself estimated from few values
_NEGLIGIBLE = 1e-3  # of the range of a run's readings: a smaller jump is not a disturbance
_EXACT = 3e-7  # of that range: the rounding of noise-free readings
_MOST_WANDER = 0.02  # of that range: the most that is put down to the speed's own wander
_SIGNIFICANT_STDS = 3  # a smaller acceleration on a plateau is noise, and is taken as zero
_RAMP_PIECE, _FEWEST_RAMP_SAMPLES = 0.5, 16  # seconds, and the samples that a smooth window needs
_FEWEST_ON_LINE = 5  # plateaus, for the others to outvote an outlier
_SAME_INPUT = 0.02  # of the inputs' range: two plateaus this close give no usable slope
_CURVATURE = 0.05  # if a parabola leaves less of the line's squared residuals, the sensor is curved


@dataclass(frozen=True)
class StretchMeans:
    """The means of one stretch of samples, with the standard uncertainty that noise gives them.

    Attributes
    ----------
    speed, acceleration
        The table's, in rad and s.
    squared
        The mean of the speed's square.
    angle, still
        The table's mean angle, if known, and the share of a horizontal vector that does not average
        out: 1 at rest, 0 over whole turns.
    weight
        Its effective number of samples.
    flag
        Why it is not used, if it is not.
    number
        That of its plateau's section, or 0 on a ramp.
    change, change_u, rounding
        As in `SteadyMean`, if known.
    spikes
        How many of its samples were bridged as spikes.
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
    number: int = 0
    change: Array | float = np.nan
    change_u: Array | float = np.nan
    rounding: Array | float = 0.0
    spikes: int = 0


def plateau(
    raw: Array,
    speed: Speed,
    clock: Clock,
    rate: float,
    span: tuple[int, int],
    full_range: float,
    lsb: Array,
    trim: bool = True,
) -> StretchMeans:
    """Average a plateau; with ``trim``, only once the sensor has settled too.

    ``full_range`` is the range of the run's readings, and ``lsb`` each channel's LSB.
    """
    start, stop = span
    at_end = len(raw) - stop < rate / 2  # detection works in windows, and leaves the last samples
    complete = np.isfinite(sum(raw[start:stop].T, speed.measured[start:stop]))
    if not complete.all():  # keep the longest run without a missing sample
        first, last = max(true_runs(complete), key=np.ptp, default=(0, 0))
        if last - first < max((stop - start) // 4, 4):
            missing = np.full(raw.shape[1], np.nan)
            mean = float(speed.measured[start:stop].mean())
            return StretchMeans(start, stop, missing, missing, mean, 0, mean**2, flag=MISSING)
        start, stop = start + int(first), start + int(last)
    mended, spikes = without_spikes(raw[start:stop], lsb)
    smooth, time = speed.smooth[start:stop], clock(start, stop)
    waves = _once_a_turn(smooth, time)
    most_trimmed = (_HANDLED if start == 0 else _SETTLING, _HANDLED if at_end else _NEXT_RAMP)
    level, still = _without_ripple(mended, waves, smooth, rate)
    first, last, disturbed = _settled(
        level, smooth, full_range, lsb, most_trimmed if trim else (0, 0)
    )
    if last - first < stop - start:
        start, stop, kept = start + first, start + last, slice(first, last)
        mended, time = mended[kept], time[kept]
        level, still = _without_ripple(mended, waves[:, kept], smooth[kept], rate)
    measured, reading = speed.measured[start:stop], steady_mean(level, lsb, mended)
    mean, mean_u, slope, slope_u = _motion(measured, speed, time, rate)
    wander = np.var([part.mean() for part in np.array_split(measured, min(8, len(measured)))])
    return StretchMeans(
        start,
        stop,
        reading.value,
        reading.u,
        mean,
        mean_u,
        mean**2 + float(wander),
        slope if abs(slope) > _SIGNIFICANT_STDS * slope_u else 0.0,
        slope_u,
        np.nan if speed.angle is None else float(speed.angle[start:stop].mean()),
        still,
        stop - start,
        "the reading jumps while the speed is steady" if disturbed else "",
        change=reading.change,
        change_u=reading.change_u,
        rounding=reading.rounding,
        spikes=spikes,
    )


def _once_a_turn(speed: Array, time: Array) -> Array:
    """Give the cosine and the sine of the angle turned, shape (2, samples)."""
    waves = np.empty((2, len(time)))
    angle = np.cumsum(speed * np.fmax(np.diff(time, prepend=time[0]), 0), out=waves[1])
    np.cos(angle, out=waves[0])
    np.sin(angle, out=waves[1])
    return waves


def _without_ripple(raw: Array, waves: Array, speed: Array, rate: float) -> tuple[Array, float]:
    """Remove the ripple at one cycle per turn, which gravity gives on a table that is not level.

    Gives the readings, and the share of that ripple which is left in their mean.
    """
    turned, middle = np.abs(speed.sum()) / rate, waves.mean(axis=1)  # without what a stall hides
    if turned < 2 * np.pi or np.abs(speed).max() > rate:  # too slow, or sampled too coarsely
        return raw, float(np.linalg.norm(middle))
    normal, projected = np.zeros((2, 2)), np.zeros((2, raw.shape[1]))
    for rows in chunks(len(raw)):
        centred = waves[:, rows] - middle[:, None]
        normal, projected = normal + centred @ centred.T, projected + centred @ raw[rows]
    ripple = np.linalg.solve(normal, projected).T @ waves
    return np.subtract(raw.T, ripple, out=ripple).T, 0.0


def _settled(
    raw: Array, speed: Array, full_range: float, lsb: Array, most_trimmed: tuple[float, float]
) -> tuple[int, int, bool]:
    """Trim the ends while they differ from the middle, and say whether the rest is disturbed."""
    count = min(_CHUNKS, len(raw) // 2)
    if count < _FEWEST_CHUNKS:
        return 0, len(raw), False
    width = len(raw) // count
    parts = [column[: count * width].reshape(count, width) for column in raw.T]
    means = np.column_stack([own.mean(axis=1) for own in parts])
    noise = np.maximum(
        robust_std(np.diff(means, axis=0)) / np.sqrt(2),
        np.median([own.std(axis=1, ddof=1) for own in parts], axis=1) / np.sqrt(width),
    )
    deviations = np.abs(means - np.median(means, axis=0))
    settled_std = noise + _EXACT * full_range
    first, last = settled_span(means, settled_std, settled_std)
    head, tail = (int(share * count) for share in most_trimmed)
    # What is left of the settling just under the noise would pass for drift, so wait as long again.
    first, last = min(2 * first, head), max(last or count, count - tail)
    # A reading may follow the speed's own wander, as its square at most.
    wander = 2 * np.ptp(speed[: count * width].reshape(count, -1).mean(axis=1))
    allowed = _NEGLIGIBLE + min(wander / (np.abs(speed).max() or 1), _MOST_WANDER)
    disturbed = np.any(deviations[first:last] > _OUTLIER_STDS * noise + allowed * full_range + lsb)
    return first * width, len(raw) if last == count else last * width, bool(disturbed)


def _motion(
    measured: Array, speed: Speed, time: Array, rate: float
) -> tuple[float, float, float, float]:
    """Give the mean speed, its uncertainty, the mean acceleration and its uncertainty."""
    duration, third = len(measured) / rate, max(len(measured) // 3, 1)
    if speed.angle_noise is None:
        mean_u = np.nan_to_num(mean_uncertainty(measured)[0])
        thirds_u = np.sqrt(3) * mean_u
    else:  # the sum of the speeds is the angle between the two ends of each unbroken piece
        mean_u = np.sqrt(2 * (1 + _gaps(time, rate))) * speed.angle_noise / duration
        thirds_u = 3 * mean_u
    apart = max(time[-third:].mean() - time[:third].mean(), 1 / rate)
    slope = (measured[-third:].mean() - measured[:third].mean()) / apart
    return float(measured.mean()), float(mean_u), float(slope), float(np.sqrt(2) * thirds_u / apart)


def _gaps(time: Array, rate: float) -> int:
    return int(np.sum(np.diff(time) * rate > _GAP_INTERVALS))


def ramp_pieces(
    raw: Array, speed: Speed, clock: Clock, rate: float, held: Sequence[StretchMeans]
) -> Iterator[StretchMeans]:
    """Cut what lies between plateaus into pieces, and average each under one smooth window.

    The window weighs the readings and the table's acceleration alike, so the two stay comparable
    however abruptly a ramp starts. A piece that has lost a sample is left out.
    """
    width = max(round(_RAMP_PIECE * rate), _FEWEST_RAMP_SAMPLES)
    x = (np.arange(width) + 0.5) / width * np.pi
    window = np.sin(x) ** 4 / np.sum(np.sin(x) ** 4)
    by_speed = -np.gradient(np.pad(window, 1))[1:-1] * rate
    time = (np.arange(width) - (width - 1) / 2) / rate
    noise = np.median(
        [s.reading_u * np.sqrt(s.weight) for s in held if not s.flag] or [np.nan], axis=0
    )
    speed_noise = [_window_noise(w, speed, rate, held) for w in (window, by_speed)]
    edges = [0, *(edge for s in held for edge in (s.start, s.stop)), len(raw)]
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        for start in range(first, last - width + 1, width):
            part, measured = raw[start : start + width], speed.measured[start : start + width]
            whole = not _gaps(clock(start, start + width), rate)
            if whole and np.isfinite(part).all() and np.isfinite(measured).all():
                mean, slope = float(window @ measured), float(by_speed @ measured)
                yield StretchMeans(
                    start,
                    start + width,
                    window @ part,
                    np.broadcast_to(noise * np.linalg.norm(window), raw.shape[1]),
                    mean,
                    speed_noise[0],
                    mean**2 + slope**2 * float(window @ time**2),
                    slope,
                    speed_noise[1],
                    still=float(np.abs(window @ np.exp(1j * np.cumsum(measured) / rate))),
                    weight=float(1 / (window @ window)),
                    ramp=True,
                )


def _window_noise(weights: Array, speed: Speed, rate: float, held: Sequence[StretchMeans]) -> float:
    """Give the standard uncertainty of a weighted sum of speeds."""
    if speed.angle_noise is not None:
        return speed.angle_noise * rate * float(np.linalg.norm(np.gradient(np.pad(weights, 2))))
    density = np.median([s.speed_u * np.sqrt(s.weight) for s in held] or [0])
    return float(density * np.linalg.norm(weights))


def line_outliers(inputs: Array, readings: Array, u: Array, least: Array) -> NDArray[np.bool_]:
    """Find the plateaus of one mounting that lie far off the line through the others.

    Parameters
    ----------
    inputs
        What the readings should be linear in, shape (n,).
    readings, u
        Shape (n, channels).
    least
        For each plateau, a residual too small to matter.
    """
    none = np.zeros(len(inputs), dtype=bool)
    apart = inputs[:, None] - inputs
    pairs = np.abs(apart) > _SAME_INPUT * np.ptp(inputs)
    if len(inputs) < _FEWEST_ON_LINE or not pairs.any(axis=1).all():
        return none
    # The repeated median holds while up to half the plateaus are wrong.
    slopes = (readings[:, None] - readings) / np.where(pairs, apart, np.nan)[..., None]
    residuals = readings - np.outer(inputs, np.median(np.nanmedian(slopes, axis=1), axis=0))
    residuals = np.abs(residuals - np.median(residuals, axis=0))
    std = np.fmax(robust_std(residuals), u)
    far = residuals > np.maximum(_OUTLIER_STDS * std, least[:, None])
    # A sensor's own curvature is not a disturbance.
    powers = np.vander((inputs - inputs.mean()) / np.ptp(inputs), 3)
    parabola, line = (
        np.sum((readings - p @ np.linalg.lstsq(p, readings)[0]) ** 2, axis=0)
        for p in (powers, powers[:, 1:])
    )
    return np.any(far & (parabola > _CURVATURE * line), axis=1)
