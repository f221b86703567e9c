"""Choosing between the time at which a sample was taken and that at which it was logged."""

from dataclasses import dataclass

import numpy as np

from proofmass import Context
from proofmass_plugins.readers.stored_table import Array, Options
from proofmass_plugins.toolkit.reading.options import set_to
from proofmass_plugins.toolkit.reading.rate import SAME_RATE

ARRIVAL = "arrival"  # what the option `time` calls the logger's clock, in every format
_STUCK_SHARE = 0.1  # of the steps; a driver may repeat or omit a stamp now and then
_LONGEST_LATENCY = 1.0  # seconds; a larger offset is not transport, but another clock
_LATENCY_CHANGE = 0.1  # seconds by which a busy logger's usual latency may change
_END_SHARE = 10  # the latency at each end is the median over a tenth of the messages


@dataclass(frozen=True)
class Clock:
    """A time for each message, in int64 nanoseconds. A sensor's stamp is 0 where it is unset."""

    name: str
    times: Array


def choose_clock(
    stamp: Clock | None, arrival: Clock, where: str, options: Options, ctx: Context
) -> Clock:
    """Give the clock that the user names, else the sensor's if it runs, else the logger's."""
    stated = str(options.get("time", "")).strip().casefold()
    if stamp is None or stated in (ARRIVAL, arrival.name.casefold()):
        return arrival
    if stated in ("none", stamp.name.casefold()):
        return stamp
    if _is_stuck(stamp, arrival):
        ctx.warn(
            "stamps_unusable",
            f"'{stamp.name}' of {where} is zero or stuck, so the time of arrival is used, which "
            f"has the logger's jitter; for an even rate give {ctx.setting('rate')} and "
            f"{set_to('time', 'none', ctx)}",
        )
        return arrival
    if difference := _difference(stamp, arrival):
        ctx.warn(
            "clocks_disagree",
            f"'{stamp.name}' of {where} {difference}; it is used, as the sensor's own clock, but "
            f"you can choose the other with {set_to('time', ARRIVAL, ctx)}",
        )
    return stamp


def _is_stuck(stamp: Clock, arrival: Clock) -> bool:
    if not stamp.times.any():
        return bool(arrival.times.any())
    stalls = [int(np.sum(np.diff(clock.times) == 0)) for clock in (stamp, arrival)]
    return stalls[0] > max(_STUCK_SHARE * len(stamp.times), stalls[1])


def _difference(stamp: Clock, arrival: Clock) -> str:
    """Say how the clocks differ by more than latency explains, if they do."""
    known = np.flatnonzero(stamp.times)
    if not len(known):
        return ""
    count = max(len(known) // _END_SHARE, 1)
    ends = known[:count], known[-count:]
    first, last = (np.median(arrival.times[end] - stamp.times[end]) / 1e9 for end in ends)
    elapsed = (np.median(arrival.times[ends[1]]) - np.median(arrival.times[ends[0]])) / 1e9
    if abs(last - first) > max(_LATENCY_CHANGE, SAME_RATE * elapsed):
        return (
            f"advances by {elapsed - (last - first):.6g} s while the time of arrival advances by "
            f"{elapsed:.6g} s"
        )
    if abs(first) > _LONGEST_LATENCY:
        return f"is {abs(first):.4g} s {'behind' if first > 0 else 'ahead of'} the time of arrival"
    return ""
