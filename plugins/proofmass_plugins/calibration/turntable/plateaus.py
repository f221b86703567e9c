"""The ``turntable_plateaus`` step."""

from collections.abc import Sequence
from dataclasses import asdict, astuple
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from proofmass import (
    Context,
    DataError,
    Dataset,
    NonNegative,
    Positive,
    Quantity,
    Table,
    UsageError,
    step,
)
from proofmass_plugins.calibration.turntable import placing, runs
from proofmass_plugins.calibration.turntable.mountings import Mounting, Written, assign
from proofmass_plugins.calibration.turntable.rows import EARTH_RATE, Rig
from proofmass_plugins.calibration.turntable.runs import RPM, Run
from proofmass_plugins.calibration.turntable.speed import with_reference
from proofmass_plugins.toolkit.gravity import local_gravity
from proofmass_plugins.toolkit.sensors.channels import axis_of
from proofmass_plugins.toolkit.sensors.loading import SensorData

Share = Annotated[float, Field(ge=0, le=0.2)]
SmallAngle = Annotated[float, Field(ge=0, le=10)]


@step(version=2)
def turntable_plateaus(
    data: Dataset,
    ctx: Context,
    *,
    sensor: Literal["accelerometer", "gyroscope"] = "accelerometer",
    mountings: Written | None = None,
    label: str | None = None,
    radius: Positive | None = None,
    counts_per_rev: Positive | None = None,
    speeds_rpm: Annotated[list[float], Field(min_length=1)] | None = None,
    clockwise: bool = False,
    radius_tolerance: NonNegative | None = None,
    tilt_deg: SmallAngle | None = None,
    speed_tolerance: Share = 0.0,
    table_tilt_deg: SmallAngle = 0.0,
    min_duration: Positive = 1.0,
    ramps: bool = False,
    gravity: Positive | None = None,
    latitude_deg: float | None = None,
    height: float = 0.0,
) -> Table:
    """Find a turntable's plateaus of constant speed, with the reading and reference on each.

    The speed is the `reference` channel: an encoder's count, an angle or a speed. In a table with
    no time, each row is a plateau. Disturbed plateaus are flagged, and no fit uses them.

    Parameters
    ----------
    sensor
        What is calibrated.
    mountings
        How the sensor sits: `+x in +z up`, `{inward: [1, 1, 0], up: +z, radius: 0.1}`, or
        `{slope_deg: 35, turn_deg: 45}` on a tilted block. Give one for all, a list with one for
        each file, or a mapping from file names, patterns or labels. Trials with equal mountings
        share their errors. A mounting square to the sensor's axes is recognised if not stated.
    label
        The channel whose value names the mounting.
    radius
        The distance from the table's axis to the sensor, in metres.
    counts_per_rev
        The encoder's counts in one revolution, after quadrature decoding.
    speeds_rpm
        The commanded speed of each plateau in order, instead of a `reference` channel. A list may
        repeat for each file or set of files.
    clockwise
        Whether positive speeds are clockwise, seen from above.
    radius_tolerance
        95 % of mountings are within this many metres of their radius. Without it, the
        disagreement between mountings stands in for it.
    tilt_deg
        95 % of mountings are within this angle of their stated orientation, about each axis.
        Without it, the disagreement between mountings stands in for it.
    speed_tolerance
        The 95 % limit of an error common to all speeds, as a share: 0.001 is 0.1 %.
    table_tilt_deg
        How far the table is from level. That adds uncertainty to rests, not to whole turns.
    min_duration
        The shortest plateau, in seconds.
    ramps
        Also use the ramps between plateaus, whose tangential acceleration adds a direction. This
        needs a measured speed.
    gravity, latitude_deg, height
        Local gravity in m/s², or the latitude and the height in metres to compute it from. For a
        gyroscope, the latitude adds the Earth's rotation to the table's.
    """
    if ramps and speeds_rpm:
        raise UsageError("`ramps` needs a measured speed", "name a `reference`, not `speeds_rpm`")
    gyroscope, sign = sensor == "gyroscope", -1.0 if clockwise else 1.0
    rig = Rig(
        gyroscope,
        local_gravity(gravity, latitude_deg, height),
        radius_tolerance,
        tilt_deg,
        speed_tolerance,
        table_tilt_deg,
        float(EARTH_RATE * np.sin(np.radians(latitude_deg or 0))),
    )
    data = with_reference(data, gyroscope)
    found = runs.sensor_on_table(data, gyroscope)
    every = list(runs.split_runs(found, label))
    if not any(len(run.raw) for run in every):
        raise DataError("the data hold no samples", "check the files, and `label` if it is set")
    trials = list(dict.fromkeys(run.trial for run in every))
    stated = dict(zip(trials, assign(mountings, trials, radius, gyroscope), strict=True))
    if speeds_rpm:
        runs.command(every, found, sign * RPM * np.array(speeds_rpm), 2 - gyroscope, min_duration)
    else:
        for run in ctx.progress(every):
            runs.measure(run, found, data, counts_per_rev, sign, ctx)
            runs.find_stretches(run, min_duration, ramps)
    kept = _with_plateaus(every, found, min_duration, ctx)
    axes = _axes(found.names, gyroscope, list(stated.values()))
    placed = placing.completed(kept, [stated[run.trial] for run in kept], rig, axes)
    for mounting in dict.fromkeys(placed):
        alike = [run for run, own in zip(kept, placed, strict=True) if own == mounting]
        placing.flag_outliers(alike, mounting, rig)
    _report(every, found, ctx)
    return _table(kept, placed, rig, found, axes)


def _with_plateaus(
    every: list[Run], sensor: SensorData, duration: float, ctx: Context
) -> list[Run]:
    kept = [run for run in every if any(not s.flag for s in run.stretches)]
    if not kept:
        flags = [s.flag for run in every for s in run.stretches]
        speeds = np.concatenate([run.speed.smooth for run in every if run.speed]) / RPM
        low, high = np.fmin.reduce(speeds), np.fmax.reduce(speeds)
        raise DataError(
            "no undisturbed plateau of constant speed was found",
            f"all {len(flags)} plateaus are disturbed: {flags[0]}"
            if flags
            else f"the speed runs from {low:.3g} to {high:.3g} rpm, but never holds for "
            f"{duration:g} s",
            f"hold at least two speeds for a few seconds each, or {ctx.setting('min_duration')}",
            plots=runs.run_plots(every, sensor),
        )
    for run in every:
        if not run.stretches:
            ctx.warn("no_plateau", f"{run.trial} never holds a speed, and was left out")
    return kept


def _axes(names: Sequence[str], gyroscope: bool, stated: Sequence[Mounting]) -> list[int]:
    """Give each channel's axis. A lone one without x, y or z in its name lies along the input."""
    by_name = [axis for name in names if (axis := axis_of(name)) is not None]
    if len(names) < 3 and len(set(by_name)) == len(names):
        return by_name
    if len(names) == 1:
        driven = stated[0].up if gyroscope else stated[0].inward
        return [int(np.abs(driven).argmax()) if driven else 2 * gyroscope]
    return list(range(len(names)))


def _report(every: Sequence[Run], sensor: SensorData, ctx: Context) -> None:
    flagged = [
        f"{run.trial} at {s.speed / RPM:.4g} rpm ({s.flag})"
        for run in every
        for s in run.stretches
        if s.flag
    ]
    if flagged:
        ctx.warn(
            "disturbed",
            f"left out as disturbed: {'; '.join(flagged[:10])}{'; ...' * (len(flagged) > 10)}; "
            f"check the cable and the clamping, and repeat those trials",
        )
    if all(run.rate for run in every):
        for plot in runs.run_plots(every, sensor):
            ctx.show(plot)


def _table(
    kept: Sequence[Run], placed: Sequence[Mounting], rig: Rig, sensor: SensorData, axes: list[int]
) -> Table:
    rows = [(run, m, s) for run, m in zip(kept, placed, strict=True) for s in run.stretches]
    distinct = list(dict.fromkeys(placed))
    of = {key: np.array([getattr(s, key) for *_, s in rows]) for key in vars(rows[0][2])}
    radius = np.array([mounting.radius or 0.0 for _, mounting, _ in rows])
    motion = rig.motion(radius, of["speed"], of["squared"], of["acceleration"])
    noise = rig.motion_noise(radius, of["speed"], of["speed_u"], of["acceleration_u"], of["still"])
    u = rig.motion_u(radius, motion, noise)
    names = {2: "rate"} if rig.gyroscope else {0: "centripetal", 1: "tangential", 2: "vertical"}
    columns: dict[str, Any] = {
        "trial": [run.trial for run, *_ in rows],
        "mounting": [str(mounting) for _, mounting, _ in rows],
    }
    if of["ramp"].any():
        columns["kind"] = np.where(of["ramp"], "ramp", "plateau")
    if all(run.rate for run in kept):
        columns["start"] = Quantity([run.time[s.start] for run, _, s in rows], "s")
        columns["stop"] = Quantity([run.time[s.stop - 1] for run, _, s in rows], "s")
    columns |= {
        "speed": Quantity(of["speed"], "rad/s", of["speed_u"]),
        **{name: Quantity(motion[:, i], rig.unit, u[:, i]) for i, name in names.items()},
        **{
            f"reading_{'xyz'[axis]}": Quantity(
                of["reading"][:, i], sensor.unit, of["reading_u"][:, i]
            )
            for i, axis in enumerate(axes)
        },
        "flag": of["flag"],
    }
    metadata = {
        "rig": asdict(rig),
        "mountings": [
            [list(p) if isinstance(p, tuple) else p for p in astuple(m)] for m in distinct
        ],
        "group": [distinct.index(mounting) for _, mounting, _ in rows],
        "channels": sensor.names,
        "unit": sensor.unit,
        "axes": axes,
        "samples": [
            [sensor.recordings.index(run.recording), run.first + s.start, run.first + s.stop]
            for run, _, s in rows
        ],
        **{
            key: [None if np.isnan(value) else value for value in of[key].tolist()]
            for key in ("acceleration", "acceleration_u")
        },
        **{key: of[key].tolist() for key in ("squared", "still", "weight", "ramp")},
    }
    return Table(columns, "Plateaus", metadata)
