"""Steps that change when samples are taken."""

from typing import Annotated

from pydantic import Field

from proofmass import (
    Context,
    DataError,
    NonNegative,
    Positive,
    Recording,
    UsageError,
    step,
)
from proofmass_plugins.toolkit.dsp import even
from proofmass_plugins.toolkit.dsp.resampling import check_lowering, resampled
from proofmass_plugins.toolkit.dsp.signals import signals

_DIVIDES = 1e-4  # relative; a rate from timestamps is seldom exact


@step(version=2)
def decimate(
    recording: Recording,
    ctx: Context,
    *,
    factor: Annotated[int, Field(ge=1)] | None = None,
    rate_hz: Positive | None = None,
    channels: list[str] | None = None,
) -> Recording:
    """Keep every n-th sample, after a zero-phase anti-aliasing filter.

    It is flat to 1e-5 up to 0.4 of the new rate, and attenuates by 100 dB above half of it.

    Parameters
    ----------
    factor
        The old rate divided by the new.
    rate_hz
        The new rate, in place of `factor`. It must divide the old one.
    channels
        Those to filter; by default all signals. Of the others, every n-th sample is kept as is.
    """
    if (factor is None) == (rate_hz is None):
        raise UsageError("`decimate` needs `factor` or `rate_hz`", "give exactly one of them")
    rate, chosen = recording.even_rate(), signals(recording, channels)
    ratio = factor or rate / (rate_hz or rate)
    if abs(round(ratio) / ratio - 1) > _DIVIDES:
        raise DataError(
            f"{rate_hz:g} Hz does not divide the {rate:.6g} Hz of {recording.name}",
            "use `resample`, which reaches any rate",
        )
    check_lowering(recording, chosen, ratio, ctx)
    return even.decimated(recording, chosen, round(ratio), ctx)


@step(version=2)
def resample(
    recording: Recording,
    ctx: Context,
    *,
    rate_hz: Positive | None = None,
    max_gap: NonNegative | None = None,
    channels: list[str] | None = None,
) -> Recording:
    """Put the samples on an even grid of any rate, repairing gaps and repeated times.

    A lower rate is filtered as in `decimate`. A warning lists what was repaired.

    Parameters
    ----------
    rate_hz
        By default the recording's nominal rate.
    max_gap
        The longest gap, in seconds, to bridge with a straight line. In a longer one the
        samples are missing. By default ten sample intervals.
    channels
        Those to interpolate; by default all signals. The others hold their latest value.
    """
    return resampled(recording, signals(recording, channels), rate_hz, max_gap, ctx)
