"""Numbering the plateaus of all runs, stated or detected, and averaging those that count."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from proofmass import Context, DataError
from proofmass.fitting import in_parallel
from proofmass_plugins.calibration.turntable.runs import TableRun, widest_range
from proofmass_plugins.calibration.turntable.stretches import (
    MISSING,
    StretchMeans,
    plateau,
    ramp_pieces,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.plateaus import find_plateaus
from proofmass_plugins.toolkit.sections.numbered import OWN_SECTIONS, Section, find_sections
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.loading import SensorData

Spans = list[tuple[int, int]]
FEWEST_SAMPLES = 4  # for a plateau's mean to have an uncertainty
_MOST_MEANS = 200  # more rows are samples, whose rate must be stated
# Averaging a plateau takes up to so many times its samples' memory. Those that are averaged at
# once take no more than the readings do.
_WORKING_COPIES = 6
_SLIVER = 0.1  # of a plateau: what `exclude` leaves at one end is too short to weigh as a plateau


def are_stated(sensor: SensorData, stretches: Stretches) -> bool:
    """Say whether the user states the sections of every recording."""
    return bool(stretches.sections) or all(r.metadata.get(OWN_SECTIONS) for r in sensor.recordings)


def number_sections(
    runs: Sequence[TableRun],
    detect: Callable[[int], Spans],
    sensor: SensorData,
    stretches: Stretches,
    ctx: Context,
) -> list[Section]:
    """Give each run its sections: those stated, or else ``detect(its index)``. Give them all."""

    def in_recording(index: int) -> Iterator[tuple[str, int, int]]:
        for at, run in enumerate(runs):
            if run.recording is sensor.recordings[index]:
                label = run.trial if len(run.raw) < run.recording.samples else ""
                yield from ((label, run.first + a, run.first + b) for a, b in detect(at))

    sections = find_sections(sensor.recordings, in_recording, stretches, ctx)
    for section in sections:
        own = [run for run in runs if run.recording is sensor.recordings[section.recording]]
        # One that `during` cuts off has no samples, but keeps its place in a list of speeds.
        holders = [
            r
            for r in own
            if not section.pieces or r.first <= section.start < section.stop <= r.first + len(r.raw)
        ]
        if not holders:
            raise DataError(
                f"{section.describe('plateau')} does not lie within one value of `label`",
                "correct its times, or leave `label` out and name the mountings in `sections`",
            )
        started = [run for run in holders if run.first <= section.start]
        (started[-1] if started else holders[0]).sections.append(section)
    return sections


def steady_speeds(run: TableRun, min_duration: float) -> Spans:
    """Find the plateaus of a run's measured speed. Without a rate, each complete row is one."""
    assert run.speed
    if run.rate is None:
        return rows_as_spans(run, run.speed.measured)
    spans = find_plateaus(run.speed.smooth, run.rate, min_duration)
    return [(start, stop) for start, stop in spans if stop - start >= FEWEST_SAMPLES]


def rows_as_spans(run: TableRun, known: Array | float = 0.0) -> Spans:
    """Give each row of a table of means whose readings and ``known`` value are complete."""
    if len(run.raw) > _MOST_MEANS:
        run.recording.even_rate()  # raises the error that asks for it
    complete = np.isfinite(run.raw.sum(axis=1) + known)
    return [(row, row + 1) for row in np.flatnonzero(complete).tolist()]


def average_plateaus(runs: Sequence[TableRun], ctx: Context) -> None:
    """Give each run the means of its sections. One that `exclude` cuts in two gives two."""
    jobs = []
    for run in runs:
        if run.rate is None:
            run.stretches = [_row(run, section) for section in run.sections if section.pieces]
        else:
            full_range = widest_range(run.raw)
            jobs += [(run, s, span, full_range) for s in run.sections for span in _pieces(run, s)]
    longest = max((stop - start for _, _, (start, stop), _ in jobs), default=1)
    at_once = max(sum(len(run.raw) for run in runs) // (_WORKING_COPIES * longest), 1)
    means = in_parallel(lambda job: _averaged(*job), jobs, most=at_once)
    for (run, *_), stretch in zip(jobs, ctx.progress(means, len(jobs)), strict=True):
        run.stretches.append(stretch)


def _pieces(run: TableRun, section: Section) -> Spans:
    """Give the pieces of a section that are long enough to average, in the run's samples."""
    if section.stated and section.pieces and section.stop - section.start < FEWEST_SAMPLES:
        raise DataError(
            f"{section.describe('plateau')} holds under {FEWEST_SAMPLES} samples",
            "give `sections` in seconds, each with its start and its stop",
        )
    fewest = max(FEWEST_SAMPLES, _SLIVER * (section.stop - section.start))
    return [(a - run.first, b - run.first) for a, b in section.pieces if b - a >= fewest]


def _averaged(
    run: TableRun, section: Section, span: tuple[int, int], full_range: float
) -> StretchMeans:
    assert run.speed and run.rate
    trim = not section.stated
    means = plateau(run.raw, run.speed, run.clock, run.rate, span, full_range, run.lsb, trim)
    return replace(means, number=section.number)


def _row(run: TableRun, section: Section) -> StretchMeans:
    """Take a row of a table of means as a plateau of unknown noise."""
    assert run.speed
    if section.stop - section.start > 1:
        run.recording.even_rate()  # raises the error that asks for it
    row, unknown = section.start - run.first, np.full(run.raw.shape[1], np.nan)
    speed = float(run.speed.measured[row])
    means = StretchMeans(row, row + 1, run.raw[row], unknown, speed, 0.0, speed**2)
    flag = "" if np.isfinite(run.raw[row].sum() + speed) else MISSING
    return replace(means, still=float(speed == 0), flag=flag, number=section.number)


def add_ramps(run: TableRun, stretches: Stretches) -> None:
    """Add the means of the ramps between a run's plateaus, without what is excluded."""
    assert run.speed and run.rate
    excluded = [(s.start, s.stop) for s in run.sections if not s.pieces]
    sample = run.timeline.sample
    excluded += [(sample(start), sample(stop)) for start, stop in stretches.excluded_times]
    pieces = [
        piece
        for piece in ramp_pieces(run.raw, run.speed, run.clock, run.rate, run.stretches)
        if not any(a < run.first + piece.stop and run.first + piece.start < b for a, b in excluded)
    ]
    run.stretches = sorted([*run.stretches, *pieces], key=lambda stretch: stretch.start)


def keep_stated(runs: Sequence[TableRun], ctx: Context, what: str = "plateau") -> None:
    """Turn the flag of a stated section into a warning, since the user asked for it."""
    for run in runs:
        for at, stretch in enumerate(run.stretches):
            if stretch.flag not in ("", MISSING) and run.section_of(stretch).stated:
                ctx.warn(
                    "moving",
                    f"{run.section_of(stretch).describe(what)} is used as stated, but "
                    f"{stretch.flag}; check its times, or set exclude={stretch.number}",
                )
                run.stretches[at] = replace(stretch, flag="")
