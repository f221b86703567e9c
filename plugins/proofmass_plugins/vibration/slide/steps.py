"""The steps of the recipes ``slide`` and ``slide-alignment``."""

from collections.abc import Iterator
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
    UsageError,
    step,
)
from proofmass.fitting import in_parallel
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.poses.columns import find_column
from proofmass_plugins.toolkit.sections.numbered import Section, section_columns
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.checks import note_unused
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.vibration.joining import one_pair, paired
from proofmass_plugins.vibration.pairs import Pair, is_high_passed, refuse_high_pass
from proofmass_plugins.vibration.slide.alignment import fit_alignment
from proofmass_plugins.vibration.slide.alignment_report import alignment_estimate
from proofmass_plugins.vibration.slide.angles import find_runs, sensor_recording, with_references
from proofmass_plugins.vibration.slide.departures import find_departures, warn_if_drifting
from proofmass_plugins.vibration.slide.fit import powers
from proofmass_plugins.vibration.slide.report import SPAN, slide_estimate
from proofmass_plugins.vibration.slide.runs import (
    CUTOFF_HZ,
    WINDOW,
    Method,
    RunSettings,
    clock_columns,
    load,
    per_acceleration,
    run_in,
    whole_run,
)
from proofmass_plugins.vibration.slide.series import UNMODELLED, RunLine, shared_errors

_RUNS_AT_ONCE = 2  # each is held whole, and more would only wait for the reading


@step(version=2)
def slide_fit(
    data: Dataset,
    ctx: Context,
    *,
    method: Method = "savitzky-golay",
    window: Positive = WINDOW,
    cutoff_hz: Positive = CUTOFF_HZ,
    order: Annotated[int, Field(ge=1, le=5)] = 1,
    max_acceleration: Positive | None = None,
    span: Positive = SPAN,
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
    if order > 1 and "band_hz" in pair.recording.metadata:
        raise UsageError(
            "`band_hz` removes the harmonics from which a nonlinearity is found",
            "leave out `order`, or filter with `window` or `cutoff_hz`, which allow for them",
        )
    if is_high_passed(pair.recording):
        ctx.warn(
            "undetermined",
            "`band_hz` removes the mean, so the offset is undetermined and the result cannot be "
            "applied; give it a low edge of 0 to keep the offset",
        )
    settings = RunSettings(method, window, cutoff_hz, max_acceleration)
    settings.warn_of_unused(ctx)
    run = whole_run(pair, settings, ctx)
    line = run.fit(powers(order))
    departures, fullest = find_departures(run, line, "band_hz" not in pair.recording.metadata)
    departures.warn("fit it with a higher `order`", ctx)
    if not is_high_passed(pair.recording):
        warn_if_drifting(fullest, pair.unit or "raw units", ctx)
    return slide_estimate(run, line, departures, pair, span, ctx)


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
    window: Positive = WINDOW,
    cutoff_hz: Positive = CUTOFF_HZ,
    max_acceleration: Positive | None = None,
    invert_reference: bool = False,
    stretches: Stretches,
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
    data, references = with_references(data, channels)
    column = find_column(data[0], "angle", angle)
    runs = find_runs(data, column, angle, angle_unit, stretches, ctx)
    settings = RunSettings(method, window, cutoff_hz, max_acceleration)
    settings.warn_of_unused(ctx)
    pairs: dict[int, Pair] = {}

    def loaded() -> Iterator[tuple[Section, tuple[Array, Array, float]]]:
        for index in sorted({section.recording for section, _ in runs}):
            refuse_high_pass(data[index], "the offsets that tell pitch from yaw")
            reference, excluded = references[index], stretches.excluded_times
            recording = sensor_recording(data[index], column, channels, unit, reference, ctx)
            pairs[index] = paired(recording, reference, ctx, invert_reference, excluded)
            samples = load(pairs[index])
            yield from ((section, samples) for section, _ in runs if section.recording == index)

    def fit(item: tuple[Section, tuple[Array, Array, float]]) -> tuple[int, RunLine]:
        section, samples = item
        pair, recording = pairs[section.recording], data[section.recording]
        run = run_in(pair, samples, section, recording, settings, ctx)
        return section.number, RunLine.of(run, pair)

    lines = dict(ctx.progress(in_parallel(fit, loaded(), most=_RUNS_AT_ONCE), len(runs)))
    note_unused(data, [pair.sensor for pair in pairs.values()], ctx)
    sections, found = [section for section, _ in runs], {pair.unit for pair in pairs.values()}
    if len(found) > 1:
        raise DataError("the runs' readings differ in unit", "state one with --set unit=...")
    unit = found.pop() or "raw"
    fitted = [lines[section.number] for section in sections]
    rows = [[*line.values, *line.u] for line in fitted]
    offsets, scales, offsets_u, scales_u = np.reshape(rows, (-1, 4)).T
    columns = {
        **section_columns(sections),
        "file": Quantity(np.array([data[s.recording].name for s in sections], dtype=str)),
        "angle": Quantity([setting for _, setting in runs], "deg"),
        "scale_factor": Quantity(scales, per_acceleration(unit), scales_u),
        "offset": Quantity(offsets, unit, offsets_u),
    }
    columns |= clock_columns([pairs[section.recording] for section in sections])
    return Table(columns, "Runs", shared_errors(fitted, sections, data, ctx))


@step(version=2)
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
            *_listed(runs),
            "make runs of over two seconds at five or more, over some 10° to each side of the best",
            'to state them in one log, give each its angle: --set "sections={-3: [2, 14], ...}"',
        )
    columns, history = ["offset", "scale_factor"], History.of_table(runs, 2)
    fit = fit_alignment(angles, runs.array(columns), runs.uncertainties(columns), history)
    if unmodelled := runs.metadata.get(UNMODELLED):
        fit = fit.widened(**unmodelled)
    estimate = alignment_estimate(fit, runs, axis, site.local_gravity, ctx)
    _warn_of_unused_site(site, estimate.diagnostics["axis"], ctx)
    return estimate


def _listed(runs: Table) -> list[str]:
    if "start" not in runs:
        return []
    columns = (runs[name].value for name in ("section", "angle", "file", "start", "stop"))
    return [
        f"run {number:.0f} ({angle:g}°, {file}, {start:.6g} to {stop:.6g} s)"
        for number, angle, file, start, stop in zip(*columns, strict=True)
    ]


def _warn_of_unused_site(site: Site, axis: str, ctx: Context) -> None:
    given = [key for key, default in vars(Site()).items() if getattr(site, key) != default]
    for key in given:
        if axis == "yaw":
            warn_ignored(key, "the angle is a yaw, in which gravity has no part", ctx)
        elif key != "gravity" and site.gravity is not None:
            warn_ignored(key, "`gravity` is given", ctx)
        elif key == "height" and site.latitude_deg is None:
            warn_ignored(key, "no `latitude_deg` is given", ctx)
