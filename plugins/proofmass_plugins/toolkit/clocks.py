"""The clock times at which recordings started."""

import re
from collections.abc import Sequence
from datetime import datetime

from proofmass import Recording


def clock_offsets(recordings: Sequence[Recording]) -> list[float] | None:
    """Give the seconds from the first one's t = 0 to each one's, if their clocks compare."""
    starts = [recording.timebase.start for recording in recordings]
    clocks = [split_clock(start) for start in starts if start]
    if len(clocks) < len(starts) or len({whole.tzinfo is None for whole, _ in clocks}) > 1:
        return None
    return [(whole - clocks[0][0]).total_seconds() + part - clocks[0][1] for whole, part in clocks]


def split_clock(start: str) -> tuple[datetime, float]:
    """Keep the fraction of a second apart, since `datetime` stops at microseconds."""
    fraction = re.search(r"\.\d+", start)
    whole = datetime.fromisoformat(start).replace(microsecond=0)
    return whole, float(fraction[0]) if fraction else 0.0
