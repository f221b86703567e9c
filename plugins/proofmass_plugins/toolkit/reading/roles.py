"""Giving channels the roles that the user states."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from proofmass import (
    Channel,
    Context,
    DataError,
    Recording,
    UsageError,
)
from proofmass_plugins.toolkit.reading.options import set_to
from proofmass_plugins.toolkit.reading.per_file import FileSettings, Source
from proofmass_plugins.toolkit.sensors.channels import EXTRA, GYRO, REFERENCE, SENSOR, sensors_in
from proofmass_plugins.toolkit.sensors.checks import DROPPED, describe_sensor
from proofmass_plugins.toolkit.sensors.choosing import Guess, listed, uncertainty_of

_SETTINGS = {SENSOR: "channels", GYRO: "gyro_channels", REFERENCE: "reference", EXTRA: "keep"}


def with_roles(sources: Sequence[Source], spared: Guess, ctx: Context) -> list[Source]:
    """Mark the named channels. Recordings that have none of a named sensor's are left out."""
    sharing: dict[tuple[str, ...], list[Recording]] = {}
    for recording, settings in sources:
        for keys in _keys(settings).values():
            sharing.setdefault(keys, []).append(recording)
    spelled = {keys: _regrouped(keys, recordings) for keys, recordings in sharing.items()}
    for keys, recordings in sharing.items():
        for key in spelled[keys]:
            _check_found(key, recordings, ctx)
    assigned = []
    dropped: dict[str, list[str]] = {}
    for source in sources:
        recording, settings = source
        named = {role: spelled[keys] for role, keys in _keys(settings).items()}
        kept = _assign(recording, _own_first(named, recording, settings), spared, ctx)
        dropped.setdefault(source.file, []).extend(_dropped(recording, kept))
        assigned += [Source(kept, settings)] if kept else []
    used = {source.file for source in assigned}
    for name in dict.fromkeys(source.file for source in sources):
        if name not in used:
            ctx.warn("file_skipped", f"{name} has none of the named channels, and was left out")
    return [
        source.with_metadata({DROPPED: lost}) if (lost := dropped[source.file]) else source
        for source in assigned
    ]


def _keys(settings: FileSettings) -> dict[str, tuple[str, ...]]:
    given = {role: getattr(settings.reading, name) or () for role, name in _SETTINGS.items()}
    return {role: tuple(filter(None, keys)) for role, keys in given.items() if any(keys)}


def _own_first(
    named: Mapping[str, Sequence[str]], recording: Recording, settings: FileSettings
) -> dict[str, Sequence[str]]:
    """Let what `files` says of a channel stand against what is said of all files."""
    own = [role for role in named if _SETTINGS[role] in settings.own and role != EXTRA]
    taken = [channel for role in own for key in named[role] if (channel := recording.find(key))]
    return {
        role: keys if role in own or not any(recording.find(key) in taken for key in keys) else ()
        for role, keys in named.items()
    }


def _regrouped(keys: Sequence[str], recordings: Sequence[Recording]) -> list[str]:
    """Decide from the file's names whether a comma separates two channels or is part of one."""
    whole = ",".join(keys)
    parts = [part.strip() for part in whole.removeprefix("[").removesuffix("]").split(",")]
    for names in (keys, [whole], parts):
        if all(any(recording.find(name) for recording in recordings) for name in names):
            return list(names)
    return list(keys)


def _check_found(key: str, recordings: Sequence[Recording], ctx: Context) -> None:
    for recording in recordings:
        for column in () if recording.find(key) else recording.metadata.get("time_columns", ()):
            spellings = [column["name"], str(column["position"]), *column["aliases"]]
            if key.strip().casefold() in map(str.casefold, spellings):
                raise DataError(
                    f"'{key}' is the time column of {recording.name}, not a channel",
                    f"its channels are {listed(recording)}",
                    f"if it is a channel, say so with {set_to('time', 'none', ctx)}",
                )
    if not any(recording.find(key) for recording in recordings):
        recordings[0].channel(key)


def _all_of(keys: Sequence[str], recording: Recording, ctx: Context) -> list[Channel]:
    """Give a sensor's channels, which must lie in one recording and hold numbers."""
    missing = [key for key in keys if not recording.find(key)]
    if missing and recording.name != recording.metadata["file"]:
        raise DataError(
            f"{recording.name} has no channel '{missing[0]}'",
            "the file has several groups or time bases, and a sensor's channels must share one",
            f"see them with `proofmass inspect FILE`; choose a group with {ctx.setting('group')}",
        )
    found = [recording.channel(key) for key in keys]
    for channel in (channel for channel in found if channel.text):
        cells = next(recording.blocks([channel.name]))[channel.name][:3].tolist()
        raise DataError(
            f"'{channel.name}' in {recording.name} holds text, not numbers: {cells}",
            "check that it is the right channel; `proofmass inspect FILE` lists them",
        )
    return found


def _assign(
    recording: Recording, named: Mapping[str, Sequence[str]], spared: Guess, ctx: Context
) -> Recording | None:
    """Put the named channels first, with their roles. A role may lie in another file."""
    chosen: dict[str, Channel] = {}
    for role, keys in named.items():
        if any(recording.find(key) for key in keys) and role != EXTRA:
            found = _all_of(keys, recording, ctx)
        else:
            found = [channel for key in keys if (channel := recording.find(key))]
        for channel in found:
            if channel.name in chosen and role != EXTRA:
                raise UsageError(f"the channel '{channel.name}' is named twice", "name each once")
            chosen.setdefault(channel.name, replace(channel, role=role))
    if SENSOR in named and not chosen and not any(map(spared, recording.channels)):
        return None
    beside = [uncertainty_of(recording, name) for name in chosen]
    rest = [
        c
        for c in recording.channels
        if c.name not in chosen and (SENSOR not in named or c.text or c in beside or spared(c))
    ]
    return recording.replace(channels=[*chosen.values(), *rest])


def _dropped(recording: Recording, kept: Recording | None) -> list[str]:
    """Describe the sensors of which no channel is kept."""
    return [
        describe_sensor(kind, sensor, recording)
        for kind, sensor in sensors_in(recording)
        if not kept or not any(channel.name in kept.names for channel in sensor)
    ]
