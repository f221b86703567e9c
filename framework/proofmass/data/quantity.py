"""Numbers with a unit and an uncertainty."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.data.shown import Shown

_LARGEST_MATRIX = 4  # as many columns fit across a terminal, with their uncertainties
_MOST_DECIMALS = 9  # of a matrix whose largest element is about 1; less is rounding


def frozen(values: ArrayLike) -> NDArray[Any]:
    """Give a read-only view of the values, as float64 or as text."""
    array = np.asarray(values)
    if array.dtype.kind in "OS":
        array = array.astype(str)
    view = (array if array.dtype.kind == "U" else array.astype(float, copy=False)).view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Quantity(Shown):
    """A number or an array with its unit and uncertainty.

    Parameters
    ----------
    value
        NaN marks what the data cannot determine. A table's column may hold text.
    unit
        One unit, one for each element of the last axis, or ``None`` if unknown. "1" is a ratio.
    u
        Standard uncertainty, broadcast to the value's shape. NaN or ``None`` is unknown.
    interval95
        Low and high ends of the 95 % interval. With a NaN value, it states a bound.
    description
        What it is, in a few words, for reports.
    labels
        A name for each element in C order, or for each element of the last axis.
    """

    value: NDArray[Any]
    unit: str | tuple[str | None, ...] | None
    u: NDArray[np.float64] | None
    interval95: tuple[NDArray[np.float64], NDArray[np.float64]] | None
    description: str
    labels: tuple[str, ...]

    def __init__(
        self,
        value: ArrayLike,
        unit: str | list[Any] | tuple[str | None, ...] | None = None,
        u: ArrayLike | None = None,
        interval95: Any = None,
        description: str = "",
        labels: list[str] | tuple[str, ...] = (),
    ) -> None:
        array = frozen(value)
        if labels and len(labels) not in (array.size, *array.shape[-1:]):
            raise ValueError(f"{len(labels)} labels for {array.size} values")

        def shaped(part: ArrayLike) -> NDArray[np.float64]:
            return np.broadcast_to(frozen(part), array.shape)

        self.__dict__.update(
            value=array,
            unit=tuple(unit) if isinstance(unit, list) else unit,
            u=None if u is None else shaped(u),
            interval95=None if interval95 is None else tuple(shaped(end) for end in interval95),
            description=description,
            labels=tuple(labels),
        )

    def elements(self, name: str) -> list[tuple[str, "Quantity"]]:
        """Split into named scalars, in C order.

        Parameters
        ----------
        name
            The quantity's name, such as ``A``.

        Returns
        -------
        list of tuple
            Each element's name, ``A[1,2]`` or ``A[label]``, and the element as a `Quantity`.
        """
        scalars = []
        for flat, index in enumerate(np.ndindex(self.value.shape)):
            label = ",".join(map(str, index))
            if len(self.labels) == self.value.size:
                label = self.labels[flat]
            elif self.labels:
                label = ",".join([*map(str, index[:-1]), self.labels[index[-1]]])
            scalar = Quantity(
                self.value[index],
                self.unit[index[-1]] if isinstance(self.unit, tuple) else self.unit,
                None if self.u is None else self.u[index],
                self.interval95 and [end[index] for end in self.interval95],
            )
            scalars.append(
                (f"{name}[{label}]" if self.value.size > 1 or self.labels else name, scalar)
            )
        return scalars

    def rounded(self, digits: int = 6) -> tuple[str, str, str]:
        """Format a scalar to two significant digits of its uncertainty.

        Parameters
        ----------
        digits
            The significant digits of a value that has no ``u``.

        Returns
        -------
        value, u, interval
            Text without the unit. A part that does not apply is empty.
        """
        if self.value.dtype.kind == "U":
            return str(self.value), "", ""
        value = float(self.value)
        u = math.nan if self.u is None else float(self.u)
        low, high = (float(end) for end in self.interval95 or (math.nan, math.nan))
        if not math.isfinite(value):
            if math.isinf(high) and math.isfinite(low):
                return f"> {float(f'{low:.3g}'):g}", "", ""
            return f"< {float(f'{high:.2g}'):g}" if math.isfinite(high) else "undetermined", "", ""
        if not 0 < u < math.inf:
            text = f"{value:.0f}" if value.is_integer() and abs(value) < 1e12 else f"{value:.6g}"
            if self.u is None:
                whole = value.is_integer() and abs(value) < 1e12
                return text if whole else f"{float(f'{value:.{digits}g}'):g}", "", ""
            return text, "fixed" if u == 0 else "unknown", ""
        u = max(u, abs(value) * 1e-14)
        ends = ""
        if math.isfinite(high - low):
            ends = f"{_formatted(low, u, value)} to {_formatted(high, u, value)}"
        return _formatted(value, u, value), _formatted(u, u, value), ends

    def as_matrix(self) -> tuple[int, list[list[str]]] | None:
        """Format a small matrix with one power of ten, and as many decimals in every element.

        Returns
        -------
        exponent, rows
            The first row and the first column name the others, which hold "value ± u" in the unit
            times 10 to the exponent. ``None`` if this is no small matrix of numbers in one unit.
        """
        value, names = self.value, _matrix_names(self)
        if names is None or value.dtype.kind == "U" or isinstance(self.unit, tuple):
            return None
        u = np.full(value.shape, np.nan) if self.u is None else self.u
        sizes = np.fmax(np.abs(value), u)
        largest = sizes[np.isfinite(sizes)].max(initial=0) or 1.0
        lead = math.floor(math.log10(largest))
        exponent = 0 if -1 <= lead <= 2 else lead
        least = u[u > 0].min(initial=np.inf)
        last = math.floor(math.log10(least)) - 1 if math.isfinite(least) else lead - 5
        decimals = min(max(exponent - last, 0), _MOST_DECIMALS)

        def number(part: float) -> str:
            return f"{round(part / 10.0**exponent, decimals) + 0.0:.{decimals}f}"

        def cell(scalar: Quantity) -> str:
            if not np.isfinite(scalar.value):
                return Quantity(scalar.value, interval95=_scaled(scalar, exponent)).rounded()[0]
            known = scalar.u is not None and scalar.u > 0
            parts = [scalar.value, scalar.u] if known else [scalar.value]
            return " ± ".join(number(float(part)) for part in parts if part is not None)

        cells = np.reshape([cell(scalar) for _, scalar in self.elements("")], value.shape).tolist()
        rows = [[name, *row] for name, row in zip(names[0], cells, strict=True)]
        return exponent, [["", *names[1]], *rows]


def _scaled(scalar: Quantity, exponent: int) -> list[Any] | None:
    return [end / 10.0**exponent for end in scalar.interval95] if scalar.interval95 else None


def _matrix_names(quantity: Quantity) -> tuple[list[str], list[str]] | None:
    """Name the rows and the columns, if labels such as "xy" or "x.Kip" can be split so."""
    shape, labels = quantity.value.shape, quantity.labels
    if len(shape) != 2 or min(shape) < 2 or max(shape) > _LARGEST_MATRIX:
        return None
    rows, columns = ([str(at) for at in range(size)] for size in shape)
    if len(labels) < quantity.value.size:
        return rows, list(labels) or columns
    pairs = [tuple(text if len(text) == 2 else re.split(r"[.,]", text)) for text in labels]
    rows, columns = [pair[0] for pair in pairs[:: shape[1]]], [p[-1] for p in pairs[: shape[1]]]
    return (rows, columns) if pairs == [(r, c) for r in rows for c in columns] else None


def _formatted(number: float, u: float, value: float) -> str:
    """Write a number to the second digit of ``u``, with the exponent that suits ``value``."""
    last = math.floor(math.log10(float(f"{u:.1e}"))) - 1
    lead = math.floor(math.log10(max(abs(value), u)))
    if lead < 7 and (last >= -7 or lead >= -2):
        return f"{round(number, -last) + 0.0:.{max(-last, 0)}f}"
    digits = max(lead - last, 0)
    return f"{round(number / 10.0**lead, digits) + 0.0:.{digits}f}e{lead}"
