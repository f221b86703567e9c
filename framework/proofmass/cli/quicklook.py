"""One pass over a recording, for its statistics, its longest gaps and a plot."""

import heapq
import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass.arrays import Array
from proofmass.data.plot import Axis, Plot, Series, extreme_indices
from proofmass.data.recording import Recording
from proofmass.data.timebase import GAP_INTERVALS
from proofmass.plugin.context import Context

_MOST_VALUES, _MOST_GAPS, _MOST_TRACES, _MOST_CURVES = 20, 5, 32, 8


class RecordingSummary:
    """What a recording holds, gathered block by block. Statistics are over finite values."""

    def __init__(self, recording: Recording, context: Context, keep_traces: bool = False) -> None:
        self.recording = recording
        self.rows = 0
        self._counts: dict[str, int] = defaultdict(int)
        self._statistics: dict[str, tuple[float, float, float]] = {}
        self._values: dict[str, dict[str, None]] = defaultdict(dict)
        self._gaps: list[tuple[float, float]] = []
        self._last = np.zeros(0)
        numeric = [channel.name for channel in recording.channels if not channel.text]
        traced = numeric[:_MOST_TRACES] if keep_traces else []
        self._traces: dict[str, list[Array]] = {name: [] for name in traced}
        self._bin_width = max(recording.samples // 1000, 1) if keep_traces else 1
        timebase = recording.timebase
        self._timed = timebase.stamped or bool(timebase.rate and not timebase.uneven)
        names = recording.names
        if self._timed and (keep_traces or timebase.uneven):
            names = [*names, Recording.TIME]
        for block in context.progress(recording.blocks(names)):
            self._add(block)

    def _add(self, block: Any) -> None:
        count = len(block[self.recording.names[0]])
        for channel in self.recording.channels:
            add = self._add_texts if channel.text else self._add_numbers
            add(channel.name, block[channel.name])
        if Recording.TIME in block:
            self._add_gaps(block[Recording.TIME])
        for name, trace in self._traces.items():
            x = block[Recording.TIME] if self._timed else self.rows + np.arange(count)
            y = np.where(np.isinf(block[name]), np.nan, block[name])
            keep = extreme_indices(y, self._bin_width)
            trace.append(np.column_stack([x[keep], y[keep]]))
        self.rows += count

    def _add_texts(self, name: str, cells: NDArray[np.str_]) -> None:
        cells = cells[cells != ""]
        self._counts[name] += len(cells)
        if len(self._values[name]) < _MOST_VALUES:
            self._values[name].update(dict.fromkeys(cells.tolist()))

    def _add_numbers(self, name: str, values: Array) -> None:
        finite = values[np.isfinite(values)]
        if not len(finite):
            return
        mean, low, high = self._statistics.get(name, (0.0, math.inf, -math.inf))
        self._counts[name] += len(finite)
        weight = len(finite) / self._counts[name]
        with np.errstate(over="ignore", invalid="ignore"):
            own = finite.mean()
        own = own if np.isfinite(own) else (finite / len(finite)).sum()
        mean = mean * (1 - weight) + float(own) * weight
        self._statistics[name] = mean, min(low, float(finite.min())), max(high, float(finite.max()))

    def _add_gaps(self, times: Array) -> None:
        times, self._last = np.concatenate([self._last, times]), times[-1:]
        if self.recording.timebase.uneven and self.recording.rate:
            steps = np.diff(times)
            at = np.flatnonzero(steps > GAP_INTERVALS / self.recording.rate)
            found = zip(steps[at].tolist(), times[at].tolist(), strict=True)
            self._gaps = heapq.nlargest(_MOST_GAPS, [*self._gaps, *found])

    @property
    def has_numbers(self) -> bool:
        """Whether any channel has a finite value."""
        return bool(self._statistics)

    @property
    def gaps(self) -> list[dict[str, float]]:
        """The longest gaps: the time of the sample before each, and its length, in seconds."""
        return [{"time": time, "length": length} for length, time in self._gaps]

    @property
    def sensors(self) -> dict[str, list[str]]:
        """The channels' names, by the ``sensor`` that a plugin has noted in their metadata."""
        found: dict[str, list[str]] = {}
        for channel in self.recording.channels:
            if sensor := channel.metadata.get("sensor"):
                found.setdefault(str(sensor), []).append(channel.name)
        return found

    def statistics(self, name: str) -> dict[str, Any]:
        """Give a channel's samples, mean, min and max."""
        statistics = self._statistics.get(name, (None, None, None))
        return {
            "samples": self._counts[name],
            **dict(zip(("mean", "min", "max"), statistics, strict=True)),
        }

    def values(self, name: str) -> list[str]:
        """Give a text channel's first distinct values."""
        return list(self._values[name])[:_MOST_VALUES]

    def plots(self) -> list[Plot]:
        """Plot the channels, together where they share a unit or, lacking one, a name's start."""
        alike: dict[tuple[str | None, str], list[Series]] = defaultdict(list)
        for channel in self.recording.channels:
            if channel.name in self._traces and channel.name in self._statistics:
                stem = channel.name[:3].lower() if len(channel.name) > 3 else ""
                at, values = np.concatenate(self._traces[channel.name]).T
                series = Series(at, values, channel.name)
                alike[channel.unit, "" if channel.unit else stem].append(series)
        x = Axis("time", "s") if self._timed else Axis("sample")
        caption = "The whole recording, thinned to its peaks. Look for steps, clipping and gaps."
        return [
            Plot(
                self.recording.name,
                x,
                Axis("reading", unit),
                curves[at : at + _MOST_CURVES],
                caption,
            )
            for (unit, _), curves in alike.items()
            for at in range(0, len(curves), _MOST_CURVES)
        ]
