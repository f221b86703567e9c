"""The rests of a turntable, each with the table's angle and the mean reading."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from proofmass import Context, DataError, Dataset
from proofmass_plugins.calibration.turntable import runs, sections
from proofmass_plugins.calibration.turntable.runs import TableRun
from proofmass_plugins.calibration.turntable.sections import Spans
from proofmass_plugins.calibration.turntable.speed import reference_channel, reference_for
from proofmass_plugins.calibration.turntable.stretches import StretchMeans
from proofmass_plugins.calibration.turntable.traces import run_plots
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.poses.file_numbers import numbers_in_labels
from proofmass_plugins.toolkit.sections.numbered import Section, counted, listing
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.loading import SensorData
from proofmass_plugins.toolkit.uncertainty.means import steady_mean

_RESTING = 0.01  # rad: the table turns less than this during a rest
_ONE_ANGLE = 0.95  # the mean of the angles' unit vectors is this long if they lie within about 30°
_SHORTEST_REST = 1.0  # seconds
_MOVING = 4.0  # a stated rest that varies this many times more than the quietest one is moving


@dataclass(frozen=True)
class Rest:
    """A rest's section, the table's angle in radians, and the means of its run's samples."""

    section: Section
    angle: float
    run: TableRun
    means: StretchMeans


def at_stated_angles(
    all_runs: Sequence[TableRun],
    sensor: SensorData,
    angles_deg: Sequence[float] | None,
    stretches: Stretches,
    ctx: Context,
) -> list[Rest]:
    """Average each file if there is an angle for each, and else each row, rest or section."""
    one_each = len(all_runs) - len(angles_deg or ()) in (0, len(set(stretches.excluded_numbers)))

    def detect(at: int) -> Spans:
        run = all_runs[at]
        if one_each:
            return [(0, len(run.raw))]
        if run.rate:
            return find_rests(run.raw, run.rate, _SHORTEST_REST, lsb=run.lsb)
        return [(row, row + 1) for row in range(len(run.raw))]

    found = sections.number_sections(all_runs, detect, sensor, stretches, ctx)
    angles_deg = angles_deg or numbers_in_labels([section.label for section in found], "angle")
    listed = found if len(angles_deg) == len(found) else counted(found)
    if len(angles_deg) != len(listed):
        raise DataError(
            f"{len(angles_deg) or 'no'} angles are listed, but the data hold {len(listed)} rests",
            *listing(found, "rest"),
            "or give each its angle: in `angles_deg`, as its label, or by naming the `reference`",
            plots=run_plots(all_runs, sensor),
        )
    angles = dict(zip(listed, np.radians(angles_deg).tolist(), strict=True))
    rests, stds = [], []
    for run in all_runs:
        for section in counted(run.sections):
            samples = section.take(run.raw)
            if not np.isfinite(samples).all(axis=1).any():
                ctx.warn(
                    "missing_samples", f"{section.describe('rest')} is empty, and was left out"
                )
                continue
            means = _means(samples, section, run)
            rests.append(Rest(section, angles[section], run, means))
            stds.append(float(np.linalg.norm(np.nanstd(samples, axis=0))))
            run.stretches += [replace(means, start=a, stop=b) for a, b in section.pieces]
    for rest, std in zip(rests, stds, strict=True):
        if rest.section.stated and std > _MOVING * min(stds) > 0:
            _warn_moving(rest.section, ctx)
    return rests


def _means(samples: Array, section: Section, run: TableRun) -> StretchMeans:
    mean = steady_mean(samples[np.isfinite(samples).all(axis=1)], run.lsb)
    means = StretchMeans(section.start, section.stop, mean.value, mean.u, 0, 0, 0)
    return replace(
        means,
        number=section.number,
        change=mean.change,
        change_u=mean.change_u,
        rounding=mean.rounding,
        spikes=int(mean.spikes.sum()),
    )


def at_measured_angles(
    all_runs: Sequence[TableRun],
    sensor: SensorData,
    data: Dataset,
    counts_per_rev: float | None,
    stretches: Stretches,
    ctx: Context,
) -> list[Rest]:
    """Average the readings wherever the reference shows that the table stands still."""
    angles = []
    for run in all_runs:
        reference = reference_for(run.recording, sensor.recordings, data)
        name, scale, is_angle = reference_channel(reference, counts_per_rev)
        if not is_angle:
            raise DataError(f"'{name}' is a speed, not an angle", "list the `angles_deg` instead")
        angles.append(np.zeros(0) if run.rate else scale * reference[name])
    timed = [run for run in all_runs if run.rate]
    runs.measure(timed, sensor, data, counts_per_rev, 1.0, ctx, with_angle=True)

    def detect(at: int) -> Spans:
        run = all_runs[at]
        if not run.rate:
            return [(row, row + 1) for row in range(len(run.raw))]
        still = [s for s in sections.steady_speeds(run, _SHORTEST_REST) if not _turns(run, *s)]
        return [part for span in still for part in _at_one_angle(run, *span)]

    sections.number_sections(all_runs, detect, sensor, stretches, ctx)
    sections.average_plateaus(timed, ctx)
    rests = []
    for run, angle in zip(all_runs, angles, strict=True):
        if not run.rate:
            rests += [
                Rest(s, angle[s.start], run, _means(s.take(run.raw), s, run))
                for s in counted(run.sections)
            ]
            continue
        sections.keep_stated([run], ctx, "rest")
        for means in run.stretches:
            section = run.section_of(means)
            if means.flag:
                ctx.warn("disturbed", f"{section.describe('rest')} was left out: {means.flag}")
                continue
            span = means.start, means.stop
            if section.stated and (_turns(run, *span) or len(_at_one_angle(run, *span)) > 1):
                _warn_moving(section, ctx)
            rests.append(Rest(section, means.angle, run, means))
    return rests


def _turns(run: TableRun, start: int, stop: int) -> bool:
    assert run.speed and run.rate
    return bool(abs(run.speed.measured[start:stop].sum()) / run.rate >= _RESTING)


def _at_one_angle(run: TableRun, start: int, stop: int) -> Spans:
    """Split a rest wherever the table moved on while the logger stalled."""
    assert run.speed and run.speed.angle is not None and run.rate
    moved = np.abs(np.diff(run.speed.angle[start:stop])) >= _RESTING
    moves = start + 1 + np.flatnonzero(moved & (np.diff(run.clock(start, stop)) > 2 / run.rate))
    fewest = max(_SHORTEST_REST * run.rate / 2, sections.FEWEST_SAMPLES)
    return [(a, b) for a, b in pairwise([start, *moves.tolist(), stop]) if b - a >= fewest]


def _warn_moving(section: Section, ctx: Context) -> None:
    ctx.warn(
        "moving",
        f"{section.describe('rest')} is not still, but is used as stated; check its times in "
        "`sections`",
    )


def require_angles(rests: Sequence[Rest], all_runs: Sequence[TableRun], sensor: SensorData) -> None:
    """Refuse rests that do not go around the turn."""
    turned = np.exp(1j * np.array([rest.angle for rest in rests if np.isfinite(rest.angle)]))
    if len(turned) < 3 or abs(turned.mean()) > _ONE_ANGLE:
        raise DataError(
            f"{len(turned)} rests were found, "
            f"{'too few' if len(turned) < 3 else 'all at one angle'}",
            *listing([section for run in all_runs for section in run.sections], "rest")[:-1],
            "rest the table at three or more angles around a turn; eight are good",
            plots=run_plots(all_runs, sensor)[-1:],
        )
