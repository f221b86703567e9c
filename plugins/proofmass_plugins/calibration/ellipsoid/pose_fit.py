"""An ellipsoid fitted to a table of poses, with the noise that its readings carry."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Table
from proofmass.fitting import mean_uncertainty
from proofmass_plugins.calibration.ellipsoid.coverage import require_determined, require_spread
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS, Ellipsoid, fit_ellipsoid, refit
from proofmass_plugins.calibration.ellipsoid.uncertainty import Allowance, allow_for, outliers
from proofmass_plugins.toolkit.models.linear import model_settings, session_range

Array = NDArray[np.float64]
MANY_POSES = 100  # poses enough to show each channel's own noise, and correlation from row to row
_STRAY = 4.0


@dataclass(frozen=True)
class PoseFit:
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
        return model_settings(channels, raw_unit_of(self.poses), self.unit, seen)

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


def fit_poses(poses: Table, ctx: Context) -> PoseFit:
    """Fit an ellipsoid to the table that ``free_poses`` gives, leaving out wild poses."""
    if not {"channels", "magnitude"} <= poses.metadata.keys():
        raise DataError("this table is not one of free poses", "put a `free_poses` step before it")
    channels, unit = poses.metadata["channels"], raw_unit_of(poses)
    raw, stated = poses.array(channels), np.nan_to_num(poses.uncertainties(channels))
    # A dropout lies so far off that it would hide the ellipsoid from the fit.
    distances = np.linalg.norm(raw - np.median(raw, axis=0), axis=1)
    kept = np.flatnonzero(distances <= _STRAY * np.quantile(distances, 0.85))
    require_spread(raw[kept], channels, unit)
    kept, fit = _without_outliers(raw, stated, kept)
    raw, stated = raw[kept], stated[kept]
    relative = np.median(stated) / np.ptp(raw, axis=0).max() * 2
    fit = require_determined(fit, raw, relative, channels, unit)
    noise, allowance = _noise(fit, stated)
    fit = require_determined(fit_ellipsoid(raw, noise), raw, relative, channels, unit)
    if poses.metadata.get("rows") and len(raw) >= MANY_POSES:
        noise, allowance = _with_correlation(fit.residuals, noise, allowance)
    if len(left := np.delete(poses["source"].value, kept)):
        ctx.warn(
            "outlier",
            f"left out for lying far off the ellipsoid: {', '.join(left[:8])}"
            f"{f' and {len(left) - 8} more' * (len(left) > 8)}; the sensor moved, or the field "
            "was disturbed",
        )
    unknown = allowance.basis == "unknown"
    return PoseFit(poses, kept, fit, noise * (np.nan if unknown else 1), allowance)


def raw_unit_of(poses: Table) -> str | None:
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
    if len(stated) >= MANY_POSES and not stated.any() and fit.residuals.any():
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
