"""Welch's spectrum of a long record, and the lines in it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from proofmass.fitting import in_parallel
from proofmass_plugins.noise.chi_square import chi2_exceeded
from proofmass_plugins.noise.record import Indices, batches
from proofmass_plugins.toolkit.arrays import Array

_LONGEST = 1 << 16
_NEIGHBOURS = 20  # bins on each side whose median is the floor under a line
_LOBE = 2  # bins on each side that a Hann window spreads a line over
_MOST_LINES = 12
_POINTS = 600
_DOF_PER_SEGMENT = 1.89  # not 2, since Hann windows that overlap by half are slightly correlated
_FALSE_LINE_P = 1e-3  # that noise alone gives a line anywhere in the spectrum
_MAINS_TOLERANCE = 0.004  # the mains keeps its frequency to about 0.4 %


@dataclass(frozen=True)
class SpectralLine:
    """A spectral line: its frequency in Hz, its rms amplitude, and what it is likely to be."""

    frequency: float
    rms: float
    source: str


@dataclass(frozen=True)
class Spectrum:
    """A one-sided power density above zero frequency, with its degrees of freedom."""

    frequency: Array
    density: Array
    dof: float

    def thinned(self) -> tuple[Array, Array]:
        """Give frequency and amplitude density, averaged over equal steps of log frequency."""
        edges = np.unique(np.geomspace(1, len(self.density) + 1, _POINTS).round().astype(int)) - 1
        frequency, density = (
            np.add.reduceat(values, edges[:-1]) / np.diff(edges)
            for values in (self.frequency, self.density)
        )
        return frequency, np.sqrt(density)


def segment_length(samples: int) -> int:
    """Choose a power of two that leaves at least 15 segments."""
    return min(1 << max(samples.bit_length() - 4, 2), _LONGEST)


def welch(values: Array, rate: float, size: int) -> Spectrum:
    """Average the spectra of Hann-windowed segments that overlap by half, a few at a time."""
    window = np.sin(np.pi * np.arange(size) / size) ** 2
    segments = sliding_window_view(values, size)[:: size // 2]
    # The window spreads a segment's mean into the first bin, and the last has no mirror image.
    kept = slice(min(_LOBE, size // 4), -1)

    def power(batch: slice) -> Array:
        some = segments[batch]
        if kept.start < _LOBE:
            some = some - some.mean(axis=1, keepdims=True)
        parts = np.fft.rfft(some * window).view(float)
        return np.einsum("ij,ij->j", parts, parts)

    squares = sum(in_parallel(power, batches(len(segments), size)), np.zeros(size + 2))
    total = squares[::2] + squares[1::2]
    density = 2 * total / len(segments) / (window @ window) / rate
    return Spectrum(
        np.arange(len(total))[kept] * rate / size, density[kept], _DOF_PER_SEGMENT * len(segments)
    )


def find_lines(spectrum: Spectrum, rate: float) -> list[SpectralLine]:
    """Give the strongest lines that stand significantly above the noise, by frequency."""
    density, frequency = spectrum.density, spectrum.frequency
    if len(density) < 2 * _NEIGHBOURS:
        return []
    step, found = frequency[1] - frequency[0], []
    for peak, floor in zip(*_peaks(density, spectrum.dof), strict=True):
        lobe = slice(peak - _LOBE, peak + _LOBE + 1)
        excess = np.maximum(density[lobe] - floor, 0)
        found.append((np.sqrt(excess.sum() * step), frequency[lobe] @ excess / excess.sum()))
    lines: list[SpectralLine] = []
    for rms, at in sorted(sorted(found)[-_MOST_LINES:], key=lambda pair: pair[1]):
        lines.append(SpectralLine(at, rms, _source(at, step / 2, rate, lines)))
    return lines


def _peaks(density: Array, dof: float) -> tuple[Indices, Array]:
    """Give the bins of significant peaks, and the floor under each."""
    around = sliding_window_view(np.pad(density, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    near = around[:, _NEIGHBOURS - 2 * _LOBE : _NEIGHBOURS + 2 * _LOBE + 1]
    # A steep slope towards zero frequency also stands above the median, but not on both sides.
    flanks = np.maximum(near[:, 0], near[:, -1])
    peaks = np.flatnonzero((density > 2 * flanks) & (density > 1e-20 * density.max()))
    peaks = peaks[(peaks >= 2 * _LOBE) & (density[peaks] == near[peaks].max(axis=1))]
    floors = np.median(around[peaks], axis=1)
    by_chance = chi2_exceeded(_FALSE_LINE_P / len(density), dof) / chi2_exceeded(0.5, dof)
    significant = density[peaks] > max(1.2 * by_chance, 2) * floors
    return peaks[significant], floors[significant]


def _source(frequency: float, error: float, rate: float, lower: list[SpectralLine]) -> str:
    """Name a line's likely source."""
    mains = [(hz, order) for order in range(1, 16) for hz in (50, 60)]
    for hz, order in mains:
        if abs(frequency - hz * order) < _MAINS_TOLERANCE * hz * order + error:
            return _mains_name(hz, order)
    for line in lower:
        order = round(frequency / line.frequency)
        if 1 < order <= 10 and abs(frequency - order * line.frequency) < error * np.sqrt(order):
            return f"harmonic {order} of {line.frequency:.4g} Hz"
    for hz, order in mains[:6]:
        if abs(frequency - _folded(hz * order, rate)) < _MAINS_TOLERANCE / 2 * hz * order + error:
            return f"perhaps {_mains_name(hz, order)}, aliased"
    return "vibration or interference"


def may_alias_mains(frequency: float, rate: float) -> bool:
    """Say whether the mains, or its third harmonic, can appear at this frequency."""
    return any(
        abs(frequency - _folded(hz, rate)) < _MAINS_TOLERANCE * hz for hz in (50, 60, 150, 180)
    )


def _folded(hz: float, rate: float) -> float:
    return abs(hz - rate * round(hz / rate))


def _mains_name(hz: int, order: int) -> str:
    return f"{hz} Hz mains, harmonic {order}" if order > 1 else f"{hz} Hz mains"
