"""The calibration that all linear methods share: ``physical = A (raw - offset)``."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass import Estimate, Quantity, units
from proofmass.fitting import propagate

Array = NDArray[np.float64]
Corrector = Callable[[Array, Mapping[str, Array]], tuple[Array, Array]]
# Row, column and sign, in the matrix A with its rows divided by its diagonal, of each angle.
# "xz" is the turn of the sensor's x axis about z.
_ANGLES = {
    "xz": (1, 0, 1),
    "xy": (2, 0, -1),
    "yz": (0, 1, -1),
    "yx": (2, 1, 1),
    "zy": (0, 2, 1),
    "zx": (1, 2, -1),
}
_DATASHEET_UNITS = {"m/s^2": "g", "rad/s": "deg/s"}


def model_settings(
    channels: Sequence[str], input_unit: str | None, output_unit: str | None, raw: ArrayLike | None
) -> dict[str, Any]:
    """Give the settings that every sensor model's estimate carries.

    ``raw`` holds the readings it was fitted on, shape (n, channels), whose extremes are its range.
    """
    seen = None if raw is None else np.asarray(raw, dtype=float).reshape(-1, len(channels))
    return {
        "channels": list(channels),
        "input_unit": input_unit,
        "output_unit": output_unit,
        "range": None if seen is None else [seen.min(axis=0).tolist(), seen.max(axis=0).tolist()],
    }


def datasheet_values(matrix: Array, output_unit: str | None) -> Array:
    """Give the sensitivities, then the misalignments in degrees, of A of shape (d, d, ...)."""
    size = len(matrix)
    per = _DATASHEET_UNITS.get(output_unit or "")
    scale = units.factor(per, output_unit) if per and output_unit else 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        sensitivities = [scale / matrix[axis, axis] for axis in range(size)]
        angles = [
            np.arctan(matrix[row, column] / matrix[row, row]) * (sign * 180 / np.pi)
            for row, column, sign in _ANGLES.values()
            if max(row, column) < size
        ]
    return np.array(sensitivities + angles)


def linear_calibration(
    matrix: Array,
    offset: Array,
    covariance: Array,
    settings: Mapping[str, Any],
    *,
    interval95: Array | None = None,
    derived: Mapping[str, Quantity] | None = None,
    **fields: Any,
) -> Estimate:
    """Make the estimate of a linear calibration, with its datasheet figures.

    Parameters
    ----------
    matrix, offset, covariance
        Shapes (d, d), (d,) and (d² + d, d² + d). A is in SI per raw unit.
    settings
        From `model_settings`.
    interval95
        Shape (2, values): for A, the offset and then the `datasheet_values`. By default,
        Student's interval on ``dof``.
    fields
        Further fields of the estimate, such as ``dof``, ``verdict``, ``tables`` and ``plots``.
    """
    size, raw, output = len(offset), settings["input_unit"] or "raw", settings["output_unit"]
    square, axes = size * size, list("xyz"[:size]) if size > 1 else []
    figures, spread = propagate(
        lambda flat: datasheet_values(flat.reshape(size, size), output),
        matrix.ravel(),
        covariance[:square, :square],
    )
    values = np.concatenate([matrix.ravel(), offset, figures])
    u = np.sqrt(np.maximum(np.concatenate([np.diag(covariance), np.diag(spread)]), 0))

    def part(
        start: int, shape: tuple[int, ...], unit: str | None, about: str, labels: list[str]
    ) -> Quantity:
        span = slice(start, start + int(np.prod(shape)))
        ends = None if interval95 is None else interval95[:, span].reshape(2, *shape)
        return Quantity(
            values[span].reshape(shape), unit, u[span].reshape(shape), ends, about, labels
        )

    per = units.divide(raw, _DATASHEET_UNITS.get(output, output))
    datasheet = {
        "sensitivity": part(square + size, (size,), per, "the reciprocal of A's diagonal", axes)
    }
    angles = [name for name, (row, column, _) in _ANGLES.items() if max(row, column) < size]
    if angles:
        about = "xz is the turn of the x axis about z"
        datasheet["misalignment"] = part(square + 2 * size, (len(angles),), "deg", about, angles)
    elements = [row + column for row in axes for column in axes]
    parameters = {
        "A": part(
            0, (size, size), units.divide(output, raw), "physical = A (raw − offset)", elements
        ),
        "offset": part(square, (size,), raw, "the reading with no input", axes),
    }
    derived = {**datasheet, **(derived or {})}
    return Estimate(
        parameters, covariance, derived=derived, model="linear", settings=settings, **fields
    )


def corrector(calibration: Estimate) -> Corrector:
    """Build the function that applies a linear calibration, with its full covariance."""
    matrix, offset = calibration["A"].value, calibration["offset"].value
    size = len(offset)
    rows = np.r_[calibration.indices("A"), calibration.indices("offset")]
    covariance = calibration.covariance[np.ix_(rows, rows)]
    # Each output's variance is a quadratic form in (raw - offset, 1).
    forms = []
    for axis in range(size):
        slopes = np.zeros((size + 1, len(rows)))
        slopes[:size, axis * size : (axis + 1) * size] = np.eye(size)
        slopes[size, size * size :] = -matrix[axis]
        forms.append(slopes @ covariance @ slopes.T)

    def correct(raw: Array, extras: Mapping[str, Array]) -> tuple[Array, Array]:
        centred = np.column_stack([raw - offset, np.ones(len(raw))])
        variance = np.column_stack(
            [np.einsum("ni,ni->n", centred @ form, centred) for form in forms]
        )
        return centred[:, :size] @ matrix.T, np.sqrt(np.maximum(variance, 0))

    return correct
