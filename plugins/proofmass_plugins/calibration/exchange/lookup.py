"""Choosing, among many calibrations, the latest one of a sensor from before a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

import numpy as np

from proofmass import DataError, Estimate, Table

SUPERSEDED = "a later one exists"
_MOST_LISTED = 40


@dataclass(frozen=True)
class Moment:
    """A date, with or without a time of day and a time zone."""

    text: str
    at: datetime
    timed: bool

    @classmethod
    def parse(cls, text: object) -> "Moment | None":
        """Read ISO 8601. Anything else gives ``None``."""
        written = str(text).strip()
        try:
            at = datetime.fromisoformat(written)
        except ValueError:
            return None
        try:
            date.fromisoformat(written)
        except ValueError:
            return cls(written, at, True)
        return cls(written, at, False)

    def after(self, other: "Moment") -> bool:
        """Say whether this is known to be the later one. A day is not later than its own hours."""
        if not (self.timed and other.timed):
            return self.at.date() > other.at.date()
        if self.at.tzinfo and other.at.tzinfo:
            return self.at.astimezone(UTC) > other.at.astimezone(UTC)
        return self.at.replace(tzinfo=None) > other.at.replace(tzinfo=None)


@dataclass(frozen=True)
class Candidate:
    """A calibration in a file, and the reason for its rejection, if any."""

    file: str
    estimate: Estimate | None
    rejection: str = ""

    def origin(self, key: str) -> str:
        """Give its serial or date as written, or nothing."""
        origin = self.estimate.diagnostics.get("origin", {}) if self.estimate else {}
        return "" if origin.get(key) is None else str(origin[key]).strip()

    @property
    def moment(self) -> Moment | None:
        """When it was made."""
        return Moment.parse(self.origin("date"))


def same_serial(one: str, other: str) -> bool:
    """Compare serial numbers as text, so that 0123 is not 123, but in any letter case."""
    return one.strip().casefold() == other.strip().casefold()


def judged(candidates: Sequence[Candidate], serial: str, when: Moment) -> list[Candidate]:
    """Reject every candidate but the latest suitable one. Several are left only if they tie."""
    found = [replace(c, rejection=_rejection(c, serial, when)) for c in candidates]
    dates = [c.moment for c in found if c.moment and not c.rejection]
    return [
        replace(c, rejection=SUPERSEDED)
        if not c.rejection and c.moment and any(other.after(c.moment) for other in dates)
        else c
        for c in found
    ]


def _rejection(candidate: Candidate, serial: str, when: Moment) -> str:
    own, made = candidate.origin("serial"), candidate.moment
    if own and not same_serial(own, serial):
        return f"it is for serial {own}"
    if candidate.rejection:
        return candidate.rejection
    if not own:
        return "it states no serial"
    if made is None:
        written = candidate.origin("date")
        return f"its date '{written}' is not like 2024-03-31" if written else "it states no date"
    return f"it was made on {made.text}, after the recording" if made.after(when) else ""


def the_best(candidates: Sequence[Candidate], folder: str, serial: str, when: Moment) -> Candidate:
    """Give the judged candidate that was not rejected, or say why each was rejected."""
    left = [c for c in candidates if c.estimate and not c.rejection]
    if not left:
        # Near misses first, in case the list is cut short.
        ordered = sorted(candidates, key=lambda c: not same_serial(c.origin("serial"), serial))
        more = len(ordered) - _MOST_LISTED
        raise DataError(
            f"{folder} holds no calibration for serial {serial} from before {when.text}",
            *(f"{c.file}: {c.rejection}" for c in ordered[:_MOST_LISTED]),
            f"and {more} more" if more > 0 else "",
            "check `serial` and `date`, or name one file with --set calibration=FILE",
        )
    vectors = [c.estimate.vector for c in left if c.estimate]
    if not all(np.array_equal(vector, vectors[0]) for vector in vectors):
        raise DataError(
            f"{len(left)} different calibrations of serial {serial} are equally recent",
            *(f"{c.file}: {c.origin('date')}" for c in left[:_MOST_LISTED]),
            "name one with --set calibration=FILE, or give their dates a time of day",
        )
    return left[0]


def choice_table(candidates: Sequence[Candidate], chosen: Candidate) -> Table:
    """List the candidates, each with its outcome."""
    columns = {
        "file": [c.file for c in candidates],
        "serial": [c.origin("serial") for c in candidates],
        "date": [c.origin("date") for c in candidates],
        "outcome": [
            "chosen" if c is chosen else c.rejection or "a copy of the chosen one"
            for c in candidates
        ],
    }
    return Table(columns, "Calibrations considered")
