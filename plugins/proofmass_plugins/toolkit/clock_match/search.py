"""First guesses at how two traces line up, from cross-correlations. Everything is in samples."""

from dataclasses import dataclass

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.fourier import convolve_full, overlap_save

LONGEST_SEARCH = 1 << 21  # samples over which skews are tried; the work grows with its square
_CRYSTAL_SKEW = 6e-4  # always searched: more than any two quartz clocks differ by
_OSCILLATOR_SKEW = 0.02  # an RC oscillator's, searched as far as it is within `_CHEAP_SLIP`
_CHEAP_SLIP = 100  # samples over the record
_SEGMENT_SLIP = 2.5  # samples within a segment: a quarter period at the top of the band
_SEGMENTS = 48
_ENVELOPE_POINTS = 2048  # so that the largest skew moves an envelope by about one point
_WAVEFORM_SAMPLES = 1 << 14
_LEAST_SHARED = 0.2  # of the most motion that any lag shares; less may agree by chance
_PEAKS = 3
_NEARLY_AS_HIGH = 0.9


@dataclass(frozen=True)
class Line:
    """Sample ``i`` of the first trace is ``i + lag + skew * (i - centre)`` of the second."""

    lag: float
    skew: float = 0.0
    centre: float = 0.0

    def lag_at(self, sample: float) -> float:
        """Give the lag at a sample of the first trace."""
        return self.lag + self.skew * (sample - self.centre)

    def positions(self, samples: Array) -> Array:
        """Give where samples of the first trace lie in the second."""
        return samples + self.lag + self.skew * (samples - self.centre)


def first_guesses(first: Array, second: Array, stated_lag: float) -> list[Line]:
    """Give lines worth refining, for two records without drift that are 0 where unknown.

    Rough lags come from the waveforms, from their envelopes, which a skew does not blur, and from
    the time axes, by which the lag is ``stated_lag``.
    """
    width = max(min(len(first), len(second)) // _ENVELOPE_POINTS, 2)
    envelopes = _envelope(first, width), _envelope(second, width)
    by_waveform = _waveform_lags(first, second, stated_lag)
    by_envelope = [width * lag for lag in _peak_lags(*envelopes, stated_lag / width, signed=True)]
    searched: list[int] = []
    for lag in [*by_envelope, *by_waveform, round(stated_lag), 0]:
        if all(abs(lag - other) > width for other in searched):
            searched.append(lag)
    lines = [_along_skews(first, second, lag, 2 * width) for lag in searched]
    return [*map(Line, by_waveform), *filter(None, lines)]


def _envelope(values: Array, width: int) -> Array:
    power = np.mean(values[: len(values) // width * width].reshape(-1, width) ** 2, axis=1)
    envelope = np.sqrt(np.convolve(power, [0.25, 0.5, 0.25], "same"))
    return envelope - envelope.mean()


def busiest(values: Array, length: int) -> slice:
    """Give the stretch of at most this length that has the most energy."""
    if len(values) <= length:
        return slice(0, len(values))
    energy = values**2
    np.cumsum(energy, out=energy)
    for part in chunks(len(values) - length):
        energy[part] = energy[length:][part] - energy[part]
    start = int(np.argmax(energy[:-length]))
    return slice(start, start + length)


def _waveform_lags(first: Array, second: Array, stated_lag: float) -> list[int]:
    """Look for a piece of the shorter record, too short for a skew to blur, in the longer."""
    if len(first) > len(second):
        return [-lag for lag in _waveform_lags(second, first, -stated_lag)]
    piece = busiest(first, _WAVEFORM_SAMPLES)
    lags = _peak_lags(first[piece], second, stated_lag + piece.start, signed=False)
    return [lag - piece.start for lag in lags]


def _peak_lags(first: Array, second: Array, stated_lag: float, signed: bool) -> list[int]:
    """Give the best peaks of the correlation over the overlap, and a good one near the stated."""
    rho, shared = _correlations(first, second)
    np.clip(rho if signed else np.abs(rho, out=rho), 0, 1, out=rho)
    peaks = 1 + np.flatnonzero((rho[1:-1] > rho[:-2]) & (rho[1:-1] >= rho[2:]))
    if not len(peaks):
        return []
    rho, shared, lags = rho[peaks], shared[peaks], peaks - len(first) + 1
    evidence = -shared * np.log(1.01 - rho**2)  # finer differences are lost between samples
    high = lags[rho >= _NEARLY_AS_HIGH * rho.max()]
    chosen = [*lags[np.argsort(-evidence)[:_PEAKS]], lags[rho.argmax()]]
    return list(dict.fromkeys(map(int, [*chosen, high[np.abs(high - stated_lag).argmin()]])))


def _correlations(first: Array, second: Array) -> tuple[Array, Array]:
    """Give the correlation at every lag from ``1 - len(first)``, and the share of motion paired."""
    reach = len(first) - 1
    rho = overlap_save(np.pad(second, reach), first)
    own, energy = np.r_[0, np.cumsum(first[::-1] ** 2)], np.empty(len(rho))
    for part in chunks(len(rho)):
        ends = np.arange(part.start, part.stop) + 1
        paired = own.take(ends, mode="clip") - own.take(ends - len(second), mode="clip")
        other = np.r_[0, np.cumsum(_padded(second, part.start - reach, len(ends) + reach) ** 2)]
        energy[part] = np.sqrt(paired * (other[reach + 1 :] - other[: len(ends)]))
    if not (most := energy.max()) > 0:
        return np.zeros(len(rho)), energy
    for part in chunks(len(rho)):
        rho[part] /= np.maximum(energy[part], _LEAST_SHARED * most)
    energy /= most
    return rho, energy


def _products(first: Array, second: Array) -> Array:
    """Cross-correlate at every lag from ``1 - len(first)``."""
    return convolve_full(first[::-1], second)


def _along_skews(first: Array, second: Array, lag: int, slack: int) -> Line | None:
    """Correlate segments apart near a rough lag, and add them along each trial skew."""
    start, stop = max(-lag, 0), min(len(first), len(second) - lag)
    if stop - start < _SEGMENTS:
        return None
    widest = float(np.clip(_CHEAP_SLIP / (stop - start), _CRYSTAL_SKEW, _OSCILLATOR_SKEW))
    reach = slack + int(widest * (stop - start)) + 5
    span = busiest(first[start:stop], LONGEST_SEARCH)
    start, stop = start + span.start, start + span.stop
    length = min(int(_SEGMENT_SLIP / widest), (stop - start) // _SEGMENTS)
    starts = _segment_starts(first, start, stop, length)
    centre = (start + stop) / 2
    slip = int(widest * (stop - start) / 2) + 1
    near = [_padded(second, at + lag - reach - slip, length + 2 * (reach + slip)) for at in starts]
    table = [
        _products(first[at : at + length], part)[length - 1 : len(part)].astype(np.float32)
        for at, part in zip(starts, near, strict=True)
    ]
    best, line = 0.0, None
    for skew in sorted(np.arange(-slip, slip + 1) * 2 / (stop - start), key=abs):
        shifts = slip + np.rint(skew * (starts + length / 2 - centre)).astype(int)
        total = np.zeros(2 * reach + 1, np.float32)
        for row, shift in zip(table, shifts, strict=True):
            total += row[shift : shift + len(total)]
        if (height := np.abs(total).max()) > best:
            best, line = height, Line(lag - reach + int(np.abs(total).argmax()), skew, centre)
    return line


def _segment_starts(values: Array, start: int, stop: int, length: int) -> np.ndarray:
    """Choose segments at equal shares of the energy, unevenly, lest a wrong skew fit them all."""
    count = (stop - start) // length
    if count <= 2 * _SEGMENTS:
        return start + length * np.arange(count)
    energy = np.cumsum(np.sum(values[start:][: count * length].reshape(count, -1) ** 2, axis=1))
    index = np.arange(_SEGMENTS)
    shares = (index + index**2 * np.sqrt(2) % 1) / _SEGMENTS
    return start + length * np.unique(np.searchsorted(energy, shares * energy[-1]))


def _padded(values: Array, start: int, length: int) -> Array:
    """Give a stretch of the values, with 0 beyond their ends."""
    result, inside = np.zeros(length), values[max(start, 0) : max(start + length, 0)]
    result[max(-start, 0) :][: len(inside)] = inside
    return result
