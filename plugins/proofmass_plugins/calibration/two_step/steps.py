"""The ``two_step`` step: an ellipsoid, then the body axes from turns about each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Axis,
    Context,
    DataError,
    Draws,
    Estimate,
    NonNegative,
    Plot,
    Quantity,
    Series,
    Table,
    UsageError,
    step,
)
from proofmass.fitting import chi2_tail, coverage_factor
from proofmass_plugins.calibration.ellipsoid.coverage import spell, sphere_plot
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS
from proofmass_plugins.calibration.ellipsoid.pose_fit import (
    Solution,
    judge,
    residual_plot,
    residual_table,
    solve,
)
from proofmass_plugins.calibration.ellipsoid.uncertainty import (
    Allowance,
    Part,
    allow_for,
    calibration_from,
    draw,
)
from proofmass_plugins.calibration.two_step import fit as geometry
from proofmass_plugins.toolkit.poses.directions import parse_directions
from proofmass_plugins.toolkit.poses.turn_groups import group_turns
from proofmass_plugins.toolkit.rotations import perpendiculars

Array = NDArray[np.float64]
_FAR_DEG = 20.0  # a body axis this far from where it was expected gets a warning
_AMBIGUOUS_DEG = 60.0  # and this far, its sign is anyone's guess
_SKEW_DEG = 15.0
_NUDGE = 1e-6


@dataclass(frozen=True)
class _Turns:
    """The poses of each turn, by index, and the turns' axes in the sensor's frame, as rows."""

    solution: Solution
    groups: list[NDArray[np.intp]]
    axes: Array

    @cached_property
    def members(self) -> NDArray[np.intp]:
        return np.concatenate(self.groups)

    @cached_property
    def which(self) -> NDArray[np.intp]:
        return np.repeat(np.arange(3), [len(group) for group in self.groups])

    @cached_property
    def points(self) -> Array:
        return self.solution.fit.directions[self.members]

    @cached_property
    def rotation(self) -> Array:
        return self.rotations(self.points.T[:, :, None])[:, :, 0]

    def rotations(self, points: Array) -> Array:
        ends = np.cumsum([len(group) for group in self.groups[:2]])
        return geometry.body_rotations(np.split(points, ends, axis=1), self.axes)

    def calibrations(self, changes: Array, points: Array) -> tuple[Array, Array]:
        """Give A and the offset for changes of the ellipsoid and the turns' points after them."""
        matrices, offsets = self.solution.fit.changed(changes)
        turned = np.einsum("ijk,jlk->ilk", self.rotations(points), matrices)
        return self.solution.magnitude * turned, offsets

    def heights(self, axes: Array) -> Array:
        """Give how far each pose lies off the plane across its turn's row of ``axes``."""
        along = np.sum(self.points * axes[self.which], axis=1)
        return along - (np.bincount(self.which, along) / np.bincount(self.which))[self.which]


@step(version=1)
def two_step(
    poses: Table,
    ctx: Context,
    *,
    turns: dict[Literal["x", "y", "z"], str | list[str]] | None = None,
    tilt_deg: NonNegative | None = None,
    mounting: tuple[str, str, str] = ("+x", "+y", "+z"),
    draws: Draws = 100_000,
) -> Estimate:
    """Fit an ellipsoid to all poses, then turn it to the body axes that three turns show.

    Parameters
    ----------
    turns
        The poses of the turn about each body axis, by label, file name, pattern or number:
        `{x: 13-18, y: [left, right, top], z: side*}`. By default, those named like `turn_x`.
    tilt_deg
        The rig's tolerance: in 95 % of a turn's poses its axis is within this angle of its usual
        slope. Without it the residuals stand in for it.
    mounting
        The direction of the sensor that the body's x, y and z each lie nearest to, such as
        `[+y, -x, +z]`. A turn shows an axis but not its sign, which is taken from here.
    draws
        Monte Carlo draws. With 0 the linearised covariance is used alone.
    """
    solution = solve(poses, ctx)
    plot = sphere_plot([("poses", solution.fit.directions)])
    stated = None if turns is None else {str(axis): names for axis, names in turns.items()}
    found = _find_axes(solution, group_turns(poses, solution.kept, stated, plot), mounting, ctx)
    diagnostics, verdict = judge(solution, ctx)
    tilt, allowance, skew = _orientation_errors(found, tilt_deg, ctx)
    tangents = perpendiculars(found.points)

    def simulate(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        changes, points = solution.redraw(rng, count)
        cones = geometry.sample_cones(points[:, found.members], tangents, tilt, rng)
        matrices, offsets = found.calibrations(changes, cones)
        if skew:
            matrices += np.cross(skew * rng.standard_normal((3, 1, count)), matrices, axis=0)
        return matrices, offsets

    matrix = solution.magnitude * found.rotation @ solution.fit.matrix
    directions, count = solution.fit.directions @ found.rotation.T, len(solution.kept)
    random = solution.is_random or (tilt > 1e-10 and np.isfinite(solution.noise).all())
    return calibration_from(
        matrix,
        solution.fit.offset,
        _parts(found, matrix, (tilt, allowance.dof), skew),
        solution.settings,
        ctx,
        simulation=draw(simulate, draws * bool(random), count, solution.unit, ctx),
        title="Two-step calibration",
        subject=f"{count} poses",
        verdict=f"{verdict} {_about_tilt(tilt, allowance.basis)}",
        diagnostics=diagnostics
        | {
            "tilt": Quantity(_degrees95(tilt), "deg"),
            "tilt_basis": allowance.basis,
            "out_of_square": Quantity(np.degrees(np.abs(_skews(found.axes)).max()), "deg"),
        },
        tables={"residuals": residual_table(solution, directions)},
        plots=[_turn_map(found.groups, directions), residual_plot(solution), _turn_plot(found)],
    )


def _about_tilt(tilt: float, basis: str) -> str:
    if basis != "stated" and _degrees95(tilt) < 1e-5:
        return "The turns show no tilt beyond the noise of the readings."
    source = ", as the scatter of the turns shows" * (basis != "stated")
    return f"The body axes allow for a tilt of ±{_degrees95(tilt):.2g}° in each pose{source}."


def _degrees95(sigma: float) -> float:
    return float(np.degrees(sigma) * coverage_factor())


def _skews(axes: Array) -> Array:
    """Give how far each pair of axes is from a right angle, in radians."""
    return np.arcsin(np.clip((axes @ axes.T)[np.triu_indices(3, 1)], -1, 1))


def _find_axes(
    solution: Solution, groups: list[NDArray[np.intp]], mounting: tuple[str, ...], ctx: Context
) -> _Turns:
    near, directions = parse_directions(mounting), solution.fit.directions
    if np.linalg.det(near) < 0.5:
        raise UsageError(
            f"the mounting {', '.join(mounting)} is not a right-handed set of axes",
            "give three perpendicular directions, such as [+y, -x, +z]",
        )
    plots = [_turn_map(groups, directions)]
    normals = []
    for axis, group in zip("xyz", groups, strict=True):
        normal, extents = geometry.turn_axis(directions[group])
        if extents[1] < max(0.05, 4 * extents[2]):
            raise DataError(
                f"the {len(group)} poses of the turn about {axis} do not show an axis",
                "they do not spread round a circle" if extents[1] < 0.05 else "they share no plane",
                f"check which poses these are; keep {axis} level, and stop all round a full turn",
                plots=plots,
            )
        normals.append(normal)
    axes = geometry.signed_axes(np.array(normals), near)
    if (skew := np.degrees(np.abs(_skews(axes)).max())) > _SKEW_DEG:
        raise DataError(
            f"the axes of the three turns are {skew:.0f}° from perpendicular",
            f"they lie along the sensor's {', '.join(map(spell, axes))}",
            "check that each turn was about a different edge of the body",
            plots=plots,
        )
    _check_mounting(axes, near, plots, ctx)
    return _Turns(solution, groups, axes)


def _check_mounting(axes: Array, near: Array, plots: list[Plot], ctx: Context) -> None:
    off = np.degrees(np.arccos(np.clip(np.sum(axes * near, axis=1), -1, 1)))
    found = f"the body's {'xyz'[off.argmax()]} axis is {off.max():.0f}° from the sensor's "
    found += spell(near[off.argmax()])
    guess = ", ".join(map(spell, np.round(axes)))
    if off.max() > _AMBIGUOUS_DEG:
        raise DataError(
            f"{found}, so the turns cannot tell which way it points",
            f"but for their signs, the body's axes lie near the sensor's {guess}",
            f"state them with their signs, using {ctx.setting('mounting')}",
            plots=plots,
        )
    if off.max() > _FAR_DEG:
        ctx.warn(
            "axes_far",
            f"{found}; the signs of the axes were taken from the sensor's, so check them, or "
            "state `mounting`",
        )


def _orientation_errors(
    turns: _Turns, tilt_deg: float | None, ctx: Context
) -> tuple[float, Allowance, float]:
    """Give the standard deviations in radians of a pose's tilt and, last, of the whole frame."""
    solution, axes = turns.solution, turns.rotation[turns.which]
    levers = np.cross(turns.points, axes)
    design = np.column_stack([levers, np.eye(3)[turns.which]])
    heights = turns.heights(turns.rotation)
    heights -= design @ np.linalg.lstsq(design, heights)[0]
    noise = np.nan_to_num(solution.noise[turns.members]) * (axes @ solution.fit.matrix)
    shape = np.sum(levers**2, axis=1)
    stated = (np.radians(tilt_deg or 0) / coverage_factor()) ** 2
    variances = np.sum(noise**2, axis=1) + stated * shape
    allowance = allow_for(
        design[:, None],
        heights[:, None],
        variances[:, None, None],
        [shape[:, None, None]],
        complete=tilt_deg is not None,
    )
    tilt = float(np.sqrt(allowance.ratio * stated + allowance.excess[0]))
    if allowance.surely_exceeded:
        ctx.warn(
            "excess_scatter",
            f"the poses of the turns tilt by ±{_degrees95(tilt):.2g}°, more than `tilt_deg`, so "
            "the intervals were widened; check the rig",
        )
    return tilt, allowance, _frame_error(turns, heights, float(variances.mean()), ctx)


def _frame_error(turns: _Turns, heights: Array, stated: float, ctx: Context) -> float:
    """Allow for axes that are out of square: an error common to a turn, which no pose averages."""
    within, dof = np.sum(turns.heights(turns.axes) ** 2), len(heights) - 9
    if dof < 1:
        return 0.0
    # Scaled like this, the F statistic is close to a chi-square, and errs toward silence.
    ratio = np.sum(heights**2) / max(within, dof * stated, 1e-20)
    if chi2_tail(dof * np.log(max(ratio, 1)), 3) > 1e-3:
        return 0.0
    skews = _skews(turns.axes)
    ctx.warn(
        "out_of_square",
        f"the axes of the turns are up to {np.degrees(np.abs(skews).max()):.2g}° from "
        "perpendicular, so the intervals were widened; check that the body's edges are square",
    )
    return float(np.sqrt(np.mean(skews**2)) / 2)


def _parts(turns: _Turns, matrix: Array, tilt: tuple[float, float], skew: float) -> list[Part]:
    """Linearise: the covariances due to noise, to tilt, and to axes that are out of square."""
    solution, fit, count = turns.solution, turns.solution.fit, len(turns.members)
    by_change, by_point = _slopes(turns)
    by_raw = (by_change @ solution.gain)[:, :, None] * fit.gradients
    np.add.at(by_raw.swapaxes(0, 1), turns.members, (by_point @ fit.matrix).swapaxes(0, 1))
    noise = (by_raw * solution.noise).reshape(12, -1)
    cones = np.einsum("rni,nti->rnt", by_point, perpendiculars(turns.points))
    cones = tilt[0] * cones.reshape(12, 2 * count)
    frame = np.zeros((12, 3))
    frame[:9] = skew * np.cross(np.eye(3)[:, None, :], matrix[:, :, None], axis=0).reshape(9, 3)
    dofs = (solution.allowance.dof, tilt[1], 3)
    return [(part @ part.T, dof) for part, dof in zip((noise, cones, frame), dofs, strict=True)]


def _slopes(turns: _Turns) -> tuple[Array, Array]:
    """Differentiate A and the offset by a change of the ellipsoid, and by each turn's points."""
    inputs = PARAMETERS + turns.points.size
    found = []
    for first in range(0, inputs, 200):
        nudges = _NUDGE * np.eye(min(200, inputs - first), inputs, first).T
        nudges = np.hstack([nudges, -nudges])
        changes, pushes = nudges[:PARAMETERS], nudges[PARAMETERS:].reshape(3, len(turns.points), -1)
        stretch = np.zeros((3, 3, nudges.shape[1]))
        stretch[np.triu_indices(3)] = changes[:6]
        points = turns.points.T[:, :, None] + pushes - changes[6:, None] + turns.points @ stretch
        matrices, offsets = turns.calibrations(changes, points)
        above, below = np.split(np.vstack([matrices.reshape(9, -1), offsets]), 2, axis=1)
        found.append((above - below) / (2 * _NUDGE))
    slopes = np.hstack(found)
    return slopes[:, :PARAMETERS], slopes[:, PARAMETERS:].reshape(12, 3, -1).transpose(0, 2, 1)


def _turn_map(groups: list[NDArray[np.intp]], directions: Array) -> Plot:
    named = [(f"turn about {a}", directions[g]) for a, g in zip("xyz", groups, strict=True)]
    return sphere_plot([*named, ("other poses", np.delete(directions, np.concatenate(groups), 0))])


def _turn_plot(turns: _Turns) -> Plot:
    body, heights = turns.points @ turns.rotation.T, np.degrees(turns.heights(turns.rotation))
    series = []
    for index, axis in enumerate("xyz"):
        own = turns.which == index
        angles = np.degrees(np.arctan2(body[own, index - 1], body[own, index - 2]))
        series.append(Series(angles, heights[own], f"turn about {axis}", "points"))
    return Plot(
        "Wobble of the turns",
        Axis("angle round the turn", "deg"),
        Axis("tilt out of the turn's plane", "deg"),
        series,
        "The scatter is how steadily each axis was held. One wave round a turn means that its axis "
        "is not perpendicular to the others.",
    )
