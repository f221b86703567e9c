"""The calibration that all linear methods share: ``physical = A (raw - offset)``."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proofmass import Estimate, Quantity, units
from proofmass.fitting import jacobian, propagate
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.datasheet import Response, with_datasheet

Corrector = Callable[[Array, Mapping[str, Array]], tuple[Array, Array]]
# Row, column and sign, in the matrix A with its rows divided by its diagonal, of each angle.
# "xz" is the rotation of the sensor's x axis about z.
_ANGLES = {
    "xz": (1, 0, 1),
    "xy": (2, 0, -1),
    "yz": (0, 1, -1),
    "yx": (2, 1, 1),
    "zy": (0, 2, 1),
    "zx": (1, 2, -1),
}
_CACHED = 8192  # samples whose products fit in the processor's cache
_MOST_WIDENING = 0.5  # of the fitted span: how far other readings of a session may widen its range
_DATASHEET_UNITS = {"m/s^2": "g", "rad/s": "deg/s"}


def model_settings(
    channels: Sequence[str], input_unit: str | None, output_unit: str | None, raw: ArrayLike | None
) -> dict[str, Any]:
    """Give the settings that every sensor model's estimate carries.

    Parameters
    ----------
    channels
        The names of the sensor's d channels, in x, y, z order.
    input_unit
        The unit of the raw readings, such as "V", or ``None`` if it is unknown.
    output_unit
        The SI unit of the calibrated values. It tells the sensor: "m/s^2" an accelerometer,
        "rad/s" a gyroscope, and "T" a magnetometer.
    raw
        The readings that were fitted, shape (n, d), in ``input_unit``. Their extremes become the
        calibrated range, beyond which ``apply`` warns. With ``None`` there is no range.

    Returns
    -------
    dict
        "channels", "input_unit", "output_unit", and "range": the minima and maxima, shape (2, d).
    """
    seen = None if raw is None else np.asarray(raw, dtype=float).reshape(-1, len(channels))
    return {
        "channels": list(channels),
        "input_unit": input_unit,
        "output_unit": output_unit,
        "range": None if seen is None else [seen.min(axis=0).tolist(), seen.max(axis=0).tolist()],
    }


def session_range(fitted: ArrayLike, recorded: ArrayLike) -> Array:
    """Widen the extremes of the fitted readings to the session's, both of shape (n, channels).

    The means of rests omit the noise and the motion between them, which should not count as
    extrapolation. A shock should, so the widening is limited.
    """
    low, high = np.min(fitted, axis=0), np.max(fitted, axis=0)
    reach = _MOST_WIDENING * (high - low)
    least, most = np.fmin.reduce(recorded, axis=0), np.fmax.reduce(recorded, axis=0)
    return np.array(
        [np.fmax(np.fmin(low, least), low - reach), np.fmin(np.fmax(high, most), high + reach)]
    )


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
    return np.array(sensitivities + angles) + 0.0  # which turns -0 into 0


def linear_calibration(
    matrix: Array,
    offset: Array,
    covariance: Array,
    settings: Mapping[str, Any],
    *,
    interval95: Array | None = None,
    derived: Mapping[str, Quantity] | None = None,
    sources: Mapping[str, Array] | None = None,
    remedies: Mapping[str, str] | None = None,
    **fields: Any,
) -> Estimate:
    """Make the estimate of a calibration ``physical = A (raw - offset)`` of 1 to 3 axes.

    Parameters
    ----------
    matrix
        A, shape (d, d), in the output unit per input unit.
    offset
        The reading with no input, shape (d,), in the input unit.
    covariance
        Of A, row by row, and then the offset: shape (d² + d, d² + d). NaN means unknown.
    settings
        From `model_settings`, which gives the channels and the two units.
    interval95
        The low and high ends of the 95 % coverage intervals, shape (2, 2d² + d): for A, the
        offset, the d sensitivities and the d² - d misalignments. By default they follow from
        Student's t distribution on ``dof``.
    derived
        Further quantities to report.
    sources, remedies
        For an uncertainty budget: the part of the covariance that each source of error gives, and
        how to lessen it, as for `with_budget`.
    **fields
        Further fields of the estimate, such as ``dof``, ``verdict``, ``tables`` and ``plots``.

    Returns
    -------
    Estimate
        With the parameters "A" and "offset", as ``apply``, ``export`` and ``check_limits`` accept
        it. It derives "sensitivity", in the input unit per g, per deg/s or else per output unit,
        and for several axes "misalignment", in degrees.
        Its headline has them, and the offset, in a datasheet's units.
    """
    size, raw, output = len(offset), settings["input_unit"] or "raw", settings["output_unit"]
    square, axes = size * size, list("xyz"[:size]) if size > 1 else []
    figures, figures_covariance = propagate(
        lambda flat: datasheet_values(flat.reshape(size, size), output),
        matrix.ravel(),
        covariance[:square, :square],
    )
    values = np.concatenate([matrix.ravel(), offset, figures])
    u = np.sqrt(np.maximum(np.concatenate([np.diag(covariance), np.diag(figures_covariance)]), 0))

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
        about = "xz is the turn about z of column x of A, once its rows are scaled"
        datasheet["misalignment"] = part(square + 2 * size, (len(angles),), "deg", about, angles)
    elements = [row + column for row in axes for column in axes]
    parameters = {
        "A": part(
            0, (size, size), units.divide(output, raw), "physical = A (raw − offset)", elements
        ),
        "offset": part(square, (size,), raw, "the reading with no input", axes),
    }
    derived = {**datasheet, **(derived or {})}
    estimate = Estimate(
        parameters, covariance, derived=derived, model="linear", settings=settings, **fields
    )
    return with_linear_headline(estimate, sources, remedies)


def with_linear_headline(
    calibration: Estimate,
    sources: Mapping[str, Array] | None = None,
    remedies: Mapping[str, str] | None = None,
) -> Estimate:
    """Give a linear calibration its headline, and a budget if its ``sources`` are known."""
    matrix, output = calibration["A"].value, calibration.settings["output_unit"]
    size, count = len(matrix), len(calibration.covariance)
    by_matrix = jacobian(
        lambda flat: datasheet_values(flat.reshape(size, size), output),
        matrix.ravel(),
        1e-6 * np.repeat(np.abs(np.diag(matrix)), size),
    )
    figures = by_matrix @ np.eye(count)[calibration.indices("A")]
    response = Response(
        calibration["sensitivity"],
        calibration["offset"],
        calibration.derived.get("misalignment"),
        np.vstack([figures[:size], np.eye(count)[calibration.indices("offset")], figures[size:]]),
        calibration.covariance,
    )
    return with_datasheet(calibration, response, sources, remedies)


class LinearCorrector:
    """Applies a linear calibration with its full covariance, for one pass over a recording.

    With a parameter ``g_sensitivity``, it gives ``A (raw - offset - g_sensitivity acceleration)``.
    """

    def __init__(self, calibration: Estimate) -> None:
        self.offset = calibration["offset"].value
        self.gain, forms = _gain_and_forms(calibration)
        # The variance is linear in the products of pairs of (inputs, 1), which are ordered so as
        # to end with the inputs themselves and 1.
        first, second = np.triu_indices(forms.shape[1])
        order = np.argsort(second == second.max(), kind="stable")
        self.weights = (forms[:, first, second] * np.where(first == second, 1, 2))[:, order]

    def __call__(self, raw: Array, extras: Mapping[str, Array]) -> tuple[Array, Array]:
        coupled = self.gain.shape[1] > len(self.offset)
        values, u, _ = self.by_channel([*raw.T, *(extras["acceleration"].T if coupled else ())])
        return values.T, u.T

    def by_channel(
        self, channels: Sequence[Array], uncertainty: bool = True
    ) -> tuple[Array, Array, Array]:
        """Correct the readings, which any acceleration follows, without copying them together.

        Gives the values and uncertainties, shape (d, samples), and the minimum and the maximum
        reading of each channel, shape (2, d), since finding those here spares a pass.
        """
        (size, width), count = self.gain.shape, len(channels[0])
        wanted = uncertainty and np.isfinite(self.weights).all(axis=1).any()
        values = np.empty((size, count))
        u = np.empty_like(values) if wanted else np.broadcast_to(np.nan, values.shape)
        terms = np.ones((self.weights.shape[1] if wanted else width + 1, min(count, _CACHED)))
        zeros, ends = [*self.offset, *[0.0] * (width - size)], [np.full(size, np.nan)]
        for start in range(0, count, _CACHED):
            span, terms = slice(start, start + _CACHED), terms[:, : count - start]
            inputs = terms[-width - 1 : -1]
            for channel, zero, row in zip(channels, zeros, inputs, strict=True):
                np.subtract(channel[span], zero, out=row)
            ends += [np.fmin.reduce(inputs[:size], axis=1), np.fmax.reduce(inputs[:size], axis=1)]
            np.matmul(self.gain, inputs, out=values[:, span])
            if wanted:
                self._uncertainties(terms, u[:, span])
        return values, u, np.array([np.fmin.reduce(ends), np.fmax.reduce(ends)]) + self.offset

    def _uncertainties(self, terms: Array, out: Array) -> None:
        """Fill in the products of the inputs, which end ``terms``, and write the uncertainties."""
        width, row = self.gain.shape[1], 0
        inputs = terms[-width - 1 : -1]
        for index in range(width):
            np.multiply(inputs[index], inputs[index:], out=terms[row : row + width - index])
            row += width - index
        variance = self.weights @ terms
        np.sqrt(np.abs(variance, out=variance), out=out)


def corrector(calibration: Estimate) -> Corrector:
    """Build the function that applies a linear calibration."""
    return LinearCorrector(calibration)


def _gain_and_forms(calibration: Estimate) -> tuple[Array, Array]:
    """Give the matrix on (raw - offset, acceleration), and the form of each output's variance.

    The forms are quadratic in (raw - offset, acceleration, 1).
    """
    matrix = calibration["A"].value
    size, coupled = len(matrix), "g_sensitivity" in calibration.parameters
    net = np.eye(size)
    if coupled:
        net = np.hstack([net, -calibration["g_sensitivity"].value])
    forms = []
    for axis in range(size):
        jacobian = np.zeros((net.shape[1] + 1, calibration.vector.size))
        jacobian[:-1, calibration.indices("A")][:, axis * size : (axis + 1) * size] = net.T
        jacobian[-1, calibration.indices("offset")] = -matrix[axis]
        if coupled:
            jacobian[size:-1, calibration.indices("g_sensitivity")] = -np.kron(
                matrix[axis], np.eye(3)
            )
        used = jacobian.any(axis=0)
        forms.append(
            jacobian[:, used] @ calibration.covariance[used][:, used] @ jacobian[:, used].T
        )
    return matrix @ net, np.array(forms)
