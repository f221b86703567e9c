"""Sorting a dataset's channels into sensors: by role, by name and unit, and else by signal."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from proofmass import Channel, Dataset, Recording, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sensors import grouping
from proofmass_plugins.toolkit.sensors.channels import GYRO, REFERENCE, SENSOR, quantity_of
from proofmass_plugins.toolkit.sensors.choosing import measured, measured_in, named_like
from proofmass_plugins.toolkit.sensors.names import QUANTITIES, axis_of, kind_named
from proofmass_plugins.toolkit.survey.kinds import (
    ACCELEROMETER,
    ANGLE,
    GYROSCOPE,
    POSITION,
    SPEED,
    TEMPERATURE,
    UNKNOWN,
    VELOCITY,
)
from proofmass_plugins.toolkit.survey.odd_columns import odd_columns
from proofmass_plugins.toolkit.survey.sensor import Sensor
from proofmass_plugins.toolkit.survey.traces import FEWEST_SAMPLES, Trace, thinned

AXES = grouping.AXES
_ALL_ROWS, _MOST_ROWS, _FEWEST_ROWS = 1 << 20, 1 << 18, 1 << 11  # kept of all recordings, and one
# The first that fits counts. An attitude is a sensor's own output, and no reference.
_GUESSES = (
    (POSITION, measured_in("m")),
    (VELOCITY, measured_in("m/s")),
    ("other", named_like(r"roll|pitch|yaw|heading|euler|^lat|^lon")),
    (ANGLE, measured_in("rad")),
    (SPEED, named_like(r"rpm|tach|table|speed")),
    (ANGLE, named_like(r"enc(oder)?($|[^a-z])|angle|theta")),
    (VELOCITY, named_like(r"veloc")),
    (POSITION, named_like(r"position|displacement|stroke")),
    (REFERENCE, named_like(r"laser|vibrometer")),
)
_NAMELESS = named_like(r"^column \d+$")
_RAW = measured_in("V", "count", "raw", "Hz", "V/V", "A")  # what a sensor may put out

Found = dict[str, list[Sensor]]  # by kind; more than one are different sensors


def identify(data: Dataset) -> tuple[Found, int]:
    """Give the sensors and references by kind, and the number of samples."""
    rows = int(np.clip(_ALL_ROWS // max(len(data), 1), _FEWEST_ROWS, _MOST_ROWS))
    traces: dict[tuple[str, int, int, bool], list[Trace]] = {}
    samples = 0
    for recording in _relevant(data):
        kept, stride, count = thinned(recording, rows)
        samples += count
        for kind, number, trace, guessed in _sorted(recording, kept, stride):
            traces.setdefault((kind, number, len(trace.channels), guessed), []).append(trace)
    found: Found = {}
    longest = max((len(trace.raw) for own in traces.values() for trace in own), default=0)
    for (kind, _, _, guessed), every in sorted(traces.items(), key=lambda item: -item[0][2]):
        # A short table of unknown numbers beside a long record is a note or a result.
        least = min(longest / FEWEST_SAMPLES, FEWEST_SAMPLES) if guessed else 0
        if not (own := [trace for trace in every if len(trace.raw) >= least]):
            continue
        found.setdefault(kind, []).append(Sensor(kind, own, guessed))
    return _by_signal(found), samples


def _relevant(data: Dataset) -> list[Recording]:
    """Drop those of a file's many topics that hold no inertial sensor, if others do."""
    kinds = [{_kind(channel) for channel in measured(recording)} for recording in data]
    sure = {r.metadata.get("file") for r, k in zip(data, kinds, strict=True) if k & {*QUANTITIES}}
    return [
        recording
        for recording, own in zip(data, kinds, strict=True)
        if recording.metadata.get("file") not in sure or own - {"other", UNKNOWN}
    ]


def _kind(channel: Channel) -> str:
    quantity = quantity_of(channel)
    if channel.role in (SENSOR, GYRO):
        known = quantity if quantity in QUANTITIES else UNKNOWN
        return GYROSCOPE if channel.role == GYRO else known
    guess = next((kind for kind, fits in _GUESSES if fits(channel)), None)
    if channel.role == REFERENCE or quantity == REFERENCE or guess == REFERENCE:
        spins = measured_in("rad/s")(channel)
        return SPEED if spins else guess if guess and guess != "other" else REFERENCE
    if quantity == GYROSCOPE and guess == SPEED and kind_named(channel.name) != GYROSCOPE:
        return SPEED
    if quantity in (*QUANTITIES, TEMPERATURE) or kind_named(channel.name) == "other":
        return str(quantity)
    foreign = channel.unit and not _RAW(channel) and units.is_known(channel.unit)
    return guess or ("other" if quantity or foreign else UNKNOWN)


def _sorted(
    recording: Recording, kept: dict[str, Array], stride: int
) -> Iterator[tuple[str, int, Trace, bool]]:
    """Yield each sensor's kind, its number among those of the kind, and whether it is a guess."""
    by_kind: dict[str, list[Channel]] = {}
    for channel in measured(recording):
        if channel.name in kept and np.isfinite(kept[channel.name]).any():
            by_kind.setdefault(_kind(channel), []).append(channel)
    by_kind.pop("other", None)
    every = sorted((c for own in by_kind.values() for c in own), key=lambda c: c.position or 0)
    if by_kind.keys() == {UNKNOWN} or all(map(_NAMELESS, every)):
        for kind, odd in odd_columns([Trace.of(recording, [c], kept, stride) for c in every]):
            (channel,) = odd.channels
            if _kind(channel) in (UNKNOWN, REFERENCE, ACCELEROMETER):
                by_kind[_kind(channel)].remove(channel)
                # A stated `unit` goes to every nameless column, but means the sensor's.
                bare = replace(channel, unit=None) if _kind(channel) == ACCELEROMETER else channel
                yield kind, 0, replace(odd, channels=[bare]), True
    unknown = by_kind.get(UNKNOWN, [])
    if len(unknown) > 2 and (stated := [channel for channel in unknown if channel.role]):
        by_kind[UNKNOWN] = stated
    for kind, channels in by_kind.items():
        for number, own in enumerate(_split(kind, channels)):
            if len((trace := Trace.of(recording, own, kept, stride)).raw):
                yield kind, number, trace, kind == UNKNOWN


def _split(kind: str, channels: list[Channel]) -> list[list[Channel]]:
    """Divide channels into sensors. Two that name no axis may be a sensor and its reference."""
    apart = len(channels) == 2 and all(axis_of(c.name) is None for c in channels)
    if kind in (TEMPERATURE, ANGLE, SPEED) or (apart and not all(c.role for c in channels)):
        return [[channel] for channel in channels]
    return grouping.split(channels)


def _by_signal(found: Found) -> Found:
    """Give kinds to nameless sensors. One that may be of any kind stays `UNKNOWN`."""
    unknown = found.pop(UNKNOWN, [])
    named = found.keys() & {*QUANTITIES}
    if len(unknown) == 1 and len(unknown[0].traces) == 2 and not found:
        unknown = _two_loggers(unknown[0])
    triads = [sensor for sensor in unknown if sensor.axes == AXES]
    if len(triads) > 1 and not named:
        accel, gyro = sorted(triads[:2], key=_like_gravity, reverse=True)
        if _like_gravity(accel) > 2 * _like_gravity(gyro):
            found[ACCELEROMETER] = [replace(accel, kind=ACCELEROMETER)]
            found[GYROSCOPE] = [replace(gyro, kind=GYROSCOPE)]
            return found
    stated = [sensor for sensor in unknown if sensor.channels[0].role == SENSOR]
    if stated and len(rest := [s for s in unknown if s not in stated]) == 1:
        found.setdefault(REFERENCE, [replace(rest[0], kind=REFERENCE)])
    if unknown and (stated or not named):
        found[UNKNOWN] = [replace(sensor, kind=None) for sensor in stated or triads or unknown]
    return found


def _two_loggers(both: Sensor) -> list[Sensor]:
    """Take two files as two sensors, if only one rests in many poses or both shake alike."""
    pair = [replace(both, traces=[trace]) for trace in both.traces]
    if both.axes == AXES:
        levels = sorted(len(sensor.levels) for sensor in pair)
        return pair if levels[0] == 1 and levels[1] > AXES and not both.still else [both]
    return pair if both.axes == 1 and all(sensor.shakes for sensor in pair) else [both]


def _like_gravity(sensor: Sensor) -> float:
    """Give how far the channels differ at rest, against their range: a gyroscope's hardly do."""
    rests = sensor.rests if len(sensor.rests) else np.median(sensor.traces[0].values, axis=0)[None]
    return float(np.median(np.ptp(rests, axis=1)) / (sensor.extent or 1))
