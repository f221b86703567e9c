"""The ``read`` step: a dataset's files, with the rates, units and roles that the user states."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any, Literal

from proofmass import (
    Channel,
    Context,
    DataError,
    Dataset,
    InputFile,
    Positive,
    Recording,
    Unit,
    UsageError,
    step,
    units,
)
from proofmass_plugins.readers.errors import NotDataError, set_to
from proofmass_plugins.readers.to_recording import SAME_RATE, SIMILAR_RATE
from proofmass_plugins.toolkit.sensors.channels import EXTRA, GYRO, REFERENCE, SENSOR, kind_of
from proofmass_plugins.toolkit.sensors.choosing import listed, uncertainty_of
from proofmass_plugins.toolkit.sensors.loading import with_stated_unit

# In a folder, a file with one of these suffixes that cannot be read is damaged data.
_DATA = {".csv", ".tsv", ".lvm", ".tdms", ".parquet", ".npy", ".mat", ".h5", ".hdf5"}
_OTHER = re.compile(
    r"\.(md|rst|rtf|tex|html?|xml|svg|json|ya?ml|toml|ini|cfg|calib|py|m|c|h|ipynb|sh|bat|md5|bak)"
)
_NOTES = re.compile(r"(?i)(read_?me[^.]*|(.*[ _-])?notes?|licen[cs]e|todo)(\.txt)?$")
_ADVICE = {
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "save the sheet as CSV"),
    **dict.fromkeys((".zip", ".npz", ".7z"), "unpack the archive, and give its files"),
    ".json": "if it is a calibration, give it with --set calibration=FILE",
    ".tdms_index": "it is only an index; give the .tdms file beside it",
}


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
    time: str | None = None,
    time_unit: Unit | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    delimiter: str | None = None,
    decimal: Literal["point", "comma", ".", ","] | None = None,
    encoding: str | None = None,
    names: list[str] | None = None,
    group: str | None = None,
    optional: bool = False,
) -> Dataset | None:
    """Open the dataset's files, each in the format detected from its content.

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
        The sample rate in Hz, for files that do not state it.
    unit, gyro_unit, reference_unit
        The unit of those channels, for files that do not state it.
    format
        The file format, if it cannot be detected from the content.
    time
        The column that holds the time, by name or position, or `none` to use no timestamps.
    time_unit
        The unit of the time column, such as `s` or `ms`.
    date_order
        The order of day, month and year in a date such as 01/02/2024.
    delimiter
        Column delimiter of a text file: `tab`, `comma`, `semicolon`, `space` or any one character.
    decimal
        The decimal mark of a text file.
    encoding
        The encoding of a text file that has no byte-order mark, such as `cp1251`.
    names
        A name for each column of a text file or matrix, as `x` or `x (V)`, in place of its own.
    group
        The group to read from a TDMS or HDF5 file, or the struct from a MATLAB file.
    optional
        Give no result, instead of an error, if no data files were given.
    """
    if optional and not ctx.data:
        return None
    if time_unit and not units.compatible(time_unit, "s"):
        raise UsageError(f"{time_unit} is not a unit of time", "give one such as s, ms, us or min")
    options = {
        "rate": rate,
        "time": time,
        "time_unit": time_unit,
        "date_order": date_order,
        "delimiter": delimiter,
        "decimal": {"point": ".", "comma": ","}.get(decimal or "", decimal),
        "encoding": encoding,
        "names": names,
        "group": group,
    }
    recordings = _open(ctx, format, options)
    roles = {
        SENSOR: channels,
        GYRO: gyro_channels,
        REFERENCE: reference,
        EXTRA: [k for k in keep or () if k],
    }
    named = {role: _regrouped(keys, recordings) for role, keys in roles.items() if keys}
    for key in (key for keys in named.values() for key in keys):
        _check_found(key, recordings, ctx)
    stated = {SENSOR: unit, GYRO: gyro_unit, REFERENCE: reference_unit}
    assigned = [kept for recording in recordings if (kept := _assign(recording, named, ctx))]
    used = {recording.metadata["file"] for recording in assigned}
    for name in dict.fromkeys(recording.metadata["file"] for recording in recordings):
        if name not in used:
            ctx.warn("file_skipped", f"{name} has none of the named channels, and was left out")
    return Dataset(_with_rate(_with_units(r, stated, named, ctx), rate, ctx) for r in assigned)


def _open(ctx: Context, format: str | None, options: Mapping[str, Any]) -> list[Recording]:
    if not ctx.data:
        raise UsageError("no data were given", "name files or a folder after the recipe")
    recordings = []
    for file in ctx.progress(ctx.data):
        suffix = PurePosixPath(file.name.lower().removesuffix(".gz")).suffix
        if suffix == ".tdms_index" and (len(ctx.data) > 1 or not file.named):
            continue
        found = format or ctx.format_of(file)
        try:
            recordings += _read(file, suffix, found, options, ctx)
        except NotDataError as error:
            # An intact file of a binary format may hold results rather than samples.
            if file.named or (suffix in _DATA and _lacks_signature(found)):
                raise
            ctx.warn("file_skipped", f"{error.message}, and was left out")
    if not recordings:
        raise DataError("none of the files holds data", "try one with `proofmass inspect FILE`")
    return recordings


def _lacks_signature(format: str | None) -> bool:
    return not format or format.rpartition(":")[2] == "text"


def _read(
    file: InputFile, suffix: str, found: str | None, options: Mapping[str, Any], ctx: Context
) -> list[Recording]:
    """Read a file. Its content decides the reader; its name, whether a failure is an error."""
    if suffix in _ADVICE and (not found or (suffix == ".json" and _lacks_signature(found))):
        raise NotDataError(f"{file.name} is in no known format", _ADVICE[suffix])
    if not file.named and _lacks_signature(found):
        if _OTHER.fullmatch(suffix) or _NOTES.match(PurePosixPath(file.name).name):
            raise NotDataError(f"{file.name} is not a recording")
        if not found and suffix not in _DATA:
            raise NotDataError(f"{file.name} is in no known format")
    recordings = ctx.read(file, found, **options)
    if not file.named and all(channel.text for r in recordings for channel in r.channels):
        ctx.warn("file_skipped", f"{file.name} holds no numbers, and was left out")
        return []
    return recordings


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
    recording: Recording, named: Mapping[str, Sequence[str]], ctx: Context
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
    if SENSOR in named and not chosen:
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
    if not any(stated.values()):
        return recording
    guessed = {None: SENSOR, "accelerometer": SENSOR, "gyroscope": GYRO, "reference": REFERENCE}
    roles = [c.role or guessed.get(kind_of(c)) for c in recording.channels]
    # Where a channel lacks a unit or has the stated one, the statement is about that one.
    settled = {
        role
        for channel, role in zip(recording.channels, roles, strict=True)
        if role and units.normalise(channel.unit) in (None, stated.get(role))
    }
    channels = []
    for channel, role in zip(recording.channels, roles, strict=True):
        meant = channel.role or (role not in named and not (channel.unit and role in settled))
        unit = stated.get(role or "") if meant else None
        channels.append(with_stated_unit(recording, channel, unit, ctx))
    return recording.replace(channels=channels)


def _with_rate(recording: Recording, rate: float | None, ctx: Context) -> Recording:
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
