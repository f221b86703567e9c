"""An ellipsoid fitted to a table of poses, with the noise that its readings carry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Table
from proofmass.fitting import mean_uncertainty
from proofmass_plugins.calibration.ellipsoid.coverage import require_determined, require_spread
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS, Ellipsoid, fit_ellipsoid
from proofmass_plugins.calibration.ellipsoid.nonlinearity import Nonlinearity, find_nonlinearity
from proofmass_plugins.calibration.ellipsoid.refit import refit
from proofmass_plugins.calibration.ellipsoid.symmetric import symmetric_jacobian
from proofmass_plugins.calibration.pose_tables import describe_poses, free_history
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.linear import model_settings, session_range
from proofmass_plugins.toolkit.poses.rounding import rounding_of
from proofmass_plugins.toolkit.uncertainty.draws import (
    CombinedErrors,
    CovariancePart,
    IndependentErrors,
    ScatterErrors,
    covariance_from,
)
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.normals import fast_normals
from proofmass_plugins.toolkit.uncertainty.outliers import leave_one_out
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest, assess_scatter

Indices = NDArray[np.intp]
MANY_POSES = 100  # enough to show each channel's own noise, and correlation from row to row
# A reading this many times farther from the median than most are is a dropout. On a sphere, no
# reading is much more than twice as far.
_DROPOUT_DISTANCE = 4.0
_FEWEST_KEPT = 0.8  # of the poses: if more disagree, the model is at fault rather than they
_SOUND_STDS = 5.0  # a residual within this many of its stated uncertainty is no outlier
_SOUND_RESIDUAL = 1e-6  # of the field: nor is one this small, which is rounding
_SIGNIFICANT = 3.0  # standard errors, for unequal noise and for correlation
_LEAST_SHARE = 0.1  # of the mean variance: a channel's estimated share can come out negative


@dataclass(frozen=True)
class PoseFit:
    """The fit to the rows ``kept`` of a table of poses.

    Attributes
    ----------
    noise
        The standard uncertainty of each of those readings, shape (n, 3), widened by the residuals.
    test, excess_shape
        The scatter test, and each channel's variance for a unit of its excess, shape (3,).
    dof
        Of the noise. It is less than the test's if neighbouring rows are correlated.
    nonlinearity
        What the residuals show of it, if anything.
    """

    poses: Table
    kept: Indices
    fit: Ellipsoid
    noise: Array
    test: ScatterTest
    excess_shape: Array
    dof: float
    nonlinearity: Nonlinearity | None = None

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

    def parameter_errors(self, symmetric: bool = False) -> IndependentErrors | CombinedErrors:
        """Propagate the readings' errors to A, or its symmetric form, and the offset."""
        matrices, offsets = self.fit.changed(np.eye(PARAMETERS))
        by_matrix = self.magnitude * (matrices - self.fit.matrix[:, :, None]).reshape(9, -1)
        if symmetric:
            by_matrix = symmetric_jacobian(self.fit.matrix) @ by_matrix
        gain = np.vstack([by_matrix, offsets - self.fit.offset[:, None]]) @ self.gain
        return self.propagated(gain[:, :, None] * self.fit.gradients)

    def propagated(
        self, by_raw: Array, others: Sequence[CovariancePart] = ()
    ) -> IndependentErrors | CombinedErrors:
        """Propagate noise, drift and nonlinearity, by derivatives of shape (results, n, 3)."""
        covariance, test = covariance_from(by_raw * self.noise), self.test
        if self.dof < test.dof:  # the scatter test takes the rows to be independent
            return IndependentErrors(
                [CovariancePart(covariance, self.dof, "excess scatter"), *others]
            )
        if self.nonlinearity:
            effects = np.tensordot(by_raw, self.nonlinearity.modes)
            others = [*others, CovariancePart(covariance_from(effects), np.inf, "nonlinearity")]
        if drift := test.drift:
            test = replace(test, drift=replace(drift, history=drift.history.acting(np.eye(3))))
        by_excess = covariance_from(by_raw * np.sqrt(self.excess_shape))
        rounding = np.minimum(rounding_of(self.poses)[self.kept], self.noise)
        stated = {"rounding": covariance_from(by_raw * rounding)}
        tested = ScatterErrors(covariance, test, [by_excess], by_raw, stated=stated)
        return CombinedErrors([tested], others)

    def redraw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Disturb the readings ``count`` times and fit each set again. See `refit`."""
        errors = fast_normals(rng, (3, len(self.kept), count)) * self.noise.T[:, :, None]
        if self.nonlinearity:
            modes = self.nonlinearity.modes.swapaxes(0, 1)
            errors += modes @ rng.standard_normal((modes.shape[2], count))
        points = (self.fit.matrix @ errors.reshape(3, -1)).reshape(errors.shape)
        points += self.fit.directions.T[:, :, None]
        # An error of 2 % of u, added in quadrature, does not show in the result.
        tolerance = np.maximum(0.02 * np.sqrt(np.diag(self.covariance)), 1e-11)
        return refit(points, self.gain @ self.gain.T, tolerance)


def fit_poses(poses: Table, ctx: Context) -> PoseFit:
    """Fit an ellipsoid to the table that ``free_poses`` gives, leaving out outliers."""
    if not {"channels", "magnitude"} <= poses.metadata.keys():
        raise DataError("this table is not one of free poses", "put a `free_poses` step before it")
    channels, unit = poses.metadata["channels"], raw_unit_of(poses)
    raw, stated = poses.array(channels), np.nan_to_num(poses.uncertainties(channels))
    # A dropout lies so far off that it would hide the ellipsoid from the fit.
    distances = np.linalg.norm(raw - np.median(raw, axis=0), axis=1)
    kept = np.flatnonzero(distances <= _DROPOUT_DISTANCE * np.quantile(distances, 0.85))
    require_spread(raw[kept], channels, unit)
    kept, fit, suspects = _without_outliers(raw, stated, kept)
    raw, stated = raw[kept], stated[kept]
    relative = np.median(stated) / np.ptp(raw, axis=0).max() * 2
    fit = require_determined(fit, raw, relative, channels, unit)
    # The rows of a sweep are too many to model one by one; their correlation shows any drift.
    is_sweep = poses.metadata.get("rows") and len(raw) >= MANY_POSES
    history = None if is_sweep else free_history(poses, kept, fit.matrix, fit.directions)
    test, shape = _test_scatter(fit, stated, history), _excess_shape(fit, stated)
    noise, dof = np.sqrt(stated**2 + test.excess[0] * shape), test.dof
    fit = require_determined(fit_ellipsoid(raw, noise), raw, relative, channels, unit)
    if is_sweep:
        noise, dof = _with_correlation(fit.residuals, noise, dof)
    if test.basis == "unknown":
        noise *= np.nan
    found = PoseFit(poses, kept, fit, noise, test, shape, dof)
    if dof == test.dof and np.all(found.radial_u > 0):
        found = replace(found, nonlinearity=find_nonlinearity(fit, found.radial_u, test))
    _warn_of_outliers(poses, kept, _unexplained(found, suspects), ctx)
    return found


def raw_unit_of(poses: Table) -> str | None:
    """Give the unit of the readings in a table of poses."""
    unit = poses[poses.metadata["channels"][0]].unit
    assert not isinstance(unit, tuple)
    return unit


def _without_outliers(
    raw: Array, stated: Array, kept: Indices
) -> tuple[Indices, Ellipsoid | None, Indices]:
    """Give the rows that remain, their fit, and those of them that are still suspect."""
    while (fit := fit_ellipsoid(raw[kept])) is not None:
        test = leave_one_out(fit.design[:, None], fit.residuals[:, None])
        u = np.linalg.norm(fit.gradients[test.worst] * stated[kept[test.worst]])
        if abs(fit.residuals[test.worst]) <= max(_SOUND_STDS * u, _SOUND_RESIDUAL):
            break
        if not test.rejected or len(kept) - len(test.rejected) < _FEWEST_KEPT * len(raw):
            return kept, fit, kept[test.suspects]
        kept = np.delete(kept, test.rejected)
    return kept, fit, kept[:0]


def _unexplained(found: PoseFit, suspects: Indices) -> Indices:
    """Keep the suspects whose residuals are more than the sensor's drift can be."""
    if not (drift := found.test.drift) or not drift.seen:
        return suspects
    beyond = found.fit.residuals**2 > _SIGNIFICANT**2 * drift.of_rows[:, 0, 0]
    return np.intersect1d(suspects, found.kept[beyond])


def _warn_of_outliers(poses: Table, kept: Indices, suspects: Indices, ctx: Context) -> None:
    cause = "the sensor moved, or the field was disturbed"
    if len(dropped := np.delete(np.arange(len(poses)), kept)):
        more = f" and {len(dropped) - 8} more" if len(dropped) > 8 else ""
        names = ", ".join(describe_poses(poses, dropped[:8]))
        ctx.warn("outlier", f"left out for lying far off the ellipsoid: {names}{more}; {cause}")
    if len(suspects):
        names = " or ".join(describe_poses(poses, suspects[:8]))
        ctx.warn(
            "suspect_pose",
            f"{names} disagrees with the other poses, but was kept; check whether {cause}",
        )


def _test_scatter(fit: Ellipsoid, stated: Array, history: History | None) -> ScatterTest:
    variances = np.sum((fit.gradients * stated) ** 2, axis=1)[:, None, None]
    design, residuals = fit.design[:, None], fit.residuals[:, None]
    shapes, acting = [np.ones_like(variances)], history and history.acting(fit.gradients[:, None])
    return assess_scatter(design, residuals, variances, shapes, bool(variances.all()), acting)


def _excess_shape(fit: Ellipsoid, stated: Array) -> Array:
    """Give each channel's variance for a unit variance of the residuals.

    The excess is alike on all axes once calibrated, unless there are enough poses to tell.
    """
    shape = 1 / np.sum(fit.matrix**2, axis=0)
    if len(stated) >= MANY_POSES and not stated.any() and fit.residuals.any():
        shares = np.linalg.lstsq(fit.gradients**2 * shape, fit.residuals**2)[0]
        shares /= np.mean(fit.residuals**2)
        standard_error = 3 / np.sqrt(len(stated))
        if np.abs(shares - 1).max() > _SIGNIFICANT * standard_error:
            shape = shape * np.maximum(shares, _LEAST_SHARE)
    return shape / np.mean(fit.gradients**2 @ shape)


def _with_correlation(residuals: Array, noise: Array, dof: float) -> tuple[Array, float]:
    """Widen the noise, and lower its dof, if neighbouring rows of a sweep share their errors."""
    count, power = len(residuals), residuals @ residuals
    if residuals[1:] @ residuals[:-1] <= _SIGNIFICANT * power / np.sqrt(count):
        return noise, dof
    u, terms = (float(value) for value in mean_uncertainty(residuals))
    # The fit has absorbed up to nine of the slow components that this estimate rests on.
    remaining = max(terms - PARAMETERS / 2, 2)
    widening = max(u * count / np.sqrt(power) * np.sqrt(terms / remaining), 1)
    return noise * widening, min(remaining, dof)
