"""The ``turntable_plateaus`` step."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from proofmass import (
    Context,
    DataError,
    Dataset,
    NonNegative,
    Positive,
    Table,
    Unit,
    UsageError,
    step,
)
from proofmass_plugins.calibration.turntable import (
    commanded,
    labels,
    placing,
    runs,
    sections,
    settings,
)
from proofmass_plugins.calibration.turntable.mountings import Written, first_few
from proofmass_plugins.calibration.turntable.rows import EARTH_RATE, Rig
from proofmass_plugins.calibration.turntable.runs import RPM, TableRun
from proofmass_plugins.calibration.turntable.speed import with_reference
from proofmass_plugins.calibration.turntable.table import plateau_table
from proofmass_plugins.calibration.turntable.traces import run_plots
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import CLOCK_TOLERANCE
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sections.numbered import listing
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.channels import REFERENCE
from proofmass_plugins.toolkit.sensors.checks import note_unused
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.loading import SensorData

Speeds = Annotated[list[float], Field(min_length=1)]
_MIN_DURATION = 1.0
Fraction = Annotated[float, Field(ge=0, le=0.2)]
SmallAngle = Annotated[float, Field(ge=0, le=10)]


@step(version=2)
def turntable_plateaus(
    data: Dataset,
    ctx: Context,
    *,
    sensor: Literal["accelerometer", "gyroscope"] = "accelerometer",
    mountings: Written | None = None,
    axes: list[str | None] | None = None,
    label: str | None = None,
    radius: Positive | None = None,
    counts_per_rev: Positive | None = None,
    speeds_rpm: Speeds | None = None,
    speeds_deg_s: Speeds | None = None,
    clockwise: bool = False,
    radius_tolerance: NonNegative | None = None,
    shared_radius_tolerance: NonNegative | None = None,
    tilt_deg: SmallAngle | None = None,
    speed_tolerance: Fraction = 0.0,
    clock_tolerance: Fraction = CLOCK_TOLERANCE,
    table_tilt_deg: SmallAngle = 0.0,
    min_duration: Positive = _MIN_DURATION,
    ramps: bool = False,
    unit: Unit | None = None,
    gyro_unit: Unit | None = None,
    site: Site,
    stretches: Stretches,
) -> Table:
    """Find a turntable's plateaus of constant speed, with the reading and reference on each.

    The speed is the `reference` channel: an encoder's count, an angle or a speed. In a table with
    no time, each row is a plateau. Disturbed plateaus are flagged, and no fit uses them. The
    label of a stated section may give its mounting, its speed or both: `+z -30 deg/s`.

    Parameters
    ----------
    sensor
        What is calibrated.
    mountings
        How the sensor sits: `+x in +z up`, `{inward: [1, 1, 0], up: +z, radius: 0.1}`, or
        `{slope_deg: 35, turn_deg: 45}` on a tilted block. Give one for all, a list with one for
        each file, or a mapping from file names, patterns or labels. Trials with equal mountings
        share their errors. A mounting square to the sensor's axes is recognised if not stated.
    axes
        For a gyroscope that turns about several axes in one log, that of each plateau in order:
        `[z, z, y, y, -x, -x]`. By default the sensor's axis that follows the speed.
    label
        The channel whose value names the mounting.
    radius
        The distance from the table's axis to the sensor, in metres.
    counts_per_rev
        The encoder's counts in one revolution, after quadrature decoding.
    speeds_rpm, speeds_deg_s
        The commanded speed of each plateau in order, instead of a `reference` channel. A list may
        repeat for each file or set of files.
    clockwise
        Whether positive speeds are clockwise, seen from above.
    radius_tolerance
        95 % of mountings are within this many metres of their radius. Without it, the
        error is estimated from the disagreement between mountings.
    shared_radius_tolerance
        The 95 % limit, in metres, of an error common to all radii, as when one measurement serves
        every mounting. No data can show it, and more mountings do not shrink it.
    tilt_deg
        95 % of mountings are within this angle of their stated orientation, about each axis.
        Without it, the error is estimated from the disagreement between mountings or, if they
        cannot show it, taken as 1°.
    speed_tolerance
        The 95 % limit of an error common to all speeds, as a fraction: 0.001 is 0.1 %.
    clock_tolerance
        The limit of the error of the logger's clock, as a fraction. It passes into a speed that
        comes from an encoder or an angle.
    table_tilt_deg
        How far the table is from level. That adds uncertainty to rests, not to whole turns.
    min_duration
        The shortest plateau, in seconds.
    ramps
        Also use the ramps between plateaus, whose tangential acceleration adds a direction. This
        needs a measured speed.
    unit, gyro_unit
        The unit of the sensor that is calibrated, if the files do not state it. For a gyroscope
        either will do.
    """
    speeds, setting = settings.stated_speeds(speeds_rpm, speeds_deg_s)
    if ramps and len(speeds):
        raise UsageError("`ramps` needs a measured speed", f"name a `reference`, not `{setting}`")
    gyroscope, sign = sensor == "gyroscope", -1.0 if clockwise else 1.0
    rig = Rig(
        gyroscope,
        site.local_gravity,
        radius_tolerance,
        tilt_deg,
        speed_tolerance,
        table_tilt_deg,
        float(EARTH_RATE * np.sin(np.radians(site.latitude_deg or 0))),
        shared_radius_tolerance,
    )
    settings.warn_of_rig(rig, radius, site, ctx)
    settings.warn_of_channels(data, gyroscope, setting if len(speeds) else None, ctx)
    data = with_reference(data, gyroscope)
    found = settings.with_unit(
        runs.sensor_on_table(data, gyroscope), unit, gyro_unit, gyroscope, ctx
    )
    all_runs = list(runs.split_runs(found, label, ctx))
    if not any(len(run.raw) for run in all_runs):
        raise DataError("the data hold no samples", "check the files, and `label` if it is set")
    references = [channel for recording in data for channel in with_role(recording, REFERENCE)]
    stated = sections.are_stated(found, stretches)
    measured = not len(speeds) and (bool(references) or not stated)
    if measured:
        runs.measure(all_runs, found, data, counts_per_rev, sign, ctx)
        sections.number_sections(
            all_runs,
            lambda at: sections.steady_speeds(all_runs[at], min_duration),
            found,
            stretches,
            ctx,
        )
    else:
        _command(all_runs, found, speeds, setting, sign, gyroscope, min_duration, stretches, ctx)
    note_unused(data, [*(c for own in found.channels for c in own), *references], ctx)
    if counts_per_rev:
        settings.warn_of_counts(data, measured, ctx)
    if any(run.speed and run.speed.angle_noise is not None for run in all_runs):
        rig = replace(rig, clock_tolerance=clock_tolerance)
    elif clock_tolerance != CLOCK_TOLERANCE:
        warn_ignored("clock_tolerance", "the speed does not come from an angle", ctx)
    timed = any(run.rate for run in all_runs)
    if min_duration != _MIN_DURATION and (stated or not timed):
        warn_ignored("min_duration", "`sections` or the rows of a table are the plateaus", ctx)
    if ramps and not (measured and timed):
        warn_ignored("ramps", "they need a log of the measured speed", ctx)
    sections.average_plateaus(all_runs, ctx)
    for run in all_runs:
        if ramps and measured and run.rate:
            sections.add_ramps(run, stretches)
    sections.keep_stated(all_runs, ctx)
    runs.warn_of_spikes(all_runs, ctx)
    labels.warn_of_other_speeds(all_runs, sign, gyroscope, ctx)
    kept = _with_plateaus(all_runs, found, min_duration, ctx)
    placed = placing.place(all_runs, kept, found, rig, mountings, axes, radius, ctx)
    _warn_and_plot(all_runs, found, ctx)
    return plateau_table(placed, rig, found)


def _command(
    all_runs: Sequence[TableRun],
    sensor: SensorData,
    speeds: Array,
    setting: str,
    sign: float,
    gyroscope: bool,
    min_duration: float,
    stretches: Stretches,
    ctx: Context,
) -> None:
    """Give the runs their plateaus, with the speeds of a list or else of the sections' labels."""
    detected = cache(lambda: commanded.detect(all_runs, speeds, gyroscope, min_duration))
    sections.number_sections(all_runs, lambda at: detected()[at], sensor, stretches, ctx)
    if len(speeds):
        assigned = commanded.listed_speeds(all_runs, sensor, speeds, gyroscope, setting)
    else:
        assigned = labels.labelled_speeds(all_runs, sensor.unit, gyroscope, ctx)
    for run, own in zip(all_runs, assigned, strict=True):
        commanded.set_speeds(run, sign * own + 0.0)


def _with_plateaus(
    all_runs: list[TableRun], sensor: SensorData, duration: float, ctx: Context
) -> list[TableRun]:
    kept = [run for run in all_runs if any(not s.flag for s in run.stretches)]
    found = [section for run in all_runs for section in run.sections]
    if found and not any(run.stretches for run in all_runs):
        raise DataError("`exclude` and `during` leave no plateau", *listing(found, "plateau")[:-1])
    if not kept:
        flags = [s.flag for run in all_runs for s in run.stretches]
        speeds = [run.speed.smooth for run in all_runs if run.speed]
        low, high = (f.reduce([f.reduce(s) for s in speeds]) / RPM for f in (np.fmin, np.fmax))
        raise DataError(
            "no undisturbed plateau of constant speed was found",
            f"all {len(flags)} plateaus are disturbed: {flags[0]}"
            if flags
            else f"the speed runs from {low:.3g} to {high:.3g} rpm, but never holds for "
            f"{duration:g} s",
            f"hold at least two speeds for a few seconds each, or {ctx.setting('min_duration')}",
            plots=run_plots(all_runs, sensor),
        )
    for run in all_runs:
        if not run.sections and any(section.stated for section in found):
            ctx.warn("no_plateau", f"no section lies in {run.trial}, which was left out")
        elif not run.sections:
            ctx.warn("no_plateau", f"{run.trial} never holds a speed, and was left out")
    return kept


def _warn_and_plot(all_runs: Sequence[TableRun], sensor: SensorData, ctx: Context) -> None:
    flagged = [
        f"{run.describe(s)} at {s.speed / RPM:.4g} rpm ({s.flag})"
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
        for plot in run_plots(all_runs, sensor):
            ctx.show(plot)
