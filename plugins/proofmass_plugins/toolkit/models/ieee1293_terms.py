"""The terms of the IEEE 1293 accelerometer model, written in the sensor's raw unit.

With ``i``, ``p`` and ``o`` the accelerations along the input, pendulous and output axes::

    raw = O + Oa sign(i) + K i + Ka |i| + Koq i |i| + K2 i² + K3 i³
          + delta_o p - delta_p o + Kip i p + Kio i o + Kpo p o + Kpp p² + Koo o²

Of three sensors, x has (i, p, o) = (x, y, z), y has (y, z, x) and z has (z, x, y).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from proofmass_plugins.toolkit.arrays import Array

# Each symbol, in the order of a row of coefficients, with the power of the input it multiplies.
POWERS = {
    **{"O": 0, "Oa": 0, "K": 1, "Ka": 1, "Koq": 2, "K2": 2, "K3": 3},
    **{"delta_o": 1, "delta_p": 1, "Kip": 2, "Kio": 2, "Kpo": 2, "Kpp": 2, "Koo": 2},
}
SYMBOLS = tuple(POWERS)
OFFSET, SCALE = SYMBOLS.index("O"), SYMBOLS.index("K")
# A calibration's parameters, and the symbols that each holds.
TERMS = {
    "O": ("O",),
    "K": ("K",),
    "misalignment": ("delta_o", "delta_p"),
    "K2": ("K2",),
    "K3": ("K3",),
    "cross_coupling": ("Kip", "Kio", "Kpo"),
    "offset_asymmetry": ("Oa",),
    "scale_asymmetry": ("Ka",),
    "odd_quadratic": ("Koq",),
    "Kpp": ("Kpp",),
    "Koo": ("Koo",),
}


def coefficient_rows(axes: int = 1, **values: ArrayLike) -> Array:
    """Lay out coefficients given by symbol, one value or one per axis, in shape (axes, 14)."""
    rows = np.zeros((axes, len(SYMBOLS)))
    for symbol, value in values.items():
        rows[:, SYMBOLS.index(symbol)] = value
    return rows


def basis(acceleration: Array, axis: int = 0, columns: Sequence[int] | None = None) -> Array:
    """Give what each coefficient of one axis multiplies, shape (columns, n).

    ``acceleration`` has shape (n, 3), or (n, 1) if there is none across the input axis.
    """
    if acceleration.shape[1] == 1:
        acceleration = np.pad(acceleration, ((0, 0), (0, 2)))
    i, p, o = (acceleration[:, (axis + turn) % 3] for turn in range(3))
    one = np.ones_like(i)
    factors = [
        *[(one, one), (np.sign(i), one), (i, one), (abs(i), one), (i, abs(i)), (i, i)],
        *[(i * i, i), (p, one), (-o, one), (i, p), (i, o), (p, o), (p, p), (o, o)],
    ]
    chosen = range(len(SYMBOLS)) if columns is None else columns
    rows = np.empty((len(chosen), len(i)))
    for row, column in zip(rows, chosen, strict=True):
        np.multiply(factors[column][0], factors[column][1], out=row)
    return rows


def forward(coefficients: Array, acceleration: Array) -> Array:
    """Give the raw readings, shape (n, axes), of sensors with coefficients (axes, 14)."""
    return np.column_stack([row @ basis(acceleration, at) for at, row in enumerate(coefficients)])
