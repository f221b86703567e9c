"""The rests as numbered sections: stated or detected, less what `exclude` takes out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from proofmass import Context, Quantity, Recording, Series, Table, UsageError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import Spans
from proofmass_plugins.toolkit.sections.numbered import (
    Section,
    counted,
    find_sections,
    listing,
    section_columns,
    section_spans,
)
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sections.timeline import Timeline

FEWEST = 3  # samples; a shorter rest shows neither a level nor a noise
_WINDOW, _FEWEST_IN_WINDOW = 0.1, 8  # seconds, independent samples
_QUIET = 0.02  # the quantile of a record's windows that shows its noise
_MOVING = 6  # times that noise: a window of noise alone does not reach it
_MOST_NAMED = 5  # rests, in a warning


@dataclass(frozen=True)
class Rests:
    """All rests of a record, and the parts of them that count.

    Attributes
    ----------
    spans, ends, owners
        Each part's range among the usable samples and its first and last time, both of shape
        (parts, 2), and its rest.
    zero
        The time of the file's first sample, from which the rests' times count.
    """

    sections: Sequence[Section]
    spans: Spans
    ends: Array
    owners: Sequence[Section]
    zero: float

    def shading(self) -> list[Series]:
        """Shade and number the parts, against seconds from the first sample."""
        ends = self.ends - self.zero
        return [section_spans(self.owners, ends, "at rest")] if len(ends) else []

    def tables(self, rejected: Sequence[Section] = ()) -> dict[str, Table]:
        """Give the table `rests`, if there are any."""
        if not self.sections:
            return {}
        status = dict.fromkeys((rest.number for rest in self.owners), "used")
        status |= dict.fromkeys((rest.number for rest in rejected), "rejected")
        labels = [rest.label for rest in self.sections]
        columns: dict[str, Quantity | list[str]] = {
            **section_columns(self.sections),
            **({"label": labels} if any(labels) else {}),
            "status": [status.get(rest.number, "excluded") for rest in self.sections],
        }
        return {"rests": Table(columns, "Rests")}


def number_rests(
    recording: Recording,
    time: Array,
    detect: Callable[[], Spans],
    stretches: Stretches,
    ctx: Context,
) -> Rests:
    """Number the stated rests, or else those of ``detect``, which index the usable ``time``."""
    rows = np.arange(len(time))
    if len(time) < recording.samples:
        rows = np.searchsorted(np.maximum.accumulate(_known(recording.time())), time)

    def found(_: int) -> list[tuple[str, int, int]]:
        return [("", int(rows[start]), int(rows[stop - 1]) + 1) for start, stop in detect()]

    sections = find_sections([recording], found, stretches, ctx)
    owners = [rest for rest in sections for _ in rest.pieces]
    pieces = np.reshape([piece for rest in sections for piece in rest.pieces], (-1, 2))
    spans = np.searchsorted(rows, pieces)
    _check_stated(counted(sections))
    kept = np.flatnonzero(np.diff(spans)[:, 0] >= FEWEST)
    spans, owners = spans[kept], [owners[at] for at in kept]
    return Rests(sections, spans, time[spans - np.arange(2)], owners, Timeline(recording).zero)


def _known(stamps: Array) -> Array:
    return np.where(np.isfinite(stamps), stamps, -np.inf)


def _check_stated(rests: Sequence[Section]) -> None:
    for at, rest in enumerate(rests):
        if rest.stated and at and rest.start < rests[at - 1].stop:
            fault = f"overlaps {rests[at - 1].describe('rest')}"
        elif rest.stated and rest.stop - rest.start < FEWEST:
            fault = f"holds fewer than {FEWEST} samples"
        else:
            continue
        raise UsageError(f"{rest.describe('rest')} {fault}", *listing(rests, "rest"))


def named(rests: Sequence[Section]) -> str:
    """Name rests in a message, each once."""
    names = list(dict.fromkeys(rest.describe("rest") for rest in rests))
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def moving(values: Array, spans: Spans, rate: float, stride: int, allowed: float) -> list[int]:
    """Index the spans in which a sensor leaves its level by more than its noise and ``allowed``.

    ``stride`` counts the samples from one to the next whose noise is independent.
    """
    width = min(max(round(_WINDOW * rate), _FEWEST_IN_WINDOW * stride), len(values))
    windows = values[: len(values) // width * width].reshape(-1, width, values.shape[1])
    limit = _MOVING * np.sqrt(np.quantile(windows.var(axis=1).sum(axis=1), _QUIET)) + allowed
    found = []
    for at, (start, stop) in enumerate(spans):
        squares = np.sum((values[start:stop] - np.median(values[start:stop], axis=0)) ** 2, axis=1)
        parts = np.array_split(squares, max(len(squares) // width, 1))
        if max(part.mean() for part in parts) > limit**2:
            found.append(at)
    return found


def warn_of_moving(rests: Sequence[Section], ctx: Context) -> None:
    """Warn of stated rests in which the sensor moves."""
    if rests:
        ctx.warn(
            "rest_moves",
            f"the sensor moves during {named(rests)}, but is taken to be at rest there, as stated; "
            "check the times",
        )
