"""Values as the text of a report's tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from proofmass import Estimate, Quantity, Table

_MOST_ROWS = 100
_SAMPLE_ROWS = 6  # of a longer table, enough to show what it holds
_MOST_LISTED = 9
_PAGE_LETTERS = 122
_HEADLINE_DIGITS = 4  # of a figure that has no uncertainty to round it by
_LEAST_SHARE = 0.5  # per cent: a source below this in every figure is only named
OUTCOMES = ("pass", "fail", "undecided")
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SYMBOLS = [
    (r"([A-Za-z]+)\^0\.5", r"√\1"),
    (r"\bdeg([CF])\b", r"°\1"),
    (r"\bdeg\b", "°"),
    (r"\bu(g|m|s|V|T|A|rad)\b", r"µ\1"),
    (r"\*", "·"),
]


@dataclass(frozen=True)
class Grid:
    """A table ready to print. ``numeric`` marks the columns to align right.

    ``marks`` gives the style of some rows, and ``bars`` the length in per cent of a bar behind
    each cell. A table of ``prose`` wraps its text, so it is never cut or set small.
    """

    title: str
    headings: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    note: str = ""
    links: Mapping[int, list[str]] = field(default_factory=dict)
    marks: Mapping[int, str] = field(default_factory=dict)
    bars: Mapping[tuple[int, int], int] = field(default_factory=dict)
    prose: bool = False

    def cells(self, row: int) -> list[tuple[str, int]]:
        """Give a row's texts and the columns each spans. A remark takes empty cells before it."""
        texts = self.rows[row]
        kept = len(texts) - 1
        if self.prose and not self.headings[-1] and texts[-1]:
            while self.numeric[kept - 1] and not texts[kept - 1]:
                kept -= 1
        return [*((text, 1) for text in texts[:kept]), (texts[-1], len(texts) - kept)]


def unit_text(unit: Any) -> str:
    """Typeset a unit: ``ug/Hz^0.5`` is µg/√Hz. A plain ratio has none."""
    text = unit if isinstance(unit, str) and unit != "1" else ""
    for pattern, replacement in _SYMBOLS:
        text = re.sub(pattern, replacement, text)
    return re.sub(r"\^(-?\d+)(?![\d.])", lambda match: match[1].translate(SUPERSCRIPTS), text)


def with_unit(label: str, unit: Any) -> str:
    """Give a heading such as "time (s)"."""
    return f"{label} ({text})" if (text := unit_text(unit)) else label


def quantity_grids(
    title: str, quantities: Mapping[str, Quantity], headline: bool = False
) -> list[Grid]:
    """Show each matrix as one, and list the rest one element a row, rounded to its uncertainty."""
    matrices = {n: _matrix_grid(n, q) for n, q in quantities.items()}
    others = {name: quantity for name, quantity in quantities.items() if not matrices.get(name)}
    listed = list_grid("", others, _HEADLINE_DIGITS if headline else 6)
    grids = [grid for grid in (*matrices.values(), listed) if grid and grid.rows]
    return [replace(grid, title="" if at else title) for at, grid in enumerate(grids)]


def list_grid(title: str, quantities: Mapping[str, Quantity], digits: int = 6) -> Grid:
    """List quantities one element a row. ``digits`` is for those without an uncertainty."""
    rows: list[list[str]] = []
    marks = {}
    for name, quantity in quantities.items():
        marks[len(rows)] = "first"
        rows += _quantity_rows(name, quantity, digits)
    headings = ["", "", "value", "unit", "standard uncertainty", "95 % interval", ""]
    filled = [at for at in range(len(headings)) if any(row[at] for row in rows)]
    return Grid(
        title,
        [headings[at] for at in filled],
        [[row[at] for at in filled] for row in rows],
        [at in (2, 4, 5) for at in filled],
        marks=marks,
        prose=True,
    )


def _quantity_rows(name: str, quantity: Quantity, digits: int) -> list[list[str]]:
    rows = []
    for label, scalar in quantity.elements(""):
        value, u, interval = scalar.rounded(digits)
        if scalar.value.dtype.kind != "U":
            interval = {"<": "an upper bound", ">": "a lower bound"}.get(value[0], interval)
        unit = "" if value == "undetermined" else unit_text(scalar.unit)
        rows.append(["", label[1:-1], value, unit, u, interval, ""])
    if len(rows) > 1 and all(row[2] == "undetermined" for row in rows):
        rows = [["", "", "undetermined", "", "", "", ""]]
    if rows:
        rows[0][0], rows[0][-1] = name, quantity.description.replace("`", "")
    return rows


def _matrix_grid(name: str, quantity: Quantity) -> Grid | None:
    if (matrix := quantity.as_matrix()) is None:
        return None
    exponent, (headings, *rows) = matrix
    power = f"10{str(exponent).translate(SUPERSCRIPTS)}" if exponent else ""
    scale = f"{power} {unit_text(quantity.unit)}".strip()
    uncertain = any("±" in cell for row in rows for cell in row)
    notes = [quantity.description, "± is the standard uncertainty" if uncertain else ""]
    return Grid(
        "",
        [f"{name} ({scale})" if scale else name, *headings[1:]],
        rows,
        [at > 0 for at in range(len(headings))],
        "; ".join(filter(None, notes)),
    )


def budget_grid(budget: Table) -> Grid | None:
    """Show each source's share as a bar. None if the table has not the form of a budget."""
    figures = {name: q.value for name, q in budget.columns.items() if name != "source"}
    if "source" not in budget or {(v.dtype.kind, v.ndim) for v in figures.values()} != {("f", 1)}:
        return None
    shares, sources = np.nan_to_num(np.column_stack(list(figures.values()))), budget["source"].value
    large = np.abs(shares).max(axis=1) >= _LEAST_SHARE
    rows = [
        [str(source), *(f"{s:.0f} %" if abs(s) >= _LEAST_SHARE else "–" for s in own)]
        for source, own in zip(sources[large], shares[large], strict=True)
    ]
    slight = ", ".join(map(str, sources[~large]))
    return Grid(
        "Uncertainty budget: shares of the variance",
        ["source", *figures],
        rows,
        [False, *[True] * len(figures)],
        f"Under {_LEAST_SHARE:g} % of each: {slight}." if slight else "",
        bars={(r, c + 1): round(s) for (r, c), s in np.ndenumerate(shares[large].clip(0, 100))},
    )


def table_grid(name: str, table: Table, most: int | None = _MOST_ROWS) -> Grid:
    """Lay a table out, each number with its standard uncertainty."""
    table = table.flattened()
    shown = len(table) if most is None or len(table) <= most else _SAMPLE_ROWS
    columns = [[_cell(column, row) for row in range(shown)] for column in table.columns.values()]
    notes = []
    if any("±" in cell for column in columns for cell in column):
        notes.append("± is the standard uncertainty.")
    if shown < len(table):
        notes.append(
            f"These are the first {shown} of {len(table):,} rows; result.h5 holds them all."
        )
    names = list(table.columns)
    return Grid(
        table.title or heading(name),
        [with_unit(key, column.unit) for key, column in table.columns.items()],
        [list(row) for row in zip(*columns, strict=True)],
        [column.value.dtype.kind != "U" for column in table.columns.values()],
        " ".join(notes),
        {names.index(key): list(links) for key, links in table.metadata.get("links", {}).items()},
        {
            row: cell
            for name, cells in zip(names, columns, strict=True)
            for row, cell in enumerate(cells)
            if name in ("outcome", "limits") and cell in ("fail", "undecided")
        },
    )


def narrowed(grid: Grid) -> list[Grid]:
    """Cut a table that is too wide for a page into parts, each with the first column."""
    widths = [
        2
        + max(*map(len, heading.split() or [""]), *(min(len(row[at]), 24) for row in grid.rows), 0)
        for at, heading in enumerate(grid.headings)
    ]
    if grid.prose or sum(widths) <= _PAGE_LETTERS:
        return [grid]
    share = sum(widths[1:]) / -(-sum(widths[1:]) // (_PAGE_LETTERS - widths[0] - 12))
    parts: dict[int, list[int]] = {}
    for at in range(1, len(widths)):
        parts.setdefault(int((sum(widths[1:at]) + widths[at] / 2) // share), [0]).append(at)
    return [
        Grid(
            "" if number else grid.title,
            [grid.headings[at] for at in part],
            [[row[at] for at in part] for row in grid.rows],
            [grid.numeric[at] for at in part],
            grid.note if number == len(parts) - 1 else "",
            {part.index(at): links for at, links in grid.links.items() if at in part},
            grid.marks,
        )
        for number, part in enumerate(parts.values())
    ]


def _cell(column: Quantity, row: int) -> str:
    known = column.u is not None and column.u[row] > 0
    ends = column.interval95 and [end[row] for end in column.interval95]
    value, u, _ = Quantity(
        column.value[row], None, column.u[row] if known and column.u is not None else None, ends
    ).rounded()
    if value == "undetermined" and column.value.dtype.kind != "U":
        return "–"
    unit = f" {unit_text(column.unit[row])}" if isinstance(column.unit, tuple) else ""
    return (f"{value} ± {u}" if u else value) + unit


def diagnostics_grid(estimate: Estimate) -> Grid:
    """List the diagnostics that fit on a line."""
    texts = {
        name.replace("_", " "): _text(value)
        for name, value in estimate.diagnostics.items()
        if not (isinstance(value, list) and len(value) > _MOST_LISTED)
    }
    return Grid(
        "Diagnostics",
        [],
        [[k, text] for k, text in texts.items() if len(text) < 200],
        [False, False],
    )


def _text(value: Any) -> str:
    if isinstance(value, Quantity):
        scalars = [scalar for _, scalar in value.elements("")]
        texts = [
            _text(s.value.item()) if s.u is None else " ± ".join(filter(None, s.rounded()[:2]))
            for s in scalars
        ]
        if isinstance(value.unit, tuple):
            texts = [
                f"{t} {unit_text(s.unit)}".strip() for t, s in zip(texts, scalars, strict=True)
            ]
        return f"{', '.join(texts)} {unit_text(value.unit)}".strip()
    if isinstance(value, np.ndarray | np.generic):
        return _text(value.tolist())
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_text(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value)) or "none"
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: "none"}[value]
    if isinstance(value, float):
        if np.isnan(value):
            return "unknown"
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"
    return str(value)


def heading(name: str) -> str:
    """Make a heading of an id."""
    return (name[:1].upper() + name[1:]).replace("_", " ")
