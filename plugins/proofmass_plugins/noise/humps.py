"""Lines and humps in a spectrum, which none of the five terms describes.

Frequencies are in cycles per sample. A hump's shapes are added to the bands as further noises.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from proofmass_plugins.noise.likelihood import Bands, fit_powers
from proofmass_plugins.toolkit.arrays import Array

_WIDTHS = (1, 2, 4, 7, 12)  # in bands, up to two octaves
_PEAK_CHI2 = 20.0  # by which a peak exceeds each of its two sides
_MOST_PEAKS = 16
_FLANK = 4  # bands that give the level beside a peak
_NARROW = 3  # bands; a peak that spans no more has no skirts to speak of
_POSSIBLE, _CERTAIN = 8.0, 14.0  # the deviance that a broad hump removes
_PLATEAU = 4.0  # the deviance that shows more noise below a peak than above it
_SHAPE_ERROR = 0.2  # of a broad hump's power, since its true shape is unknown


@dataclass(frozen=True)
class Peak:
    """The bands from ``low`` to ``high``, which stand above those on both sides.

    ``variance`` is that of the excess.
    """

    low: float
    centre: float
    high: float
    variance: float
    wide: bool


@dataclass(frozen=True)
class BroadHump:
    """A Gauss-Markov process or a damped resonance, and the bands that allow for it."""

    centre: float
    markov: bool
    certain: bool
    bands: Bands


def without_lines(bands: Bands, lines: Sequence[float]) -> Bands:
    """Leave out the band of each of these frequencies, and its neighbours."""
    kept = np.ones(len(bands.count), bool)
    for line in lines:
        at = int(np.argmin(np.abs(np.log(bands.frequency / line))))
        kept[max(at - 1, 0) : at + 2] = False
    return bands[kept]


def without_peaks(bands: Bands) -> tuple[Bands, list[Peak]]:
    """Leave out each stretch where the spectrum rises and falls again."""
    peaks: list[Peak] = []
    while len(peaks) < _MOST_PEAKS and (top := _highest(bands)) is not None:
        first, last = _extent(bands, top)
        power, frequency = bands.power, bands.frequency
        inside = slice(first, last + 1)
        excess = np.maximum(power[inside] - power[[first, last]].min(), 0) * frequency[inside]
        variance = 2 * excess @ np.gradient(np.log(frequency))[inside]
        wide = last - first > _NARROW + 1
        peaks.append(Peak(frequency[first], frequency[top], frequency[last], variance, wide))
        bands = bands[np.r_[:first, last + 1 : len(power)]]
    return bands, peaks


def _pooled(bands: Bands, start: ArrayLike, stop: ArrayLike) -> tuple[Array, Array]:
    """Give the mean power and the count of each range of bands."""
    index = np.arange(len(bands.count))
    inside = (index >= np.asarray(start)[..., None]) & (index < np.asarray(stop)[..., None])
    count = np.maximum(inside @ bands.count, 1e-9)
    return np.maximum(inside @ bands.products[:, -1, -1] / count, 1e-300), count


def _above(one: tuple[Array, Array], other: tuple[Array, Array]) -> Array:
    """Give the likelihood-ratio chi-square by which one pooled power exceeds another, or 0."""
    both = (one[0] * one[1] + other[0] * other[1]) / (one[1] + other[1])
    chi2 = sum(count * (np.log(both) - np.log(power)) for power, count in (one, other))
    return np.where(one[0] > other[0], chi2, 0)


def _highest(bands: Bands) -> int | None:
    """Give the top band of the clearest peak."""
    size, found = len(bands.count), []
    for width in (width for width in _WIDTHS if width + 3 * _FLANK < size):
        start, side = np.arange(_FLANK, size - width), max(_FLANK, width)
        middle = _pooled(bands, start, start + width)
        sides = [_pooled(bands, at, at + side) for at in (start - side, start + width)]
        chi2 = np.minimum(*(_above(middle, beside) for beside in sides))
        # Too few components on the left may be low by chance, on a slope that only falls.
        chi2[sides[0][1] < 2 * _FLANK] = 0
        first = start[np.argmax(chi2)]
        found.append((chi2.max(), first + int(np.argmax(bands.power[first : first + width]))))
    clearest, top = max(found, default=(0, 0))
    return int(top) if clearest > _PEAK_CHI2 else None


def _extent(bands: Bands, top: int) -> tuple[int, int]:
    """Follow a peak down on both sides, until the spectrum is level."""
    at = np.arange(len(bands.count))
    own = _pooled(bands, at, at + 1)
    left, right = _pooled(bands, at - _FLANK, at), _pooled(bands, at + 1, at + 1 + _FLANK)
    # The top of a wide hump is level too, so the way down must have begun.
    level_left = (_above(own, left) < 1) & (at < top)
    lower = _above((own[0][top], own[1][top]), left) > _PEAK_CHI2 / 4
    floor = left[0][(at < top) & (left[1] >= 2 * _FLANK)].min(initial=own[0][top])
    down = np.maximum(own[0], left[0]) < np.sqrt(floor * own[0][top])
    first = max([_FLANK - 1, *at[level_left & lower & down][-1:]])
    if not (level_left & lower & down).any():
        first = max([_FLANK - 1, *at[level_left & lower][-1:]])
    # Beyond the level on the left, a further fall is a filter's.
    down = own[0] < np.sqrt(left[0][first] * own[0][top])
    level_right = ((_above(own, right) < 1) & down) | (own[0] < left[0][first])
    return int(first), int(min([at[-1], *at[level_right & (at > top)][:1]]))


def with_skirts(bands: Bands, peaks: list[Peak]) -> Bands:
    """Allow for what each wide peak adds outside the bands that were left out."""
    for peak in (peak for peak in peaks if peak.wide):
        ratio = bands.frequency / peak.centre
        resonance = 1 / np.maximum((ratio - 1 / ratio) ** 2, 1e-6)
        below, above = resonance * (ratio < 1), resonance * (ratio > 1)
        # Skirts may be steeper than a resonance's, and a digital filter's end at half the rate.
        skirts = [below, below**2, above, above**2, above * np.cos(np.pi * bands.frequency) ** 2]
        bands = bands.with_shapes([skirt for skirt in skirts if skirt.any()])
        # A resonance may pass all that is slower, which only the bands above it can show.
        if below.any() and bands.frequency[-1] > 2 * peak.high:
            passing = bands.with_shapes([below / ratio**2])
            if fit_powers(bands).deviance - fit_powers(passing).deviance > _PLATEAU:
                bands = passing
    return bands


def broad_shape(frequency: Array, centre: float, markov: bool) -> Array:
    """Give the power of a Gauss-Markov process with this corner, or of a resonance with Q = 1.5."""
    ratio = np.sin(np.pi * frequency) / (np.pi * centre)
    return 1 / (1 + ratio**2) if markov else 1 / (1 + (1.5 * (ratio - 1 / ratio)) ** 2)


def find_broad_hump(bands: Bands) -> BroadHump | None:
    """Find the hump, too low or too slow to stand out as a peak, that best improves the fit."""
    low, high = 3 * bands.frequency[0], bands.frequency[-1] / 3
    if high < 2 * low:
        return None
    plain = fit_powers(bands)
    centres = np.geomspace(low, high, int(2 * np.log2(high / low)) + 1)
    trials = []
    for markov in (True, False):
        shapes = np.array([broad_shape(bands.frequency, centre, markov) for centre in centres])
        # A score test picks where to look, as a fit of each would take long.
        for at in np.argsort(scores := plain.scores(shapes))[-3:]:
            if scores[at] > 1:
                fit = fit_powers(bands.with_shapes([shapes[at]]), np.r_[plain.powers, 0])
                trials.append((plain.deviance - fit.deviance, centres[at], markov))
    gain, centre, markov = max(trials, default=(0, 0, False))
    if gain < _POSSIBLE:
        return None
    near = [broad_shape(bands.frequency, centre * shift, markov) for shift in (0.6, 1, 1 / 0.6)]
    fit = fit_powers(bands.with_shapes(near), np.r_[plain.powers, 0, 0, 0])
    share = fit.powers[-3:] @ near / fit.model
    allowed = fit.bands.with_model_error(_SHAPE_ERROR * share)
    return BroadHump(float(centre), markov, gain > _CERTAIN, allowed)
