"""Runs in which the mounting changes from plateau to plateau, as on a three-axis rate table."""

from collections.abc import Mapping, Sequence
from copy import copy
from itertools import groupby

import numpy as np

from proofmass import Context, DataError
from proofmass_plugins.calibration.turntable.labels import parse_label
from proofmass_plugins.calibration.turntable.mountings import (
    Mounting,
    parse_mounting,
    recognise_axis,
)
from proofmass_plugins.calibration.turntable.runs import TableRun
from proofmass_plugins.calibration.turntable.stretches import StretchMeans
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sections.numbered import counted, listing

ByNumber = dict[int, Mounting]
_RESTING = 1e-3  # of the highest speed: the error of a measured standstill is less
_SLOW = 0.05  # of the highest speed: below it, drift of the offset may hide the axis
_SAME_SCALE = 2.0  # the axes of one sensor differ in scale by less than this factor
_LEAST_REACH = 0.2  # of the readings' range, of which the highest speed gives half or all
_NO_AXIS = ("", "0", "-", "rest", "none")
_REMEDY = 'state the axis of each plateau, as in --set "axes=[z, z, z, y, y, x, x]"'


def listed_axes(runs: Sequence[TableRun], axes: Sequence[str | None]) -> ByNumber:
    """Give the plateaus their axes from a list, which may leave out rests or excluded plateaus."""
    sections = [section for run in runs for section in run.sections]
    turning = {stretch.number for run in runs for stretch in _faster(run, _RESTING)}
    choices = [sections, counted(sections), [s for s in sections if s.number in turning]]
    for chosen in choices:
        if len(chosen) == len(axes):
            return {
                section.number: parse_mounting(axis, None, True)
                for section, axis in zip(chosen, axes, strict=True)
                if (axis or "").strip().lower() not in _NO_AXIS
            }
    raise DataError(
        f"`axes` lists {len(axes)} axes, but the data hold {len(sections)} plateaus",
        *listing(sections, "plateau"),
        "or list one axis for each",
    )


def labelled_mountings(
    run: TableRun, stated: Mounting, radius: float | None, gyroscope: bool, ctx: Context
) -> ByNumber:
    """Give the mountings that the labels of a run's sections state, unless the run has its own."""
    labels = {s.number: parse_label(s, radius, gyroscope).mounting for s in counted(run.sections)}
    found = {number: mounting for number, mounting in labels.items() if mounting}
    if not (stated.up or stated.inward):
        return found
    key = "up" if gyroscope else "inward"
    if any(getattr(mounting, key) != getattr(stated, key) for mounting in found.values()):
        why = f"{run.trial} is stated to be mounted {stated}; the times were used, but no label"
        warn_ignored("sections", why, ctx)
    return {}


def inferred_axes(run: TableRun, channel_axes: Sequence[int]) -> ByNumber:
    """Give each plateau's axis from a gyroscope's readings, if the run turns about several.

    That is the nearest of the sensor's axes, with the sign that makes the reading rise with it.
    """
    held = [stretch for stretch in run.stretches if not stretch.flag and not stretch.ramp]
    turning = [stretch for stretch in _faster(run, _RESTING) if not stretch.flag]
    if len(turning) < 2 or len(channel_axes) < 2:
        return {}
    # With no rest, each channel still reads its offset on the plateaus about the other axes.
    numbers = {stretch.number for stretch in turning}
    rests = [stretch for stretch in held if stretch.number not in numbers]
    zero = np.median([stretch.reading for stretch in rests or held], axis=0)
    slopes = {s.number: (s.reading - zero) / s.speed for s in turning}
    fast = [stretch for stretch in _faster(run, _SLOW) if not stretch.flag]
    if not fast:
        return {}
    scale = np.median([np.linalg.norm(slopes[stretch.number]) for stretch in fast])
    # Where one speed prevails and there is no rest, the slopes are noise, which points anywhere.
    reach = scale * max(abs(stretch.speed) for stretch in fast)
    if reach < _LEAST_REACH * np.ptp([stretch.reading for stretch in held], axis=0).max():
        return {}
    found = {
        number: Mounting(up=axis)
        for number, slope in slopes.items()
        if scale / _SAME_SCALE < np.linalg.norm(slope) < scale * _SAME_SCALE
        and (axis := recognise_axis(slope, channel_axes))
    }
    lines = {int(np.abs(mounting.frame[:, 2]).argmax()) for mounting in found.values()}
    if len(lines) < 2:
        return {}
    if unknown := [run.describe(stretch) for stretch in fast if stretch.number not in found]:
        raise DataError(
            f"{run.trial} turns about several axes, but that of {unknown[0]} cannot be recognised",
            *listing(run.sections, "plateau"),
            f"or check its speed, or {_REMEDY}",
        )
    if len(set(found.values())) > len(lines):
        raise DataError(
            f"in {run.trial} one axis reads both with and against the speed",
            *(f"{run.describe(s)}: {found[s.number]}" for s in turning if s.number in found),
            f"correct the speeds' signs or, if the sensor was turned over, {_REMEDY}",
        )
    return found


def by_mounting(
    run: TableRun, mountings: Mapping[int, Mounting], gyroscope: bool
) -> list[tuple[TableRun, Mounting]]:
    """Split a run into parts of one mounting each. A ramp between two mountings is left out.

    A gyroscope's rest, which reads the same in any mounting, goes with the next plateau.
    """
    held = [stretch for stretch in run.stretches if not stretch.ramp]
    for stretch in _faster(run, _SLOW) if gyroscope else held:
        if stretch.number not in mountings and not stretch.flag:
            raise DataError(
                f"the mounting in {run.describe(stretch)} is not stated, though others are",
                _REMEDY if gyroscope else "put it in each label, as in `+x in +z up 60 rpm`",
            )
    known = [stretch for stretch in held if stretch.number in mountings]

    def mounting_of(stretch: StretchMeans) -> Mounting | None:
        after = next((s for s in known if s.start >= stretch.start), known[-1])
        before = next((s for s in reversed(known) if s.start <= stretch.start), known[0])
        changes = mountings[before.number] != mountings[after.number]
        return None if stretch.ramp and changes else mountings[after.number]

    parts = []
    for mounting, own in groupby(run.stretches, mounting_of):
        if mounting:
            parts.append((part := copy(run), mounting))
            part.stretches = list(own)
    return parts


def _faster(run: TableRun, share: float) -> list[StretchMeans]:
    """Give the plateaus whose speed exceeds a share of the run's highest."""
    held = [s for s in run.stretches if not s.ramp and np.isfinite(s.speed)]
    highest = max((abs(stretch.speed) for stretch in held), default=0)
    return [stretch for stretch in held if abs(stretch.speed) > share * highest]
