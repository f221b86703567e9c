"""What a batch keeps of each dataset: one row of its index."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from proofmass.data.estimate import Estimate
from proofmass.data.result import Result, plain

Status = Literal["done", "unchanged", "failed", "not run"]
_MOST_ELEMENTS = 100  # a longer array is a curve, not a row of parameters


class Column(NamedTuple):
    """An element of a parameter or of a derived quantity."""

    step: str
    quantity: str
    element: str
    unit: str | None
    derived: bool

    @property
    def name(self) -> str:
        return f"{self.step}.{self.element}"


@dataclass(eq=False)
class Row:
    """The outcome of one dataset of a batch.

    Parameters
    ----------
    dataset
        The name of its folder within the batch's.
    status
        "done", "unchanged", "failed" or "not run".
    reason
        Why it was run, or why it failed.
    about
        Its ``serial``, ``date`` and ``simulated``, where stated.
    warnings
        The codes of its warnings.
    changed
        The parameters that moved beyond their uncertainty since the sensor's earlier results.
    limits
        The worst outcome of its checks against limits: "fail", "undecided", "pass", or "".
    """

    dataset: str
    status: Status
    reason: str = ""
    about: Mapping[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    # For the index. Each line of the numbers holds a value, u, and the ends of the interval.
    columns: tuple[Column, ...] = field(default=(), repr=False)
    numbers: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 4)), repr=False)
    page: str = field(default="", repr=False)
    exit_status: int = field(default=0, repr=False)
    limits: str = ""

    @property
    def has_result(self) -> bool:
        """Whether the dataset has a current result, new or unchanged."""
        return self.status in ("done", "unchanged")

    def fill(self, figures: Mapping[str, Any]) -> "Row":
        """Set the fields that the index shows, from what `index_fields` gave."""
        self.columns = _shared(tuple(map(tuple, figures["columns"])))
        self.numbers = np.array(figures["numbers"], dtype=float).reshape(len(self.columns), 4)
        self.warnings, self.page = list(figures["warnings"]), str(figures["page"])
        self.limits = str(figures["limits"])
        return self


@cache
def _shared(columns: tuple[tuple[Any, ...], ...]) -> tuple[Column, ...]:
    """Let the rows of a large batch hold one copy of their columns."""
    return tuple(Column(*column) for column in columns)


def index_fields(result: Result) -> dict[str, Any]:
    """Give, as JSON values, what the index shows of a result."""
    columns, numbers = [], []
    for step, value in result.results.items():
        if not isinstance(value, Estimate):
            continue
        for name, quantity in {**value.parameters, **value.derived}.items():
            if quantity.value.size <= _MOST_ELEMENTS and quantity.value.dtype.kind != "U":
                for element, one in quantity.elements(name):
                    columns.append([step, name, element, one.unit, name not in value.parameters])
                    numbers.append([one.value, one.u, *(one.interval95 or (None, None))])
    pages = [name for name in result.provenance["outputs"] if name.endswith(".html")]
    pages.sort(key=lambda name: name != "report.html")
    return {
        "columns": columns,
        "numbers": plain(numbers),
        "warnings": list(dict.fromkeys(warning.code for warning in result.warnings)),
        "limits": result.limits,
        "page": (pages or ["summary.json"])[0],
    }
