"""Matching each still stretch to its pose: by name, by order, or from the readings."""

from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath

import numpy as np

from proofmass import Context, DataError, units
from proofmass_plugins.calibration.one_step.pose_file import Pose
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.directions import (
    SETS,
    TOLERANCE_DEG,
    faces_and_edges,
    parse_direction,
    parse_directions,
    recognise,
)
from proofmass_plugins.toolkit.poses.stretches import FoundPoses, Stretch, still_poses
from proofmass_plugins.toolkit.sensors.channels import axis_of

Poses = str | list[Pose] | dict[str, Pose]
Matched = list[tuple[Stretch, Array]]
_IN_ORDER = 0.97  # correlation: two poses out of order lower it further, and misalignment does not
_DISTINCT_STDS = 3.0  # means that differ by no more than the noise of a sample are one pose
_RECOGNISED = 0.6  # of the poses: if fewer match a face or an edge, those may match by chance


def sensor_axes(channels: list[str], axis: Sequence[str] | None, poses: Poses | None) -> list[int]:
    """Give the axis that each channel lies along, as 0, 1 or 2."""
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
    spanned = np.flatnonzero(parse_directions(written).any(axis=0)).tolist()
    if len(set(named) & set(spanned)) == len(channels):
        return named
    if len(spanned) == len(channels):
        return spanned
    raise DataError(
        f"it is not clear which axis each of {', '.join(channels)} lies along",
        f'say so, such as --set "axis=[{", ".join("xyz"[: len(channels)])}]"',
    )


def match_poses(found: FoundPoses, poses: Poses | None, along: list[int], ctx: Context) -> Matched:
    """Pair each still stretch with the direction that points up in it."""
    if isinstance(poses, dict):
        matched = _by_name(found.stretches, poses, ctx)
    elif poses is not None:
        matched = _in_order(found, poses, along, ctx)
    else:
        matched = _recognised(found, faces_and_edges(), along, ctx)
    kept = {id(stretch) for stretch in still_poses([stretch for stretch, _ in matched], ctx)}
    if not kept:
        raise _too_few(found, 0, len(along))
    return [pair for pair in matched if id(pair[0]) in kept]


def _by_name(stretches: Sequence[Stretch], poses: Mapping[str, Pose], ctx: Context) -> Matched:
    def fold(name: str) -> str:
        return " ".join(name.replace("\\", "/").casefold().split())

    wanted = {fold(key): parse_direction(pose) for key, pose in poses.items()}
    matched, seen = [], set()
    for stretch in stretches:
        path = PurePosixPath(fold(stretch.source))
        spellings = (
            fold(stretch.source),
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
            f"{', '.join(list(dict.fromkeys(s.source for s in stretches))[:24]) or 'no poses'}",
            "its keys are file names, or the values of the column named by `label`",
        )
    return matched


def _in_order(
    found: FoundPoses, poses: str | list[Pose], along: list[int], ctx: Context
) -> Matched:
    up = parse_directions(poses)
    stretches = (
        found.stretches if len(found.stretches) == len(up) else still_poses(found.stretches, ctx)
    )
    is_set = isinstance(poses, str) and poses.strip().lower() in SETS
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
    return all(abs(np.corrcoef(a, b)[0, 1]) > _IN_ORDER for a, b in zip(means.T, up.T, strict=True))


def _recognised(found: FoundPoses, choices: Array, along: list[int], ctx: Context) -> Matched:
    stretches = still_poses(found.stretches, ctx)
    if len(stretches) <= len(along):
        raise _too_few(found, len(stretches), len(along), stretches)
    means = np.array([stretch.mean for stretch in stretches])
    one_g = (
        units.factor("g", found.unit) if found.unit and units.compatible(found.unit, "g") else None
    )
    noise = np.median([np.linalg.norm(stretch.std) for stretch in stretches])
    if np.ptp(means, axis=0).max() <= _DISTINCT_STDS * noise:
        raise _too_few(found, 1, len(along), stretches)
    indices = recognise(means, choices[:, along], one_g)
    if np.mean(indices >= 0) < _RECOGNISED:
        raise DataError(
            f"only {np.sum(indices >= 0)} of {len(indices)} poses look like a face or a 45° edge",
            "state them with `poses`; or, if they are not known, use the recipe ellipsoid or "
            "multi-position",
            plots=[found.plot(stretches)],
        )
    for stretch in (s for s, index in zip(stretches, indices, strict=True) if index < 0):
        ctx.warn(
            "no_pose",
            f"{stretch.name} matches no pose within {TOLERANCE_DEG:g}°, and was left out",
        )
    if len(along) < 3 and one_g is None:
        ctx.warn(
            "poses_assumed",
            "with fewer than three axes the poses cannot be checked: the highest and lowest "
            "readings were taken as straight up and down; state `poses` to confirm",
        )
    return [(s, choices[index]) for s, index in zip(stretches, indices, strict=True) if index >= 0]


def _too_few(found: FoundPoses, count: int, axes: int, used: Sequence[Stretch] = ()) -> DataError:
    return DataError(
        f"the data hold {count} still pose{'' if count == 1 else 's'}, and {axes + 1} or more "
        "different ones are needed",
        "record each axis pointing up and pointing down, still for a few seconds each",
        "in a log, a rest shorter than `min_duration` (1 s by default) does not count",
        plots=[found.plot(used)],
    )
