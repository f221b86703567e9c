"""Finding the angle of each run of an alignment series."""

from collections.abc import Iterator, Sequence

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Recording,
    UsageError,
    units,
)
from proofmass_plugins.toolkit.detection.runs import constant_runs
from proofmass_plugins.toolkit.poses.columns import sensor_recordings
from proofmass_plugins.toolkit.poses.file_numbers import numbers_in
from proofmass_plugins.vibration.pairs import find_pair

_SHORTEST_RUN = 2.0  # seconds; strokes by hand take this long for the fewest periods of a fit


def sensor_recording(
    recording: Recording,
    column: str | None,
    channels: Sequence[str] | None,
    unit: str | None,
    ctx: Context,
) -> Recording:
    """Set the angle's column aside, and give the sensor's channel its role and unit."""
    angles = recording.channel(column) if column else None
    rest = recording.replace(channels=[c for c in recording.channels if c is not angles])
    channels = channels or [find_pair(rest).sensor.name]
    return sensor_recordings(Dataset([rest]), [], channels, unit, ctx)[0]


def angles_of_files(
    data: Dataset, angle: str | list[float] | None, unit: str, ctx: Context
) -> list[float]:
    """Give each file's angle in degrees, from a list or from its name."""
    if not isinstance(angle, list):
        if angle and "{" not in angle:
            data[0].channel(angle)
        angle = numbers_in([r.metadata.get("file", r.name) for r in data], "angle", angle)
    if len(angle) != len(data):
        raise UsageError(
            f"each of the {len(data)} recordings needs one angle",
            f"list them in the files' order with {ctx.setting('angle')}, or name their column",
        )
    return list(units.convert(np.array(angle), unit, "deg"))


def held_angles(
    recording: Recording, name: str, unit: str | None, rate: float, ctx: Context
) -> Iterator[tuple[float, slice]]:
    """Yield each stretch long enough to fit, in which the angle's channel holds one value."""
    channel, group = recording.channel(name), round(recording.even_rate() / rate)
    if channel.text:
        raise DataError(f"the channel '{channel.name}' holds text", "give the angles as numbers")
    if not (unit := unit or channel.unit):
        ctx.warn(
            "unit_assumed",
            f"'{channel.name}' has no unit, and was taken as degrees; state `angle_unit` to "
            f"confirm",
        )
    angles = units.convert(recording[channel.name][::group], unit or "deg", "deg")
    for start, stop in constant_runs(angles):
        if stop - start > _SHORTEST_RUN * rate and np.isfinite(angles[start]):
            yield float(angles[start]), slice(start, stop)
