"""Named columns with units."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.data.quantity import Quantity
from proofmass.data.shown import Shown
from proofmass.errors import DataError, suggest


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Table(Shown):
    """Named columns with units and uncertainties: one row per pose, plateau or window.

    Parameters
    ----------
    columns
        Equally long. A bare array has no unit. One of shape (rows, k) is k columns under one
        name, which its ``labels`` tell apart.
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
        if len({shape[:1] for shape in shapes}) > 1 or any(len(s) not in (1, 2) for s in shapes):
            raise ValueError(f"columns must be equally long, in one or two dimensions: {shapes}")
        self.__dict__.update(
            columns=MappingProxyType(typed),
            title=title,
            metadata=MappingProxyType(dict(metadata or {})),
        )

    def __len__(self) -> int:
        """Give the number of rows."""
        return next((len(column.value) for column in self.columns.values()), 0)

    def __contains__(self, name: str) -> bool:
        """Say whether there is a column of this name."""
        return name in self.columns

    def __getitem__(self, name: str) -> Quantity:
        """Give a column by name, or raise `DataError`."""
        if name not in self.columns:
            raise DataError(f"the table has no column '{name}'", suggest(name, self.columns))
        return self.columns[name]

    def flattened(self) -> "Table":
        """Split each two-dimensional column into columns named ``name[label]``."""
        columns = {}
        for name, whole in self.columns.items():
            if whole.value.ndim == 1:
                columns[name] = whole
                continue
            for k in range(whole.value.shape[1]):
                columns[f"{name}[{whole.labels[k] if whole.labels else k}]"] = Quantity(
                    whole.value[:, k],
                    whole.unit[k] if isinstance(whole.unit, tuple) else whole.unit,
                    None if whole.u is None else whole.u[:, k],
                    whole.interval95 and [end[:, k] for end in whole.interval95],
                )
        return Table(columns, self.title, self.metadata)

    def array(self, names: list[str] | tuple[str, ...]) -> NDArray[np.float64]:
        """Give the values of some columns as one array.

        Parameters
        ----------
        names
            The columns, in the order wanted.

        Returns
        -------
        ndarray
            Shape (rows, columns), each in its own unit.
        """
        return np.column_stack([self[name].value for name in names])

    def uncertainties(self, names: list[str] | tuple[str, ...]) -> NDArray[np.float64]:
        """Give the standard uncertainties of some columns as one array.

        Parameters
        ----------
        names
            The columns, in the order wanted.

        Returns
        -------
        ndarray
            Shape (rows, columns), each in its own unit. NaN where unknown.
        """
        unknown = np.full(len(self), np.nan)
        return np.column_stack([unknown if (u := self[n].u) is None else u for n in names])
