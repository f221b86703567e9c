"""The delay between two channels, and shifts by a fraction of a sample."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass import DataError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.kernels import correlate, extended

Spectrum = NDArray[np.complex128]
SHIFT_REACH = 32  # samples on each side that a shifted one is made from
_KAISER = 14.0
_FEWEST_SAMPLES = 32
_TAPER = 0.05  # of the record, at each end
_BAND = 48  # frequency bins over which the noise is taken as flat
_COHERENT = 12.5  # unrelated noise seems this coherent, over all a band's bins, once in a million
_DIFFERENCE_STEP = 1e-5  # samples, for derivatives by the delay
_TIED_STDS = 4.0  # peaks of the correlation this close in height cannot be ranked
_TROUGH = 0.1  # of the highest peak; a shallower dip is noise on one broad peak
_EDGE_MARGIN = 0.05  # a correlation this much higher at the search's end has its peak beyond it


@dataclass(frozen=True)
class Delay:
    """How much later a signal is than its reference.

    Parameters
    ----------
    value, u
        The delay and its standard uncertainty, in seconds.
    dof
        The uncertainty's degrees of freedom.
    correlation
        Of the two once aligned. Negative if one is inverted.
    ambiguous
        Whether another delay fits as well, as for a steady tone. The shortest is then given.
    """

    value: float
    u: float
    dof: float
    correlation: float
    ambiguous: bool


def shift(values: Array, samples: float) -> Array:
    """Delay along axis 0 by any number of samples; a negative number advances.

    A windowed sinc interpolates, accurate to 1e-6 up to 0.4 of the sample rate. Samples that would
    come from outside the record are NaN, and a NaN spreads `SHIFT_REACH` samples each way.
    """
    whole = round(samples)
    fraction = samples - whole
    if abs(fraction) > 1e-9:
        kernel = sinc_weights(np.arange(-SHIFT_REACH, SHIFT_REACH + 1, dtype=float) + fraction)
        values = np.apply_along_axis(
            lambda column: correlate(extended(column, SHIFT_REACH), kernel), 0, values
        )
        values[0 if fraction > 0 else -1] = np.nan
    result = np.full(values.shape, np.nan)
    if (kept := len(values) - abs(whole)) > 0:
        result[max(whole, 0) :][:kept] = values[max(-whole, 0) :][:kept]
    return result


def sinc_weights(distances: Array) -> Array:
    """Give interpolation weights, summing to 1 on the last axis, for distances in samples."""
    inside = np.clip(1 - (distances / (SHIFT_REACH + 1)) ** 2, 0, None)
    weights = np.sinc(distances) * np.i0(_KAISER * np.sqrt(inside))
    return weights / weights.sum(axis=-1, keepdims=True)


def estimate_delay(
    signal: Array, reference: Array, rate: float, max_delay: float | None = None
) -> Delay:
    """Find by how much ``signal`` lags ``reference``. ``shift(signal, -delay * rate)`` undoes it.

    The peak of the cross-correlation gives whole samples, and a fit of the two spectra
    the rest, with each band weighted by its noise. Gain, sign, offset and drift may differ.

    Parameters
    ----------
    signal, reference
        The same quantity, shape (samples,), finite, on one time base of ``rate`` Hz.
    max_delay
        The longest delay to look for, in seconds. By default a quarter of the record.
    """
    _check(signal, reference)
    count = len(signal)
    reach = count // 4 if max_delay is None else min(int(max_delay * rate) + 1, count // 2)
    lags, heights = _peaks(_detrended(signal), _detrended(reference), reach)
    best = np.abs(heights).max()
    tolerance = 1e-4 + _TIED_STDS * np.sqrt(max(1 - best**2, 0) / count)
    candidates = np.flatnonzero(np.abs(heights) >= best - tolerance)
    chosen = min(candidates, key=lambda at: (heights[at] < 0, abs(lags[at])))
    delay, u, dof = _refined(signal, reference, lags[chosen])
    between = heights[candidates[0] : candidates[-1] + 1]
    ambiguous = bool(np.ptp(between) > _TROUGH * best)
    return Delay(delay / rate, u / rate, dof, float(np.clip(heights[chosen], -1, 1)), ambiguous)


def _check(signal: Array, reference: Array) -> None:
    if signal.ndim != 1 or signal.shape != reference.shape:
        raise ValueError("the signal and its reference must be one-dimensional and equally long")
    if len(signal) < _FEWEST_SAMPLES:
        raise DataError(
            f"{len(signal)} samples are too few to find a delay",
            f"record at least {_FEWEST_SAMPLES}",
        )
    for name, values in (("signal", signal), ("reference", reference)):
        if not np.isfinite(values).all():
            raise DataError(
                f"the {name} has missing samples, so no delay can be found",
                "`trim` the recording to a stretch without them",
            )
        if np.ptp(_detrended(values)) <= 1e-12 * np.abs(values).max():
            raise DataError(
                f"the {name} is constant or a straight line, so it shows no delay",
                "use a stretch in which the rig moves",
            )


def _detrended(values: Array, weights: Array | None = None, start: float = 0.0) -> Array:
    """Remove the best straight line."""
    x = np.arange(len(values)) - start
    x = x - np.average(x, weights=weights)
    values = values - np.average(values, weights=weights)
    weighted = x if weights is None else x * weights
    return values - x * (weighted @ values) / (weighted @ x)


def _peaks(signal: Array, reference: Array, reach: int) -> tuple[Array, Array]:
    """Give the lag and height of each extreme of the correlation over the overlap."""
    count = len(signal)
    size = 1 << (count + reach + 1).bit_length()
    lags = np.arange(-reach - 1, reach + 2)
    products = np.fft.irfft(np.fft.rfft(signal, size) * np.fft.rfft(reference, size).conj())[lags]
    sums, energies = [], []
    for values, offset in ((signal, lags), (reference, -lags)):
        first, last = np.maximum(offset, 0), count + np.minimum(offset, 0)
        total, squares = (np.r_[0, np.cumsum(part)] for part in (values, values**2))
        sums.append((total[last] - total[first]) / np.sqrt(last - first))
        energy = squares[last] - squares[first] - sums[-1] ** 2
        # An overlap that misses the motion must not win by correlating the remaining noise.
        energies.append(np.maximum(energy, 0.25 * squares[-1]))
    rho = (products - sums[0] * sums[1]) / np.sqrt(energies[0] * energies[1])
    before, at, after = rho[:-2], rho[1:-1], rho[2:]
    found = np.flatnonzero((at - before) * (at - after) > 0)
    if not len(found) or np.abs(at[found]).max() < np.abs(rho[[0, -1]]).max() - _EDGE_MARGIN:
        raise DataError(
            f"the two channels agree best at a delay of over {reach} samples, if at all",
            "check that they show the same motion, or raise `max_delay`",
        )
    # A cosine through three points finds a tone's peak exactly.
    before, at, after = before[found], at[found], after[found]
    turn = np.arccos(np.clip((before + after) / (2 * at + 1e-300), 0, 1 - 1e-15))
    phase = np.arctan((after - before) / (2 * at * np.sin(turn) + 1e-300))
    phase = np.clip(phase, -turn / 2, turn / 2)
    return lags[1:-1][found] + phase / turn, at / np.cos(phase)


def _tapered(values: Array, start: float) -> tuple[Spectrum, float]:
    """Give the spectrum as seen from ``start``, and the share of power that the taper keeps."""
    count = len(values)
    x = np.arange(count) - start
    edge = np.minimum(x, count - 1 - x) - 1
    taper = np.sin(np.pi / 2 * np.clip(edge / max(_TAPER * count, 8), 0, 1)) ** 2
    spectrum = np.fft.rfft(_detrended(values, taper, start) * taper)[1:]
    turns = np.arange(1, count // 2 + 1) / count
    return spectrum * np.exp(2j * np.pi * turns * start), float(np.mean(taper**2))


def _refined(signal: Array, reference: Array, delay: float) -> tuple[float, float, float]:
    """Give the delay in samples, its uncertainty and their degrees of freedom, from a near one."""
    count, whole = len(signal), round(delay)
    for left in reversed(range(20)):
        whole = whole if abs(delay - whole) < 1.5 else round(delay)
        if not abs(whole) < 0.6 * count:
            break
        late, early = signal[max(whole, 0) :], reference[max(-whole, 0) :]
        overlap = count - abs(whole)
        change, u, dof = _correction(late[:overlap], early[:overlap], delay - whole)
        delay += change
        # A delay that varies with frequency settles slowly, so the last step need only be small.
        if abs(change) < max(0.05 * u if left else u, 1e-7):
            return float(delay), u, dof
    raise DataError(
        "no one delay fits the two channels",
        "check that they measure the same motion, in the same stretch of time",
    )


def _correction(signal: Array, reference: Array, delay: float) -> tuple[float, float, float]:
    """Regress what a delay leaves unexplained on how the spectrum changes with the delay."""
    # The tapers move with the delay, so that both cover the same stretch of the motion.
    (late, kept), (early, _) = _tapered(signal, delay / 2), _tapered(reference, -delay / 2)
    late_slope = (_tapered(signal, delay / 2 + _DIFFERENCE_STEP)[0] - late) / _DIFFERENCE_STEP
    early_slope = (_tapered(reference, -delay / 2 + _DIFFERENCE_STEP)[0] - early) / _DIFFERENCE_STEP
    band = np.minimum(np.arange(len(late)) // _BAND, max(len(late) // _BAND - 1, 0))

    def product(one: Spectrum, other: Spectrum) -> Array:
        return np.bincount(band, (one * other.conj()).real).astype(float)

    # Each band has a gain of its own, so what looks like a gain tells nothing of the delay.
    probe = (
        early_slope - (product(early_slope, early) / (product(early, early) + 1e-300))[band] * early
    )
    weight, noise = _band_weights(late, early, band)
    # Taking one slope from each channel keeps their noise out of the product.
    slope = weight @ product(probe, late_slope)
    shares = product(probe, probe) * (weight / slope) ** 2 * noise / (2 * kept)
    shares += 1e-100
    dof = shares.sum() ** 2 / np.sum(shares**2 / (2 * kept * np.bincount(band) - 2))
    return float(-weight @ product(probe, late) / slope), float(np.sqrt(shares.sum())), float(dof)


def _band_weights(late: Spectrum, early: Spectrum, band: NDArray[np.intp]) -> tuple[Array, Array]:
    """Give each band's weight, zero where the two are unrelated, and its noise in one bin."""
    bins = np.bincount(band)
    common = np.bincount(band, (late * early.conj()).real)
    powers = [np.bincount(band, np.abs(part) ** 2) + 1e-300 for part in (early, late)]
    gain = common / powers[0]
    noise = np.bincount(band, np.abs(late - gain[band] * early) ** 2) / (bins - 1)
    # Bands with almost no power hold only what the taper leaks.
    noise = np.maximum(noise, 1e-12 * powers[1].max() / bins)
    coherence = np.minimum(gain * common / powers[1], 1 - 1e-15)
    related = -bins * np.log1p(-coherence) > _COHERENT
    if not related.any():
        raise DataError(
            "the two channels have too little in common to show a delay",
            "check that they measure the same motion, in the same stretch of time",
        )
    sign = np.sign(common[related].sum())
    return np.where(related & (gain * sign > 0), gain / noise, 0), noise
