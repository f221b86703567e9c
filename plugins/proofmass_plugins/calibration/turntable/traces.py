"""Plots of the runs' speed and readings, with their plateaus shaded."""

from collections.abc import Iterator, Sequence

import numpy as np

from proofmass import Axis, Plot, Series
from proofmass_plugins.calibration.turntable.runs import RPM, TableRun
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sections.numbered import Section, section_spans
from proofmass_plugins.toolkit.sensors.loading import SensorData

Shaded = dict[str, list[tuple[Section, Array]]]


def run_plots(runs: Sequence[TableRun], sensor: SensorData) -> list[Plot]:
    """Plot the speed, if known, and the readings of all runs, with their numbered plateaus."""
    as_one = all(run.rate and run.recording is runs[0].recording for run in runs)
    shaded: Shaded = {}
    readings, speeds = [], []
    for run, time in zip(runs, _plot_times(runs, as_one), strict=True):
        _shade(run, time, shaded)
        readings.append([Series(time, column) for column in run.raw.T])
        if run.speed:
            speeds.append(Series(time, run.speed.smooth))
    spans = [_spans(kind, pairs) for kind, pairs in shaded.items()]
    traces = [_joined([own[at] for own in readings], name) for at, name in enumerate(sensor.names)]
    axis = Axis("time" if as_one else "time, with the runs end to end", "s")
    caption = "Only the stretches shaded as used go into the fit."
    plots = [Plot("Raw traces", axis, Axis("reading", sensor.unit), [*traces, *spans], caption)]
    if len(speeds) < len(runs):
        return plots
    speed = _joined(speeds, "", RPM)
    return [Plot("Table speed", axis, Axis("speed", "rpm"), [speed, *spans], caption), *plots]


def _plot_times(runs: Sequence[TableRun], as_one: bool) -> Iterator[Array]:
    """Give the times of one recording as `sections` counts them, and put several end to end."""
    start = 0.0
    for run in runs:
        time = run.clock(0, len(run.raw)) if run.even_stamps is None else run.even_stamps.copy()
        if as_one:
            time -= run.timeline.zero
        elif len(time):
            np.fmax.accumulate(time, out=time)
            time += start - time[0]
            start = time[-1] + 1 / (run.rate or 1)
        yield time


def _shade(run: TableRun, time: Array, shaded: Shaded) -> None:
    """Add each of a run's sections and ramps, with the times of its ends, under its kind."""
    kinds = [(run.section_of(s), "disturbed" if s.flag else "used") for s in run.stretches]
    averaged = {section.number for section, _ in kinds}
    kinds += [
        (section, "found" if section.pieces else "excluded")
        for section in run.sections
        if section.number not in averaged
    ]
    for section, kind in kinds:
        if len(own := time[run.span(section)]):
            shaded.setdefault(kind if section.number else "ramp", []).append(
                (section, own[[0, -1]])
            )


def _spans(kind: str, pairs: Sequence[tuple[Section, Array]]) -> Series:
    ends = np.array([ends for _, ends in pairs])
    if kind == "ramp":
        return Series(ends[:, 0], ends[:, 1], "used ramps", "spans")
    return section_spans([section for section, _ in pairs], ends, kind)


def _joined(parts: Sequence[Series], label: str, unit: float = 1.0) -> Series:
    """Put traces end to end. Each is thinned already, so no run is copied."""
    x, y = np.concatenate([part.x for part in parts]), np.concatenate([part.y for part in parts])
    return Series(x, y / unit, label)
