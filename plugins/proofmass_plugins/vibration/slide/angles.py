"""The runs of an alignment series: their files, times and angles."""

import re
from collections.abc import Sequence

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Recording,
    UsageError,
    units,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import constant_runs
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.poses.columns import sensor_recordings
from proofmass_plugins.toolkit.poses.file_numbers import numbers_in
from proofmass_plugins.toolkit.sections.numbered import (
    Found,
    Section,
    counted,
    find_sections,
    listing,
)
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.channels import candidates, find_channels
from proofmass_plugins.vibration.pairs import find_pair, may_be_reference

_SHORTEST_RUN = 2.0  # seconds; strokes by hand take this long for the fewest periods of a fit
_STEADY_DEGREES = 0.2  # an encoder may flicker by this much, and settings lie degrees apart


def with_references(
    data: Dataset, channels: Sequence[str] | None
) -> tuple[Dataset, list[Recording | None]]:
    """Give the sensor's recordings, and for each the one that holds its position, if another does.

    Files of two loggers pair off in their order. One file of positions serves all runs.
    """

    def has_sensor(recording: Recording) -> bool:
        named = [recording.find(key) for key in channels] if channels else candidates(recording)
        return any(c and c not in may_be_reference(recording) for c in named)

    sensed = [recording for recording in data if has_sensor(recording)] or list(data)
    alone = [r for r in data if r not in sensed and may_be_reference(r)]
    if not alone or any(map(may_be_reference, sensed)):
        whole = [r for r in data if all(map(r.find, channels or ()))] or list(data)
        return Dataset(whole), [None] * len(whole)
    if len(alone) not in (1, len(sensed)):
        raise DataError(
            f"{len(sensed)} files hold the sensor, but {len(alone)} the position",
            f"those are {', '.join(recording.name for recording in alone[:8])}",
            "give one of each for every run, named so that they sort alike",
        )
    return Dataset(sensed), [alone[index % len(alone)] for index in range(len(sensed))]


def sensor_recording(
    recording: Recording,
    column: str | None,
    channels: Sequence[str] | None,
    unit: str | None,
    reference: Recording | None,
    ctx: Context,
) -> Recording:
    """Set the angle's column aside, and give the sensor's channel its role and unit."""
    angles = recording.channel(column) if column else None
    rest = recording.replace(channels=[c for c in recording.channels if c is not angles])
    if not channels:
        sensor = find_channels(rest, counts=(1,))[0] if reference else find_pair(rest).sensor
        channels = [sensor.name]
    return sensor_recordings(Dataset([rest]), [], channels, unit, ctx)[0]


def find_runs(
    data: Dataset,
    column: str | None,
    angle: str | list[float] | None,
    unit: str | None,
    stretches: Stretches,
    ctx: Context,
) -> list[tuple[Section, float]]:
    """Give each run that counts, with its angle in degrees.

    A run is a stated section, else a stretch in which the ``column`` holds one value, else a file.
    """
    logged = [_logged_angles(recording, column, unit, ctx) for recording in data] if column else []

    def detect(index: int) -> Found:
        if not logged:
            return [("", 0, data[index].samples)]
        shortest = _SHORTEST_RUN * (data[index].rate or data[index].even_rate())
        return [
            ("", start, stop)
            for start, stop in constant_runs(logged[index])
            if stop - start > shortest and np.isfinite(logged[index][start])
        ]

    sections = find_sections(data, detect, stretches, ctx)
    if labelled := _labelled_angles(sections):
        if angle is not None:
            warn_ignored("angle", "the labels of `sections` give the angles", ctx)
        angles = units.convert(np.array(labelled), unit or "deg", "deg")
    elif logged:
        angles = np.array([_held(logged[s.recording], s) for s in sections])
    else:
        angles = units.convert(_listed_angles(data, sections, angle, ctx), unit or "deg", "deg")
    return [(section, float(angles[section.number - 1])) for section in counted(sections)]


def _labelled_angles(sections: Sequence[Section]) -> list[float]:
    labels = [re.sub(r"\s*(°|deg)$", "", section.label) for section in sections]
    try:
        return [float(label) for label in labels]
    except ValueError:
        return []


def _held(angles: Array, section: Section) -> float:
    """Give the one angle that a column holds in a section."""
    values = section.take(angles)
    values = values[np.isfinite(values)]
    if section.pieces and (not len(values) or np.ptp(values) > _STEADY_DEGREES):
        raise DataError(
            f"the angle is missing or changes in {section.describe('run')}",
            "let each of `sections` lie within one setting, or label it with its angle",
        )
    return float(np.median(values)) if len(values) else np.nan


def _listed_angles(
    data: Dataset, sections: Sequence[Section], angle: str | list[float] | None, ctx: Context
) -> Array:
    """Give each section's angle, from a list or from the name of its file."""
    if isinstance(angle, list) and len(angle) == len(sections):
        return np.array(angle)
    if not isinstance(angle, list):
        if angle and "{" not in angle:
            data[0].channel(angle)
        angle = numbers_in([r.metadata.get("file", r.name) for r in data], "angle", angle)
    if len(angle) != len(data):
        raise UsageError(
            f"each of the {len(sections)} runs needs one angle",
            f"list them in order with {ctx.setting('angle')}, or name their column",
            *listing(sections, "run"),
        )
    return np.array([angle[section.recording] for section in sections])


def _logged_angles(recording: Recording, name: str, unit: str | None, ctx: Context) -> Array:
    channel = recording.channel(name)
    if channel.text:
        raise DataError(f"the channel '{channel.name}' holds text", "give the angles as numbers")
    if not (unit := unit or channel.unit):
        ctx.warn(
            "unit_assumed",
            f"'{channel.name}' has no unit, and was taken as degrees; state `angle_unit` to "
            f"confirm",
        )
    return units.convert(recording[channel.name], unit or "deg", "deg")
