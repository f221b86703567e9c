"""The table of flaws on the validation page."""

import re
from collections.abc import Mapping
from pathlib import Path

from validation.cells import COLUMNS, Cell
from validation.experiment import Row

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
_TABLE = re.compile(r"(?<=<!-- table of flaws -->\n\n)(?:\|.*\n)*")
APART = "–"


def entry(cell: Cell) -> str:
    """Give a cell as the table shows it."""
    return {"true": f"{100 * cell.coverage:.0f}", "fails": "**fails**"}.get(cell.kind, cell.kind)


def published() -> dict[str, dict[str, str]]:
    """Give the page's entries, by row and column."""
    table = _TABLE.search(PAGE.read_text(encoding="utf-8"))
    lines = [line.strip("| ").split(" | ") for line in table[0].splitlines()] if table else []
    columns = [heading.replace(" ", "_") for heading in lines[0][1:]] if lines else []
    return {
        link[1 : link.index("]")]: dict(zip(columns, entries, strict=True))
        for link, *entries in lines[2:]
    }


def publish(rows: Mapping[str, Row], cells: Mapping[tuple[str, str], Cell]) -> None:
    """Write the cells into the page, and keep its other entries."""
    before = published()
    lines = [["", *(column.replace("_", " ") for column in COLUMNS)], ["---"] * (len(COLUMNS) + 1)]
    for name, row in rows.items():
        entries = before.get(name, {}) | dict.fromkeys(row.apart, APART)
        entries |= {column: entry(cell) for (own, column), cell in cells.items() if own == name}
        lines.append([f"[{name}](methods/{row.page}.md)", *(entries.get(c, "?") for c in COLUMNS)])
    lines[0][0] = "estimator"
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    text = _TABLE.sub(lambda _: table, PAGE.read_text(encoding="utf-8"), count=1)
    PAGE.write_text(text, encoding="utf-8", newline="\n")
