"""The table's speed at each of the sensor's samples, from an encoder or a speed channel."""

from dataclasses import dataclass, replace

import numpy as np

from proofmass import DataError, Dataset, Recording, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import interpolate
from proofmass_plugins.toolkit.encoder import encoder_motion, find_wrap, unwrap_counts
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
_FEWEST_SAMPLES = 5  # for the third differences that give an encoder's noise
_WINDOW = 0.1  # seconds over which an encoder's speed is smoothed, to find plateaus


@dataclass(frozen=True)
class Speed:
    """The table's motion, in rad and s.

    Attributes
    ----------
    measured, smooth
        The speed: as measured, so that its means are true; and smoothed, to find plateaus.
    angle, angle_noise
        An encoder's angle, and the standard uncertainty of one of its readings.
    """

    measured: Array
    smooth: Array
    angle: Array | None = None
    angle_noise: float = 0.0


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
    recording: Recording, at: Array, counts_per_rev: float | None, sign: float
) -> Speed:
    """Read the reference, and bring it to the times ``at``. Outside its record it is NaN."""
    name, scale, is_angle = reference_channel(recording, counts_per_rev)
    time, values = recording.time(), recording[name]
    known = np.isfinite(values)
    if known.sum() < _FEWEST_SAMPLES or np.any(np.diff(time) < 0):
        raise DataError(
            f"'{name}' of {recording.name} is nearly empty, or its time runs backwards",
            "give each run of the table a file of its own",
        )
    if not is_angle:
        speed = interpolate(time[known], sign * scale * values[known, None], at)[:, 0]
        return Speed(speed, speed)
    per_rev, counts = counts_per_rev or 0.0, values[known]
    if not per_rev or units.compatible(recording.channel(name).unit, "rad"):
        per_rev, counts = _FINE, counts * (scale / (2 * np.pi) * _FINE)
    _require_own_samples(recording, name)
    counts = sign * unwrap_counts(counts, find_wrap(lambda: [counts], per_rev))
    grid = np.linspace(time[known][0], time[known][-1], len(counts))
    # Gaps are bridged, since the angle across one still gives the true mean speed.
    even, rate = np.interp(grid, time[known], counts), (len(grid) - 1) / np.ptp(grid)
    if np.array_equal(at, time) and known.all() and _sample_noise(counts) < _sample_noise(even):
        # The samples are even and only their stamps jitter, as when a computer stamps them.
        even, at, rate = counts, grid, 1 / np.polyfit(np.arange(len(time)), time, 1)[0]
    motion = encoder_motion(even, rate, per_rev, min(_WINDOW, np.ptp(grid) / 2), wrap=0)
    on_grid = np.column_stack([np.gradient(motion.angle) * rate, motion.speed, motion.angle])
    measured, smooth, angle = interpolate(grid, on_grid, at).T
    return Speed(measured, smooth, angle, _sample_noise(motion.angle))


def _require_own_samples(recording: Recording, name: str) -> None:
    """A count may wrap, so `resample_hz` only picks among its samples. They must stay even."""
    original = recording.metadata.get(ORIGIN, {}).get("rate")
    ratio = original / recording.rate if original and recording.rate else 1.0
    if abs(ratio - round(ratio)) > _DIVIDES * ratio:
        raise DataError(
            f"the encoder's count '{name}' cannot be interpolated, since it may wrap",
            f"give a `resample_hz` that divides {original:.6g} Hz, or leave it out",
        )


def _sample_noise(angle: Array) -> float:
    """Give the noise of one sample, from third differences, which smooth motion does not reach."""
    # The variance of a third difference is 1 + 9 + 9 + 1 times that of a sample.
    return float(np.sqrt(np.mean(np.diff(angle, 3) ** 2) / 20))
