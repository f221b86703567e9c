"""The ``ferraris_sections`` step: the six faces and the three turns of a session."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from proofmass import Context, DataError, Dataset, Plot, Quantity, Table, step
from proofmass_plugins.calibration.ferraris.recognition import FACES, TURNS
from proofmass_plugins.calibration.ferraris.session import Part, Session, span_of, stem_of
from proofmass_plugins.calibration.imu_logs import GyroOutline, ImuLog, load_logs
from proofmass_plugins.calibration.pose_tables import (
    excluded_spans,
    extremes,
    pose_table,
    stretch_columns,
)
from proofmass_plugins.calibration.unused_settings import warn_of_roles, warn_of_site
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.plots import sample_traces
from proofmass_plugins.toolkit.poses.directions import parse_directions
from proofmass_plugins.toolkit.poses.measuring import measure, with_rounding
from proofmass_plugins.toolkit.poses.rounding import rounding_metadata
from proofmass_plugins.toolkit.poses.stretches import FoundPoses, require_steady_part, still_poses
from proofmass_plugins.toolkit.sections.numbered import (
    Section,
    listing,
)
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.channels import GYRO, REFERENCE, find_channels
from proofmass_plugins.toolkit.sensors.checks import check_readings, note_unused
from proofmass_plugins.toolkit.sensors.choosing import with_role


@step(version=2)
def ferraris_sections(
    data: Dataset,
    ctx: Context,
    *,
    label: str | None = None,
    poses: dict[str, str] | None = None,
    site: Site,
    stretches: Stretches,
) -> Table:
    """Find six still faces and a turn about each axis. Give the faces as a table of poses.

    Labels or file names such as `x_p` or `+x` (x up), `x_a` or `-x` (x down) and `x_rot` say which
    is which, in a column or in `sections`. Without them, they are recognised from the data.

    Parameters
    ----------
    label
        The channel whose value names the section. By default, the only text channel.
    poses
        What other labels or file names mean, such as `{top: +z, spin1: x_rot}`.
    """
    local = site.local_gravity
    warn_of_site(site, ctx)
    warn_of_roles(data, [REFERENCE], ctx)
    logs, gyro_names, gyro_unit = load_logs(data, ctx)
    channels = [find_channels(recording) for recording in data]
    for log, own in zip(logs, channels, strict=True):
        require_steady_part(log.recording)
        check_readings(log.accel, own, log.recording, ctx)
    gyros = [with_role(recording, GYRO) for recording in data]
    note_unused(data, [channel for triad in channels + gyros for channel in triad], ctx)
    names, unit = [channel.name for channel in channels[0]], channels[0][0].unit

    session = Session(logs, label, poses or {}, stretches, ctx)
    parts = session.parts()
    faces = [part for part in parts if part.meaning in FACES]
    turns = [part for part in parts if part.meaning in TURNS]
    measured = [
        measure(section, session.kind(section), session.layouts[index], data[index])
        for section, index in ((face.section, face.section.recording) for face in faces)
    ]
    measured = with_rounding(measured, np.array([layout.lsb for layout in session.layouts]))
    traces = [sample_traces(log.accel) for log in logs]
    seen = FoundPoses(names, unit, list(data), measured, traces, session.sections)
    used = still_poses(measured, ctx)
    face_of = {id(stretch): face.meaning for stretch, face in zip(measured, faces, strict=True)}
    meanings = [str(face_of[id(stretch)]) for stretch in used]
    if missing := [m for m in FACES + TURNS if m not in {*meanings, *(t.meaning for t in turns)}]:
        turning = GyroOutline.of(logs, gyro_names, gyro_unit).plot([t.section for t in turns])
        raise _incomplete(missing, session, [seen.plot(used), turning])
    seen.show(used, ctx)

    up = parse_directions(meanings)
    references = {
        f"reference_{a}": Quantity(local * up[:, i], "m/s^2") for i, a in enumerate("xyz")
    }
    excluded = excluded_spans(list(data), stretches)
    for index, start, stop in excluded:
        logs[index].accel[start:stop] = np.nan
    metadata = {
        "reference": list(references),
        "gravity": local,
        "extremes": extremes([log.accel for log in logs]),
        "turns": [_turn_entry(turn, logs) for turn in turns],
        "turn_numbers": [turn.section.number for turn in turns],
        "excluded": [list(span) for span in excluded],
    }
    metadata |= seen.history(used).as_metadata([stretch.section.number for stretch in used])
    metadata |= rounding_metadata(used)
    columns = stretch_columns(used) | {"pose": np.array(meanings)}
    columns["source"] = np.array([_name(s.section, logs) or s.source for s in used])
    return pose_table(columns["mean"], columns, names, unit, metadata, **references)


def _name(section: Section, logs: Sequence[ImuLog]) -> str:
    """Give a section's label, or the name of the file that it is, or else nothing."""
    log = logs[section.recording]
    is_file = len(logs) > 1 and (section.start, section.stop) == (0, log.samples)
    return section.label or (stem_of(log) if is_file else "")


def _turn_entry(turn: Part, logs: Sequence[ImuLog]) -> list[str | int]:
    name = _name(turn.section, logs) or str(turn.meaning)
    return [name, TURNS.index(str(turn.meaning)), *span_of(turn.section)]


def _incomplete(missing: list[str], session: Session, plots: list[Plot]) -> DataError:
    words = [f"a turn about {m[0]}" if m in TURNS else f"a still face with {m} up" for m in missing]
    sections, meanings = session.sections, session.meanings
    labelled = [replace(s, label=s.label or meanings.get(s.number, "")) for s in sections]
    return DataError(
        f"six faces and three turns are needed, but the data lack {', '.join(words)}",
        "" if meanings else "they hold no section that could be recognised",
        *listing(labelled)[:-1],
        "record what is missing, or mark the sections x_p, x_a, x_rot and so on, in a `label` "
        'column or as in --set "sections={x_p: [3, 8], x_rot: [12, 17]}"',
        "`poses` gives other labels those meanings; a turn must lie outside all excluded times",
        plots=plots,
    )
