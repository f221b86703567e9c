"""The three turns of a set of poses, and the checks that they show the body's axes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Plot, UsageError
from proofmass_plugins.calibration.ellipsoid.coverage import sphere_plot
from proofmass_plugins.calibration.ellipsoid.pose_fit import PoseFit
from proofmass_plugins.calibration.two_step.fit import body_rotations, signed_axes, turn_axis
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.directions import name_roughly, parse_directions

_FAR_DEG = 20.0  # a body axis this far from where it was expected gets a warning
_AMBIGUOUS_DEG = 60.0  # and this far, its sign is ambiguous
_SKEW_DEG = 15.0  # turns this far from perpendicular were not about three edges of one body
_NARROW = 0.05  # rms, of the field: poses that spread less across their arc define no plane
_PLANAR = 4.0  # poses in a plane spread at least this many times farther within it than off it


@dataclass(frozen=True)
class BodyTurns:
    """The poses of each turn, by index, and the turns' axes in the sensor's frame, as rows."""

    pose_fit: PoseFit
    groups: list[NDArray[np.intp]]
    axes: Array

    @cached_property
    def members(self) -> NDArray[np.intp]:
        """The poses of all three turns."""
        return np.concatenate(self.groups)

    @cached_property
    def which(self) -> NDArray[np.intp]:
        """The axis of each member's turn."""
        return np.repeat(np.arange(3), [len(group) for group in self.groups])

    @cached_property
    def points(self) -> Array:
        """The field's direction in each member, shape (n, 3)."""
        return self.pose_fit.fit.directions[self.members]

    @cached_property
    def rotation(self) -> Array:
        """From the sensor's frame to the body's."""
        return self.rotations(self.points.T[:, :, None])[:, :, 0]

    def rotations(self, points: Array) -> Array:
        """Give rotations to the body's frame, (3, 3, k), for sets of points, (3, n, k)."""
        ends = np.cumsum([len(group) for group in self.groups[:2]])
        return body_rotations(np.split(points, ends, axis=1), self.axes)

    def calibrations(self, changes: Array, points: Array) -> tuple[Array, Array]:
        """Give A and the offset for changes of the ellipsoid and the turns' points after them."""
        matrices, offsets = self.pose_fit.fit.changed(changes)
        turned = np.einsum("ijk,jlk->ilk", self.rotations(points), matrices)
        return self.pose_fit.magnitude * turned, offsets

    def heights(self, axes: Array) -> Array:
        """Give how far each pose lies off the plane across its turn's row of ``axes``."""
        along = np.sum(self.points * axes[self.which], axis=1)
        return along - (np.bincount(self.which, along) / np.bincount(self.which))[self.which]


def non_orthogonality(axes: Array) -> Array:
    """Give how far each pair of axes is from a right angle, in radians."""
    return np.arcsin(np.clip((axes @ axes.T)[np.triu_indices(3, 1)], -1, 1))


def find_axes(
    pose_fit: PoseFit, groups: list[NDArray[np.intp]], mounting: tuple[str, ...], ctx: Context
) -> BodyTurns:
    """Find the axis of each turn, or refuse turns that do not show three perpendicular axes."""
    near, directions = parse_directions(mounting), pose_fit.fit.directions
    if np.linalg.det(near) < 0.5:
        raise UsageError(
            f"the mounting {', '.join(mounting)} is not a right-handed set of axes",
            "give three perpendicular directions, such as [+y, -x, +z]",
        )
    plots = [turn_map(groups, directions)]
    normals = []
    for axis, group in zip("xyz", groups, strict=True):
        normal, extents = turn_axis(directions[group])
        if extents[1] < max(_NARROW, _PLANAR * extents[2]):
            narrow = extents[1] < _NARROW
            raise DataError(
                f"the {len(group)} poses of the turn about {axis} do not show an axis",
                "they do not spread round a circle" if narrow else "they share no plane",
                f"check which poses these are; keep {axis} level, and stop all round a full turn",
                plots=plots,
            )
        normals.append(normal)
    axes = signed_axes(np.array(normals), near)
    if (skew := np.degrees(np.abs(non_orthogonality(axes)).max())) > _SKEW_DEG:
        raise DataError(
            f"the axes of the three turns are {skew:.0f}° from perpendicular",
            f"they lie along the sensor's {', '.join(map(name_roughly, axes))}",
            "check that each turn was about a different edge of the body",
            plots=plots,
        )
    _check_mounting(axes, near, plots, ctx)
    return BodyTurns(pose_fit, groups, axes)


def _check_mounting(axes: Array, near: Array, plots: list[Plot], ctx: Context) -> None:
    off = np.degrees(np.arccos(np.clip(np.sum(axes * near, axis=1), -1, 1)))
    found = f"the body's {'xyz'[off.argmax()]} axis is {off.max():.0f}° from the sensor's "
    found += name_roughly(near[off.argmax()])
    guess = ", ".join(map(name_roughly, np.round(axes)))
    if off.max() > _AMBIGUOUS_DEG:
        raise DataError(
            f"{found}, so the turns cannot tell which way it points",
            f"apart from their signs, the body's axes lie near the sensor's {guess}",
            f"state them with their signs, using {ctx.setting('mounting')}",
            plots=plots,
        )
    if off.max() > _FAR_DEG:
        ctx.warn(
            "axes_far",
            f"{found}; the signs of the axes were taken from the sensor's, so check them, or "
            "state `mounting`",
        )


def turn_map(groups: list[NDArray[np.intp]], directions: Array) -> Plot:
    """Plot the poses on the sphere, by turn."""
    named = [(f"turn about {a}", directions[g]) for a, g in zip("xyz", groups, strict=True)]
    return sphere_plot([*named, ("other poses", np.delete(directions, np.concatenate(groups), 0))])
