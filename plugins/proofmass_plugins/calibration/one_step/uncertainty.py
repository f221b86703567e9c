"""Each pose's uncertainty: what is stated, and what the residuals add to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import Scatter, excess_scatter
from proofmass_plugins.calibration.one_step.fit import PoseFit, design_matrix, tilt_pattern
from proofmass_plugins.calibration.one_step.pose_data import FACES, PoseData
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.directions import expanded_degrees, standard_radians
from proofmass_plugins.toolkit.uncertainty.draws import ScatterErrors
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest, assess_scatter

_DOMINANT = 4.0  # tilt is quoted only if it is twice the other scatter, in standard deviation
# What moves the bias moves the scale too. MEMS data sheets give 100 to 200 ppm and about 0.5 mg
# per kelvin, so at 1 g the scale adds this share.
_SCALE_DRIFT = 1 / 3
# A box that is set down by hand seldom tilts by much less than this, in radians rms. The prior of
# a far smaller tilt is this share.
_USUAL_TILT, _PRECISE_RIG = np.radians(0.1), 0.02
_MATRIX_TERMS = 9  # the parameters of three axes that come before the offset
_NOT_TILT = 1e-8  # of the tilt's variance, along gravity: it only keeps a covariance invertible


@dataclass(frozen=True)
class PoseErrors:
    """The covariances of each pose's reading and reference, each of shape (n, d, d).

    Attributes
    ----------
    tilt_variance
        In rad², each way. It is also the share by which tilt, in any direction, lowers gravity
        along the intended axis on average: an error of scale that is common to all poses.
    test, shapes
        The scatter test, whose excess ``reference`` includes, and the shapes of that excess:
        tilt, if the references are gravity, and then noise alike on every axis.
    tilt_alone
        The excess if it is all tilt, where the poses cannot tell that and no tilt is stated.
    """

    raw: Array
    reference: Array
    tilt_variance: float
    test: ScatterTest
    shapes: Sequence[Array]
    tilt_alone: Scatter | None = None

    def total(self, matrix: Array) -> Array:
        """Both covariances together, in the reference's unit."""
        return self.reference + matrix @ self.raw @ matrix.T

    @property
    def tilt_deg(self) -> float | None:
        """The tilt's 95 % half-width, if the residuals show it to be the main error."""
        if len(self.shapes) < 2 or not self.test.excess[0] > _DOMINANT * self.test.excess[1]:
            return None
        return expanded_degrees(np.sqrt(self.tilt_variance))


@dataclass(frozen=True)
class ParameterErrors(ScatterErrors):
    """The errors of A and the offset, with A's intervals as wide as ``tilt_alone`` needs."""

    tilt_alone: Scatter | None = None

    def half_widths(self, derivatives: Array) -> tuple[Array, float]:
        """Give the results' 95 % half-widths, and the parameters' degrees of freedom."""
        widths, dof = super().half_widths(derivatives)
        if self.tilt_alone is None:
            return widths, dof
        stated = self.covariance - np.tensordot(self.test.excess, np.array(self.by_shape), 1)
        known, by_tilt = (
            np.maximum(np.sum(derivatives @ part * derivatives, axis=1), 0)
            for part in (stated, self.by_shape[0])
        )
        least = self.tilt_alone.half_widths(known, by_tilt[None])
        of_offset = derivatives[:, _MATRIX_TERMS:].any(axis=1)
        return np.where(of_offset, widths, np.maximum(widths, least)), dof


def pose_errors(data: PoseData, fit: PoseFit, tilt_deg: float | None) -> PoseErrors:
    """Gather what is stated of the poses, and widen it by what the residuals show."""
    count, size = data.raw.shape
    identity = np.broadcast_to(np.eye(size), (count, size, size))
    raw, rig = (
        np.nan_to_num(u)[:, :, None] ** 2 * identity for u in (data.raw_u, data.reference_u)
    )
    tilt_variance, shapes = standard_radians(tilt_deg or 0) ** 2, [identity]
    if data.gravity:
        across = tilt_pattern(data.reference, data.gravity)
        along = data.reference[:, :, None] * data.reference[:, None, :]
        rig = rig + tilt_variance * across + tilt_variance**2 * along
        shapes = [across / data.gravity**2, identity]
    stated = rig + fit.matrix @ raw @ fit.matrix.T
    complete = tilt_deg is not None or np.isfinite(data.reference_u).all()
    if count == size + 1:  # with no residuals, a pose that is stated to be exact is not believed
        complete = complete and stated.any(axis=(1, 2)).all()
    design = design_matrix(data.raw, fit.matrix, fit.offset)
    history = data.history.acting(fit.matrix)
    test = assess_scatter(design, fit.residuals, stated, shapes, bool(complete), history)
    if test.basis == "exceeded" and history.watched and data.is_closed:
        # Drift is what a closing pose usually shows, so the sensor is no likelier to jump for it.
        unstated = assess_scatter(design, fit.residuals, stated, shapes, False, history)
        test = replace(unstated, basis="exceeded", chi2=test.chi2, p_value=test.p_value)
    if data.gravity:
        tilt_variance += test.excess[0] / data.gravity**2
        test = _with_scale_drift(test, fit.matrix, data.reference / data.gravity)
    tilt_alone = None
    if test.basis == "scatter" and data.is_six_faces:
        # Drift or noise would explain their residuals as well, but with smaller cross terms.
        rows, tilt = slice(FACES), shapes[0] + _NOT_TILT * identity
        tilt_alone = excess_scatter(design[rows], fit.residuals[rows], stated[rows], [tilt[rows]])
        if history.watched and data.gravity:
            test = _expecting_tilt(test, data.gravity)
    return PoseErrors(raw, test.inflated(rig, shapes), tilt_variance, test, shapes, tilt_alone)


def _expecting_tilt(test: ScatterTest, gravity: float) -> ScatterTest:
    """Favour tilt over drift for the residuals of six faces, which either would explain."""
    if test.scatter is None:
        return test
    tilts = test.scatter.grid[:, 0] / gravity**2
    weights = test.scatter.weights * (_PRECISE_RIG + tilts / (tilts + _USUAL_TILT**2))
    return replace(test, scatter=replace(test.scatter, weights=weights / weights.sum()))


def _with_scale_drift(test: ScatterTest, matrix: Array, up: Array) -> ScatterTest:
    """Let each channel's scale drift beside its bias. Opposite poses do not cancel that."""
    if test.drift is None:
        return test
    by_bias = np.broadcast_to(matrix, (len(up), *matrix.shape))
    felt = up @ (matrix / np.linalg.norm(matrix, axis=0))  # by each channel, in g
    effects = np.concatenate([by_bias, _SCALE_DRIFT * by_bias * felt[:, None, :]], axis=2)
    return replace(test, drift=replace(test.drift, history=test.drift.history.acting(effects)))


def parameter_errors(fit: PoseFit, errors: PoseErrors, data: PoseData) -> ScatterErrors:
    """Propagate the poses' errors to A and the offset, to first order."""
    common = errors.tilt_variance * np.r_[fit.matrix.ravel(), np.zeros_like(fit.offset)]
    covariance = fit.linearised.covariance(errors.total(fit.matrix)) + np.outer(common, common)
    if errors.test.basis == "unknown":
        covariance *= np.nan
    by_shape = [fit.linearised.covariance(shape) for shape in errors.shapes]
    stated = _stated_sources(fit, errors, data)
    stated["tilt"] += np.outer(common, common)
    # Scatter is put down to tilt only where the residuals show that it is tilt.
    names = ["excess scatter" if errors.tilt_deg is None else "tilt", "excess scatter"]
    return ParameterErrors(
        covariance,
        errors.test,
        by_shape,
        fit.linearised.gain,
        errors.tilt_alone,
        shape_sources=names[-len(by_shape) :],
        stated=stated,
    )


def _stated_sources(fit: PoseFit, errors: PoseErrors, data: PoseData) -> dict[str, Array]:
    """Give the parameters' covariance from each stated error but noise."""
    reference, rounding = (
        u[:, :, None] ** 2 * np.eye(len(fit.matrix))
        for u in (np.nan_to_num(data.reference_u), np.fmin(data.rounding, data.raw_u))
    )
    tilt = errors.reference - errors.test.inflated(reference, errors.shapes)
    rows = {"tilt": tilt, "reference": reference, "rounding": fit.matrix @ rounding @ fit.matrix.T}
    return {source: fit.linearised.covariance(own) for source, own in rows.items()}


def is_invertible(covariances: Array) -> bool:
    """Say whether every pose's covariance can be inverted, and so serve as a weight."""
    values = np.linalg.eigvalsh(covariances)
    return bool(values.min() > 1e-14 * values.max() > 1e-100)
