"""The nonlinear model as a linear fit to a tumble."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import generalised_least_squares
from proofmass_plugins.calibration.tumble.fit import WeightedFit, solve_weighted
from proofmass_plugins.calibration.tumble.geometry import Tumble
from proofmass_plugins.toolkit.models.ieee1293_terms import SYMBOLS, TERMS, basis
from proofmass_plugins.toolkit.rotations import rotate

Array = NDArray[np.float64]
Element = tuple[int, str]
LINEAR = ("O", "K", "misalignment")
_ACROSS = {"output": ("delta_p", "Kio", "Kpo"), "pendulous": ("delta_o", "Kip", "Kpo")}
# The final fit takes one more linear step, whose error is about the square of the last one here.
_ITERATIONS, _CONVERGED_RAD = 3, 1e-3
_LEVEL = np.sin(np.radians(1))  # nearer level than this, the sign of the input is in doubt


def elements_for(tumble: Tumble, terms: Sequence[str]) -> list[Element]:
    """List the coefficients of these terms, but for those of an axis that was never tilted."""
    unseen: set[str] = set()
    if len(tumble.channels) == 1:
        unseen = set.intersection(*(set(_ACROSS[name]) for name in tumble.mountings))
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
            design[:, axis, at] *= np.abs(force[:, axis]) > _LEVEL * np.linalg.norm(force[0])
    return design


def responses(tumble: Tumble) -> Array:
    """Give the linear response of each channel to the specific force, shape (channels, 3)."""
    design = np.column_stack([tumble.force, np.ones(len(tumble.force))])
    return np.linalg.lstsq(design, tumble.reading - tumble.reading.mean(axis=0))[0][:3].T


@dataclass(frozen=True)
class Fitted:
    """A fit whose values are the ``elements``, then the last steps of the mountings' ``turns``.

    ``tumble`` has its forces turned by them. ``mounting`` holds their columns of the design.
    """

    tumble: Tumble
    elements: list[Element]
    weighted: WeightedFit
    mounting: Array
    turns: Array
    converged: bool

    @property
    def design(self) -> Array:
        """What each value multiplies, shape (positions, channels, values)."""
        return np.concatenate([columns(self.tumble, self.elements), self.mounting], axis=2)


def fit_tumble(tumble: Tumble, terms: Sequence[str], angle: float | None, weighted: bool) -> Fitted:
    """Fit these terms. ``angle`` is the angles' standard uncertainty in radians, if stated."""
    elements = elements_for(tumble, terms)
    tumble, turns, converged = _aligned(tumble, elements)
    mounting = _mounting_columns(tumble) if len(turns) else np.zeros((*tumble.reading.shape, 0))
    design = np.concatenate([columns(tumble, elements), mounting], axis=2)
    noise, turning = tumble.u, tumble.turning @ responses(tumble).T
    fit = solve_weighted(design, tumble.reading, noise, turning, angle, weighted)
    steps = [at for at, (_, symbol) in enumerate(elements) if symbol == "Oa"]
    if steps and angle != 0:
        # A level position may fall on either side of the step at zero input.
        doubt = np.abs(fit.solution.values[steps]) * ~design[:, :, steps].any(axis=2)
        fit = solve_weighted(
            design, tumble.reading, np.hypot(noise, doubt), turning, angle, weighted
        )
    return Fitted(tumble, elements, fit, mounting, turns, converged)


def sharing(tumble: Tumble) -> Array:
    """Give the mountings' small rotations as functions of fewer ones, so that they sum to zero."""
    count = len(tumble.mountings)
    return np.vstack([np.eye(count - 1), -np.ones(count - 1)])


def _aligned(tumble: Tumble, elements: Sequence[Element]) -> tuple[Tumble, Array, bool]:
    """Find how each of three or more mountings is rotated from their mean, by Gauss-Newton.

    Gives the tumble with its forces rotated, the rotation vectors, and whether they converged.
    """
    if tumble.planes < 3 or not any(symbol == "delta_o" for _, symbol in elements):
        return tumble, np.zeros((0, 3)), True
    turns = np.zeros((len(tumble.mountings), 3))
    for _ in range(_ITERATIONS):
        design = np.concatenate([columns(tumble, elements), _mounting_columns(tumble)], axis=2)
        free = generalised_least_squares(design, tumble.reading).values[len(elements) :]
        step = sharing(tumble) @ free.reshape(-1, 3)
        turns += step
        each = step[tumble.mounting_index]
        tumble = replace(
            tumble, force=rotate(tumble.force, each), turning=rotate(tumble.turning, each)
        )
    return tumble, turns, bool(np.abs(step).max() < _CONVERGED_RAD)


def _mounting_columns(tumble: Tumble) -> Array:
    """Give the readings' derivatives by the mountings' free rotations, shape (n, 3, rotations)."""
    by_rotation = np.cross(np.eye(3)[None], tumble.force[:, None]) @ responses(tumble).T
    shares = sharing(tumble)[tumble.mounting_index]
    return np.einsum("nm,nkc->ncmk", shares, by_rotation).reshape(len(shares), 3, -1)
