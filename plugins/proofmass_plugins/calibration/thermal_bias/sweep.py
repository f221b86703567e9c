"""What a sweep covers: its legs of heating and cooling, and the bins that are fitted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.calibration.thermal_bias.windows import Windows
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.thermal import RateFilter

_BINS = 160  # of equal numbers of windows: a polynomial is straight within each
_TURN = 0.1  # of the span: the temperature must come back this far for a leg to end
_BOTH_WAYS = 0.2  # of the span: what heating and cooling must share, to tell a lag from a slope
_LEVELS = 20  # temperatures at which heating and cooling are compared


@dataclass(frozen=True)
class Sweep:
    """The undisturbed windows of one sensor, and how they are gathered into bins.

    Attributes
    ----------
    bins, placement, direction
        For each window: its bin, the number of the sensor's attitude, and 1 for heating or -1.
    """

    windows: Windows
    bins: NDArray[np.intp]
    placement: NDArray[np.intp]
    direction: Array

    @classmethod
    def of(cls, windows: Windows, placement: NDArray[np.intp]) -> "Sweep":
        """Gather windows into bins, none of which spans two files or attitudes."""
        count = len(windows.time)
        keys = np.column_stack([np.arange(count) * _BINS // count, windows.recording, placement])
        bins = np.r_[0, np.cumsum(np.diff(keys, axis=0).any(axis=1))]
        return cls(windows, bins, placement, _directions(windows.temperature))

    def binned(self, values: Array) -> Array:
        """Average what is known at each window, along axis 0, over the samples of each bin."""
        weights = self.windows.samples.reshape(-1, *[1] * (values.ndim - 1))
        starts = np.flatnonzero(np.diff(self.bins, prepend=-1))
        return np.add.reduceat(values * weights, starts) / np.add.reduceat(weights, starts)

    @property
    def samples(self) -> Array:
        """How many samples each bin holds."""
        return np.bincount(self.bins, self.windows.samples).astype(float)

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest temperature."""
        return float(self.windows.temperature.min()), float(self.windows.temperature.max())

    @property
    def clock(self) -> Array:
        """Each window's time, with the recordings put end to end."""
        steps = np.diff(self.windows.time)
        within = np.diff(self.windows.recording) == 0
        usual = np.median(steps[within]) if within.any() else 1.0
        return np.r_[0, np.cumsum(np.where(within & (steps > 0), steps, usual))]

    def rate(self, time_constant: float) -> Array:
        """Give dT/dt at each window, filtered as `apply` filters it."""
        rates, windows = np.zeros(len(self.bins)), self.windows
        for index in np.unique(windows.recording):
            own = windows.recording == index
            rates[own] = RateFilter(time_constant)(windows.time[own], windows.temperature[own])
        return rates

    @property
    def both_ways(self) -> bool:
        """Whether heating and cooling share enough temperatures to be compared."""
        return len(self.loop(self.windows.temperature[:, None])) >= _BOTH_WAYS * _LEVELS

    def loop(self, values: Array) -> Array:
        """Give heating minus cooling of windows' values, at each temperature that both pass."""
        low, high = self.span
        share = (self.windows.temperature - low) / max(high - low, 1e-300)
        levels = np.minimum(share * _LEVELS, _LEVELS - 1).astype(int)
        widths = []
        for level in range(_LEVELS):
            up, down = ((levels == level) & (self.direction == way) for way in (1, -1))
            if up.any() and down.any():
                widths.append(values[up].mean(axis=0) - values[down].mean(axis=0))
        return np.reshape(widths, (-1, values.shape[1]))


def _directions(temperature: Array) -> Array:
    """Give 1 while heating and -1 while cooling. A small wobble is no turn."""
    turn, direction = _TURN * np.ptp(temperature), np.zeros(len(temperature))
    way, low, high = 0, 0, 0
    for at, degrees in enumerate(temperature.tolist()):
        low = at if degrees < temperature[low] else low
        high = at if degrees > temperature[high] else high
        if way <= 0 and degrees > temperature[low] + turn:
            direction[low if way else 0 :], way, high = 1, 1, at
        elif way >= 0 and degrees < temperature[high] - turn:
            direction[high if way else 0 :], way, low = -1, -1, at
    return direction
