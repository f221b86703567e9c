"""Finding the frequency at which a sensor's filter starts to lower its noise."""

from dataclasses import replace

import numpy as np

from proofmass_plugins.noise.humps import Peak, broad_shape, find_broad_hump, with_skirts
from proofmass_plugins.noise.likelihood import SIGNIFICANT_DEVIANCE, Bands, fit_powers

_FEWEST_BANDS = 12
_HALF_POWER = 0.5


def lowest_filter(rate: float) -> float:
    """Give the cycles per sample above which a bend is a filter's, and below which it is drift."""
    return min(1 / rate, 1 / 40)


def top_of_fit(bands: Bands, peaks: list[Peak], rate: float) -> float:
    """Give the cycles per sample up to which the noise is unfiltered, or infinity if all is."""
    top = _first_bend(bands, peaks, lowest_filter(rate))
    # The far side of a low hump falls as a filter does, but then levels off.
    hump = find_broad_hump(with_skirts(bands, peaks)) if np.isfinite(top) else None
    return np.inf if hump and hump.certain and not hump.markov and _unfiltered(hump.bands) else top


def _first_bend(bands: Bands, peaks: list[Peak], lowest: float) -> float:
    fast = bands[bands.frequency > lowest / 16]
    fast = replace(fast, products=fast.products[:, -1:, -1:])
    if len(fast.count) <= _FEWEST_BANDS:
        return np.inf
    slow, near, above = (
        _level(fast, lowest * low, lowest * high)
        for low, high in ((0, 1 / 3), (0.7, 1.4), (4, np.inf))
    )
    # A filter that cuts off just above the lowest frequency already takes some noise below it.
    if near > _HALF_POWER * slow and above < _HALF_POWER * near:
        return _scan(fast, peaks, lowest / 4) or lowest / 4
    if top := _scan(fast, peaks, lowest):
        return max(top, lowest)
    # The bend is below any filter's, so it is that of a Gauss-Markov process.
    corners = lowest / 1.5 ** np.arange(8)
    processes = [broad_shape(fast.frequency, corner, markov=True) for corner in corners]
    return max(_scan(fast.with_shapes(processes), peaks, lowest), lowest)


def _level(bands: Bands, low: float, high: float) -> float:
    some = bands[(bands.frequency > low) & (bands.frequency < high)]
    return float(np.average(some.power, weights=some.count)) if len(some.count) else np.nan


def _scan(bands: Bands, peaks: list[Peak], lowest: float) -> float:
    """Drop bands from the top until the rest is unfiltered. Give 0 if it never is."""
    for stop in range(len(bands.count), _FEWEST_BANDS // 2, -3):
        if bands.frequency[stop - 1] < lowest:
            break
        if _unfiltered(with_skirts(bands[:stop], peaks)):
            # A roll-off that is just too slight to see would still bias the white noise.
            return np.inf if stop == len(bands.count) else bands.frequency[stop - 1] / 2
    return 0.0


def _unfiltered(bands: Bands) -> bool:
    """Say whether the noises fit, and gain nothing from a bend near the top of these bands."""
    if not (plain := fit_powers(bands)).plausible:
        return False
    # A slight roll-off would otherwise be mistaken for flicker noise.
    bend = 1 / (1 + (bands.frequency / bands.frequency[-1]) ** 2)
    bent = fit_powers(bands.with_shapes([bend]), np.r_[plain.powers, 0])
    return plain.deviance - bent.deviance < SIGNIFICANT_DEVIANCE
