"""The ``static_poses`` step: one row a pose, with its mean reading and its reference."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from proofmass import (
    Context,
    DataError,
    Dataset,
    InputFile,
    NonNegative,
    Quantity,
    Table,
    UsageError,
    step,
    units,
)
from proofmass_plugins.calibration.one_step.matching import (
    Poses,
    match_poses,
    sensor_axes,
    with_labelled_poses,
)
from proofmass_plugins.calibration.one_step.pose_file import read_pose_file
from proofmass_plugins.calibration.unused_settings import (
    warn_of_min_duration,
    warn_of_roles,
    warn_of_site,
)
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.poses.directions import name_direction
from proofmass_plugins.toolkit.poses.layout import MIN_DURATION
from proofmass_plugins.toolkit.poses.measuring import Stretch
from proofmass_plugins.toolkit.poses.rounding import rounding_metadata
from proofmass_plugins.toolkit.poses.stretches import FoundPoses, find_poses, still_poses
from proofmass_plugins.toolkit.sections.numbered import section_columns
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.channels import GYRO, REFERENCE, holding
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.loading import common_unit, load, load_uncertainties

_SAME_MAGNITUDE = 0.02  # allows for references written to two digits, such as 0.71 g
_IS_GRAVITY = 0.01  # gravity differs by half of this over the Earth


@step(version=2)
def static_poses(
    data: Dataset,
    ctx: Context,
    *,
    poses: Poses | None = None,
    pose_file: InputFile | None = None,
    label: str | None = None,
    axes: tuple[Literal[1, 2, 3], ...] = (2, 3),
    axis: list[Literal["x", "y", "z"]] | None = None,
    site: Site,
    min_duration: NonNegative = MIN_DURATION,
    uncertainty: Literal["mean", "spread"] = "mean",
    stretches: Stretches,
) -> Table:
    """Reduce still poses to a table of mean readings and reference accelerations.

    The data may be one file a pose, a log with a label column, a log whose rests are found, or a
    table of means beside `reference` columns.

    Parameters
    ----------
    poses
        The direction that points up in each pose: `six`, `box12`, a list such as
        `[+z, -z, [1, 1, 0]]`, or a mapping from label or file name. By default the labels of
        `sections` say, or else each is recognised from the data as the nearest face or 45° edge.
    pose_file
        A table in place of `poses`, with a heading line and a row a pose: a column `pose` or
        columns `x`, `y` and `z`, and perhaps a column `file` or `label`.
    label
        The channel whose value names the pose.
    axes
        How many channels the sensor may have.
    axis
        Which axes the channels lie along, if there are fewer than three. By default their names
        or the poses tell.
    min_duration
        The shortest rest that counts as a pose in a log, in seconds.
    uncertainty
        A reading's uncertainty: that of its `mean`, allowing for autocorrelation, or `spread`, the
        standard deviation of single samples, which overstates that of a mean.
    """
    local = site.local_gravity
    if pose_file and poses is not None:
        raise UsageError("both `poses` and `pose_file` are given", "leave one out")
    poses = read_pose_file(pose_file, ctx) if pose_file else poses
    references = [channel.name for channel in with_role(holding(data)[0], REFERENCE)]
    labels = [label] if label else references
    found = find_poses(
        data,
        ctx,
        counts=axes,
        label=labels,
        min_duration=min_duration,
        stretches=stretches,
        also_used=[c for r in data for c in with_role(r, REFERENCE)],
    )
    warn_of_roles(data, [GYRO], ctx)
    _warn_of_unused(found, label, min_duration, uncertainty, ctx)
    if references:
        if poses is not None:
            raise DataError("both `poses` and `reference` say what the poses are", "leave one out")
        used = still_poses(found.stretches, ctx)
        columns = _stated_references(found, used, references)
        names = [stretch.source for stretch in used]
        field = _common_magnitude(columns, local)
        checked = len(columns) < 3 and field  # gravity then told that the references are gravity
        warn_of_site(site, ctx, "" if checked else "`reference` gives the accelerations")
        if axis is not None:
            warn_ignored("axis", "each channel lies along its `reference`", ctx)
    else:
        warn_of_site(site, ctx)
        poses = with_labelled_poses(found, poses, "pose_file" if pose_file else "poses", ctx)
        field, along = local, sensor_axes(found.channels, axis, poses)
        matched = match_poses(found, poses, along, ctx)
        used = [stretch for stretch, _ in matched]
        up = np.array([direction for _, direction in matched])
        columns = {f"reference_{'xyz'[i]}": Quantity(local * up[:, i], "m/s^2") for i in along}
        names = [name_direction(direction) for direction in up]
    found.show(used, ctx)

    means = np.array([stretch.mean for stretch in used])
    u = np.array([s.std if uncertainty == "spread" and s.samples > 1 else s.u for s in used])
    own: dict[str, ArrayLike | Quantity] = {
        **section_columns([s.section for s in used]),
        "source": [s.source for s in used],
        "pose": names,
        "samples": [s.samples for s in used],
    }
    headings = [f"{name} (raw)" if name in {*own, *columns} else name for name in found.channels]
    readings = {name: Quantity(means[:, i], found.unit, u[:, i]) for i, name in enumerate(headings)}
    metadata = {"channels": headings, "reference": list(columns), "gravity": field}
    metadata |= found.history(used).as_metadata([s.section.number for s in used])
    metadata |= rounding_metadata(used)
    return Table({**own, **readings, **columns}, "Poses", metadata)


def _warn_of_unused(
    found: FoundPoses, label: str | None, min_duration: float, uncertainty: str, ctx: Context
) -> None:
    if label and found.sections and all(section.stated for section in found.sections):
        warn_ignored("label", "`sections` states the poses", ctx)
    sought = not found.sections or any(source.startswith("rest ") for source in found.sources)
    warn_of_min_duration(min_duration, sought, found.recordings, ctx)
    if uncertainty == "spread" and all(stretch.samples == 1 for stretch in found.stretches):
        warn_ignored("uncertainty", "each pose is a single row, which has no spread", ctx)


def _stated_references(
    found: FoundPoses, used: Sequence[Stretch], names: list[str]
) -> dict[str, Quantity]:
    if len(names) != len(found.channels):
        raise DataError(
            f"there are {len(found.channels)} sensor channels but {len(names)} reference channels",
            "name one `reference` for each of the `channels`, in the same order",
        )
    columns = {}
    for axis, name in zip("xyz", names, strict=False):
        unit = common_unit([recording.channel(name) for recording in found.recordings])
        target = units.si(unit)
        if target is None:
            raise DataError(
                f"the reference '{name}' has no unit", "state it, such as --set reference_unit=g"
            )
        values = [load(r, [r.channel(name)], target)[:, 0] for r in found.recordings]
        u = [load_uncertainties(r, [r.channel(name)], target)[:, 0] for r in found.recordings]
        means = [s.section.take(values[s.recording]).mean() for s in used]
        columns[f"reference_{axis}"] = Quantity(
            means, target, [u[s.recording][s.start] for s in used]
        )
    return columns


def _common_magnitude(columns: Mapping[str, Quantity], gravity: float) -> float | None:
    """Give the field's magnitude, if the references are one vector in different directions."""
    sizes = np.linalg.norm([column.value for column in columns.values()], axis=0)
    if not len(sizes):
        return None
    if len(columns) == 3:
        return float(sizes.max()) if np.ptp(sizes) < _SAME_MAGNITUDE * sizes.max() else None
    is_gravity = (
        next(iter(columns.values())).unit == "m/s^2"
        and abs(sizes.max() / gravity - 1) < _IS_GRAVITY
    )
    return float(sizes.max()) if is_gravity else None
