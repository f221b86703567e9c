"""The steps of the recipes ``slide`` and ``slide-alignment``."""

from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from proofmass import (
    Context,
    DataError,
    Dataset,
    Estimate,
    Positive,
    Quantity,
    Table,
    Unit,
    step,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.poses.columns import find_column
from proofmass_plugins.vibration.pairs import find_pair, one_pair
from proofmass_plugins.vibration.slide.alignment import fit_alignment
from proofmass_plugins.vibration.slide.alignment_report import alignment_estimate
from proofmass_plugins.vibration.slide.angles import angles_of_files, held_angles, sensor_recording
from proofmass_plugins.vibration.slide.report import slide_estimate
from proofmass_plugins.vibration.slide.runs import (
    Method,
    RunSettings,
    load,
    per_acceleration,
    prepare,
)


@step(version=2)
def slide_fit(
    data: Dataset,
    ctx: Context,
    *,
    method: Method = "savitzky-golay",
    window: Positive = 0.05,
    cutoff_hz: Positive = 12.0,
    order: Annotated[int, Field(ge=1, le=5)] = 1,
    max_acceleration: Positive | None = None,
    span: Positive = 10.0,
    invert_reference: bool = False,
) -> Estimate:
    """Calibrate an accelerometer against the position of a slide that is moved back and forth.

    Parameters
    ----------
    method
        How the position is differentiated. The sensor gets the same frequency response.
    window
        The whole length of the Savitzky-Golay window, in seconds.
    cutoff_hz
        The cut-off of the Butterworth filter.
    order
        The order of the response: 1 for a line, more for a nonlinearity.
    max_acceleration
        Use only accelerations within ± this, in m/s². By default the widest symmetric range.
    span
        The length of the running window, in seconds; at most a third of the run.
    invert_reference
        Whether the position has the opposite sign to the sensor.
    """
    pair = one_pair(data, ctx, invert_reference)
    run = prepare(pair, *load(pair), RunSettings(method, window, cutoff_hz, max_acceleration), ctx)
    line = run.fit([partial(_power, k) for k in range(2, order + 1)])
    return slide_estimate(run, line, pair, span)


def _power(exponent: int, values: Array) -> Array:
    return values**exponent


@step(version=2)
def slide_runs(
    data: Dataset,
    ctx: Context,
    *,
    channels: list[str] | None = None,
    unit: Unit | None = None,
    angle: str | list[float] | None = None,
    angle_unit: Unit | None = None,
    method: Method = "savitzky-golay",
    window: Positive = 0.05,
    cutoff_hz: Positive = 12.0,
    max_acceleration: Positive | None = None,
    invert_reference: bool = False,
) -> Table:
    """Fit a line to each run of a slide, one run for each setting of an angle.

    Parameters
    ----------
    channels
        The sensor's channel, by name or position.
    unit
        Its unit, if the files do not say it.
    angle
        A column, a list with one angle per file, or part of the file names with `{}` for the
        number. By default a column named so, or else the number in the file names. With a column,
        a file may hold several settings.
    angle_unit
        The angles' unit. By default the column's own, or else degrees.
    method, window, cutoff_hz, max_acceleration, invert_reference
        As for `slide_fit`.
    """
    data = Dataset([r for r in data if all(map(r.find, channels or ()))] or data)
    column = find_column(data[0], "angle", angle)
    listed = [] if column else angles_of_files(data, angle, angle_unit or "deg", ctx)
    settings = RunSettings(method, window, cutoff_hz, max_acceleration)
    found, names, rows = set(), [], []
    for number, recording in enumerate(ctx.progress(data)):
        pair = find_pair(sensor_recording(recording, column, channels, unit, ctx), invert_reference)
        readings, position, rate = load(pair)
        found.add(pair.unit)
        whole = [(listed[number], slice(None))] if listed else []
        for setting, span in whole or held_angles(recording, str(column), angle_unit, rate, ctx):
            line = prepare(pair, readings[span], position[span], rate, settings, ctx).fit()
            # Its few degrees of freedom would otherwise give some runs too much weight.
            u = np.sqrt(np.diag(line.covariance)[:2] * line.dof / (line.dof - 2))
            names.append(recording.name)
            rows.append([setting, *line.values[:2], *u])
    if len(found) > 1:
        raise DataError("the runs' readings differ in unit", "state one with --set unit=...")
    unit = found.pop() or "raw"
    angles, offsets, scales, offsets_u, scales_u = np.reshape(rows, (-1, 5)).T
    columns = {
        "file": Quantity(np.array(names, dtype=str)),
        "angle": Quantity(angles, "deg"),
        "scale_factor": Quantity(scales, per_acceleration(unit), scales_u),
        "offset": Quantity(offsets, unit, offsets_u),
    }
    return Table(columns, "Runs")


@step(version=1)
def slide_alignment(
    runs: Table,
    ctx: Context,
    *,
    axis: Literal["yaw", "pitch"] | None = None,
    site: Site,
) -> Estimate:
    """Find the angle that aligns the input axis with the slide, and the scale factor there.

    Parameters
    ----------
    axis
        Which angle was set. Pitch tips the axis into gravity, which the offsets then measure as a
        check. By default inferred from the offsets.
    """
    angles = np.radians(runs["angle"].value)
    if len(np.unique(angles)) < 3:
        raise DataError(
            f"{len(np.unique(angles))} settings of the angle are too few for a cosine",
            "make runs of over two seconds at five or more, over some 10° to each side of the best",
        )
    columns = ["scale_factor", "offset"]
    fit = fit_alignment(angles, runs.array(columns), runs.uncertainties(columns))
    return alignment_estimate(fit, runs, axis, site.local_gravity, ctx)
