"""The settings ``resample_hz`` and ``band_hz``, which treat sensor and reference alike."""

from proofmass import Channel, Context, Recording, UsageError, units
from proofmass_plugins.toolkit.dsp.iir import FilterDesign, zero_phase_filtered
from proofmass_plugins.toolkit.dsp.resampling import resampled
from proofmass_plugins.toolkit.sensors.channels import EXTRA, REFERENCE, kind_of
from proofmass_plugins.toolkit.sensors.choosing import measured, named_like
from proofmass_plugins.toolkit.streams import band_limited

_ORDER = 4  # of each pass: steep enough for a resonance an octave away, and it rings little


def at_rate(recording: Recording, rate_hz: float | None, ctx: Context) -> Recording:
    """Put a recording on an even grid. Labels, counters and angles hold their latest value."""
    return resampled(recording, _signals(recording), rate_hz, None, ctx) if rate_hz else recording


def in_band(recording: Recording, band_hz: tuple[float, float] | None, ctx: Context) -> Recording:
    """Filter every signal with one zero-phase Butterworth. A low edge of 0 keeps the mean."""
    if band_hz is None or not (chosen := _signals(recording)):
        return recording
    low, high = band_hz
    if not low < high:
        raise UsageError(
            f"`band_hz` runs from {low:g} to {high:g} Hz", "give the low edge first, as in [0.3, 3]"
        )
    if recording.timebase.uneven:
        recording = resampled(recording, chosen, None, None, ctx)
    metadata = {**recording.metadata, "band_hz": [low, high]}
    cuts_high = high < recording.even_rate() / 2  # a slow logger has nothing above the band
    if low and cuts_high:
        design = FilterDesign("", "butter", "band", _ORDER, [low, high])
    elif low or cuts_high:
        design = FilterDesign("", "butter", "high" if low else "low", _ORDER, [low or high])
    else:
        return recording.replace(metadata=metadata)
    sections = design.sections(recording)
    result = zero_phase_filtered(recording, chosen, sections, design.edges[0], ctx)
    return band_limited(result.replace(metadata=metadata), high)


def _signals(recording: Recording) -> list[Channel]:
    """List the channels that vary smoothly: not labels, counters, flags or angles, which wrap."""
    return [
        channel
        for channel in measured(recording)
        if channel.role != EXTRA
        and (channel.role or kind_of(channel) != "other")
        and not _may_wrap(channel)
    ]


def _may_wrap(channel: Channel) -> bool:
    """Tell an angle or an encoder's count, whose wrap a filter would smear."""
    is_reference = channel.role == REFERENCE or named_like("enc")(channel)
    is_count = is_reference and channel.unit in (None, "count")
    return is_count or units.compatible(channel.unit, "rad")
