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
from proofmass_plugins.calibration.turntable.mountings import Mounting, Written, assign, first_few
from proofmass_plugins.calibration.turntable.rows import EARTH_RATE, Rig
from proofmass_plugins.calibration.turntable.runs import RPM, TableRun
from proofmass_plugins.calibration.turntable.speed import with_reference
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.sensors.channels import axis_of
from proofmass_plugins.toolkit.sensors.loading import SensorData

Fraction = Annotated[float, Field(ge=0, le=0.2)]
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
    speed_tolerance: Fraction = 0.0,
    table_tilt_deg: SmallAngle = 0.0,
    min_duration: Positive = 1.0,
    ramps: bool = False,
    site: Site,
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
        error is estimated from the disagreement between mountings.
    tilt_deg
        95 % of mountings are within this angle of their stated orientation, about each axis.
        Without it, the error is estimated from the disagreement between mountings.
    speed_tolerance
        The 95 % limit of an error common to all speeds, as a fraction: 0.001 is 0.1 %.
    table_tilt_deg
        How far the table is from level. That adds uncertainty to rests, not to whole turns.
    min_duration
        The shortest plateau, in seconds.
    ramps
        Also use the ramps between plateaus, whose tangential acceleration adds a direction. This
        needs a measured speed.
    """
    if ramps and speeds_rpm:
        raise UsageError("`ramps` needs a measured speed", "name a `reference`, not `speeds_rpm`")
    gyroscope, sign = sensor == "gyroscope", -1.0 if clockwise else 1.0
    rig = Rig(
        gyroscope,
        site.local_gravity,
        radius_tolerance,
        tilt_deg,
        speed_tolerance,
        table_tilt_deg,
        float(EARTH_RATE * np.sin(np.radians(site.latitude_deg or 0))),
    )
    data = with_reference(data, gyroscope)
    found = runs.sensor_on_table(data, gyroscope)
    all_runs = list(runs.split_runs(found, label))
    if not any(len(run.raw) for run in all_runs):
        raise DataError("the data hold no samples", "check the files, and `label` if it is set")
    trials = list(dict.fromkeys(run.trial for run in all_runs))
    stated = dict(zip(trials, assign(mountings, trials, radius, gyroscope), strict=True))
    if speeds_rpm:
        power = 1 if gyroscope else 2
        runs.command(all_runs, found, sign * RPM * np.array(speeds_rpm), power, min_duration)
    else:
        for run in ctx.progress(all_runs):
            runs.measure(run, found, data, counts_per_rev, sign, ctx)
            runs.find_stretches(run, min_duration, ramps)
    kept = _with_plateaus(all_runs, found, min_duration, ctx)
    axes = _axes(found.names, gyroscope, list(stated.values()))
    placed = placing.completed(kept, [stated[run.trial] for run in kept], rig, axes)
    for mounting in dict.fromkeys(placed):
        alike = [run for run, own in zip(kept, placed, strict=True) if own == mounting]
        placing.flag_outliers(alike, mounting, rig)
    _warn_and_plot(all_runs, found, ctx)
    return _table(kept, placed, rig, found, axes)


def _with_plateaus(
    all_runs: list[TableRun], sensor: SensorData, duration: float, ctx: Context
) -> list[TableRun]:
    kept = [run for run in all_runs if any(not s.flag for s in run.stretches)]
    if not kept:
        flags = [s.flag for run in all_runs for s in run.stretches]
        speeds = np.concatenate([run.speed.smooth for run in all_runs if run.speed]) / RPM
        low, high = np.fmin.reduce(speeds), np.fmax.reduce(speeds)
        raise DataError(
            "no undisturbed plateau of constant speed was found",
            f"all {len(flags)} plateaus are disturbed: {flags[0]}"
            if flags
            else f"the speed runs from {low:.3g} to {high:.3g} rpm, but never holds for "
            f"{duration:g} s",
            f"hold at least two speeds for a few seconds each, or {ctx.setting('min_duration')}",
            plots=runs.run_plots(all_runs, sensor),
        )
    for run in all_runs:
        if not run.stretches:
            ctx.warn("no_plateau", f"{run.trial} never holds a speed, and was left out")
    return kept


def _axes(names: Sequence[str], gyroscope: bool, stated: Sequence[Mounting]) -> list[int]:
    """Give each channel's axis. A single one without x, y or z in its name lies along the input."""
    by_name = [axis for name in names if (axis := axis_of(name)) is not None]
    if len(names) < 3 and len(set(by_name)) == len(names):
        return by_name
    if len(names) == 1:
        driven, default = (stated[0].up, 2) if gyroscope else (stated[0].inward, 0)
        return [int(np.abs(driven).argmax()) if driven else default]
    return list(range(len(names)))


def _warn_and_plot(all_runs: Sequence[TableRun], sensor: SensorData, ctx: Context) -> None:
    flagged = [
        f"{run.trial} at {s.speed / RPM:.4g} rpm ({s.flag})"
        for run in all_runs
        for s in run.stretches
        if s.flag
    ]
    if flagged:
        ctx.warn(
            "disturbed",
            f"left out as disturbed: {first_few(flagged, '; ')}; "
            "check the cable and the clamping, and repeat those trials",
        )
    if all(run.rate for run in all_runs):
        for plot in runs.run_plots(all_runs, sensor):
            ctx.show(plot)


def _table(
    kept: Sequence[TableRun],
    placed: Sequence[Mounting],
    rig: Rig,
    sensor: SensorData,
    axes: list[int],
) -> Table:
    rows = [(run, m, s) for run, m in zip(kept, placed, strict=True) for s in run.stretches]
    distinct = list(dict.fromkeys(placed))
    fields = {key: np.array([getattr(s, key) for *_, s in rows]) for key in vars(rows[0][2])}
    radius = np.array([mounting.radius or 0.0 for _, mounting, _ in rows])
    motion = rig.motion(radius, fields["speed"], fields["squared"], fields["acceleration"])
    noise = rig.motion_noise(
        radius, fields["speed"], fields["speed_u"], fields["acceleration_u"], fields["still"]
    )
    u = rig.motion_u(radius, motion, noise)
    names = {2: "rate"} if rig.gyroscope else {0: "centripetal", 1: "tangential", 2: "vertical"}
    columns: dict[str, Any] = {
        "trial": [run.trial for run, *_ in rows],
        "mounting": [str(mounting) for _, mounting, _ in rows],
    }
    if fields["ramp"].any():
        columns["kind"] = np.where(fields["ramp"], "ramp", "plateau")
    if all(run.rate for run in kept):
        columns["start"] = Quantity([run.time[s.start] for run, _, s in rows], "s")
        columns["stop"] = Quantity([run.time[s.stop - 1] for run, _, s in rows], "s")
    columns |= {
        "speed": Quantity(fields["speed"], "rad/s", fields["speed_u"]),
        **{name: Quantity(motion[:, i], rig.unit, u[:, i]) for i, name in names.items()},
        **{
            f"reading_{'xyz'[axis]}": Quantity(
                fields["reading"][:, i], sensor.unit, fields["reading_u"][:, i]
            )
            for i, axis in enumerate(axes)
        },
        "flag": fields["flag"],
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
            key: [None if np.isnan(value) else value for value in fields[key].tolist()]
            for key in ("acceleration", "acceleration_u")
        },
        **{key: fields[key].tolist() for key in ("squared", "still", "weight", "ramp")},
    }
    return Table(columns, "Plateaus", metadata)
