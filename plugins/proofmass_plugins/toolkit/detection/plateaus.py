"""Finding the stretches in which a speed is held."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.robust import MAD_TO_STD, settled_span

_WINDOWS = 8  # in the shortest plateau
_FLAT = 0.002  # of the greatest speed: a change below this is no change
_RIPPLE = 0.02  # of a plateau's speed: the most that is taken for ripple
# A band's half-width, in standard deviations of a window's mean: from the noise, which almost never
# leaves it in a long plateau, and from a seed's own scatter.
_NOISE_STDS, _SCATTER_STDS = 5, 4
_FEWEST_FOR_NOISE = 8  # samples in a window, to estimate its white noise
# Wander keeps these shares of its standard deviation: about a parabola, which a ramp or a peak does
# not, and within a few windows, which a step does not.
_DETRENDED_SHARE, _LOCAL_SHARE = 0.6, 0.2
_MOST_DRIFT = 0.75  # of the band's half-width, from end to end: a ramp drifts by up to 2


def find_plateaus(
    speed: Array, rate: float, min_duration: float = 1.0, tolerance: float | None = None
) -> list[tuple[int, int]]:
    """Give the start and stop sample of each stretch of constant speed, standstill included.

    Ramps are left out however slow, and each end is trimmed until the speed has settled.

    Parameters
    ----------
    speed
        Shape (samples,), in any unit. A NaN ends a plateau.
    rate
        In Hz.
    min_duration
        In seconds.
    tolerance
        How far the speed, averaged over an eighth of ``min_duration``, may deviate from a plateau's
        level, in its own unit. By default this follows from the noise and ripple.
    """
    width = max(int(min_duration * rate / _WINDOWS), 1)
    count = len(speed) // width
    seed = max(min(_WINDOWS, int(min_duration * rate)), 3)
    if count < seed:
        return []
    speed = np.where(np.isinf(speed), np.nan, speed) if np.isinf(speed).any() else speed
    windows = speed[: count * width].reshape(count, width)
    means = windows.mean(axis=1)
    seeds = sliding_window_view(means, seed)
    ranges = np.ptp(seeds, axis=1)
    if np.isnan(ranges).all():
        return []
    taken = np.zeros(count, bool)
    if tolerance:
        found = _search(means, ranges, np.full(len(seeds), tolerance), _is_level, taken)
    else:
        bands = _bands(windows, seeds)
        # A servo that hunts would be split up by a band set from its noise alone.
        wide = np.maximum(bands, _RIPPLE * np.abs(seeds.mean(axis=1)))
        found = _search(means, ranges, wide, _is_wander, taken)
        found += _search(means, ranges, bands, _is_level, taken)
    return sorted((start * width, stop * width) for start, stop in found)


def _search(
    means: Array,
    ranges: Array,
    bands: Array,
    accepts: Callable[[Array, float], bool],
    taken: NDArray[np.bool_],
) -> list[tuple[int, int]]:
    """Grow a plateau from each seed, the flattest first, and mark its windows as ``taken``."""
    seed, untried, found = len(means) - len(ranges) + 1, np.isfinite(means) & ~taken, []
    flat = np.flatnonzero(ranges <= 2 * bands)
    for at in flat[np.argsort(ranges[flat], kind="stable")]:
        if untried[at : at + seed].all():
            first, last = _grown(means, at, at + seed, bands[at])
            untried[first:last] = False
            start, stop = _trimmed(means, first, last, bands[at])
            # A stretch that touches a plateau is that plateau's settling, not a new one.
            new = stop - start >= seed and not taken[first:last].any()
            if new and accepts(means[start:stop], bands[at]):
                found.append((start, stop))
                taken[start:stop] = True
    return found


def _bands(windows: Array, seeds: Array) -> Array:
    """Give, for a plateau grown from each seed, how far its window means may deviate."""
    means = windows.mean(axis=1)
    # Second differences are not affected by ramps.
    noise = MAD_TO_STD * np.nanmedian(np.abs(np.diff(means, 2))) / np.sqrt(6)
    if (width := windows.shape[1]) >= _FEWEST_FOR_NOISE:
        changes = [np.diff(windows[some]).std(axis=1) for some in chunks(len(windows), width)]
        white = np.concatenate(changes) / np.sqrt(2 * width)
        noise = np.maximum(noise, np.median(sliding_window_view(white, seeds.shape[1]), axis=1))
    scatter = np.minimum(_SCATTER_STDS * seeds.std(axis=1), _RIPPLE * np.abs(seeds.mean(axis=1)))
    steady = np.abs(seeds[:, -1] - seeds[:, 0]) < np.ptp(seeds, axis=1)
    least = np.maximum(_NOISE_STDS * noise, _FLAT * np.nanmax(np.abs(means)))
    return np.maximum(least, np.where(steady, scatter, 0))


def _grown(means: Array, first: int, last: int, band: float) -> tuple[int, int]:
    for _ in range(2):
        level = np.median(means[first:last])
        while first > 0 and abs(means[first - 1] - level) <= band:
            first -= 1
        while last < len(means) and abs(means[last] - level) <= band:
            last += 1
    return int(first), int(last)


def _trimmed(means: Array, first: int, last: int, band: float) -> tuple[int, int]:
    # The limit of three standard deviations then lies between 1 % of the band and all of it.
    start, stop = settled_span(means[first:last], band / 300, band / 3)
    if start == stop:
        return first, first
    start, stop = first + start, first + stop
    # A window beside a ramp still holds the end of that ramp.
    return start + (start > 0), stop - (stop < len(means))


def _is_wander(means: Array, band: float) -> bool:
    """Tell wander about one level from a step, a ramp or a peak, which are locally smooth."""
    if len(means) < 2 * _WINDOWS or not 0 < (std := means.std()) < band / 2:
        return False
    x = np.linspace(-1, 1, len(means))
    detrended = np.std(means - np.polyval(np.polyfit(x, means - means.mean(), 2), x))
    local = np.median(sliding_window_view(means, _WINDOWS).std(axis=1))
    return bool(detrended > _DETRENDED_SHARE * std and local > _LOCAL_SHARE * std)


def _is_level(means: Array, band: float) -> bool:
    """Tell a plateau from a piece of a slow ramp, which crosses its band from side to side."""
    x = np.linspace(-0.5, 0.5, len(means))
    return bool(abs(x @ (means - means.mean()) / (x @ x)) <= _MOST_DRIFT * band)
