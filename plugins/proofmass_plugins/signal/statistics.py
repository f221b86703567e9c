"""Statistics of runs of samples, in one pass and bounded memory."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import mean_uncertainty
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import constant_runs
from proofmass_plugins.toolkit.streams import Block

FIELDS = ("count", "mean", "std", "min", "max", "u", "dof", "first", "last")
_BINS = 1024  # a mean's uncertainty needs only the slowest components, which this many bins keep


def describe(rows: Array) -> Array:
    """Give the `FIELDS` of each row of finite samples, shape (rows, fields)."""
    count = rows.shape[1]
    result = np.full((len(rows), len(FIELDS)), np.nan)
    result[:, 0] = count
    if count:
        result[:, 1], result[:, 3], result[:, 4] = (
            f(rows, axis=1) for f in (np.mean, np.min, np.max)
        )
        result[:, 7], result[:, 8] = rows[:, 0], rows[:, -1]
    if count > 1:
        result[:, 2] = rows.std(axis=1, ddof=1)
        width = max(count // _BINS, 1)
        used = count // width * width
        bins = rows[:, :used].reshape(len(rows), -1, width).mean(axis=2)
        u, result[:, 6] = mean_uncertainty(bins.T)
        result[:, 5] = u * np.sqrt(used / count)
    return result


class RunningStatistics:
    """The `FIELDS` of one run of numbers that arrives in parts. Missing samples are left out."""

    def __init__(self) -> None:
        self.count, self.total, self.squares = 0, 0.0, 0.0
        self.low, self.high, self.first, self.last = np.inf, -np.inf, np.nan, np.nan
        # The running total after every `width` samples; thinning it doubles the bins' width.
        self.marks, self.width = np.zeros(1), 1

    def add(self, values: Array) -> None:
        """Take the next samples."""
        values = values if np.isfinite(values).all() else values[np.isfinite(values)]
        if not (size := len(values)):
            return
        self.first, self.last = self.first if self.count else values[0], values[-1]
        self.low, self.high = min(self.low, values.min()), max(self.high, values.max())
        centred = values - self.first
        totals = np.cumsum(centred)
        mean, before = totals[-1] / size, self.total / max(self.count, 1)
        centred -= mean
        self.squares += np.square(centred).sum()
        self.squares += (mean - before) ** 2 * self.count * size / (self.count + size)
        while (self.count + size) // self.width >= 2 * _BINS:
            self.marks, self.width = self.marks[::2], 2 * self.width
        marked = totals[-(self.count + 1) % self.width :: self.width]
        self.marks = np.concatenate([self.marks, self.total + marked])
        self.count, self.total = self.count + size, self.total + totals[-1]

    def result(self) -> Array:
        """Give the fields so far."""
        if self.count < 2:
            return describe(np.full((1, self.count), self.first))[0]
        u, dof = mean_uncertainty(np.diff(self.marks) / self.width)
        u = u * np.sqrt((len(self.marks) - 1) * self.width / self.count)
        mean, std = self.first + self.total / self.count, np.sqrt(self.squares / (self.count - 1))
        return np.array([self.count, mean, std, self.low, self.high, u, dof, self.first, self.last])


class _RunningText:
    """The text that a whole run shares, or none."""

    def __init__(self) -> None:
        self.seen: set[str] = set()

    def add(self, cells: NDArray[np.str_]) -> None:
        if len(self.seen) < 2:
            self.seen |= {str(cells[0]), str(cells[np.argmax(cells != cells[0])])}

    def result(self) -> NDArray[np.str_]:
        return np.array(next(iter(self.seen)) if len(self.seen) == 1 else "")


@dataclass(frozen=True)
class RunStatistics:
    """Each run's key, first sample and length, and by channel the runs' `FIELDS` or their text."""

    keys: NDArray[Any]
    starts: NDArray[np.intp]
    lengths: NDArray[np.intp]
    channels: Mapping[str, NDArray[Any]]


def run_statistics(blocks: Iterable[tuple[NDArray[Any], Block]]) -> RunStatistics | None:
    """Describe each run of samples that have the same key, if there is any.

    ``blocks`` gives a key for each sample, and the channels. A key of NaN or "" is in no run.
    """
    collector = _Collector()
    for keys, block in blocks:
        collector.add(keys, block)
    collector.close()
    if not collector.keys:
        return None
    starts, stops = np.concatenate(collector.bounds).T
    channels = {name: np.concatenate(parts) for name, parts in collector.found.items()}
    return RunStatistics(np.concatenate(collector.keys), starts, stops - starts, channels)


class _Collector:
    """Describes the runs within a block at once, and keeps open the one that reaches its end."""

    def __init__(self) -> None:
        self.done = 0
        self.keys: list[NDArray[Any]] = []
        self.bounds: list[NDArray[np.intp]] = []
        self.found: dict[str, list[NDArray[Any]]] = defaultdict(list)
        self.open: dict[str, RunningStatistics | _RunningText] = {}

    def add(self, keys: NDArray[Any], block: Block) -> None:
        starts, stops = _key_runs(keys)
        if self.open and keys[0] == self.keys[-1][-1]:
            for name, running in self.open.items():
                running.add(block[name][: stops[0]])
            self.bounds[-1][-1, 1] += stops[0]
            starts, stops = starts[1:], stops[1:]
        if self.open and self.bounds[-1][-1, 1] < self.done + len(keys):
            self.close()
        if len(starts):
            self._begin(keys, block, starts, stops)
        self.done += len(keys)

    def _begin(
        self, keys: NDArray[Any], block: Block, starts: NDArray[np.intp], stops: NDArray[np.intp]
    ) -> None:
        self.keys.append(keys[starts])
        self.bounds.append(self.done + np.column_stack([starts, stops]))
        whole = stops < len(keys)
        for name, values in block.items():
            self.found[name].append(_whole_runs(values, starts[whole], stops[whole]))
            if not whole[-1]:
                self.open[name] = (
                    _RunningText() if values.dtype.kind == "U" else RunningStatistics()
                )
                self.open[name].add(values[starts[-1] :])

    def close(self) -> None:
        for name, running in self.open.items():
            self.found[name].append(running.result()[None])
        self.open.clear()


def _key_runs(key: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    starts, stops = constant_runs(key).T
    used = key[starts] != "" if key.dtype.kind == "U" else ~np.isnan(key[starts])
    return starts[used], stops[used]


def _whole_runs(
    values: NDArray[Any], starts: NDArray[np.intp], stops: NDArray[np.intp]
) -> NDArray[Any]:
    """Describe runs that lie within one block, all those of one length at once."""
    if values.dtype.kind == "U":
        changes = np.r_[0, np.cumsum(values[1:] != values[:-1])]
        return np.where(changes[starts] == changes[stops - 1], values[starts], "")
    if not (known := np.isfinite(values)).all():
        before = np.r_[0, np.cumsum(known)]
        values, starts, stops = values[known], before[starts], before[stops]
    result = np.empty((len(starts), len(FIELDS)))
    for length in np.unique(stops - starts):
        alike = stops - starts == length
        windows = np.lib.stride_tricks.sliding_window_view(values, length)
        result[alike] = describe(windows[starts[alike]])
    return result
