"""Named columns with units."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.data.quantity import Quantity
from proofmass.errors import DataError, suggest


@dataclass(frozen=True, eq=False, init=False)
class Table:
    """Named columns with units and uncertainties: one row a pose, plateau or window.

    Parameters
    ----------
    columns
        One-dimensional, and equally long. A bare array has no unit.
    title
        A heading for reports.
    metadata
        Plain JSON values that a later step needs.
    """

    columns: Mapping[str, Quantity]
    title: str
    metadata: Mapping[str, Any]

    def __init__(
        self,
        columns: Mapping[str, Quantity | ArrayLike],
        title: str = "",
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        typed = {k: v if isinstance(v, Quantity) else Quantity(v) for k, v in columns.items()}
        shapes = {column.value.shape for column in typed.values()}
        if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
            raise ValueError(f"columns must be one-dimensional and equally long, not {shapes}")
        self.__dict__.update(
            columns=MappingProxyType(typed),
            title=title,
            metadata=MappingProxyType(dict(metadata or {})),
        )

    def __len__(self) -> int:
        return next((len(column.value) for column in self.columns.values()), 0)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Quantity:
        if name not in self.columns:
            raise DataError(f"the table has no column '{name}'", suggest(name, self.columns))
        return self.columns[name]

    def array(self, names: list[str] | tuple[str, ...]) -> NDArray[np.float64]:
        """Give the values of some columns, shape (rows, columns)."""
        return np.column_stack([self[name].value for name in names])

    def uncertainties(self, names: list[str] | tuple[str, ...]) -> NDArray[np.float64]:
        """Give their standard uncertainties, shape (rows, columns), NaN where unknown."""
        unknown = np.full(len(self), np.nan)
        return np.column_stack([unknown if (u := self[n].u) is None else u for n in names])
