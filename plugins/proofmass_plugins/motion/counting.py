"""`sections` and `exclude` where they say which fixes or reference samples count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, Quantity, Recording, Series, Table
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sections.numbered import (
    Section,
    counted,
    find_sections,
    section_columns,
    section_spans,
)
from proofmass_plugins.toolkit.sections.stated import Span, Stretches
from proofmass_plugins.toolkit.sections.timeline import Timeline

_SLACK = 1e-9  # seconds, so that a time that is printed exactly finds its sample


@dataclass(frozen=True)
class Counting:
    """The times that count, in seconds from ``zero``. ``sections`` is ``None`` if all do."""

    sections: Sequence[Section] | None
    excluded: Sequence[Span]
    zero: float

    @classmethod
    def of(cls, clock: Recording, stretches: Stretches, ctx: Context) -> "Counting":
        """Take the user's times from the first sample of the recording ``clock``."""
        timeline, excluded = Timeline(clock), stretches.excluded_times
        if stretches.sections is not None:
            sections = find_sections([clock], lambda index: (), stretches, ctx)
            return cls(counted(sections), excluded, timeline.zero)
        if stretches.excluded_numbers:
            why = "no `sections` are stated to number; give times, as in [[40, 42.5]]"
            warn_ignored("exclude", why, ctx)
        for start, stop in excluded:
            if timeline.sample(start) == timeline.sample(stop):
                ctx.warn(
                    "nothing_excluded",
                    f"`exclude` names {start:g} to {stop:g} s, where {clock.name} has no samples; "
                    "times are seconds from the first sample",
                )
        return cls(None, excluded, timeline.zero)

    @property
    def is_stated(self) -> bool:
        """Whether the user has left anything out."""
        return self.sections is not None or bool(self.excluded)

    def counts(self, time: Array) -> NDArray[np.bool_]:
        """Mark the times that count, given on the clock's own time axis."""
        kept = ~self._within(time, self.excluded)
        if self.sections is not None:
            kept &= self._within(time, [(s.start_s, s.stop_s) for s in self.sections])
        return kept

    def shading(self) -> list[Series]:
        """Shade and number the sections, on the clock's own time axis."""
        ends = self.zero + np.array([(s.start_s, s.stop_s) for s in self.sections or ()])
        return [section_spans(self.sections, ends)] if self.sections else []

    def tables(self, time: Array, errors: Array, unit: str | None) -> dict[str, Table]:
        """Give the table `sections`, if any are stated, with the rms of the errors in each."""
        if not self.sections:
            return {}
        squares = np.nansum(errors**2, axis=1)
        parts = [squares[self._within(time, [(s.start_s, s.stop_s)])] for s in self.sections]
        labels = [section.label for section in self.sections]
        columns: dict[str, Quantity | list[str]] = {
            **section_columns(self.sections),
            **({"label": labels} if any(labels) else {}),
            "samples": Quantity([len(part) for part in parts]),
            "rms": Quantity([np.sqrt(p.mean()) if len(p) else np.nan for p in parts], unit),
        }
        return {"sections": Table(columns, "Sections")}

    def _within(self, time: Array, spans: Sequence[Span]) -> NDArray[np.bool_]:
        seconds, inside = time - self.zero + _SLACK, np.zeros(len(time), dtype=bool)
        for start, stop in spans:
            inside |= (start <= seconds) & (seconds < stop)
        return inside
