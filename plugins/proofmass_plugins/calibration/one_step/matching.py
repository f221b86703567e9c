"""Matching each still stretch to its pose: by name, by order, or from the readings."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath

import numpy as np

from proofmass import Context, DataError, Plot, units
from proofmass_plugins.calibration.one_step.pose_file import Pose
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.poses.directions import (
    SETS,
    TOLERANCE_DEG,
    direction_named,
    faces_and_edges,
    parse_direction,
    parse_directions,
    recognise,
)
from proofmass_plugins.toolkit.poses.layout import POSE_JUMP
from proofmass_plugins.toolkit.poses.measuring import Stretch
from proofmass_plugins.toolkit.poses.stretches import FoundPoses, still_poses
from proofmass_plugins.toolkit.poses.turn_groups import turn_axis_named
from proofmass_plugins.toolkit.sensors.channels import axis_of

Poses = str | list[Pose] | dict[str, Pose]
Matched = list[tuple[Stretch, Array]]
_IN_ORDER = 0.97  # correlation: two poses out of order lower it further, and misalignment does not
_DISTINCT_STDS = 3.0  # means that differ by no more than the noise of a sample are one pose
_FLAT_CHANNEL = 0.1  # of the widest range: more than misalignment, less than a pose along it gives
_NEAR_CENTRE = 0.3  # in g: two axes that read less leave over 0.95 g to the third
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


def with_labelled_poses(
    found: FoundPoses, poses: Poses | None, setting: str, ctx: Context
) -> Poses | None:
    """Take the poses from those labels of stated sections that are directions.

    ``poses``, given by the ``setting`` of that name, may add or change what a label means.
    """
    stated = [stretch for stretch in found.stretches if stretch.section.stated]
    named: dict[str, Pose] = {
        stretch.source: up.tolist()
        for stretch in stated
        if (up := direction_named(stretch.section.label)) is not None
    }
    if not named:
        return poses
    if isinstance(poses, dict):
        given = set(map(_fold, poses))
        return {key: up for key, up in named.items() if _fold(key) not in given} | poses
    unknown = [s for s in stated if s.source not in named and turn_axis_named(s.source) is None]
    if unknown and poses is not None:
        return poses
    if unknown:
        raise DataError(
            f"the label of {unknown[0].name} is not a direction, as those of other sections are",
            "label it with the direction that points up, such as +z or -x+y",
            f'or say what it means, as in --set "poses={{{unknown[0].source}: +z}}"',
        )
    if poses is not None:
        warn_ignored(setting, "the labels of `sections` give the poses", ctx)
    return named


def match_poses(found: FoundPoses, poses: Poses | None, along: list[int], ctx: Context) -> Matched:
    """Pair each still stretch with the direction that points up in it."""
    if isinstance(poses, dict):
        matched = _by_name(found, poses, ctx)
    elif poses is not None:
        matched = _in_order(found, poses, along, ctx)
    else:
        matched = _recognised(found, faces_and_edges(), along, ctx)
    kept = {id(stretch) for stretch in still_poses([stretch for stretch, _ in matched], ctx)}
    if not kept:
        raise _too_few(found, 0, len(along))
    return [pair for pair in matched if id(pair[0]) in kept]


def _fold(name: str) -> str:
    return " ".join(name.replace("\\", "/").casefold().split())


def _by_name(found: FoundPoses, poses: Mapping[str, Pose], ctx: Context) -> Matched:
    wanted = {_fold(key): parse_direction(pose) for key, pose in poses.items()}
    sources = list(map(_fold, found.sources))
    if wanted.keys() & (set(by_file := _counted_by_file(sources)) - set(sources)):
        sources = by_file
    keys = [next((name for name in _spellings(s) if name in wanted), None) for s in sources]
    if absent := [key for key in poses if _fold(key) not in keys]:
        raise DataError(
            f"`poses` names {', '.join(absent)}, which the data do not have",
            f"the data have {', '.join(list(dict.fromkeys(found.sources))[:24]) or 'no poses'}",
            "its keys are file names, or the labels in `sections` or in the column `label`",
        )
    matched = []
    for stretch in found.stretches:
        if (key := keys[stretch.section.number - 1]) is not None:
            matched.append((stretch, wanted[key]))
        else:
            ctx.warn("no_pose", f"{stretch.name} is not among the `poses`, and was left out")
    return matched


def _spellings(source: str) -> list[str]:
    path = PurePosixPath(source)
    bare = [path.name.partition(".")[0]] if path.suffix == ".gz" else []
    return [source, path.name, path.stem, *bare]


def _counted_by_file(sources: Sequence[str]) -> list[str]:
    """Name rests as ``rest 1 of b.csv``, counted in each file, which `poses` may do too."""
    counts: Counter[str] = Counter()
    names = []
    for source in sources:
        if match := re.fullmatch(r"rest \d+ of (.*)", source):
            counts[match[1]] += 1
        names.append(f"rest {counts[match[1]]} of {match[1]}" if match else source)
    return names


def _in_order(
    found: FoundPoses, poses: str | list[Pose], along: list[int], ctx: Context
) -> Matched:
    choices = up = parse_directions(poses)
    is_set = isinstance(poses, str) and poses.strip().lower() in SETS
    if len(up) == len(found.sections):  # the list holds the excluded poses too
        up = up[[stretch.section.number - 1 for stretch in found.stretches]]
    elif is_set and len(found.stretches) == len(up) + 1 and _returns(found.stretches):
        up = np.vstack([up, up[0]])
    stretches = (
        found.stretches if len(found.stretches) == len(up) else still_poses(found.stretches, ctx)
    )
    if is_set and len(along) == 3 and not _follows(stretches, up):
        ctx.warn(
            "pose_order",
            f"the poses are not those of `{poses}` in its order, so each was recognised from the "
            f"data",
        )
        return _recognised(found, choices, along, ctx)
    if len(stretches) != len(up):
        raise DataError(
            f"`poses` lists {len(up)} poses, but the data hold {len(stretches)}",
            "list one pose for each, or leave `poses` out to have them recognised",
            *found.listing(),
            plots=[found.plot(stretches)],
        )
    return list(zip(stretches, up, strict=True))


def _returns(stretches: Sequence[Stretch]) -> bool:
    """Say whether the last stretch reads as the first does."""
    means = np.array([stretch.mean for stretch in stretches])
    return bool(np.abs(means[-1] - means[0]).max() < POSE_JUMP * np.ptp(means, axis=0).max())


def _follows(stretches: Sequence[Stretch], up: Array) -> bool:
    """Say whether each channel rises or falls with its own axis in the poses as listed."""
    means = np.array([stretch.mean for stretch in stretches])
    if len(means) != len(up) or not len(up) or not np.all(np.ptp([means, up], axis=1) > 0):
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
    _require_live(found.channels, means, found.plot(stretches))
    indices = recognise(means, choices[:, along], one_g)
    if np.mean(indices >= 0) < _RECOGNISED:
        raise DataError(
            f"only {np.sum(indices >= 0)} of {len(indices)} poses look like a face or a 45° edge",
            "state them with `poses`; or, if they are not known, use the recipe ellipsoid or "
            "multi-position",
            *found.listing(),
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


def _require_live(channels: Sequence[str], means: Array, plot: Plot) -> None:
    """Refuse a channel that stays the same even where gravity lies along neither other axis."""
    ranges = np.ptp(means, axis=0)
    flat = ranges < _FLAT_CHANNEL * ranges.max()
    if len(channels) < 3 or flat.sum() != 1:
        return
    live = means[:, ~flat]
    offsets = np.linalg.norm(live - (live.max(axis=0) + live.min(axis=0)) / 2, axis=1)
    if offsets.min() < _NEAR_CENTRE * ranges.max() / 2:
        raise DataError(
            f"the channel '{channels[flat.argmax()]}' is dead or stuck: it reads the same in every "
            "pose, also where gravity must lie along it",
            "check its wiring and `channels`; or name just the other two in `channels`",
            plots=[plot],
        )


def _too_few(found: FoundPoses, count: int, axes: int, used: Sequence[Stretch] = ()) -> DataError:
    return DataError(
        f"the data hold {count} still pose{'' if count == 1 else 's'}, and {axes + 1} or more "
        "different ones are needed",
        "record each axis pointing up and pointing down, still for a few seconds each",
        "in a log, a rest shorter than `min_duration` (1 s by default) does not count",
        *found.listing(),
        plots=[found.plot(used)],
    )
