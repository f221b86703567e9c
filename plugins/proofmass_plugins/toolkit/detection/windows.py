"""A record cut into equal windows, with its spikes bridged but no copy made of it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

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
        for chunk in chunks(self.count, width * len(columns)):
            windows = self._all_samples(chunk.start, chunk.stop).reshape(len(columns), -1, width)
            statistics[:, :, chunk] = _statistics(windows)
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

    def take(self, numbers: NDArray[np.intp]) -> Array:
        """Give some windows, shape (channels, windows, width)."""
        whole = slice(self.count * self.width)
        taken = np.array([c[whole].reshape(-1, self.width)[numbers] for c in self.columns], float)
        for channel, spikes in enumerate(self._spikes):
            for at in np.flatnonzero(np.isin(numbers, spikes // self.width)) if len(spikes) else ():
                taken[channel, at] = self.samples(channel, numbers[at], numbers[at] + 1)
        return taken

    @property
    def tail(self) -> Array:
        """The samples after the last whole window, shape (samples, channels)."""
        return self._all_samples(self.count, self.count + 1).T

    def _all_samples(self, first: int, last: int) -> Array:
        return np.array([self.samples(at, first, last) for at in range(len(self.columns))])


def _statistics(windows: Array) -> tuple[Array, Array, Array]:
    width, means = windows.shape[2], windows.mean(axis=2)
    deviations = windows - means[..., None]
    signs = np.ones(width)
    signs[1::2] = -1
    signs -= signs.sum() / width
    return (
        means,
        np.sqrt(np.einsum("cws,cws->cw", deviations, deviations) / width),
        np.abs(deviations @ signs) / np.sqrt(width * (signs @ signs)),
    )
