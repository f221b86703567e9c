"""The band in which the fixes show motion, and what the accelerometer feels above it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from proofmass_plugins.motion.fusion.problem import FEWEST_TO_CHECK, Fixes, FusionInputs
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.high_pass import high_pass_both_ways, high_pass_sections
from proofmass_plugins.toolkit.paged import pages

_CLEAR = 20.0  # times the median power, which noise alone reaches once in a million bins
_IN_BAND = 0.99  # of the velocity's power
_MARGIN, _LOWEST_HZ = 4.0, 5.0  # vibration is this many times faster than the motion, and this fast
_HIGHEST = 0.4  # of the sample rate
_NOTABLE = 0.1  # of the rms acceleration: less vibration biases a scale factor by under 1 %
_MOST_RIPPLE = 0.01  # of the path's extent; what moves further is motion that sparse fixes missed
_SEGMENT_S, _NEIGHBOURS = 2.0, 31  # a resonance stands out among this many bins of 0.5 Hz
_LONGEST = 1 << 18  # samples: enough for a steady spectrum


@dataclass(frozen=True)
class MotionBand:
    """The rms frequency of the positions, and that above which there is only vibration, in Hz."""

    rms_hz: float
    edge_hz: float

    @classmethod
    def of(cls, fixes: Fixes) -> "MotionBand | None":
        """Find the band. ``None`` if no motion stands out from the fixes' noise."""
        known = np.isfinite(fixes.value)
        if known.sum(axis=0).min() < FEWEST_TO_CHECK:
            return None
        step = max(float(np.median(np.diff(fixes.time))), np.ptp(fixes.time) / _LONGEST)
        time, power = np.arange(fixes.time[0], fixes.time[-1], step), np.zeros(1)
        for column, own in zip(fixes.value.T, known.T, strict=True):
            even = np.interp(time, fixes.time[own], column[own])
            power = power + np.abs(np.fft.rfft((even - even.mean()) * np.hanning(len(even)))) ** 2
        hertz = np.fft.rfftfreq(len(time), step)
        power[power < _CLEAR * np.median(power)] = 0
        speed = np.cumsum(power * hertz**2)
        if not speed[-1] > 0:
            return None
        top = float(hertz[np.searchsorted(speed, _IN_BAND * speed[-1])])
        return cls(float(np.sqrt(speed[-1] / power.sum())), max(_MARGIN * top, _LOWEST_HZ))

    def vibration(self, sensor: FusionInputs) -> Array | None:
        """Give the accelerations above the band, if they are notable and hardly move the sensor."""
        values, rate = sensor.centred, sensor.rate
        if self.edge_hz > _HIGHEST * rate:
            return None
        hertz, power = _spectrum(values, rate)
        above = hertz > self.edge_hz
        ripple = np.sqrt(np.sum(power[above].T / (2 * np.pi * hertz[above]) ** 4))
        notable = power[above].sum(axis=0) > _NOTABLE**2 * sensor.stds**2
        if not notable.any() or ripple > _MOST_RIPPLE * sensor.extent:
            return None
        return high_pass_both_ways(values, high_pass_sections(4, self.edge_hz, rate), pad=15)

    def resonance_gain(self, sensor: FusionInputs) -> Array:
        """Give the share that each axis's lowest peak, if a resonance, adds to the motion."""
        hertz, power = _spectrum(sensor.centred, sensor.rate)
        peaks = power > _CLEAR * median_filter(power, (_NEIGHBOURS, 1), mode="mirror")
        peaks &= (hertz > self.edge_hz)[:, None] & (power >= np.roll(power, -1, axis=0))
        peaks &= power > np.roll(power, 1, axis=0)
        return (self.rms_hz / np.where(peaks, hertz[:, None], np.inf).min(axis=0)) ** 2


def _spectrum(values: Array, rate: float) -> tuple[Array, Array]:
    """Give frequencies, and the variance in each bin by Welch's method, shape (bins, axes)."""
    part = values[:_LONGEST]
    size = int(np.clip(_SEGMENT_S * rate, 8, len(part)))
    segments = np.lib.stride_tricks.sliding_window_view(part, size, axis=0)[:: size // 2]
    taper = np.hanning(size)
    spectra = (
        np.fft.rfft(segments[some] * taper) for some in pages(len(segments), segments[0].size)
    )
    power = np.transpose(sum(np.sum(np.abs(one) ** 2, axis=0) for one in spectra)) / len(segments)
    return np.arange(len(power), dtype=float) * rate / size, 2 * power / (size * taper @ taper)
