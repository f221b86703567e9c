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
    ``converged`` says whether their iteration did.
    """

    tumble: Tumble
    elements: list[Element]
    weighted: WeightedFit
    mounting: Array
    rotations: Array
    converged: bool

    @property
    def design(self) -> Array:
        """What each value multiplies, shape (positions, channels, values)."""
        return np.concatenate([columns(self.tumble, self.elements), self.mounting], axis=2)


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
    design = np.concatenate([columns(tumble, elements), mounting], axis=2)
    noise, by_angle = tumble.u, tumble.force_by_angle @ linear_response(tumble).T
    fit = solve_weighted(design, tumble.reading, noise, by_angle, angle_u, weighted)
    steps = [at for at, (_, symbol) in enumerate(elements) if symbol == "Oa"]
    if steps and angle_u != 0:
        # A horizontal position may fall on either side of the step at zero input.
        step_u = np.abs(fit.solution.values[steps]) * ~design[:, :, steps].any(axis=2)
        fit = solve_weighted(
            design, tumble.reading, np.hypot(noise, step_u), by_angle, angle_u, weighted
        )
    return TumbleFit(tumble, elements, fit, mounting, rotations, converged)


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
