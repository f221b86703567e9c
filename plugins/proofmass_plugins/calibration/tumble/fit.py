"""The nonlinear model as a linear fit to a tumble."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import coverage_factor, generalised_least_squares
from proofmass_plugins.calibration.tumble.geometry import Tumble
from proofmass_plugins.calibration.tumble.uncertainty import WeightedFit, solve_weighted
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.ieee1293_terms import SYMBOLS, TERMS, basis
from proofmass_plugins.toolkit.rotations import rotate

Element = tuple[int, str]
LINEAR = ("O", "K", "misalignment")
# The coefficients that a tumble about each axis cannot show.
_NOT_EXCITED = {"output": ("delta_p", "Kio", "Kpo"), "pendulous": ("delta_o", "Kip", "Kpo")}
# The final fit takes one more linear step, whose error is about the square of the last one here.
_ITERATIONS, _CONVERGED_RAD = 3, 1e-3
_HORIZONTAL = np.sin(np.radians(1))  # within this of horizontal, the input's sign is unknown


def elements_for(tumble: Tumble, terms: Sequence[str]) -> list[Element]:
    """List the coefficients of these terms, except those of an axis that gravity never excites."""
    unseen: set[str] = set()
    if len(tumble.channels) == 1:
        unseen = set.intersection(*(set(_NOT_EXCITED[name]) for name in tumble.mountings))
    symbols = [s for term in TERMS if term in terms for s in TERMS[term] if s not in unseen]
    return [(axis, symbol) for axis in range(len(tumble.channels)) for symbol in symbols]


def columns(tumble: Tumble, elements: Sequence[Element], force: Array | None = None) -> Array:
    """Give what each coefficient multiplies, shape (positions, channels, elements)."""
    force = tumble.force if force is None else force
    bases = [basis(force, axis) for axis in range(len(tumble.channels))]
    design = np.zeros((*tumble.reading.shape, len(elements)))
    for at, (axis, symbol) in enumerate(elements):
        design[:, axis, at] = bases[axis][SYMBOLS.index(symbol)]
        if symbol == "Oa":
            design[:, axis, at] *= np.abs(force[:, axis]) > _HORIZONTAL * np.linalg.norm(force[0])
    return design


def linear_response(tumble: Tumble) -> Array:
    """Give the linear response of each channel to the specific force, shape (channels, 3)."""
    design = np.column_stack([tumble.force, np.ones(len(tumble.force))])
    return np.linalg.lstsq(design, tumble.reading - tumble.reading.mean(axis=0))[0][:3].T


@dataclass(frozen=True)
class TumbleFit:
    """A fit whose values are the ``elements``, then corrections to the mountings' ``rotations``.

    ``tumble`` has its forces rotated by them. ``mounting`` holds their columns of the design, and
    ``converged`` says whether their iteration did. ``fuller`` is a fit with more terms, if the
    data need them. The intervals then reach as far as its own do.
    """

    tumble: Tumble
    elements: list[Element]
    weighted: WeightedFit
    mounting: Array
    rotations: Array
    converged: bool
    fuller: "TumbleFit | None" = None

    @property
    def design(self) -> Array:
        """What each value multiplies, shape (positions, channels, values)."""
        return np.concatenate([columns(self.tumble, self.elements), self.mounting], axis=2)

    @property
    def adequate(self) -> WeightedFit:
        """The fit that leaves no term in its residuals, and so shows the errors and the drift."""
        return (self.fuller or self).weighted

    @property
    def covariance(self) -> Array:
        """The values' covariance, which means nothing where they are undetermined."""
        own, bias = self._in_adequate()
        return own @ self.adequate.covariance @ own.T + np.outer(bias, bias)

    def sources(self, rounding: Array) -> dict[str, Array]:
        """Split `covariance` by source. ``rounding`` is that of the readings, shape (n, d)."""
        (own, bias), fit = self._in_adequate(), self.adequate
        parts = fit.sources(self.tumble.u, np.minimum(rounding, self.tumble.u))
        parts = {source: own @ covariance @ own.T for source, covariance in parts.items()}
        return parts | {"missing terms": np.outer(bias, bias)}

    def half_widths(self, jacobian: Array) -> Array:
        """Give the 95 % half-widths of linear functions of the values, shape (results, p)."""
        own, bias = self._in_adequate()
        return self.adequate.half_widths(jacobian @ own) + np.abs(jacobian @ bias)

    def _in_adequate(self) -> tuple[Array, Array]:
        """Give the matrix that picks these values from the adequate fit's, and their bias."""
        values, elements = self.adequate.solution.values, (self.fuller or self).elements
        at = [*map(elements.index, self.elements), *range(len(elements), len(values))]
        return np.eye(len(values))[at], self.weighted.solution.values - values[at]


def angle_uncertainty(tolerance_deg: float | None) -> float | None:
    """Convert a 95 % tolerance in degrees to a standard uncertainty in radians."""
    return None if tolerance_deg is None else float(np.radians(tolerance_deg)) / coverage_factor()


def fit_tumble(
    tumble: Tumble, terms: Sequence[str], angle_u: float | None, weighted: bool
) -> TumbleFit:
    """Fit these terms. ``angle_u`` is the angles' standard uncertainty in radians, if stated."""
    elements = elements_for(tumble, terms)
    tumble, rotations, converged = _aligned(tumble, elements)
    mounting = _mounting_columns(tumble) if len(rotations) else np.zeros((*tumble.reading.shape, 0))
    fit = _solve(tumble, elements, mounting, angle_u, weighted)
    return TumbleFit(tumble, elements, fit, mounting, rotations, converged)


def refit(
    fitted: TumbleFit, terms: Sequence[str], angle_u: float | None, weighted: bool
) -> TumbleFit:
    """Fit other terms, with the mountings as they were found."""
    elements = elements_for(fitted.tumble, terms)
    fit = _solve(fitted.tumble, elements, fitted.mounting, angle_u, weighted)
    return replace(fitted, elements=elements, weighted=fit)


def _solve(
    tumble: Tumble,
    elements: Sequence[Element],
    mounting: Array,
    angle_u: float | None,
    weighted: bool,
) -> WeightedFit:
    design = np.concatenate([columns(tumble, elements), mounting], axis=2)
    noise, by_angle = tumble.u, tumble.force_by_angle @ linear_response(tumble).T
    fit = solve_weighted(design, tumble.reading, noise, by_angle, angle_u, tumble.history, weighted)
    steps = [at for at, (_, symbol) in enumerate(elements) if symbol == "Oa"]
    if steps and angle_u != 0:
        # A horizontal position may fall on either side of the step at zero input.
        step_u = np.abs(fit.solution.values[steps]) * ~design[:, :, steps].any(axis=2)
        noise = np.hypot(noise, step_u)
        return solve_weighted(
            design, tumble.reading, noise, by_angle, angle_u, tumble.history, weighted
        )
    return fit


def zero_sum_basis(tumble: Tumble) -> Array:
    """Give the mountings' small rotations as functions of fewer ones, so that they sum to zero."""
    count = len(tumble.mountings)
    return np.vstack([np.eye(count - 1), -np.ones(count - 1)])


def _aligned(tumble: Tumble, elements: Sequence[Element]) -> tuple[Tumble, Array, bool]:
    """Find how each of three or more mountings is rotated from their mean, by Gauss-Newton.

    Gives the tumble with its forces rotated, the rotation vectors, and whether they converged.
    """
    if tumble.planes < 3 or not any(symbol == "delta_o" for _, symbol in elements):
        return tumble, np.zeros((0, 3)), True
    rotations = np.zeros((len(tumble.mountings), 3))
    for _ in range(_ITERATIONS):
        design = np.concatenate([columns(tumble, elements), _mounting_columns(tumble)], axis=2)
        free = generalised_least_squares(design, tumble.reading).values[len(elements) :]
        step = zero_sum_basis(tumble) @ free.reshape(-1, 3)
        rotations += step
        each = step[tumble.mounting_index]
        tumble = replace(
            tumble,
            force=rotate(tumble.force, each),
            force_by_angle=rotate(tumble.force_by_angle, each),
        )
    return tumble, rotations, bool(np.abs(step).max() < _CONVERGED_RAD)


def _mounting_columns(tumble: Tumble) -> Array:
    """Give the readings' derivatives by the mountings' free rotations, shape (n, 3, rotations)."""
    by_rotation = np.cross(np.eye(3)[None], tumble.force[:, None]) @ linear_response(tumble).T
    shares = zero_sum_basis(tumble)[tumble.mounting_index]
    return np.einsum("nm,nkc->ncmk", shares, by_rotation).reshape(len(shares), 3, -1)
