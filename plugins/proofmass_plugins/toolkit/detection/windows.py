"""A record cut into equal windows, with its spikes bridged but no copy made of it."""

from collections.abc import Sequence

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.spikes import bridged, spike_rows

_SPIKE_WINDOWS = 5  # whose noise a spike is held against


class Windows:
    """Equally long channels, whose converters have the steps ``lsb``, in windows of ``width``.

    Attributes
    ----------
    means, stds, nyquist
        Each window's mean, standard deviation, and amplitude at half the sample rate, shape
        (windows, channels).
    """

    def __init__(self, columns: Sequence[Array], width: int, lsb: Array) -> None:
        self.columns, self.width, self.count = columns, width, len(columns[0]) // width
        self._spikes = [
            spike_rows(column, step, _SPIKE_WINDOWS * width)
            for column, step in zip(columns, lsb, strict=True)
        ]
        self._bridges = list(map(bridged, columns, self._spikes))
        statistics = np.empty((3, len(columns), self.count))
        for channel in range(len(columns)):
            for chunk in chunks(self.count, width):
                windows = self.samples(channel, chunk.start, chunk.stop).reshape(-1, width)
                statistics[:, channel, chunk] = _statistics(windows)
        self.means, self.stds, self.nyquist = statistics.swapaxes(1, 2)

    def samples(self, channel: int, first: int, last: int) -> Array:
        """Give one channel's samples from the start of window ``first`` to that of ``last``."""
        start, stop = first * self.width, last * self.width
        samples, spikes = self.columns[channel][start:stop], self._spikes[channel]
        if len(spikes):
            within = slice(*np.searchsorted(spikes, [start, stop]))
            samples = samples.copy()
            samples[spikes[within] - start] = self._bridges[channel][within]
        return samples

    def take(self, numbers: Sequence[int]) -> Array:
        """Give some windows, shape (channels, windows, width)."""
        channels = range(len(self.columns))
        taken = [[self.samples(channel, at, at + 1) for at in numbers] for channel in channels]
        return np.reshape(taken, (len(channels), len(numbers), self.width))

    @property
    def tail(self) -> Array:
        """The samples after the last whole window, shape (samples, channels)."""
        channels = range(len(self.columns))
        return np.array([self.samples(c, self.count, self.count + 1) for c in channels]).T


def _statistics(windows: Array) -> tuple[Array, Array, Array]:
    width, means = windows.shape[1], windows.mean(axis=1)
    deviations = windows - means[:, None]
    signs = np.ones(width)
    signs[1::2] = -1
    signs -= signs.sum() / width
    return (
        means,
        np.sqrt(np.einsum("ws,ws->w", deviations, deviations) / width),
        np.abs(deviations @ signs) / np.sqrt(width * (signs @ signs)),
    )
