"""An ellipsoid fitted to a table of poses, with the noise that its readings carry."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Axis, Context, DataError, Plot, Quantity, Series, Table, units
from proofmass.fitting import coverage_factor, mean_uncertainty
from proofmass_plugins.calibration.ellipsoid import coverage
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS, Ellipsoid, fit_ellipsoid, refit
from proofmass_plugins.calibration.ellipsoid.uncertainty import Allowance, allow_for, outliers
from proofmass_plugins.toolkit.models.linear import model_settings, session_range

Array = NDArray[np.float64]
_MANY = 100  # poses enough to show each channel's own noise, and correlation from row to row
_STRAY = 4.0
_DILUTED = 10.0
_WIDE_GAP_DEG = 80.0
_ROUNDING = 1e-7  # of the field: residuals this small are those of the digits in a file
_BASES = {
    "stated": "The residuals agree with the noise of the readings.",
    "exceeded": "The residuals exceed the noise of the readings, so the intervals take in their "
    "scatter.",
    "scatter": "The intervals come from the scatter of the residuals.",
    "unknown": "The uncertainty is unknown: there is no spare pose, and no reading has a stated "
    "uncertainty.",
}


@dataclass(frozen=True)
class Solution:
    """The fit to the rows ``kept`` of a table of poses.

    ``noise`` is the standard uncertainty of each of those readings, shape (n, 3), widened by what
    the residuals show.
    """

    poses: Table
    kept: NDArray[np.intp]
    fit: Ellipsoid
    noise: Array
    allowance: Allowance

    @property
    def magnitude(self) -> float:
        """The field's strength."""
        return float(self.poses.metadata["magnitude"])

    @property
    def unit(self) -> str | None:
        """The field's unit."""
        return self.poses.metadata["magnitude_unit"]

    @property
    def names(self) -> list[str]:
        """The names of the poses."""
        return self.poses["source"].value[self.kept].tolist()

    @property
    def raw(self) -> Array:
        """The readings, shape (n, 3)."""
        return self.poses.array(self.poses.metadata["channels"])[self.kept]

    @property
    def settings(self) -> dict[str, Any]:
        """The sensor model's settings."""
        channels = self.poses.metadata["channels"]
        seen = session_range(self.raw, self.poses.metadata.get("extremes", self.raw))
        return model_settings(channels, _raw_unit(self.poses), self.unit, seen)

    @cached_property
    def radial_u(self) -> Array:
        """The standard uncertainty of each residual, relative to the field."""
        return np.linalg.norm(self.fit.gradients * self.noise, axis=1)

    @cached_property
    def gain(self) -> Array:
        """The change of the fit for a change of each residual, shape (9, n)."""
        return np.asarray(-np.linalg.pinv(self.fit.design), dtype=float)

    @cached_property
    def covariance(self) -> Array:
        """Of a change of the fit, shape (9, 9)."""
        return self.gain * self.radial_u**2 @ self.gain.T

    @property
    def is_random(self) -> bool:
        """Whether there is known noise for Monte Carlo to draw, beyond rounding."""
        return bool(self.radial_u.max() > 1e-10)

    def redraw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Disturb the readings ``count`` times and fit each set again. See `refit`."""
        errors = rng.standard_normal((3, len(self.kept), count))
        errors *= self.noise.T[:, :, None]
        points = (self.fit.matrix @ errors.reshape(3, -1)).reshape(errors.shape)
        points += self.fit.directions.T[:, :, None]
        tolerance = np.maximum(0.02 * np.sqrt(np.diag(self.covariance)), 1e-11)
        return refit(points, self.gain @ self.gain.T, tolerance)


def solve(poses: Table, ctx: Context) -> Solution:
    """Fit an ellipsoid to the table that ``free_poses`` gives, leaving out wild poses."""
    if not {"channels", "magnitude"} <= poses.metadata.keys():
        raise DataError("this table is not one of free poses", "put a `free_poses` step before it")
    channels, unit = poses.metadata["channels"], _raw_unit(poses)
    raw, stated = poses.array(channels), np.nan_to_num(poses.uncertainties(channels))
    # A dropout lies so far off that it would hide the ellipsoid from the fit.
    distances = np.linalg.norm(raw - np.median(raw, axis=0), axis=1)
    kept = np.flatnonzero(distances <= _STRAY * np.quantile(distances, 0.85))
    coverage.require_spread(raw[kept], channels, unit)
    kept, fit = _without_outliers(raw, stated, kept)
    raw, stated = raw[kept], stated[kept]
    relative = np.median(stated) / np.ptp(raw, axis=0).max() * 2
    fit = coverage.require_determined(fit, raw, relative, channels, unit)
    noise, allowance = _noise(fit, stated)
    fit = coverage.require_determined(fit_ellipsoid(raw, noise), raw, relative, channels, unit)
    if poses.metadata.get("rows") and len(raw) >= _MANY:
        noise, allowance = _with_correlation(fit.residuals, noise, allowance)
    if len(left := np.delete(poses["source"].value, kept)):
        ctx.warn(
            "outlier",
            f"left out for lying far off the ellipsoid: {', '.join(left[:8])}"
            f"{f' and {len(left) - 8} more' * (len(left) > 8)}; the sensor moved, or the field "
            "was disturbed",
        )
    unknown = allowance.basis == "unknown"
    return Solution(poses, kept, fit, noise * (np.nan if unknown else 1), allowance)


def _raw_unit(poses: Table) -> str | None:
    unit = poses[poses.metadata["channels"][0]].unit
    assert not isinstance(unit, tuple)
    return unit


def _without_outliers(
    raw: Array, stated: Array, kept: NDArray[np.intp]
) -> tuple[NDArray[np.intp], Ellipsoid | None]:
    fit = fit_ellipsoid(raw[kept])
    while fit is not None:
        floor = np.maximum(5 * np.linalg.norm(fit.gradients * stated[kept], axis=1), 1e-6)
        wild = outliers(fit.design[:, None], fit.residuals[:, None], floor)
        if not len(wild) or len(kept) - len(wild) < 0.8 * len(raw):
            break
        kept = np.delete(kept, wild)
        fit = fit_ellipsoid(raw[kept])
    return kept, fit


def _noise(fit: Ellipsoid, stated: Array) -> tuple[Array, Allowance]:
    """Give each reading's standard uncertainty: what is stated, and what the residuals add."""
    variances = np.sum((fit.gradients * stated) ** 2, axis=1)
    allowance = allow_for(
        fit.design[:, None],
        fit.residuals[:, None],
        variances[:, None, None],
        [np.ones((len(stated), 1, 1))],
        complete=bool(variances.all()),
    )
    # The excess is alike on all axes once calibrated, unless there are poses enough to tell.
    shape = 1 / np.sum(fit.matrix**2, axis=0)
    if len(stated) >= _MANY and not stated.any() and fit.residuals.any():
        shares = np.linalg.lstsq(fit.gradients**2 * shape, fit.residuals**2)[0]
        shares /= np.mean(fit.residuals**2)
        if np.abs(shares - 1).max() > 9 / np.sqrt(len(stated)):  # three standard errors
            shape = shape * np.maximum(shares, 0.1)
    excess = allowance.excess[0] * shape / np.mean(fit.gradients**2 @ shape)
    return np.sqrt(allowance.ratio * stated**2 + excess), allowance


def _with_correlation(
    residuals: Array, noise: Array, allowance: Allowance
) -> tuple[Array, Allowance]:
    """Widen the noise of a sweep whose neighbouring rows share their errors."""
    count, power = len(residuals), residuals @ residuals
    if residuals[1:] @ residuals[:-1] <= 3 * power / np.sqrt(count):
        return noise, allowance
    u, terms = (float(value) for value in mean_uncertainty(residuals))
    # The fit has taken up to nine of the slow components that this estimate rests on.
    dof = max(terms - PARAMETERS / 2, 2)
    widening = max(u * count / np.sqrt(power) * np.sqrt(terms / dof), 1)
    return noise * widening, replace(allowance, dof=min(dof, allowance.dof))


def judge(solution: Solution, ctx: Context) -> tuple[dict[str, Any], str]:
    """Warn of what is doubtful. Give the diagnostics, and the sentences of the verdict."""
    fit, allowance = solution.fit, solution.allowance
    cover = coverage.coverage(fit.directions)
    _warn(solution, cover, ctx)
    rms = np.sqrt(np.mean(fit.residuals**2))
    diagnostics = {
        "poses": len(solution.kept),
        "dof": len(solution.kept) - PARAMETERS,
        "uncertainty_basis": allowance.basis,
        "rms_residual": Quantity(solution.magnitude * rms, solution.unit),
        "coverage": cover.share,
        "largest_gap": Quantity(cover.gap_deg, "deg"),
        "dilution": cover.dilution,
    }
    spare = len(solution.kept) > PARAMETERS or allowance.basis == "unknown"
    return diagnostics, (
        f"{_BASES[allowance.basis] if spare else 'There is no spare pose to check the fit by.'} "
        f"{100 * cover.share:.0f} % of all directions lie within {coverage.NEAR_DEG:g}° of a pose."
    )


def _warn(solution: Solution, cover: coverage.Coverage, ctx: Context) -> None:
    if cover.dilution > _DILUTED or cover.gap_deg > _WIDE_GAP_DEG:
        ctx.warn(
            "poor_coverage",
            f"the poses cover the sphere poorly: none is within {cover.gap_deg:.0f}° of "
            f"{coverage.spell(cover.emptiest)}, and the uncertainty is up to {cover.dilution:.3g} "
            "times that of an even spread; add poses there",
        )
    if solution.allowance.basis == "unknown":
        ctx.warn(
            "uncertainty_unknown",
            f"{PARAMETERS} poses leave nothing to check the fit by, so its uncertainty is "
            "unknown; add poses",
        )
    if solution.allowance.surely_exceeded and np.abs(solution.fit.residuals).max() > _ROUNDING:
        ctx.warn(
            "excess_scatter",
            "the residuals exceed the noise of the readings, so the intervals were widened; the "
            "sensor drifts or is not quite linear, or the field is not steady",
        )
    raw_unit = _raw_unit(solution.poses)
    if solution.unit and units.compatible(raw_unit, solution.unit):
        scales = solution.magnitude * np.diag(solution.fit.matrix)
        scale = scales.mean() / units.factor(raw_unit, solution.unit)
        if not 0.7 < scale < 1.4:
            ctx.warn(
                "implausible_scale",
                f"readings in {raw_unit} need a factor of {scale:.3g}; check `unit` and "
                "`magnitude`",
            )


def residual_table(solution: Solution, directions: Array) -> Table:
    """Tabulate each pose's direction, shape (n, 3), and how far its magnitude is off."""
    size = solution.magnitude
    errors = Quantity(size * solution.fit.residuals, solution.unit, size * solution.radial_u)
    along = {f"direction_{axis}": Quantity(directions[:, i], "1") for i, axis in enumerate("xyz")}
    return Table(
        {"pose": solution.names, "magnitude_error": errors, **along},
        "Residuals: calibrated magnitude less the field's",
    )


def residual_plot(solution: Solution) -> Plot:
    """Plot how far each pose's magnitude is off."""
    errors = solution.magnitude * solution.fit.residuals
    half = coverage_factor() * solution.magnitude * solution.radial_u
    bars = len(errors) < _MANY and np.isfinite(half).all()
    low, high = (errors - half, errors + half) if bars else (None, None)
    places = solution.kept + 1
    return Plot(
        "Residuals",
        Axis("pose"),
        Axis("calibrated magnitude less the field's", solution.unit),
        [
            Series(places, errors, "poses", "points", low=low, high=high),
            Series(places[[0, -1]], [0, 0], "perfect fit", "dashed"),
        ],
        "Bars are each pose's 95 % uncertainty, and nearly all should reach zero. "
        * bool(bars)
        + "A trend from first to last means drift; a pattern means a nonlinear sensor or an uneven "
        "field.",
    )
