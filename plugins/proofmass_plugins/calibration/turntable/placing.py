"""Completing each run's mounting, and flagging the plateaus that disagree with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass import Context, DataError, UsageError
from proofmass_plugins.calibration.turntable import axes as by_plateau
from proofmass_plugins.calibration.turntable.mountings import (
    RIGHT_ANGLE_COSINE,
    Mounting,
    Written,
    across,
    assign,
    recognise_axis,
    recognise_ups,
    unused_keys,
    vector,
)
from proofmass_plugins.calibration.turntable.rows import Rig
from proofmass_plugins.calibration.turntable.runs import TableRun
from proofmass_plugins.calibration.turntable.sections import keep_stated
from proofmass_plugins.calibration.turntable.stretches import StretchMeans, line_outliers
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sensors.channels import axis_of
from proofmass_plugins.toolkit.sensors.loading import SensorData

_NEGLIGIBLE = 2e-3  # of the range of a mounting's readings: a smaller residual is no outlier
_ONE_SPEED = 0.05  # of the largest input: a smaller range gives no usable slope
_OFF_LEVEL = np.radians(1.0)  # the table tilt that is allowed for, when judging a rest
_REMEDY = 'state the mountings, such as --set "mountings=[+x in +z up, +z in +y up]"'
_GYRO_REMEDY = "state what is up, as in --set mountings=+z, or that of each plateau in `axes`"


@dataclass(frozen=True)
class Placed:
    """The runs in parts of one mounting each, and the axis, 0 to 2, of each channel.

    ``inferred`` says whether the axis of some turn is known only from the gyroscope under test.
    """

    parts: list[tuple[TableRun, Mounting]]
    channel_axes: list[int]
    inferred: bool


def place(
    all_runs: Sequence[TableRun],
    kept: Sequence[TableRun],
    sensor: SensorData,
    rig: Rig,
    written: Written | None,
    listed_axes: Sequence[str | None] | None,
    radius: float | None,
    ctx: Context,
) -> Placed:
    """Find the mounting of each plateau of the runs that are ``kept``, and flag the outliers.

    It is that of ``listed_axes``, of ``written``, of a section's label, or else of the readings.
    """
    if listed_axes and not rig.gyroscope:
        warn_ignored("axes", "an accelerometer's mountings need two directions each", ctx)
        listed_axes = None
    if listed_axes and written:
        warn_ignored("mountings", "`axes` gives the axis of each plateau", ctx)
        written = None
    trials = list(dict.fromkeys(run.trial for run in all_runs))
    stated = dict(zip(trials, assign(written, trials, radius, rig.gyroscope), strict=True))
    if unused := unused_keys(written, trials):
        warn_ignored("mountings", f"no file or label fits its key {', '.join(unused)}", ctx)
    if radius and not rig.gyroscope and all(m.radius != radius for m in stated.values()):
        warn_ignored("radius", "each mounting states its own", ctx)
    listed = by_plateau.listed_axes(all_runs, listed_axes) if listed_axes else {}
    axes = _channel_axes(sensor.names, rig.gyroscope, [*listed.values(), *stated.values()])
    split, inferred = [], False
    for run in kept:
        mounting = stated[run.trial]
        own = listed or by_plateau.labelled_mountings(run, mounting, radius, rig.gyroscope, ctx)
        own = {s.number: own[s.number] for s in run.stretches if s.number in own}
        if rig.gyroscope and not own and not mounting.up:
            own, inferred = by_plateau.inferred_axes(run, axes), True
        split.append(by_plateau.by_mounting(run, own, rig.gyroscope) if own else [(run, mounting)])
    parts = [part for own_parts in split for part, _ in own_parts]
    mountings = _completed(parts, [m for own_parts in split for _, m in own_parts], rig, axes)
    for mounting in dict.fromkeys(mountings):
        alike = [part for part, m in zip(parts, mountings, strict=True) if m == mounting]
        _flag_outliers(alike, mounting, rig)
    keep_stated(parts, ctx)
    for run, own_parts in zip(kept, split, strict=True):
        run.stretches = [stretch for part, _ in own_parts for stretch in part.stretches]
    return Placed(list(zip(parts, mountings, strict=True)), axes, inferred)


def _channel_axes(names: Sequence[str], gyroscope: bool, stated: Sequence[Mounting]) -> list[int]:
    """Give each channel's axis. A single one without x, y or z in its name lies along the input."""
    by_name = [axis for name in names if (axis := axis_of(name)) is not None]
    if len(names) < 3 and len(set(by_name)) == len(names):
        return by_name
    if len(names) == 1:
        driven, default = (stated[0].up, 2) if gyroscope else (stated[0].inward, 0)
        return [int(np.abs(driven).argmax()) if driven else default]
    return list(range(len(names)))


def _driven_input(stretches: Sequence[StretchMeans], mounting: Mounting, rig: Rig) -> Array:
    """Give the input that the speed causes."""
    if rig.gyroscope:
        return np.array([stretch.speed for stretch in stretches])
    return np.array([stretch.squared * (mounting.radius or 0) for stretch in stretches])


def _usable_plateaus(run: TableRun) -> list[StretchMeans]:
    return [stretch for stretch in run.stretches if not stretch.flag and not stretch.ramp]


def _line(runs: Sequence[TableRun], mounting: Mounting, rig: Rig) -> Array | None:
    """Give the readings' slope against the input, and their value at rest, shape (2, d)."""
    held = [stretch for run in runs for stretch in _usable_plateaus(run)]
    inputs = _driven_input(held, mounting, rig)
    if len(held) < 2 or np.ptp(inputs) <= _ONE_SPEED * np.abs(inputs).max():
        return None
    return np.polyfit(inputs, np.array([stretch.reading for stretch in held]), 1)


def _completed(
    runs: Sequence[TableRun], stated: Sequence[Mounting], rig: Rig, axes: Sequence[int]
) -> list[Mounting]:
    """Fill in, from the readings, the directions that were not stated."""
    if not rig.gyroscope and any(mounting.radius is None for mounting in stated):
        raise UsageError(
            "the radius is not stated",
            "give the distance from the table's axis to the sensor in metres: --set radius=0.14",
        )
    key = "up" if rig.gyroscope else "inward"
    found = []
    for run, mounting in zip(runs, stated, strict=True):
        if getattr(mounting, key) is None:
            line = _line([other for other in runs if other.trial == run.trial], mounting, rig)
            if line is None or (axis := recognise_axis(line[0], axes)) is None:
                why = "it holds one speed only" if line is None else "no one axis follows the speed"
                raise DataError(
                    f"the mounting in {run.trial} cannot be recognised: {why}",
                    _GYRO_REMEDY if rig.gyroscope else _REMEDY,
                )
            if mounting.up and abs(np.dot(axis, mounting.up)) > RIGHT_ANGLE_COSINE:
                raise DataError(f"in {run.trial} the axis that is up follows the speed", _REMEDY)
            mounting = Mounting(**{**vars(mounting), key: axis})
        found.append(mounting)
    return found if all(m.up for m in found) else _with_ups(runs, found, rig, axes)


def _with_ups(
    runs: Sequence[TableRun], mountings: Sequence[Mounting], rig: Rig, axes: Sequence[int]
) -> list[Mounting]:
    if len(axes) < 3:  # what points up is then taken to be an axis without a channel
        ups = [[u for u in across(m.frame[:, 0]) if not u[list(axes)].any()] for m in mountings]
        if not all(m.up or up for m, up in zip(mountings, ups, strict=True)):
            raise DataError("what points up cannot be recognised from so few channels", _REMEDY)
        return [
            m if m.up else replace(m, up=vector(u[0])) for m, u in zip(mountings, ups, strict=True)
        ]
    lines = []
    for run, mounting in zip(runs, mountings, strict=True):
        alike = [other for other, m in zip(runs, mountings, strict=True) if m == mounting]
        own = _line([run], mounting, rig)
        lines.append(_line(alike, mounting, rig) if own is None else own)
    known = np.array([line for line in lines if line is not None])
    if len(known) == len(lines):
        one_g = rig.gravity * np.median(np.linalg.norm(known[:, 0], axis=1))
        if one_g and (found := recognise_ups(known[:, 1] / one_g, mountings)):
            return [replace(m, up=up) for m, up in zip(mountings, found, strict=True)]
    raise DataError(
        "what points up in each mounting cannot be recognised from the readings",
        f"found so far: {', '.join(dict.fromkeys(map(str, mountings)))}",
        "check `radius` and the speed's unit, or " + _REMEDY,
    )


def _flag_outliers(runs: Sequence[TableRun], mounting: Mounting, rig: Rig) -> None:
    """Flag the plateaus of one mounting that lie far off the line through the others."""
    held = [(run, stretch) for run in runs for stretch in _usable_plateaus(run)]
    stretches, line = [stretch for _, stretch in held], _line(runs, mounting, rig)
    if line is None:
        return
    inputs, slope = _driven_input(stretches, mounting, rig), np.linalg.norm(line[0])
    off_level = 0.0 if rig.gyroscope else _OFF_LEVEL * rig.gravity
    least = slope * (
        _NEGLIGIBLE * np.ptp(inputs) + off_level * np.array([s.still for s in stretches])
    )
    readings, u = np.array([(s.reading, s.reading_u) for s in stretches]).transpose(1, 0, 2)
    for index in np.flatnonzero(line_outliers(inputs, readings, u, least)):
        run, stretch = held[index]
        flagged = replace(stretch, flag="it disagrees with the mounting's other plateaus")
        run.stretches = [flagged if other is stretch else other for other in run.stretches]
