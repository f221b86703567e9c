"""The sections that the page starts from: rests, and plateaus or bursts where those fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proofmass import Channel, Context, DataError, Dataset, Recording, units
from proofmass_plugins.reporters.explorer.envelope import MOST_KEPT, Envelope
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.bursts import dominant_frequency, find_bursts
from proofmass_plugins.toolkit.detection.plateaus import find_plateaus
from proofmass_plugins.toolkit.poses.layout import POSE_JUMP, Layout, extent_of, jumps_between_poses
from proofmass_plugins.toolkit.poses.stretches import find_poses
from proofmass_plugins.toolkit.sections.numbered import Section
from proofmass_plugins.toolkit.sensors import grouping
from proofmass_plugins.toolkit.sensors.channels import REFERENCE, Kind, candidates, holding, kind_of
from proofmass_plugins.toolkit.sensors.choosing import measured, measured_in, named_like, unassigned

Spans = list[tuple[int, int]]
_KINDS: tuple[Kind, ...] = ("accelerometer", "gyroscope", "magnetometer")
_SPEED = named_like(r"speed|rpm|tach")
_ANGLE = named_like(r"enc(oder)?($|[^a-z])|angle")
_MOTION = measured_in("m", "m/s")
_TURNING = 0.05  # of the greatest speed: a slower plateau may be a standstill
_MOSTLY = 0.3  # of the time: a turntable holds its speeds, and a posed sensor rests, for longer
_FEWEST_PERIODS = 5  # of vibration in a burst; a move from rest to rest has one or two


@dataclass(frozen=True)
class Proposal:
    """Sections of one kind in one recording, each a number, a start time and a stop time.

    ``numbered`` says that the pose calibrations give them the same numbers.
    """

    what: str
    channels: Sequence[str]
    sections: Sequence[tuple[int, float, float]]
    numbered: bool = False


@dataclass(frozen=True)
class Sensor:
    """The sensor that a file holds: its channels in each recording that has it."""

    kind: Kind
    channels: dict[Recording, list[Channel]]

    def names_in(self, recording: Recording) -> list[str]:
        """Name the channels in which a recording's sections are sought."""
        if recording not in self.channels:
            return []
        return [c.name for c in (*self.channels[recording], *_rotation(recording))]


def sensor_of(data: Dataset) -> Sensor:
    """Choose the accelerometer, else the gyroscope, the magnetometer, or unknown channels."""
    found = [Sensor(kind, _holders(data, kind)) for kind in _KINDS]
    for sensor in found:
        for channels in sensor.channels.values():
            unnamed_triad = len(channels) == grouping.AXES and sensor is found[0]
            if unnamed_triad or channels[0].role or kind_of(channels[0]) == sensor.kind:
                return sensor
    return found[0]


def _holders(data: Dataset, kind: Kind) -> dict[Recording, list[Channel]]:
    try:
        recordings = holding(data, kind)
    except DataError:  # there are several such sensors, and each gets its own sections
        recordings = list(data)
    found = {}
    for recording in recordings:
        references = [*_rotation(recording), *filter(_MOTION, unassigned(recording))]
        free = [c for c in candidates(recording, kind) if c not in references]
        if free:
            found[recording] = max(grouping.split(free), key=len)
    return found


def _rotation(recording: Recording) -> list[Channel]:
    """Give the channel of a table's speed or angle, if there is just one."""
    found = [
        channel
        for channel in measured(recording)
        if channel.role in (None, REFERENCE)
        and (_is_speed(channel) or _ANGLE(channel) or _is_reference(channel, "rad"))
    ]
    return found if len(found) == 1 else []


def _is_speed(channel: Channel) -> bool:
    named = _SPEED(channel) and not units.compatible(channel.unit, "m/s")
    return named or channel.unit == "rpm" or _is_reference(channel, "rad/s")


def _is_reference(channel: Channel, unit: str) -> bool:
    return channel.role == REFERENCE and units.compatible(channel.unit, unit)


def numbered_poses(data: Dataset, sensor: Sensor, ctx: Context) -> list[Section]:
    """Find the poses as the pose calibrations do. Give none where their numbers may differ."""
    channels = [channel for recording in data for channel in measured(recording)]
    # A reference or an angle may mark the poses, which are then not sought as rests.
    marked = any(c.role == REFERENCE or kind_of(c) in (REFERENCE, "angle") for c in channels)
    samples = sum(recording.samples for recording in sensor.channels)
    if marked or any(map(_rotation, data)):
        return []
    if sensor.kind != "accelerometer" or not 0 < samples <= MOST_KEPT:
        return []
    try:
        found = find_poses(data, ctx, kind=sensor.kind, counts=(1, 2, 3))
    except DataError:  # a run would stop, and say why
        return []
    means = np.reshape([stretch.mean for stretch in found.stretches], (-1, len(found.channels)))
    ranges = [extent_of(series.y[:, None]) for own in found.traces for series in own]
    posed = extent_of(means) > POSE_JUMP * max(ranges)
    # The ellipsoid numbers the rows of a sweep, which seems to rest here and there.
    rests = sum(stretch.samples for stretch in found.stretches) > _MOSTLY * samples
    return found.sections if posed and rests and found.recordings == list(sensor.channels) else []


def proposals_for(
    recording: Recording, sensor: Sensor, envelope: Envelope, poses: Sequence[Section]
) -> list[Proposal]:
    """Give each kind of sections that a recording shows, the likeliest first."""
    if recording not in sensor.channels:
        return []
    names = [channel.name for channel in sensor.channels[recording]]
    if poses:
        index = list(sensor.channels).index(recording)
        own = [(s.number, *envelope.span(s.start, s.stop)) for s in poses if s.recording == index]
        return [Proposal("rests", names, own, numbered=True)]

    def proposal(what: str, channels: Sequence[str], spans: Spans) -> Proposal:
        return Proposal(what, channels, [(n, *envelope.span(*s)) for n, s in enumerate(spans, 1)])

    values = np.column_stack([envelope.kept[name] for name in names])
    rate = recording.rate / envelope.stride if recording.rate else None
    rests = _rests(values, rate)
    found = [proposal("rests", names, rests)]
    for channel in _rotation(recording):
        if rate and (plateaus := _plateaus(_speed(channel, envelope), rate)):
            return [proposal("plateaus", [channel.name], plateaus), *found]
    if _at_one_level(values, rests):
        liveliest = int(np.argmax([extent_of(column[:, None]) for column in values.T]))
        if bursts := _bursts(values[:, liveliest]):
            # With a gyroscope it is more likely carried about than shaken.
            carried = any(kind_of(channel) == "gyroscope" for channel in recording.channels)
            found.insert(1 if carried else 0, proposal("bursts", [names[liveliest]], bursts))
    return found


def _rests(values: Array, rate: float | None) -> Spans:
    if len(values) < 2 or (not rate and jumps_between_poses(values, extent_of(values))):
        return []
    return [(place.start, place.stop) for place in Layout(values, rate).rests()]


def _speed(channel: Channel, envelope: Envelope) -> Array:
    """Give a table's speed at each kept sample, in any unit."""
    values = envelope.kept[channel.name]
    if _is_speed(channel):
        return values
    steps = np.diff(values, prepend=np.nan)
    intervals = np.diff(envelope.kept_times, prepend=np.nan) / (envelope.interval * envelope.stride)
    known = np.flatnonzero(np.abs(steps) < extent_of(values[:, None]) / 2)  # a counter wraps
    if not len(known):
        return np.zeros(len(values))
    speed = steps[known] / np.maximum(np.rint(intervals[known]), 1)
    return np.interp(np.arange(len(values)), known, speed)


def _plateaus(speed: Array, rate: float) -> Spans:
    spans = find_plateaus(speed, rate)
    levels = np.abs([np.median(speed[start:stop]) for start, stop in spans])
    turning = levels > _TURNING * levels.max(initial=0)
    held = np.diff(np.reshape(spans, (-1, 2)))[turning].sum()
    return spans if held > _MOSTLY * len(speed) else []


def _at_one_level(values: Array, rests: Spans) -> bool:
    means = np.reshape([values[a:b].mean(axis=0) for a, b in rests], (-1, values.shape[1]))
    return extent_of(means) <= POSE_JUMP * extent_of(values)


def _bursts(values: Array) -> Spans:
    spans = find_bursts(values, 1.0) or find_bursts(values, 1.0, brief_rests=True)
    if not spans:
        return []
    periods = np.median(np.diff(spans)) * dominant_frequency(values, 1.0)
    return spans if periods >= _FEWEST_PERIODS else []
