"""Numbers with a unit and an uncertainty."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.data.shown import Shown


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

    def rounded(self) -> tuple[str, str, str]:
        """Format a scalar to two significant digits of its uncertainty.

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
                return text, "", ""
            return text, "fixed" if u == 0 else "unknown", ""
        u = max(u, abs(value) * 1e-14)
        ends = ""
        if math.isfinite(high - low):
            ends = f"{_formatted(low, u, value)} to {_formatted(high, u, value)}"
        return _formatted(value, u, value), _formatted(u, u, value), ends


def _formatted(number: float, u: float, value: float) -> str:
    """Write a number to the second digit of ``u``, with the exponent that suits ``value``."""
    last = math.floor(math.log10(float(f"{u:.1e}"))) - 1
    lead = math.floor(math.log10(max(abs(value), u)))
    if lead < 7 and (last >= -7 or lead >= -2):
        return f"{round(number, -last) + 0.0:.{max(-last, 0)}f}"
    digits = max(lead - last, 0)
    return f"{round(number / 10.0**lead, digits) + 0.0:.{digits}f}e{lead}"
