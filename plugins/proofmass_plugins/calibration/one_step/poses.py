"""The ``static_poses`` step: one row a pose, with its mean reading and its reference."""

from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass import (
    Context,
    DataError,
    Dataset,
    InputFile,
    NonNegative,
    Positive,
    Quantity,
    Table,
    UsageError,
    step,
    units,
)
from proofmass_plugins.calibration.one_step.pose_file import read_pose_file
from proofmass_plugins.toolkit.gravity import local_gravity
from proofmass_plugins.toolkit.poses import directions
from proofmass_plugins.toolkit.poses.stretches import FoundPoses, Stretch, find_poses, still_poses
from proofmass_plugins.toolkit.sensors.channels import REFERENCE, axis_of, holding
from proofmass_plugins.toolkit.sensors.choosing import uncertainty_of, with_role
from proofmass_plugins.toolkit.sensors.loading import common_unit

Array = NDArray[np.float64]
Pose = str | list[float]
Poses = str | list[Pose] | dict[str, Pose]
Matched = list[tuple[Stretch, Array]]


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
    gravity: Positive | None = None,
    latitude_deg: float | None = None,
    height: float = 0.0,
    min_duration: NonNegative = 1.0,
    uncertainty: Literal["mean", "spread"] = "mean",
) -> Table:
    """Reduce still poses to a table of mean readings and reference accelerations.

    The data may be one file a pose, a log with a label column, a log whose rests are found, or a
    table of means beside `reference` columns.

    Parameters
    ----------
    poses
        The direction that points up in each pose: `six`, `box12`, a list such as
        `[+z, -z, [1, 1, 0]]`, or a mapping from label or file name. By default each is recognised
        from the data as the nearest face or 45° edge.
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
    gravity
        Local gravity in m/s². By default that of the latitude, or else 9.80665.
    latitude_deg, height
        Where the lab is, in degrees and metres, to compute gravity.
    min_duration
        The shortest rest that counts as a pose in a log, in seconds.
    uncertainty
        A reading's uncertainty: that of its `mean`, allowing for autocorrelation, or the `spread`
        of single samples, which is far wider than a mean deserves.
    """
    local = local_gravity(gravity, latitude_deg, height)
    if pose_file and poses is not None:
        raise UsageError("both `poses` and `pose_file` are given", "leave one out")
    poses = read_pose_file(pose_file, ctx) if pose_file else poses
    references = [channel.name for channel in with_role(holding(data)[0], REFERENCE)]
    labels = [label] if label else references
    found = find_poses(data, ctx, counts=axes, label=labels, min_duration=min_duration)
    if references:
        if poses is not None:
            raise DataError("both `poses` and `reference` say what the poses are", "leave one out")
        used = still_poses(found.stretches, ctx)
        columns = _stated_references(found, used, references)
        names = [stretch.name for stretch in used]
        field = _common_magnitude(columns, local)
    else:
        field, along = local, _sensor_axes(found.channels, axis, poses)
        matched = _match(found, poses, along, ctx)
        used = [stretch for stretch, _ in matched]
        up = np.array([direction for _, direction in matched])
        columns = {f"reference_{'xyz'[i]}": Quantity(local * up[:, i], "m/s^2") for i in along}
        names = [directions.name_direction(direction) for direction in up]
    found.show(used, ctx)

    means = np.array([stretch.mean for stretch in used])
    u = np.array(
        [s.spread if uncertainty == "spread" and s.stop - s.start > 1 else s.u for s in used]
    )
    own: dict[str, ArrayLike] = {
        "source": [s.name for s in used],
        "pose": names,
        "samples": [s.stop - s.start for s in used],
    }
    headings = [f"{name} (raw)" if name in {*own, *columns} else name for name in found.channels]
    readings = {name: Quantity(means[:, i], found.unit, u[:, i]) for i, name in enumerate(headings)}
    metadata = {"channels": headings, "reference": list(columns), "gravity": field}
    return Table({**own, **readings, **columns}, "Poses", metadata)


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
        values, u = [], []
        for recording in found.recordings:
            scale = units.factor(recording.channel(name).unit, target)
            values.append(recording[name] * scale)
            beside = uncertainty_of(recording, name)
            scale = units.factor(beside.unit, target) if beside and beside.unit else scale
            u.append(
                recording[beside.name] * scale if beside else np.full(recording.samples, np.nan)
            )
        means = [values[s.recording][s.start : s.stop].mean() for s in used]
        columns[f"reference_{axis}"] = Quantity(
            means, target, [u[s.recording][s.start] for s in used]
        )
    return columns


def _common_magnitude(columns: Mapping[str, Quantity], gravity: float) -> float | None:
    """Give the size of the field if the references are one vector turned about, so can tilt."""
    sizes = np.linalg.norm([column.value for column in columns.values()], axis=0)
    if not len(sizes):
        return None
    if len(columns) == 3:
        return float(sizes.max()) if np.ptp(sizes) < 0.02 * sizes.max() else None
    is_gravity = (
        next(iter(columns.values())).unit == "m/s^2" and abs(sizes.max() / gravity - 1) < 0.01
    )
    return float(sizes.max()) if is_gravity else None


def _sensor_axes(channels: list[str], axis: Sequence[str] | None, poses: Poses | None) -> list[int]:
    if axis is not None and len(set(axis)) != len(channels):
        raise DataError(
            f"`axis` names {len(set(axis))} axes for {len(channels)} channels", "name one each"
        )
    if axis is not None or len(channels) == 3:
        return ["xyz".index(name) for name in axis or "xyz"]
    named = [found for name in channels if (found := axis_of(name)) is not None]
    if poses is None:
        return named if len(set(named)) == len(channels) else list(range(len(channels)))
    written = list(poses.values()) if isinstance(poses, dict) else poses
    spanned = np.flatnonzero(directions.parse_directions(written).any(axis=0)).tolist()
    if len(set(named) & set(spanned)) == len(channels):
        return named
    if len(spanned) == len(channels):
        return spanned
    raise DataError(
        f"it is not clear which axis each of {', '.join(channels)} lies along",
        f'say so, such as --set "axis=[{", ".join("xyz"[: len(channels)])}]"',
    )


def _match(found: FoundPoses, poses: Poses | None, along: list[int], ctx: Context) -> Matched:
    if isinstance(poses, dict):
        matched = _by_name(found.stretches, poses, ctx)
    elif poses is not None:
        matched = _in_order(found, poses, along, ctx)
    else:
        matched = _recognised(found, directions.faces_and_edges(), along, ctx)
    kept = {id(stretch) for stretch in still_poses([stretch for stretch, _ in matched], ctx)}
    if not kept:
        raise _too_few(found, 0, len(along))
    return [pair for pair in matched if id(pair[0]) in kept]


def _by_name(stretches: Sequence[Stretch], poses: Mapping[str, Pose], ctx: Context) -> Matched:
    def fold(name: str) -> str:
        return " ".join(name.replace("\\", "/").casefold().split())

    wanted = {fold(key): directions.parse_direction(pose) for key, pose in poses.items()}
    matched, seen = [], set()
    for stretch in stretches:
        path = PurePosixPath(fold(stretch.name))
        spellings = (
            fold(stretch.name),
            path.name,
            path.stem,
            path.name.partition(".")[0] if path.suffix == ".gz" else "",
        )
        if (key := next((name for name in spellings if name in wanted), None)) is not None:
            matched.append((stretch, wanted[key]))
            seen.add(key)
        else:
            ctx.warn("no_pose", f"{stretch.name} is not among the `poses`, and was left out")
    if absent := [key for key in poses if fold(key) not in seen]:
        raise DataError(
            f"`poses` names {', '.join(absent)}, which the data do not have",
            f"the data have "
            f"{', '.join(list(dict.fromkeys(s.name for s in stretches))[:24]) or 'no poses'}",
            "its keys are file names, or the values of the column named by `label`",
        )
    return matched


def _in_order(
    found: FoundPoses, poses: str | list[Pose], along: list[int], ctx: Context
) -> Matched:
    up = directions.parse_directions(poses)
    stretches = (
        found.stretches if len(found.stretches) == len(up) else still_poses(found.stretches, ctx)
    )
    is_set = isinstance(poses, str) and poses.strip().lower() in directions.SETS
    if is_set and len(along) == 3 and not _follows(stretches, up):
        ctx.warn(
            "pose_order",
            f"the poses are not those of `{poses}` in its order, so each was recognised from the "
            f"data",
        )
        return _recognised(found, up, along, ctx)
    if len(stretches) != len(up):
        raise DataError(
            f"`poses` lists {len(up)} poses, but the data hold {len(stretches)}",
            f"they are {', '.join(stretch.name for stretch in stretches[:24]) or 'none'}",
            "list one pose for each, or leave `poses` out to have them recognised",
            plots=[found.plot(stretches)],
        )
    return list(zip(stretches, up, strict=True))


def _follows(stretches: Sequence[Stretch], up: Array) -> bool:
    """Say whether each channel rises or falls with its own axis in the poses as listed."""
    means = np.array([stretch.mean for stretch in stretches])
    if len(means) != len(up) or not np.all(np.ptp(means, axis=0) > 0):
        return False
    return all(abs(np.corrcoef(a, b)[0, 1]) > 0.97 for a, b in zip(means.T, up.T, strict=True))


def _recognised(found: FoundPoses, choices: Array, along: list[int], ctx: Context) -> Matched:
    stretches = still_poses(found.stretches, ctx)
    if len(stretches) <= len(along):
        raise _too_few(found, len(stretches), len(along), stretches)
    means = np.array([stretch.mean for stretch in stretches])
    one_g = (
        units.factor("g", found.unit) if found.unit and units.compatible(found.unit, "g") else None
    )
    noise = np.median([np.linalg.norm(stretch.spread) for stretch in stretches])
    if np.ptp(means, axis=0).max() <= 3 * noise:
        raise _too_few(found, 1, len(along), stretches)
    indices = directions.recognise(means, choices[:, along], one_g)
    if np.mean(indices >= 0) < 0.6:
        raise DataError(
            f"only {np.sum(indices >= 0)} of {len(indices)} poses look like a face or a 45° edge",
            "state them with `poses`; or, if they are not known, use the recipe ellipsoid or "
            "multi-position",
            plots=[found.plot(stretches)],
        )
    for stretch in (s for s, index in zip(stretches, indices, strict=True) if index < 0):
        ctx.warn(
            "no_pose",
            f"{stretch.name} matches no pose within {directions.TOLERANCE_DEG:g}°, and was left "
            f"out",
        )
    if len(along) < 3 and one_g is None:
        ctx.warn(
            "poses_assumed",
            "with fewer than three axes the poses cannot be checked: the highest and lowest "
            "readings "
            "were taken as straight up and down; state `poses` to confirm",
        )
    return [(s, choices[index]) for s, index in zip(stretches, indices, strict=True) if index >= 0]


def _too_few(found: FoundPoses, count: int, axes: int, used: Sequence[Stretch] = ()) -> DataError:
    return DataError(
        f"the data hold {count} still pose{'s' * (count != 1)}, and {axes + 1} or more different "
        f"ones are needed",
        "record each axis pointing up and pointing down, still for a few seconds each",
        "in a log, a rest shorter than `min_duration` (1 s by default) does not count",
        plots=[found.plot(used)],
    )
