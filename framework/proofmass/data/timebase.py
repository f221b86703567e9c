"""When a recording's samples were taken."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_GAP = 1.5  # an interval this many times the usual one has lost a sample
_JITTER = 0.05  # rms scatter of the intervals, relative to the usual one, that is still even


@dataclass(frozen=True)
class Timebase:
    """When samples were taken.

    Parameters
    ----------
    rate
        Samples a second, or ``None`` if unknown. For uneven sampling, the usual rate.
    t0
        The time of the first sample, in seconds.
    start
        The clock time at t = 0 in ISO 8601, with its offset from UTC if known.
    stamped
        Whether the source supplies each sample's time. If not, it follows from the rate.
    uneven
        Why the sampling is not even ("2 gaps, 205 repeated times"). Empty if it is.
    """

    rate: float | None = None
    t0: float = 0.0
    start: str | None = None
    stamped: bool = False
    uneven: str = ""

    @classmethod
    def from_stamps(
        cls, blocks: Iterable[NDArray[np.float64]], start: str | None = None
    ) -> "Timebase":
        """Survey timestamps in seconds, given in blocks, for rate, gaps, repeats and restarts."""
        times = np.concatenate([np.zeros(0), *blocks])
        steps = np.diff(times)
        t0 = float(times[0]) if len(times) else 0.0
        if not np.any(steps > 0):
            return cls(None, t0, start, True, "time does not advance" if len(steps) else "")
        usual = float(np.median(steps[steps > 0]))
        regular = steps[(steps > 0) & (steps <= _GAP * usual)]
        counts = {
            "gaps": np.sum(steps > _GAP * usual),
            "repeated times": np.sum(steps == 0),
            "restarts": np.sum(steps < 0),
        }
        faults = [f"{count} {fault}" for fault, count in counts.items() if count]
        if regular.std() > _JITTER * usual:
            faults.append(f"{regular.std() / usual:.0%} jitter")
        return cls(float(1 / regular.mean()), t0, start, True, ", ".join(faults))
