"""Values as a notebook shows them, and plots on the caller's axes."""

from collections.abc import Iterable, Mapping, Sequence
from functools import singledispatch
from html import escape
from typing import Any

from proofmass.data.estimate import Estimate
from proofmass.data.plot import Plot
from proofmass.data.quantity import Quantity
from proofmass.data.recording import Dataset, Recording
from proofmass.data.result import Result
from proofmass.data.table import Table
from proofmass.errors import UsageError
from proofmass.interactive.text import counted
from proofmass.plugin.registry import Registry

_MOST_ROWS = 30
# Keeps a notebook from setting a user's text between dollar signs as mathematics.
_WRAPPER = '<div class="tex2jax_ignore mathjax_ignore">{}</div>'


def html(value: Any) -> str | None:
    """Give a value as HTML, or None if its line of text says it all."""
    content = _content(value)
    return content and _WRAPPER.format(content)


def draw(plot: Plot, axes: Any) -> Any:
    """Draw a plot on matplotlib's axes, or on those of a new figure."""
    renderer = _renderer_with("draw")
    if renderer is None:
        raise UsageError("no plugin can draw a plot", "`proofmass plugins` lists those that load")
    return renderer.draw(plot, axes)


def _renderer_with(method: str) -> Any:
    return next((one for one in Registry().renderers() if hasattr(one, method)), None)


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>" if text else ""


def _grid(headings: Sequence[str], rows: Iterable[Sequence[str]], count: int) -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = [
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
        for row, _ in zip(rows, range(_MOST_ROWS), strict=False)
    ]
    more = _tag("p", f"and {count - len(body):,} more" if count > len(body) else "")
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(body)}</tbody></table>{more}"


def _quantities(quantities: Mapping[str, Quantity]) -> str:
    rows = (
        [label, *scalar.rounded(), str(scalar.unit or "")]
        for name, quantity in quantities.items()
        for label, scalar in quantity.elements(name)
    )
    count = sum(quantity.value.size for quantity in quantities.values())
    return _grid(["", "value", "u", "95 % interval", "unit"], rows, count) if count else ""


@singledispatch
def _content(value: Any) -> str | None:
    return None


@_content.register
def _(quantity: Quantity) -> str | None:
    return _quantities({"": quantity}) if quantity.value.size <= _MOST_ROWS else None


@_content.register
def _(estimate: Estimate) -> str:
    quantities = _quantities({**estimate.parameters, **estimate.derived})
    return _tag("h4", estimate.title) + _tag("p", estimate.verdict) + quantities


@_content.register
def _(table: Table) -> str:
    columns = table.flattened().columns
    headings = [f"{name} ({c.unit})" if c.unit else name for name, c in columns.items()]
    rows = ([_cell(column, row) for column in columns.values()] for row in range(len(table)))
    return _tag("h4", table.title) + _grid(headings, rows, len(table))


def _cell(column: Quantity, row: int) -> str:
    return Quantity(column.value[row], u=None if column.u is None else column.u[row]).rounded()[0]


@_content.register
def _(recording: Recording) -> str:
    facts = [
        counted(recording.length, "sample") if recording.length is not None else "",
        f"{recording.rate:.6g} Hz" if recording.rate else "rate unknown",
        recording.timebase.uneven,
    ]
    rows = ([c.name, c.unit or "", str(c.position or "")] for c in recording.channels)
    grid = _grid(["channel", "unit", "position"], rows, len(recording.channels))
    return _tag("h4", recording.name) + _tag("p", ", ".join(filter(None, facts))) + grid


@_content.register
def _(dataset: Dataset) -> str:
    rows = ([r.name, f"{r.rate:.6g}" if r.rate else "unknown", ", ".join(r.names)] for r in dataset)
    return _grid(["recording", "rate (Hz)", "channels"], rows, len(dataset))


@_content.register
def _(plot: Plot) -> str | None:
    renderer = _renderer_with("svg")
    return renderer and _tag("h4", plot.title) + renderer.svg(plot) + _tag("p", plot.caption)


@_content.register
def _(result: Result) -> str:
    warned = "".join(_tag("li", f"Warning: {w.message} [{w.code}]") for w in result.warnings)
    estimates = [_content(v) or "" for v in result.results.values() if isinstance(v, Estimate)]
    steps = _tag("p", f"Steps with a value: {', '.join(result.results) or 'none'}.")
    return f"{_tag('h3', result.recipe)}<ul>{warned}</ul>{''.join(estimates)}{steps}"
