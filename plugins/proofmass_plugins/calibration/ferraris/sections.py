"""The ``ferraris_sections`` step: the six faces and the three turns of a session."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import PurePosixPath

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Plot,
    Quantity,
    Recording,
    Table,
    UsageError,
    step,
)
from proofmass_plugins.calibration.imu_logs import (
    ImuLog,
    Span,
    complete_rows,
    gyro_plot,
    load_logs,
    sample_interval,
)
from proofmass_plugins.calibration.pose_tables import (
    Piece,
    extremes,
    find_poses_in,
    pose_table,
    stretch_columns,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.detection.runs import label_runs
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.plots import trace_plot
from proofmass_plugins.toolkit.poses.directions import SETS, parse_directions, recognise
from proofmass_plugins.toolkit.poses.stretches import still_poses
from proofmass_plugins.toolkit.poses.turn_groups import turn_axis_named
from proofmass_plugins.toolkit.sensors.channels import find_channels

FACES = SETS["six"]
TURNS = ["x_rot", "y_rot", "z_rot"]
_FACE = re.compile(r"(?:^|[^a-z])(?:([+-])([xyz])|([xyz])[ _]?(p|a|up|down|pos|neg|\+|-))$")
_SHORTEST_REST = 0.5  # seconds
_UP = ("+", "p", "up", "pos")
_STILL_RATE = 0.02  # of the peak rate: a lower mean rate is bias and noise, not a turn
_SMALLEST_TURN = 0.3  # of the largest: a smaller rotation only adjusted the sensor's place
_SAME_FACE = 0.25  # of the readings' extent: neighbouring faces are 0.7 of it apart


@dataclass(frozen=True)
class _Section:
    """Part of a log. ``meaning`` is one of `FACES` or `TURNS`, or ``None`` if not known."""

    name: str
    span: Span
    meaning: str | None


@step(version=2)
def ferraris_sections(
    data: Dataset,
    ctx: Context,
    *,
    label: str | None = None,
    poses: dict[str, str] | None = None,
    site: Site,
) -> Table:
    """Find six still faces and a turn about each axis. Give the faces as a table of poses.

    Labels or file names such as `x_p` or `+x` (x up), `x_a` or `-x` (x down) and `x_rot` say which
    is which. Without them, the sections are recognised from the data.

    Parameters
    ----------
    label
        The channel whose value names the section. By default, the only text channel.
    poses
        What other labels or file names mean, such as `{top: +z, spin1: x_rot}`.
    """
    local = site.local_gravity
    logs, gyro_names, gyro_unit = load_logs(data)
    channels = find_channels(data[0])
    names, unit = [channel.name for channel in channels], channels[0].unit
    sections = _named(data, logs, label, poses or {})
    if not any(section.meaning for section in sections):
        sections = _recognised(logs, sections if label or len(logs) > 1 else [])
    faces = [section for section in sections if section.meaning in FACES]
    turns = [section for section in sections if section.meaning in TURNS]

    def require(found: Sequence[_Section]) -> None:
        if missing := [name for name in FACES + TURNS if name not in {s.meaning for s in found}]:
            traces = gyro_plot(logs, [turn.span for turn in turns], gyro_names, gyro_unit)
            raise _incomplete(missing, found, [_accel_plot(logs, faces, names, unit), traces])

    require(sections)
    pieces = [
        Piece(face.name, log, start, logs[log].accel[start:stop], data[log].rate)
        for face in faces
        for log, start, stop in [face.span]
    ]
    seen = find_poses_in(pieces, names, unit, ctx)
    used = still_poses(seen.stretches, ctx)
    require([*(faces[stretch.recording] for stretch in used), *turns])
    seen.show(used, ctx)
    meanings = [str(faces[stretch.recording].meaning) for stretch in used]
    up = parse_directions(meanings)
    references = {
        f"reference_{a}": Quantity(local * up[:, i], "m/s^2") for i, a in enumerate("xyz")
    }
    metadata = {
        "reference": list(references),
        "gravity": local,
        "extremes": extremes([log.accel for log in logs]),
        "turns": [[turn.name, TURNS.index(str(turn.meaning)), *turn.span] for turn in turns],
    }
    columns = stretch_columns(used, pieces) | {"pose": np.array(meanings)}
    return pose_table(columns["mean"], columns, names, unit, metadata, **references)


def meaning_of(name: str) -> str | None:
    """Read a section's name as one of `FACES` or `TURNS`."""
    if (axis := turn_axis_named(name)) is not None:
        return TURNS[axis]
    if match := _FACE.search(name.casefold().replace("−", "-")):
        return ("+" if (match[1] or match[4]) in _UP else "-") + (match[2] or match[3])
    return None


def _named(
    data: Dataset, logs: Sequence[ImuLog], label: str | None, poses: Mapping[str, str]
) -> list[_Section]:
    """Cut the logs at their labels, or else take each file whole."""
    stated = {key.casefold(): meaning_of(value) for key, value in poses.items()}
    if wrong := [value for value in poses.values() if meaning_of(value) is None]:
        raise UsageError(f"'{wrong[0]}' is not a face or a turn", f"use {', '.join(FACES + TURNS)}")
    sections = []
    for index, (recording, log) in enumerate(zip(data, logs, strict=True)):
        stem = PurePosixPath(log.name).name.partition(".")[0] if len(logs) > 1 else ""
        for name, start, stop in _runs(recording, label) or [(stem, 0, len(log.time))]:
            keys = [name.casefold(), *([log.name.casefold()] if name == stem else [])]
            meaning = next((stated[key] for key in keys if key in stated), meaning_of(name))
            sections.append(_Section(name, (index, start, stop), meaning))
    return sections


def _runs(recording: Recording, label: str | None) -> list[tuple[str, int, int]]:
    if label:
        return [run for run in label_runs(recording[label]) if run[0]]
    for channel in recording.channels:
        if channel.text and any(map(meaning_of, np.unique(recording[channel.name])[:100].tolist())):
            return _runs(recording, channel.name)
    return []


def _recognised(logs: Sequence[ImuLog], parts: Sequence[_Section]) -> list[_Section]:
    """Find the faces among the rests, and the turns that leave the same face up."""
    whole = [_Section(log.name, (i, 0, len(log.time)), None) for i, log in enumerate(logs)]
    zero = np.median(np.concatenate([complete_rows(log.gyro) for log in logs]), axis=0)
    peak = max(np.abs(complete_rows(log.gyro) - zero).max() for log in logs)
    rests = [rest for log in parts or whole for rest in _rests(logs, log.span, zero, peak)]
    if len(rests) < len(FACES):
        return []
    means = np.array([logs[log].accel[start:stop].mean(axis=0) for log, start, stop in rests])
    indices = recognise(means, parse_directions(FACES))
    faces = [
        _Section(f"rest {number}", rest, FACES[index] if index >= 0 else None)
        for number, (rest, index) in enumerate(zip(rests, indices, strict=True), 1)
    ]
    # A hand may pause in the middle of a turn, so rests on one face in a row are one placement.
    placements = [list(run) for _, run in groupby(faces, lambda face: (face.span[0], face.meaning))]
    spans = [part.span for part in parts] or [_across(run) for run in placements if len(run) > 1]
    spans = [span for span in spans if _returns(logs, span, np.ptp(means, axis=0).max())]
    sums = [np.nansum(logs[log].gyro[a:b] - zero, axis=0) for log, a, b in spans]
    least = _SMALLEST_TURN * max((np.abs(total).max() for total in sums), default=0)
    turns = [
        _Section(f"turn at sample {span[1] + 1}", span, TURNS[np.abs(total).argmax()])
        for span, total in zip(spans, sums, strict=True)
        if np.abs(total).max() > max(least, _STILL_RATE * peak * (span[2] - span[1]))
    ]
    return [*(max(run, key=lambda face: face.span[2] - face.span[1]) for run in placements), *turns]


def _rests(logs: Sequence[ImuLog], span: Span, zero: Array, peak: float) -> list[Span]:
    """Find where neither sensor moves. A steady spin about the vertical only looks like that."""
    index, first, last = span
    log = logs[index]
    both = np.hstack([log.accel[first:last], log.gyro[first:last]])
    return [
        (index, first + start, first + stop)
        for start, stop in find_rests(both, 1 / sample_interval(log), _SHORTEST_REST)
        if np.abs(both[start:stop, 3:] - zero).mean(axis=0).max() < _STILL_RATE * peak
    ]


def _across(rests: Sequence[_Section]) -> Span:
    """Span from the end of the first rest to the start of the last."""
    return rests[0].span[0], rests[0].span[2] - 1, rests[-1].span[1] + 1


def _returns(logs: Sequence[ImuLog], span: Span, extent: float) -> bool:
    """Say whether a section ends with the same side up as it began."""
    accel = complete_rows(logs[span[0]].accel[span[1] : span[2]])
    change = np.median(accel[:5], axis=0) - np.median(accel[-5:], axis=0)
    return bool(np.linalg.norm(change) < _SAME_FACE * extent)


def _accel_plot(
    logs: Sequence[ImuLog], faces: Sequence[_Section], names: list[str], unit: str | None
) -> Plot:
    starts = np.cumsum([0, *(len(log.time) for log in logs)])
    used = [(starts[log] + a, starts[log] + b) for log, a, b in (face.span for face in faces)]
    time = np.arange(starts[-1]) * sample_interval(logs[0])
    return trace_plot(time, np.concatenate([log.accel for log in logs]), names, unit, used)


def _incomplete(missing: list[str], found: Sequence[_Section], plots: list[Plot]) -> DataError:
    words = [f"a turn about {m[0]}" if m in TURNS else f"a still face with {m} up" for m in missing]
    names = list(dict.fromkeys(f"{s.name} ({s.meaning or 'not known'})" for s in found))
    return DataError(
        f"six faces and three turns are needed, but the data lack {', '.join(words)}",
        f"they hold {', '.join(names[:20]) or 'no section that could be recognised'}",
        "record what is missing, or mark the sections x_p, x_a, x_rot and so on in a `label` "
        "column; `poses` gives other labels those meanings",
        plots=plots,
    )
