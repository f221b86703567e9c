"""The table's speed at each of the sensor's samples, from an encoder or a speed channel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass import DataError, Dataset, Recording, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import interpolate
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.encoder import (
    FEWEST_COUNTS,
    EvenCounts,
    count_noise,
    even_counts,
)
from proofmass_plugins.toolkit.sample_clock import is_even
from proofmass_plugins.toolkit.sections.timeline import ORIGIN
from proofmass_plugins.toolkit.sensors.channels import REFERENCE
from proofmass_plugins.toolkit.sensors.choosing import (
    first_guess,
    listed,
    measured_in,
    named_like,
    unassigned,
    with_role,
)

_NAMED = named_like(r"enc|speed|rpm|tach|table|angle|position|(^|[^a-z])ref")
_DIVIDES = 1e-3  # relative; a rate from timestamps is seldom exact
_FINE = 2.0**20  # steps per revolution, in which an angle is unwrapped as if it were a count
_WINDOW = 0.1  # seconds over which an encoder's speed is smoothed, to find plateaus


@dataclass(frozen=True)
class Speed:
    """The table's motion, in rad and s.

    Attributes
    ----------
    measured, smooth
        The speed: as measured, so that its means are true; and smoothed, to find plateaus.
    angle_noise
        The standard uncertainty of one reading, if the speed comes from an encoder or an angle.
    angle
        That angle, if it was asked for.
    """

    measured: Array
    smooth: Array
    angle_noise: float | None = None
    angle: Array | None = None

    def take(self, rows: slice) -> "Speed":
        """Give some of the samples, without a copy."""
        angle = None if self.angle is None else self.angle[rows]
        return Speed(self.measured[rows], self.smooth[rows], self.angle_noise, angle)


def with_reference(dataset: Dataset, gyroscope: bool) -> Dataset:
    """Give the role of reference to the one channel whose name or unit says that it is."""
    if any(with_role(recording, REFERENCE) for recording in dataset):
        return dataset
    return Dataset(_marked(recording, gyroscope) for recording in dataset)


def _marked(recording: Recording, gyroscope: bool) -> Recording:
    by_unit = measured_in("rad") if gyroscope else measured_in("rad", "rad/s")
    found = first_guess(unassigned(recording), lambda c: c.unit == "rpm" or _NAMED(c), by_unit)
    if len(found) != 1:
        return recording
    marked = replace(found[0], role=REFERENCE)
    return recording.replace(channels=[marked if c is found[0] else c for c in recording.channels])


def reference_for(sensor: Recording, sensors: list[Recording], dataset: Dataset) -> Recording:
    """Find the recording that holds a trial's speed: its own, its file's, or its match in order."""
    holders = [recording for recording in dataset if with_role(recording, REFERENCE)]
    apart = [recording for recording in holders if recording not in sensors]
    same_file = [r for r in apart if r.metadata.get("file") == sensor.metadata.get("file")]
    if sensor in holders:
        return sensor
    if len(same_file) == 1:
        return same_file[0]
    if len(apart) == len(sensors):
        return apart[sensors.index(sensor)]
    raise DataError(
        f"the table's speed in {sensor.name} is not known",
        f"its channels are {listed(sensor)}",
        "name the encoder or speed channel with --set reference=..., or list the commanded "
        'speeds with --set "speeds_rpm=[0, 30, 60]" or `speeds_deg_s`',
    )


def reference_channel(
    recording: Recording, counts_per_rev: float | None
) -> tuple[str, float, bool]:
    """Give the channel's name, its factor to rad or rad/s, and whether it is an angle."""
    channel, *others = with_role(recording, REFERENCE)
    if others or channel.text:
        raise DataError(
            "the reference of a turntable is one numeric channel",
            "name its encoder or its speed with --set reference=...",
        )
    if units.compatible(channel.unit, "rad/s") or units.compatible(channel.unit, "rad"):
        is_angle = units.compatible(channel.unit, "rad")
        return channel.name, units.factor(channel.unit, "rad" if is_angle else "rad/s"), is_angle
    if counts_per_rev:
        return channel.name, 2 * np.pi / counts_per_rev, True
    raise DataError(
        f"'{channel.name}' is in {channel.unit or 'no stated unit'}, not an angle or a speed",
        "for an encoder, state --set counts_per_rev=..., after quadrature decoding",
        f'otherwise state its unit, such as --set "reference={channel.name}" --set '
        f"reference_unit=rpm",
    )


def measured_speed(
    recording: Recording,
    at: Array | None,
    counts_per_rev: float | None,
    sign: float,
    with_angle: bool,
    clock: Array | None = None,
) -> Speed:
    """Read the reference at some times, or else at its own samples. NaN where it has no record.

    ``clock`` is the `even_times` of all its samples, if those are known already.
    """
    name, scale, is_angle = reference_channel(recording, counts_per_rev)
    time, values = _known_samples(recording, name)
    if at is None and len(time) < recording.samples:
        at = recording.time()
    if not is_angle:
        speed = sign * scale * values
        if at is not None or not is_even(time):
            speed = interpolate(time, speed[:, None], time if at is None else at)[:, 0]
        return Speed(speed, speed)
    per_rev = counts_per_rev or 0.0
    if not per_rev or units.compatible(recording.channel(name).unit, "rad"):
        per_rev, values = _FINE, values * (scale / (2 * np.pi) * _FINE)
    _require_own_samples(recording, name)
    stretches = even_counts(time, values, per_rev, clock=clock if at is None else None)
    del time, values  # the motion takes their place in memory
    found = np.full((3 if with_angle else 2, recording.samples if at is None else len(at)), np.nan)
    if at is None:
        for stretch in stretches:
            _fill(found[:, stretch.rows], stretch.time, stretch, per_rev)
    else:
        _fill_at(found, at, stretches, per_rev)
    found *= sign
    noise = count_noise(stretches) * 2 * np.pi / per_rev if stretches else 0.0
    return Speed(found[0], found[1], noise, found[2] if with_angle else None)


def _known_samples(recording: Recording, name: str) -> tuple[Array, Array]:
    """Give the times and values of the samples that are there."""
    time, values = recording.time(), recording[name]
    backwards, known = np.any(time[1:] < time[:-1]), np.isfinite(values)
    if not known.all():
        time, values = time[known], values[known]
    if len(values) < FEWEST_COUNTS or backwards or not np.ptp(time):
        raise DataError(
            f"'{name}' of {recording.name} is nearly empty, or its time runs backwards",
            "give each run of the table a file of its own",
        )
    return time, values


def _fill_at(found: Array, times: Array, stretches: Sequence[EvenCounts], per_rev: float) -> None:
    """Do as `_fill`, at times in any order. No speed spans a stall."""
    order = None if np.all(times[1:] >= times[:-1]) else np.argsort(times)
    ordered = times if order is None else times[order]
    for stretch in stretches:
        first = np.searchsorted(ordered, stretch.time[0], "left")
        rows = slice(first, np.searchsorted(ordered, stretch.time[-1], "right"))
        _fill(found[:, rows], ordered[rows], stretch, per_rev)
    if order is not None:
        for values in found:
            values[order] = values.copy()


def _fill(found: Array, times: Array, stretch: EvenCounts, per_rev: float) -> None:
    """Fill two rows with the speed, as measured and smoothed, and any third with the angle."""
    for rows in chunks(len(times)):
        near = stretch.around(times[rows], _WINDOW)
        angle = near.turned(per_rev, 0)
        on_grid = np.gradient(angle) * near.rate, near.turned(per_rev, 1), angle
        for values, known in zip(found, on_grid, strict=False):
            values[rows] = np.interp(times[rows], near.grid, known)


def _require_own_samples(recording: Recording, name: str) -> None:
    """A count may wrap, so `resample_hz` only picks among its samples. They must stay even."""
    original = recording.metadata.get(ORIGIN, {}).get("rate")
    ratio = original / recording.rate if original and recording.rate else 1.0
    if abs(ratio - round(ratio)) > _DIVIDES * ratio:
        raise DataError(
            f"the encoder's count '{name}' cannot be interpolated, since it may wrap",
            f"give a `resample_hz` that divides {original:.6g} Hz, or leave it out",
        )
