"""Finding what to compare, and pairing its channels with the reference's."""

import re

from proofmass import (
    Channel,
    Context,
    DataError,
    Dataset,
    Estimate,
    InputFile,
    Recording,
    Result,
    Table,
    UsageError,
    load,
    units,
)
from proofmass_plugins.toolkit.file_writers import table_recording
from proofmass_plugins.toolkit.sensors.channels import axis_of, kind_of
from proofmass_plugins.toolkit.sensors.choosing import Guess, measured_in
from proofmass_plugins.toolkit.sensors.picking import Keys, Picked, free_channels, is_named, pick

_MOST_DERIVATIVES = 2
_OTHER_METHOD = re.compile(r"[xyz]_(chebyshev|smoother|filter)")  # columns beside a path's own


def stored(file: InputFile, step: str | None, ctx: Context) -> Dataset:
    """Give a stored result's tables against time, and its recordings; only one step's if named."""
    inside = [
        member for member in file.members or () if member.location == file.location / "result.h5"
    ]
    if file.members is not None and not inside:
        raise DataError(f"{file.name} holds no result.h5", "name the output folder of a run")
    result: Result = load(ctx.path(inside[0] if inside else file))
    found: list[Recording] = []
    for name in [step] if step else result.results:
        value = result[name]
        tables = value.tables.values() if isinstance(value, Estimate) else [value]
        found += [_timed(t, name) for t in tables if isinstance(t, Table) and "time" in t]
        if isinstance(value, Dataset):
            found += value
        elif isinstance(value, Recording):
            found.append(value)
    if not found:
        raise DataError(
            f"the result of {result.recipe} in {file.name} holds nothing against time",
            "compare a result of displacement, position-fusion, strapdown or apply",
        )
    return Dataset(found)


def refuse_result_as_data(ctx: Context) -> None:
    """Say how a stored result is given, if its folder is among the data."""
    for file in ctx.data:
        if file.location.name == "result.h5":
            folder = file.location.parent.name
            raise UsageError(
                f"{folder} is the result of a run, but is given as data",
                f"give only the reference's file as data, and the result with "
                f"{ctx.setting('result').replace('...', 'FOLDER')}",
            ) from None


def _timed(table: Table, name: str) -> Recording:
    plain = table_recording(Table({k: v for k, v in table.columns.items() if v.value.ndim == 1}))
    time = units.convert(table["time"].value, str(table["time"].unit or "s"), "s")
    arrays = {key: plain[key] for key in plain.names if key != "time"}
    return Recording.from_arrays(
        arrays, {c.name: c.unit for c in plain.channels}, time=time, name=name
    )


def derivatives(signal: Channel, reference: Channel) -> int | None:
    """Count how often the reference must be differentiated to be in the signal's unit."""
    if signal.unit is None and reference.unit is None:
        return 0
    unit = reference.unit
    for count in range(_MOST_DERIVATIVES + 1):
        if units.compatible(signal.unit, unit):
            return count
        unit = units.divide(unit, "s")
    return None


def find_reference(
    data: Dataset, keys: list[str] | None, signal_keys: list[str] | None, signal_elsewhere: bool
) -> Picked:
    """Find the reference: by name, else positions, else angles, else all but the signal."""
    taken: Keys = ()
    if (signal_keys or is_named(data, "channels")) and not signal_elsewhere:
        taken = pick(data, signal_keys, "channels").keys
    guesses: list[Guess] = [
        lambda c: kind_of(c) == "reference",
        measured_in("m"),
        measured_in("rad"),
    ]
    if signal_elsewhere or taken:
        guesses.append(lambda c: kind_of(c) != "other")
    return pick(data, keys, "reference", *guesses, taken=taken)


def find_signal(data: Dataset, keys: list[str] | None, reference: Picked, stored: bool) -> Picked:
    """Find the channels that correspond to the reference's, in its order.

    Of a ``stored`` result's steps, the first that has such channels is taken.
    """
    first, taken = reference.channels[0], reference.keys
    if keys or (is_named(data, "channels") and not stored):
        return pick(
            data, keys, "channels", lambda c: derivatives(c, first) is not None, taken=taken
        )
    for count in range(_MOST_DERIVATIVES + 1):
        found = []
        for recording in data:
            fitting = [c for c in free_channels(recording, taken) if derivatives(c, first) == count]
            if own := [c for c in fitting if not _OTHER_METHOD.fullmatch(c.name)] or fitting:
                found.append(Picked(recording, own))
        if len(found) > 1 and not stored:
            raise DataError(
                "several files have channels that could be the `channels`",
                "; ".join(f"{one.recording.name} has {', '.join(one.names)}" for one in found[:6]),
                'name them with --set "channels=[...]", and give only the files of one experiment',
            )
        if found:
            return Picked(found[0].recording, _by_axis(list(found[0].channels), reference))
    raise DataError(
        f"nothing to compare is in a unit like that of '{first.name}' ({first.unit or 'unknown'})",
        "give a stored result with --set result=FOLDER, or name `channels` of the data",
        "if the reference's file lacks its unit, state it, such as --set reference_unit=mm",
    )


def _by_axis(channels: list[Channel], reference: Picked) -> list[Channel]:
    ours = {axis_of(channel.name): channel for channel in channels}
    theirs = [2 if "height" in name.casefold() else axis_of(name) for name in reference.names]
    if None not in theirs and len(ours) == len(channels) and set(theirs) <= set(ours):
        return [ours[axis] for axis in theirs]
    if len(channels) == len(theirs):
        return channels
    raise DataError(
        f"cannot tell which of {', '.join(c.name for c in channels[:12])} correspond to "
        f"{', '.join(reference.names)}",
        'name them in the order of the reference with --set "channels=[...]"',
    )
