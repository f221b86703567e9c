"""A line of text for each value, however large it is."""

from collections.abc import Iterable
from functools import singledispatch
from typing import Any

from proofmass.data.estimate import Estimate
from proofmass.data.plot import Plot
from proofmass.data.quantity import Quantity
from proofmass.data.recording import Dataset, Recording
from proofmass.data.result import Result
from proofmass.data.table import Table

_MOST_NAMES, _MOST_NUMBERS, _LONGEST_NAME = 8, 9, 40


def counted(count: int, thing: str) -> str:
    """Give ``1 row`` or ``2,000 rows``."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def _listed(names: Iterable[str]) -> str:
    every = [n if len(n) <= _LONGEST_NAME else f"{n[: _LONGEST_NAME - 1]}…" for n in names]
    more = [f"and {len(every) - _MOST_NAMES} more"] if len(every) > _MOST_NAMES else []
    return ", ".join([*every[:_MOST_NAMES], *more]) or "none"


@singledispatch
def line(value: Any) -> str:
    """Say what a value holds."""
    raise TypeError(f"a {type(value).__name__} is no value")


def _measured(scalar: Quantity) -> str:
    value, u, _ = scalar.rounded()
    return f"{value} ± {u}" if u[:1].isdigit() else value


@line.register
def _(quantity: Quantity) -> str:
    unit = quantity.unit if isinstance(quantity.unit, str | None) else "in several units"
    if quantity.value.size > _MOST_NUMBERS:
        numbers = f"shape {quantity.value.shape}"
    else:
        numbers = ", ".join(_measured(scalar) for _, scalar in quantity.elements(""))
        numbers = f"[{numbers}]" if quantity.value.ndim else numbers
    return f"{numbers} {unit or ''}".rstrip()


@line.register
def _(table: Table) -> str:
    return f"{table.title!r}, {counted(len(table), 'row')}: {_listed(table.columns)}"


@line.register
def _(estimate: Estimate) -> str:
    return f"{estimate.title!r}: {_listed([*estimate.parameters, *estimate.derived])}"


@line.register
def _(recording: Recording) -> str:
    # The samples are not counted here, since that may take a pass over the file.
    size = "" if recording.length is None else f", {counted(recording.length, 'sample')}"
    rate = f", {recording.rate:.6g} Hz" if recording.rate else ""
    channels = (f"{c.name} ({c.unit})" if c.unit else c.name for c in recording.channels)
    return f"{recording.name!r}{size}{rate}: {_listed(channels)}"


@line.register
def _(dataset: Dataset) -> str:
    return f"{counted(len(dataset), 'recording')}: {_listed(r.name for r in dataset)}"


@line.register
def _(plot: Plot) -> str:
    return f"{plot.title!r}: {len(plot.series)} series"


@line.register
def _(result: Result) -> str:
    warned = counted(len(result.warnings), "warning")
    return f"{result.recipe!r}, {warned}: {_listed(result.results)}"
