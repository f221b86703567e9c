"""Telling sensors of one kind apart: within a recording, and among the recordings of a file."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from itertools import pairwise

from proofmass import Channel, DataError, Recording
from proofmass_plugins.toolkit.sensors.names import axis_of, sensor_named, stem_of

AXES = 3
# In a recording's metadata: the column and value that its rows have among interleaved ones.
ROWS = "where"
# Words that name a stretch of an experiment, and not a sensor.
STRETCH_NAME = re.compile(
    r"(?i)(?<![a-z])(poses?|pos|position|face|side|up|down|run|trial|test|part|segment|step|burst"
    r"|plateau|speed|rpm|deg|angle|mount(ing)?|turn|rest|c?cw)(?![a-z])"
    r"|(?<![a-z])([+-][xyz]|[xyz][+-]|[xyz]_?(p|n|a|up|down))(?![a-z])"
)
_SENSOR_NAME = re.compile(r"(?i)^/|imu|sensor|acc|gyr|mag|dut|node|device|board")
_VARIANT = re.compile(r"uncal|total|linear|high[ _-]?g|low[ _-]?g")
_FEWEST_POSES = 4  # fewer groups than this are more likely sensors than the poses of one
_MOST_CHOICES = 6


def split(channels: Sequence[Channel]) -> list[list[Channel]]:
    """Divide channels of one kind into sensors of at most three axes, each in x, y, z order."""
    axes = [axis for channel in channels if (axis := axis_of(channel.name)) is not None]
    numbered = len(channels) == AXES and axes == [0] * AXES  # as in x1, x2, x3
    if len(channels) <= AXES and (len(set(axes)) == len(axes) or numbered):
        return [_in_order(channels)] if channels else []
    by_stem: dict[str, list[Channel]] = {}
    for channel in channels:
        by_stem.setdefault(stem_of(channel.name), []).append(channel)
    sensors = []
    for alike in by_stem.values():
        size = AXES if len(alike) <= AXES or not len(alike) % AXES else 1
        sensors += [_in_order(alike[at : at + size]) for at in range(0, len(alike), size)]
    return sensors


def _in_order(channels: Sequence[Channel]) -> list[Channel]:
    if any(axis_of(channel.name) is None for channel in channels):
        return list(channels)
    return sorted(channels, key=lambda channel: axis_of(channel.name) or 0)


def sole_triad(sensors: Sequence[list[Channel]]) -> list[Channel]:
    """Give the one sensor that has three axes, if there is just one."""
    triads = [sensor for sensor in sensors if len(sensor) == AXES]
    return triads[0] if len(triads) == 1 else []


def naming(setting: str, channels: Sequence[Channel]) -> str:
    """Spell the setting that names these channels, ready to paste into any shell."""
    plain = all(re.fullmatch(r"[\w .-]+", c.name) and c.name[:7] != "column " for c in channels)
    keys = [
        channel.name if plain else str(channel.position or channel.name) for channel in channels
    ]
    return f'--set "{setting}=[{", ".join(keys)}]"'


def several_sensors(
    sensors: Sequence[Sequence[Channel]], recording: Recording, what: str, setting: str, *more: str
) -> DataError:
    """Make the error for a recording in which several sensors could be meant."""
    return DataError(
        f"{recording.name} has {len(sensors)} sets of channels that could be the {what}; "
        f"name one with `{setting}`",
        *(naming(setting, sensor) for sensor in sensors[:_MOST_CHOICES]),
        *more,
    )


def source_of(recording: Recording) -> str:
    """Name the file that a recording came in: for a member of an archive, the archive."""
    file = str(recording.metadata.get("file", ""))
    return file.removesuffix(f"/{recording.metadata.get('member')}")


def require_one_a_file(found: Sequence[tuple[Recording, Sequence[Channel]]], what: str) -> None:
    """Stop if the recordings of one file hold different sensors, and not stretches of one."""
    by_file: dict[str, list[tuple[Recording, Sequence[Channel]]]] = {}
    for recording, channels in found:
        if file := source_of(recording):
            by_file.setdefault(file, []).append((recording, channels))
    if len(by_file) > 1 and all(map(sensor_named, by_file)) and _are_variants(by_file):
        raise DataError(
            f"{len(by_file)} files hold different sensors that could be the {what}",
            f"give only one of {', '.join(list(by_file)[:_MOST_CHOICES])}",
        )
    for file, own in by_file.items():
        alike = len({tuple(channel.name for channel in channels) for _, channels in own}) == 1
        if len(own) > 1 and not (alike and _are_stretches([recording for recording, _ in own])):
            choices = [_choosing(*each, own) for each in own[:_MOST_CHOICES]]
            raise DataError(
                f"{file} holds {len(own)} sensors that could be the {what}; choose one", *choices
            )


def _are_stretches(recordings: Sequence[Recording]) -> bool:
    """Say whether a file's recordings of the same channels are its poses or runs."""
    groups = [str(recording.metadata.get("group") or "") for recording in recordings]
    if len({str(r.metadata.get(ROWS)) for r in recordings}) > 1 or _are_variants(groups):
        return False
    if len(set(groups)) == 1 or all(map(STRETCH_NAME.search, groups)):
        return True
    many, named = len(groups) >= _FEWEST_POSES, any(map(_SENSOR_NAME.search, groups))
    if all("member" in recording.metadata for recording in recordings):  # as the files of a folder
        return many or not named
    return not named and (many or _follow_each_other(recordings))


def _are_variants(names: Iterable[str]) -> bool:
    """Say whether names such as `Accelerometer` and `TotalAcceleration` are among these."""
    return len({tuple(_VARIANT.findall(name.lower())) for name in names}) > 1


def _follow_each_other(recordings: Sequence[Recording]) -> bool:
    spans = []
    for recording in recordings:
        timebase = recording.timebase
        if not timebase.rate:
            return False
        start = datetime.fromisoformat(timebase.start or "1970-01-01")
        first = start.replace(tzinfo=start.tzinfo or UTC).timestamp() + timebase.t0
        spans.append((first, first + (recording.samples - 1) / timebase.rate))
    return all(before[1] <= after[0] for before, after in pairwise(sorted(spans)))


def _choosing(
    recording: Recording,
    channels: Sequence[Channel],
    among: Sequence[tuple[Recording, Sequence[Channel]]],
) -> str:
    """Spell the setting that picks one of a file's recordings."""
    group = recording.metadata.get("group")
    if rows := recording.metadata.get(ROWS):
        pairs = ", ".join(f"{column}: {value}" for column, value in rows.items())
        return f'--set "where={{{pairs}}}"'
    if group and sum(other.metadata.get("group") == group for other, _ in among) == 1:
        return f'--set "group={group}"'
    return naming("channels", channels)
