"""The ``read`` step: a dataset's files, with what the files themselves do not say."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from proofmass import (
    Channel,
    Context,
    DataError,
    Dataset,
    Positive,
    Recording,
    Unit,
    UsageError,
    step,
)
from proofmass_plugins.channels import EXTRA, GYRO, REFERENCE, SENSOR, kind_of, uncertainty_of


@step(version=1)
def read(
    ctx: Context,
    *,
    channels: list[str] | None = None,
    gyro_channels: list[str] | None = None,
    reference: list[str] | None = None,
    keep: list[str | None] | None = None,
    rate: Positive | None = None,
    unit: Unit | None = None,
    gyro_unit: Unit | None = None,
    reference_unit: Unit | None = None,
    format: str | None = None,
) -> Dataset:
    """Open the dataset's files, each by the format that its content shows.

    The channels named here keep that role through later steps. Naming `channels` drops the
    numeric channels that no option names.

    Parameters
    ----------
    channels
        The sensor's channels, by name or by column position from 1.
    gyro_channels
        The gyroscope's channels, when there are two sensors.
    reference
        The channels that hold the reference quantity.
    keep
        Further channels that later steps need, such as a label or a temperature.
    rate
        The sample rate in Hz, for files that do not say it.
    unit, gyro_unit, reference_unit
        The unit of those channels, for files that do not say it.
    format
        The format's name, if the content does not settle it.
    """
    recordings = _open(ctx, format)
    roles = {
        SENSOR: channels,
        GYRO: gyro_channels,
        REFERENCE: reference,
        EXTRA: [k for k in keep or () if k],
    }
    named = {role: keys for role, keys in roles.items() if keys}
    for keys in named.values():
        for key in keys:
            if not any(recording.find(key) for recording in recordings):
                recordings[0].channel(key)
    stated = {SENSOR: unit, GYRO: gyro_unit, REFERENCE: reference_unit}
    assigned = [kept for recording in recordings if (kept := _assign(recording, named, ctx))]
    return Dataset(_with_rate(_with_units(r, stated, named, ctx), rate, ctx) for r in assigned)


def _open(ctx: Context, format: str | None) -> list[Recording]:
    if not ctx.data:
        raise UsageError("no data were given", "name files or a folder after the recipe")
    recordings = []
    for file in ctx.progress(ctx.data):
        if file.named or format or ctx.format_of(file):
            recordings += ctx.read(file, format)
        else:
            ctx.warn("file_skipped", f"{file.name} is in no known format, and was left out")
    if not recordings:
        raise DataError("none of the files holds data", "try one with `proofmass inspect FILE`")
    return recordings


def _assign(
    recording: Recording, named: Mapping[str, Sequence[str]], ctx: Context
) -> Recording | None:
    """Put the named channels first, with their roles. A role may lie in another file."""
    chosen: dict[str, Channel] = {}
    for role, keys in named.items():
        if any(recording.find(key) for key in keys) and role != EXTRA:
            found = [recording.channel(key) for key in keys]
        else:
            found = [channel for key in keys if (channel := recording.find(key))]
        for channel in found:
            if channel.name in chosen and role != EXTRA:
                raise UsageError(f"the channel '{channel.name}' is named twice", "name each once")
            chosen.setdefault(channel.name, replace(channel, role=role))
    if SENSOR in named and not chosen:
        ctx.warn(
            "file_skipped", f"{recording.name} has none of the named channels, and was left out"
        )
        return None
    beside = [uncertainty_of(recording, name) for name in chosen]
    rest = [
        c
        for c in recording.channels
        if c.name not in chosen and (SENSOR not in named or c.text or c in beside)
    ]
    return recording.replace(channels=[*chosen.values(), *rest])


def _with_units(
    recording: Recording,
    stated: Mapping[str, str | None],
    named: Mapping[str, object],
    ctx: Context,
) -> Recording:
    guessed = {None: SENSOR, "accelerometer": SENSOR, "gyroscope": GYRO, "reference": REFERENCE}
    channels = []
    for channel in recording.channels:
        guess = guessed.get(kind_of(channel))
        unit = stated.get(channel.role or (guess if guess and guess not in named else ""))
        if unit and channel.unit not in (None, unit):
            ctx.warn(
                "unit_overridden",
                f"{recording.name} has '{channel.name}' in {channel.unit}; it is taken as {unit}, "
                f"as stated",
            )
        channels.append(replace(channel, unit=unit) if unit else channel)
    return recording.replace(channels=channels)


def _with_rate(recording: Recording, rate: float | None, ctx: Context) -> Recording:
    if rate is None:
        return recording
    if recording.rate and abs(rate / recording.rate - 1) > 1e-3:
        ctx.warn(
            "rate_contradicted",
            f"{recording.name} says {recording.rate:.6g} Hz; it is taken as {rate:g} Hz, as stated",
        )
    return recording.replace(
        timebase=replace(recording.timebase, rate=rate, stamped=False, uneven="")
    )
