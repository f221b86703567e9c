"""A recording thinned to a bounded size, and what kind of motion some of its channels show."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from proofmass import Channel, Recording, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsbs
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.detection.spikes import without_spikes
from proofmass_plugins.toolkit.sensors.checks import WRAPPED
from proofmass_plugins.toolkit.sensors.choosing import measured

FEWEST_SAMPLES = 30  # fewer show neither noise nor motion
_MOST_CHANNELS = 64  # a wider table is a scanner's
_WINDOWS, _WINDOW_SAMPLES = 50, 10
# Motion varies within a window, and steps between windows, by this many times the noise of a
# sample. Drift, filtered noise and a random walk stay well below it.
_MOTION = 10.0
# A long record at rest may be disturbed in a few windows, as when the logger is switched on.
_KNOCKS, _LONG_SECONDS, _LONG_ROWS = 3, 300.0, 30_000
_MOST_NOISE = {"m/s^2": 0.5, "rad/s": 0.1}  # no sensor at rest is noisier
_UNTIMED_RESTS = 400  # without a rate, the shortest rest is this part of the record
_SPECTRA, _SPECTRUM_SAMPLES = 16, 256
_LOUD = 0.2  # of the largest standard deviation of any window
_PEAK_BINS = 3  # on either side of a peak, which hold a windowed tone's power
_COHERENT, _BROAD = 0.9, 0.1  # a coherence, and the share of all frequencies that have it
_TONAL = 0.6  # of the power: a tone's share, or more


class Tone(NamedTuple):
    """A loud window's strongest frequency in cycles per kept sample, and whether it is a tone."""

    frequency: float
    pure: bool


def thinned(recording: Recording, most_rows: int) -> tuple[dict[str, Array], int, int]:
    """Give every n-th sample of the numeric channels, then n, and the number of samples.

    Samples are picked, not averaged, so that noise and vibration keep their size.
    """
    names = [channel.name for channel in measured(recording)[:_MOST_CHANNELS]]
    kept, stride, count = np.zeros((0, len(names))), 1, 0
    for block in recording.blocks(names) if names else ():
        rows = np.column_stack([block[name][-count % stride :: stride] for name in names])
        kept, count = np.concatenate([kept, rows]), count + len(block[names[0]])
        while len(kept) > most_rows:
            kept, stride = kept[::2], 2 * stride
    return dict(zip(names, kept.T, strict=True)), stride, count


def in_windows(values: Array, count: int, fewest: int) -> Array:
    """Cut readings into at most ``count`` windows, shape (windows, samples, ...)."""
    width = min(max(len(values) // count, fewest), len(values))
    return values[: len(values) // width * width].reshape(-1, width, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Trace:
    """Every ``stride``-th complete row of some channels, shape (rows, channels).

    ``filled`` is the share of the rows that were complete.
    """

    recording: Recording
    channels: Sequence[Channel]
    raw: Array
    stride: int
    filled: float

    @classmethod
    def of(
        cls, recording: Recording, channels: Sequence[Channel], kept: dict[str, Array], stride: int
    ) -> "Trace":
        """Take channels from what `thinned` gave."""
        values = np.column_stack([kept[channel.name] for channel in channels])
        if bits := channels[0].metadata.get(WRAPPED):
            values = np.where(values < 2 ** (bits - 1), values, values - 2**bits)
        whole = np.isfinite(values).all(axis=1)
        return cls(recording, channels, values[whole], stride, np.sum(whole) / max(len(values), 1))

    @property
    def file(self) -> str:
        """The name of its file."""
        return str(self.recording.metadata.get("file", self.recording.name))

    @property
    def unit(self) -> str | None:
        """The unit of its first channel."""
        return self.channels[0].unit

    @property
    def rate(self) -> float | None:
        """The rows in a second, if known."""
        return self.recording.rate and self.recording.rate * self.filled / self.stride

    @property
    def seconds(self) -> float | None:
        """Its duration, if known."""
        return self.rate and len(self.raw) / self.rate

    @cached_property
    def values(self) -> Array:
        """The readings without spikes."""
        return self.raw if len(self.raw) < FEWEST_SAMPLES else without_spikes(self.raw, self.lsb)[0]

    @cached_property
    def lsb(self) -> Array:
        """Each channel's converter step, or 0."""
        return lsbs(self.raw)

    @cached_property
    def noise(self) -> Array:
        """Each channel's noise from sample to sample, where it is quietest."""
        if len(self.raw) < FEWEST_SAMPLES:
            return np.zeros(len(self.channels))
        changes = np.diff(in_windows(self.values, _WINDOWS, _WINDOW_SAMPLES), axis=1)
        quiet = np.quantile(np.sqrt(np.mean(changes**2, axis=1) / 2), 0.25, axis=0)
        return np.maximum(quiet, self.lsb / 2)

    @cached_property
    def still(self) -> bool:
        """Whether it shows only noise and drift."""
        if len(self.raw) < FEWEST_SAMPLES:
            return False
        windows = in_windows(self.values, _WINDOWS, _WINDOW_SAMPLES)
        stds = windows.std(axis=1)
        loud = np.any(stds > _MOTION * self.noise, axis=1)
        long = self.seconds > _LONG_SECONDS if self.seconds else len(self.raw) > _LONG_ROWS
        if loud.sum() > (_KNOCKS if long else 0) or (self.tonal and not loud.any()):
            return False
        for unit, most in _MOST_NOISE.items():
            per = units.factor(self.unit, unit) if units.compatible(self.unit, unit) else 0
            if per * np.median(stds, axis=0).max() > most:
                return False
        steps = np.abs(np.diff(windows[~loud].mean(axis=1), axis=0))
        return bool(np.all(steps <= _MOTION * np.maximum(self.noise, np.median(steps, axis=0))))

    @cached_property
    def rests(self) -> list[tuple[int, int]]:
        """The start and stop row of each stretch that is quiet. Steady vibration is none."""
        if self.still or len(self.raw) == 1:
            return [(0, len(self.raw))]
        found = find_rests(self.values, self.rate, lsb=self.lsb)
        if not self.rate and len(found) > 2:  # a long log of brief rests needs shorter windows
            finer = find_rests(self.values, len(self.raw) / _UNTIMED_RESTS, lsb=self.lsb)
            found = max(found, finer, key=len)
        most = np.ptp(self.values, axis=0).max() / (2 * _MOTION)
        return [(a, b) for a, b in found if self.values[a:b].std(axis=0).max() < most]

    @cached_property
    def liveliest(self) -> int:
        """The index of the channel that varies most."""
        return int(self.values.std(axis=0).argmax())

    @cached_property
    def tones(self) -> list[Tone]:
        """The strongest oscillation in each loud window of the liveliest channel."""
        if len(self.raw) < FEWEST_SAMPLES:
            return []
        windows = in_windows(self.values[:, self.liveliest], _SPECTRA, _SPECTRUM_SAMPLES)
        stds, width = windows.std(axis=1), windows.shape[1]
        loud = windows[stds > _LOUD * stds.max()]
        power = np.abs(np.fft.rfft((loud - loud.mean(axis=1)[:, None]) * np.hanning(width))) ** 2
        tones = []
        for own, peak in zip(power, power.argmax(axis=1), strict=True):
            share = own[max(peak - _PEAK_BINS, 0) : peak + _PEAK_BINS + 1].sum() / own.sum()
            pure = peak >= _PEAK_BINS and share > _TONAL and width >= _SPECTRUM_SAMPLES
            tones.append(Tone(peak / width, bool(pure)))
        return tones

    @property
    def tonal(self) -> bool:
        """Whether most loud windows hold one tone each."""
        return 2 * sum(tone.pure for tone in self.tones) > len(self.tones)

    @property
    def frequency_hz(self) -> float | None:
        """The usual strongest frequency. In a thinned trace it may be an alias."""
        if not (self.rate and self.tones):
            return None
        return self.rate * float(np.median([tone.frequency for tone in self.tones]))


def are_coherent(one: Trace, other: Trace) -> bool:
    """Say whether two traces of one recording share a broad band, as under random vibration."""
    if one.recording is not other.recording or len(one.raw) != len(other.raw):
        return False
    if len(one.raw) < _SPECTRA * _SPECTRUM_SAMPLES:
        return False
    windows = (
        in_windows(t.raw[:, t.liveliest], len(t.raw), _SPECTRUM_SAMPLES) for t in (one, other)
    )
    first, second = (np.fft.rfft(np.diff(w) * np.hanning(_SPECTRUM_SAMPLES - 1)) for w in windows)
    cross = np.abs(np.mean(first * second.conj(), axis=0)) ** 2
    powers = np.mean(np.abs(first) ** 2, axis=0) * np.mean(np.abs(second) ** 2, axis=0)
    return bool(np.mean(cross > _COHERENT * powers) > _BROAD)
