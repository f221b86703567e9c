"""When each reading of an experiment was taken, and how it changed meanwhile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proofmass import Recording, Table
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import clock_offsets
from proofmass_plugins.toolkit.sections.timeline import Timeline

HISTORY = "history"  # its key in a table's metadata
Span = tuple[int, int, int]  # the recording's index, and the start and stop sample
# Behind a low-pass filter one reading shows its noise only roughly, and a chance low estimate would
# pass for drift. So none counts as quieter than this share of the channel's median.
_QUIETEST = 0.7


@dataclass(frozen=True)
class History:
    """What a model of drift needs to know of n readings of c channels.

    Attributes
    ----------
    start, stop
        In seconds on one clock, shape (n,).
    timed
        Whether the pauses between the readings are known. If not, only their order is.
    change, change_u
        Those of each reading's `SteadyMean`, in raw units, shape (n, c). NaN is unknown.
    effects
        How a raw unit of each channel moves the d values of each row of a fit, shape (n, d, c).
    presumed
        Whether to allow for drift even if neither the changes nor the residuals' order show it.
    corners
        For each further kind of drift, the number of the cosine below which its spectrum is flat.
        That suits an error which recurs, such as hysteresis.
    """

    start: Array
    stop: Array
    timed: bool
    change: Array
    change_u: Array
    effects: Array | None = None
    presumed: bool = False
    corners: tuple[float, ...] = ()

    @classmethod
    def of(
        cls,
        recordings: Sequence[Recording],
        spans: Sequence[Span],
        change: ArrayLike,
        change_u: ArrayLike,
    ) -> "History":
        """Place stretches of recordings on one clock, by the files' times or else their order."""
        timelines = {index: Timeline(recordings[index]) for index, _, _ in spans}
        owners = np.array([index for index, _, _ in spans])
        clocked = all(timeline.is_timed for timeline in timelines.values())
        times = np.array(
            [timelines[index].times(ends) if clocked else ends for index, *ends in spans], float
        )
        indices = sorted(timelines)
        extents = np.array([[f(times[owners == i]) for f in (np.min, np.max)] for i in indices])
        offsets = np.array(
            clock_offsets([recordings[i] for i in indices]) or np.zeros(len(indices))
        )
        offsets += [timelines[i].zero if clocked else 0 for i in indices]
        placed = extents + offsets[:, None]
        placed = placed[np.argsort(placed[:, 0])]
        timed = clocked and bool(np.all(placed[1:, 0] >= placed[:-1, 1]))
        if not timed:  # a pause is then taken to be as long as a recording
            lengths = extents[:, 1] - extents[:, 0]
            offsets = np.cumsum(np.r_[0, lengths[:-1] + np.median(lengths)]) - extents[:, 0]
        times += (offsets - offsets.min())[np.searchsorted(indices, owners), None]
        start, stop = times.T
        floored = _floored(np.array(change_u, float), stop - start)
        return cls(start, stop, timed, np.array(change, float), floored)

    @classmethod
    def in_order(cls, count: int, channels: int) -> "History":
        """Give the history of readings of which only the order is known."""
        start, unknown = np.arange(0.0, 2 * count, 2), np.full((count, channels), np.nan)
        return cls(start, start + 1, False, unknown, unknown)

    @classmethod
    def of_table(cls, table: Table, channels: int) -> "History":
        """Give what `as_metadata` left with a table, or else the order of its rows."""
        stored = table.metadata.get(HISTORY)
        if not stored or "section" not in table:
            return cls.in_order(len(table), channels)
        row_of = {number: row for row, number in enumerate(stored["section"])}
        rows = [row_of.get(number, -1) for number in table["section"].value.tolist()]
        start, stop, change, change_u = (
            np.array(stored[key], float) for key in ("start", "stop", "change", "change_u")
        )
        if -1 in rows or len(set(rows)) < len(rows) or change.shape[1:] != (channels,):
            return cls.in_order(len(table), channels)
        return cls(start, stop, stored["timed"], change, change_u).take(rows)

    def as_metadata(self, numbers: Sequence[int]) -> Mapping[str, Any]:
        """Give plain values for the metadata of a table whose column ``section`` is ``numbers``."""
        arrays = {key: getattr(self, key) for key in ("start", "stop", "change", "change_u")}
        plain = {key: _plain(a) for key, a in arrays.items()}
        return {HISTORY: {"section": [int(n) for n in numbers], "timed": self.timed, **plain}}

    @property
    def watched(self) -> bool:
        """Whether the samples of the readings show how steady the sensor was."""
        return bool(np.mean(self.change_u > 0) >= 0.5)

    def acting(self, effects: ArrayLike) -> "History":
        """State the ``effects``, of shape (n, d, c), or (d, c) if all rows share them."""
        shape = (len(self.start), *np.shape(effects)[-2:])
        return replace(self, effects=np.broadcast_to(effects, shape))

    def take(self, rows: Any) -> "History":
        """Keep some of the readings, by an index, a slice or a mask."""
        effects = None if self.effects is None else self.effects[rows]
        start, stop = self.start[rows], self.stop[rows]
        change, change_u = self.change[rows], self.change_u[rows]
        return replace(
            self, start=start, stop=stop, change=change, change_u=change_u, effects=effects
        )


def _floored(change_u: Array, lengths: Array) -> Array:
    """Raise the uncertainties that are far below those of the channel's other readings."""
    for column in change_u.T:
        if (known := (column > 0) & (lengths > 0)).any():
            roots = np.sqrt(lengths[known])
            least = _QUIETEST * np.median(column[known] * roots) / roots
            column[known] = np.maximum(column[known], least)
    return change_u


def _plain(values: Array) -> Any:
    """Give nested lists, with None for NaN."""
    cells = values.astype(object)
    cells[~np.isfinite(values)] = None
    return cells.tolist()
