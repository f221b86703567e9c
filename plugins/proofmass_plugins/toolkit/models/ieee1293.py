"""The sensor model ``ieee1293``: a nonlinear calibration, which may depend on temperature.

Temperature moves the offset, and scales all the other terms as it does the scale factor::

    raw = O(T) + K(T) / K * (the model minus O)
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from proofmass import DataError, Estimate, Quantity
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.ieee1293_terms import (
    OFFSET,
    POWERS,
    SCALE,
    SYMBOLS,
    TERMS,
    basis,
)
from proofmass_plugins.toolkit.models.linear import Corrector

MODEL = "ieee1293"
# After a row's symbols come the first to third temperature coefficients of O, then those of K.
THERMAL = tuple(
    f"{what}_coefficient{order}" for what in ("offset", "scale") for order in ("", "_2", "_3")
)
COLUMNS = (*SYMBOLS, *THERMAL)
_GROUPS = {**TERMS, **{name: (name,) for name in THERMAL}}
_CHUNK = 4096  # samples whose intermediate values stay in the processor's cache
_ABOUT = {
    "O": "the reading with no input",
    "K": "the scale factor",
    "misalignment": "the response to cross-axis input",
    "K2": "second order",
    "K3": "third order",
    "cross_coupling": "the response to products of inputs",
    "offset_asymmetry": "half the step in the reading at zero input",
    "scale_asymmetry": "half the scale factor's change at zero input",
    "odd_quadratic": "multiplies i |i|",
    "Kpp": "second order along the pendulous axis",
    "Koo": "second order along the output axis",
    "offset_coefficient": "the change of O with temperature",
    "scale_coefficient": "the change of K with temperature",
}


def unit_of(symbol: str, raw: str | None, output: str | None) -> str | None:
    """Give a coefficient's unit, spelt so that the input's unit can be seen: V/(m/s^2)^2."""

    def per(unit: str | None, power: int) -> str:
        return {0: "", 1: f"/{unit}"}.get(power, f"/{unit}^{power}")

    if symbol not in POWERS:
        what, order = divmod(THERMAL.index(symbol), 3)
        first = unit_of("OK"[what], raw, output)
        return first and first + per("K", order + 1)
    return output and (raw or "raw") + per(f"({output})", POWERS[symbol])


def element_name(axis: int, symbol: str, axes: int) -> str:
    """Name one coefficient: ``K2``, or of three axes ``x.K2``."""
    return symbol if axes == 1 else f"{'xyz'[axis]}.{symbol}"


def nonlinear_calibration(
    elements: list[tuple[int, str]],
    values: Array,
    covariance: Array,
    settings: Mapping[str, Any],
    half_widths: Array | None = None,
    **fields: Any,
) -> Estimate:
    """Make the estimate that the model applies.

    Parameters
    ----------
    elements
        The axis and the symbol of each value. Every axis must have the same symbols.
    values, covariance, half_widths
        Shapes (p,), (p, p) and, for 95 % intervals that are not Student's, (p,).
    settings
        From ``model_settings``.
    fields
        Further fields of the estimate.
    """
    axes, parameters, order = len(settings["channels"]), {}, []
    for name, group in _GROUPS.items():
        wanted = [(a, s) for a in range(axes) for s in group if (a, s) in elements]
        if not wanted:
            continue
        rows = [elements.index(element) for element in wanted]
        order += rows
        shape = [axes] if axes > 1 else []
        if len(group) > 1:
            shape.append(len(rows) // axes)
        labels = [element_name(a, s, axes) if len(group) > 1 else "xyz"[a] for a, s in wanted]
        value = values[rows].reshape(shape)
        half = None if half_widths is None else half_widths[rows].reshape(shape)
        parameters[name] = Quantity(
            value,
            unit_of(group[0], settings["input_unit"], settings["output_unit"]),
            interval95=None if half is None else (value - half, value + half),
            description=_ABOUT.get(name, "a higher power of the change in temperature"),
            labels=labels if shape else (),
        )
    ordered = covariance[np.ix_(order, order)]
    return Estimate(parameters, ordered, model=MODEL, settings=settings, **fields)


def elements_of(calibration: Estimate) -> list[tuple[int, str]]:
    """Give the axis and the symbol of each of a calibration's values, in the covariance's order."""
    elements = []
    for name, quantity in calibration.parameters.items():
        if name not in _GROUPS:
            raise DataError(
                f"the nonlinear model has no term '{name}'", f"its terms are {', '.join(_GROUPS)}"
            )
        axes, size = calibration["K"].value.size, quantity.value.size
        group = _GROUPS[name]
        symbols = group * axes
        if len(group) > 1 and quantity.labels:
            symbols = tuple(label.rpartition(".")[2] for label in quantity.labels)
        elements += [(at * axes // size, symbols[at]) for at in range(size)]
    return elements


def corrector(calibration: Estimate) -> Corrector:
    """Build the function that applies a nonlinear calibration, with its full covariance."""
    model = _NonlinearModel(calibration)

    def correct(raw: Array, extras: Mapping[str, Array]) -> tuple[Array, Array]:
        values, u = np.empty(raw.shape), np.empty(raw.shape)
        delta_t = None if model.reference is None else extras["temperature"] - model.reference
        for start in range(0, len(raw), _CHUNK):
            part = slice(start, start + _CHUNK)
            values[part], u[part] = model.apply(
                raw[part], None if delta_t is None else delta_t[part]
            )
        return values, u

    return correct


class _NonlinearModel:
    def __init__(self, calibration: Estimate) -> None:
        elements, axes = elements_of(calibration), calibration["K"].value.size
        table = np.zeros((axes, len(COLUMNS)))
        self.rows: list[list[int]] = [[] for _ in range(axes)]
        self.columns: list[list[int]] = [[] for _ in range(axes)]
        for row, (axis, symbol) in sorted(enumerate(elements), key=lambda e: e[1][1] in THERMAL):
            # A single axis cannot be corrected for cross-axis input.
            if axes > 1 or symbol in THERMAL or SYMBOLS.index(symbol) < SYMBOLS.index("delta_o"):
                table[axis, COLUMNS.index(symbol)] = calibration.vector[row]
                self.rows[axis].append(row)
                self.columns[axis].append(COLUMNS.index(symbol))
        if lost := sorted({COLUMNS[column] for column in np.nonzero(np.isnan(table))[1]}):
            raise DataError(
                f"this calibration cannot be applied: it leaves {', '.join(lost)} undetermined",
                "fit it again with fewer `terms`, or with more angles",
            )
        self.coefficients, self.thermal = np.hsplit(table, [len(SYMBOLS)])
        self.covariance = calibration.covariance
        self.reference = calibration.settings.get("reference_temperature")

    def apply(self, raw: Array, delta_t: Array | None) -> tuple[Array, Array]:
        from proofmass_plugins.toolkit.models.ieee1293_inverse import inverse, inverse_jacobian

        offset, scale = self.coefficients[:, OFFSET], self.coefficients[:, SCALE]
        if delta_t is not None:
            powers = np.array([delta_t, delta_t**2, delta_t**3])
            gain = 1 + self.thermal[:, 3:] @ powers / scale[:, None]
            response = (raw.T - offset[:, None] - self.thermal[:, :3] @ powers) / gain
            raw = response.T + offset
        found = inverse(self.coefficients, raw)
        if not self.covariance.any():
            return found, found * 0
        changes = []
        for axis, columns in enumerate(self.columns):
            change = basis(found, axis, [column for column in columns if column < len(SYMBOLS)])
            if delta_t is not None:
                # How each parameter shifts the reading, once that is brought to the reference.
                share = response[axis] / scale[axis] / gain[axis]
                change[columns.index(OFFSET)] /= gain[axis]
                change[columns.index(SCALE)] -= share * (gain[axis] - 1)
                thermal = np.vstack([powers / gain[axis], powers * share])
                later = [column - len(SYMBOLS) for column in columns[len(change) :]]
                change = np.vstack([change, thermal[later]])
            changes.append(change)
        return found, self._uncertainty(changes, inverse_jacobian(self.coefficients, found))

    def _uncertainty(self, changes: list[Array], jacobian: Array) -> Array:
        variance = np.zeros(jacobian.shape[1:])
        for one, first in enumerate(changes):
            for other, second in enumerate(changes[: one + 1]):
                block = self.covariance[np.ix_(self.rows[one], self.rows[other])]
                shared = np.einsum("tn,tn->n", first, block @ second) * (1 if one == other else 2)
                variance += jacobian[:, one] * jacobian[:, other] * shared
        return np.sqrt(np.maximum(variance, 0)).T
