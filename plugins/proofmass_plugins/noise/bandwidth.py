"""Finding the frequency at which a sensor's filter starts to lower its noise."""

from dataclasses import replace

import numpy as np

from proofmass_plugins.noise.humps import Peak, broad_shape, with_skirts
from proofmass_plugins.noise.likelihood import SIGNIFICANT_DEVIANCE, Bands, fit_powers

_FEWEST_BANDS = 12
_HALF_POWER = 0.5


def lowest_filter(rate: float) -> float:
    """Give the cycles per sample above which a bend is a filter's, and below which it is drift."""
    return min(1 / rate, 1 / 40)


def top_of_fit(bands: Bands, peaks: list[Peak], rate: float) -> float:
    """Give the cycles per sample up to which the noise is unfiltered, or infinity if all is."""
    lowest = lowest_filter(rate)
    fast = bands[bands.frequency > lowest / 16]
    fast = replace(fast, products=fast.products[:, -1:, -1:])
    if len(fast.count) <= _FEWEST_BANDS:
        return np.inf
    if _flat_up_to(fast, lowest):
        return _scan(fast, peaks, lowest / 4) or lowest / 4
    if top := _scan(fast, peaks, lowest):
        return top
    # The bend is below any filter's, so it is that of a Gauss-Markov process.
    corners = lowest / 1.5 ** np.arange(8)
    slow = [broad_shape(fast.frequency, corner, markov=True) for corner in corners]
    return _scan(fast.with_shapes(slow), peaks, lowest) or lowest


def _flat_up_to(bands: Bands, frequency: float) -> bool:
    slow, near = (
        bands[(bands.frequency > low * frequency) & (bands.frequency < high * frequency)]
        for low, high in ((0, 1 / 3), (0.7, 1.4))
    )
    if not (len(slow.count) and len(near.count)):
        return False
    levels = [np.average(some.power, weights=some.count) for some in (slow, near)]
    return bool(levels[1] > _HALF_POWER * levels[0])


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
