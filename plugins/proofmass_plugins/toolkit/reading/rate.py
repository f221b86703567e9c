"""Giving a recording the sample rate that the user states."""

from dataclasses import replace

from proofmass import (
    Context,
    Recording,
)

SAME_RATE = 1e-3  # relative; the core takes a clock that wanders by less as even
SIMILAR_RATE = 0.01  # relative; this confirms a rate, as uneven timestamps give it only roughly


def with_rate(recording: Recording, rate: float | None, ctx: Context) -> Recording:
    """Apply a stated rate. It never hides gaps that the timestamps show."""
    if rate is None:
        return recording
    timebase = recording.timebase
    keeps = bool(timebase.stamped and timebase.uneven)
    tolerance = max(
        recording.metadata.get("rate_tolerance", 0), SIMILAR_RATE if keeps else SAME_RATE
    )
    if timebase.rate and abs(rate / timebase.rate - 1) > tolerance:
        evidence = "the timestamps of" if "time_columns" in recording.metadata else "the header of"
        outcome = "they are uneven, so they are used" if keeps else "the stated rate is used"
        ctx.warn(
            "rate_contradicted",
            f"the rate is stated as {rate:g} Hz, but is {timebase.rate:.6g} Hz by {evidence} "
            f"{recording.name}; {outcome}",
        )
    if keeps:
        return recording
    return recording.replace(timebase=replace(timebase, rate=rate, stamped=False))
