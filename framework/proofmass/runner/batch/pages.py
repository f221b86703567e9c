"""``index.html`` and the pages of trends. A page is drawn again only if its content changed."""

import hashlib
import html
import json
import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from proofmass.data.plot import Plot
from proofmass.data.quantity import Quantity
from proofmass.data.table import Table
from proofmass.errors import UsageError
from proofmass.plugin.registry import Registry
from proofmass.runner.batch.index_files import INDEX_PAGE, mark_of, remove_page, write_page
from proofmass.runner.batch.local import Pool
from proofmass.runner.batch.rows import Row
from proofmass.runner.batch.table import INDEX_TABLE, all_columns
from proofmass.runner.batch.trends import FALSE_ALARM_RATE, Trend, count_plots, trend_plots
from proofmass.runner.batch.yields import yield_lines
from proofmass.version import __version__

_MOST_PLOTS = 16  # in the index itself; with more, each sensor gets a page
_MOST_COLUMNS = 24
_MOST_NAMED = 100  # serials above the tables, which list them all
_SIMULATED = "Some or all of these data are simulated, and describe no real sensor."


def write_pages(
    out: Path,
    recipe: str,
    rows: list[Row],
    trends: list[Trend],
    registry: Registry,
    pool: Pool | None,
    warn: Callable[[str], None],
) -> None:
    """Write the index and the trends. Without a pool, as after Ctrl-C, nothing is plotted."""
    drawn = trends if pool else []
    inline = drawn if sum(map(count_plots, drawn)) <= _MOST_PLOTS else []
    links = _write_trends(out, [] if inline else drawn, registry, pool, warn) if pool else {}
    shown = [
        [row.dataset, row.has_result or row.reason, row.about, row.warnings, row.page, _hash(row)]
        for row in rows
    ]
    outcomes = [row.limits for row in rows]
    digest = _digest(registry, recipe, shown, outcomes, all_columns(rows), links, len(inline))
    if mark_of(out / INDEX_PAGE) != digest:
        history = [*_sensors(trends, links), *_changes(trends)]
        tables = [_datasets(rows), *history] if any(outcomes) else [*history, _datasets(rows)]
        tables += _parameters(rows)
        plots = [plot for trend in inline for plot in trend_plots(trend)]
        page = _page(registry, f"Batch of {recipe}", _lines(rows, trends), tables, plots)
        write_page(out / INDEX_PAGE, page, digest)


def _write_trends(
    out: Path, trends: list[Trend], registry: Registry, pool: Pool, warn: Callable[[str], None]
) -> dict[str, str]:
    """Have the workers draw each sensor's page, and give the pages by serial."""
    names = {trend.serial: _trend_page_name(trend.serial) for trend in trends}
    digests = {
        t.serial: _digest(registry, t.datasets, t.dates, t.columns, t.simulated, t.numbers.tolist())
        for t in trends
    }
    stale = [t for t in trends if mark_of(out / names[t.serial]) != digests[t.serial]]
    for trend, page in pool.map(trend_page, stale):
        if not isinstance(page, str):
            del names[trend.serial]
            continue
        try:
            write_page(out / names[trend.serial], page, digests[trend.serial])
        except UsageError as error:
            warn(f"{error.message}; {error.hints[0]}")
            del names[trend.serial]
    for path in {*out.glob("trend-*.html")} - {out / name for name in names.values()}:
        remove_page(path)
    return names


def _trend_page_name(serial: str) -> str:
    safe = re.sub(r"[^A-Za-z0-9_-]", "_", serial)[:60]
    # Serials that differ only in case, or in what a file name cannot hold, need two pages.
    tag = (
        ""
        if safe == serial.upper()
        else f"-{hashlib.sha256(ascii(serial).encode()).hexdigest()[:8]}"
    )
    return f"trend-{safe}{tag}.html"


def trend_page(plan: Any, registry: Registry, trend: Trend) -> str:
    """Draw one sensor's page, as a task for a worker."""
    span = f"{len(trend.dates)} results, {trend.dates[0]:%Y-%m-%d} to {trend.dates[-1]:%Y-%m-%d}."
    lines = [span, _SIMULATED] if trend.simulated else [span]
    return _page(registry, f"Sensor {trend.serial}", lines, _changes([trend]), trend_plots(trend))


def _hash(row: Row) -> str:
    return hashlib.sha256(row.numbers.tobytes()).hexdigest()


def _digest(registry: Registry, *content: Any) -> str:
    renderers = [
        plugin.origin for plugin in registry.plugins.values() if plugin.offers["renderers"]
    ]
    return hashlib.sha256(
        json.dumps([__version__, renderers, content], default=str).encode()
    ).hexdigest()


def _lines(rows: list[Row], trends: list[Trend]) -> list[str]:
    counts = Counter("done" if row.has_result else row.status for row in rows)
    tally = ", ".join(f"{count:,} {status}" for status, count in sorted(counts.items()))
    return [
        *yield_lines(rows, _MOST_NAMED),
        f"Datasets: {tally}. {INDEX_TABLE} has every parameter to full precision.",
        *([_SIMULATED] if any(row.about.get("simulated") for row in rows) else []),
        f"Changes are flagged with a false-alarm rate of {FALSE_ALARM_RATE:.0%} per result."
        if trends
        else "Trends appear once two datasets state the same serial, and each a date.",
    ]


def _text(cells: Sequence[Any]) -> Any:
    return np.array([str(cell) for cell in cells], dtype=str)


def _datasets(rows: list[Row]) -> Table:
    rows = sorted(rows, key=lambda r: (r.limits != "fail", r.has_result, r.limits != "undecided"))
    columns: dict[str, list[str]] = {
        "dataset": [row.dataset for row in rows],
        "limits": [row.limits for row in rows],
        "status": ["done" if row.has_result else row.status for row in rows],
        **{key: [row.about.get(key, "") for row in rows] for key in ("serial", "date")},
        "changed": [", ".join(row.changed) for row in rows],
        "warnings": [", ".join(row.warnings) for row in rows],
        "reason": ["" if row.has_result else row.reason[:600] for row in rows],
    }
    links = [f"{row.dataset}/{row.page}" if row.has_result else row.page for row in rows]
    filled = {name: _text(cells) for name, cells in columns.items() if any(cells)}
    return Table(filled, "Datasets", {"links": {"dataset": links}})


def _parameters(rows: list[Row]) -> list[Table]:
    rows = [row for row in rows if row.has_result]
    columns = [column for column in all_columns(rows) if not column.derived] or all_columns(rows)
    numbers = {column: np.full((len(rows), 4), np.nan) for column in columns[:_MOST_COLUMNS]}
    for place, row in enumerate(rows):
        for column, line in zip(row.columns, row.numbers, strict=True):
            if column in numbers:
                numbers[column][place] = line
    tables: dict[tuple[str, str, str | None], dict[str, Any]] = {}
    labels = {"dataset": _text([row.dataset for row in rows])}
    if any(row.limits for row in rows):
        labels["limits"] = _text([row.limits for row in rows])
    for column, lines in numbers.items():
        scalar = column.element == column.quantity
        key = (
            column.step,
            "" if scalar else f".{column.quantity}",
            None if scalar else column.unit,
        )
        table = tables.setdefault(key, dict(labels))
        name = column.element if column.element not in table else f"{column.element} {column.unit}"
        table[name] = Quantity(lines[:, 0], column.unit, lines[:, 1], lines[:, 2:].T.tolist())
    return [Table(table, step + quantity) for (step, quantity, _), table in tables.items()]


def _sensors(trends: list[Trend], links: dict[str, str]) -> list[Table]:
    columns = {
        "serial": _text([trend.serial for trend in trends]),
        "results": [len(trend.dates) for trend in trends],
        "from": _text([trend.dates[0].date() for trend in trends]),
        "to": _text([trend.dates[-1].date() for trend in trends]),
        "results with a change": [len({c.after for c in trend.changes}) for trend in trends],
    }
    pages = [links.get(trend.serial, "") for trend in trends]
    return [Table(columns, "Trends", {"links": {"serial": pages}})] if trends else []


def _changes(trends: list[Trend]) -> list[Table]:
    found = [(trend, change) for trend in trends for change in trend.changes]
    if not found:
        return []
    shifts = [t.numbers[c.after, c.column, 0] - t.numbers[c.before, c.column, 0] for t, c in found]
    columns = {
        "serial": _text([t.serial for t, _ in found]),
        "date": _text([t.dates[c.after].date() for t, c in found]),
        "dataset": _text([t.datasets[c.after] for t, c in found]),
        "parameter": _text([t.columns[c.column].name for t, c in found]),
        "since": _text([t.dates[c.before].date() for t, c in found]),
        "change": Quantity(
            shifts,
            [t.columns[c.column].unit for t, c in found],
            [shift / c.in_u for shift, (_, c) in zip(shifts, found, strict=True)],
        ),
        "change / u": [round(c.in_u, 1) for _, c in found],
    }
    return [Table(columns, "Changes beyond the uncertainty")]


def _page(
    registry: Registry, title: str, lines: list[str], tables: list[Table], plots: list[Plot]
) -> str:
    """Draw with a plugin's renderer. A batch has its index even if there is none, or it fails."""
    try:
        if renderer := registry.renderer():
            return renderer.page(title, lines, tables, plots)
    except Exception as error:
        lines = [*lines, f"The renderer failed, so this page has no plots: {error!r}"]
    parts = [f"<title>{html.escape(title)}</title><h1>{html.escape(title)}</h1>"]
    parts += [f"<p>{html.escape(line)}</p>" for line in lines]
    return "\n".join(['<!doctype html><meta charset="utf-8">', *parts, *map(_plain_table, tables)])


def _plain_table(table: Table) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        failed = dict(zip(table.columns, cells, strict=True)).get("limits") == "fail"
        start = '<tr style="color: #b3001b">' if failed else "<tr>"
        return f"{start}{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>\n"

    columns = [
        [
            f"{' ± '.join(filter(None, one.rounded()[:2]))} {one.unit or ''}".strip()
            for _, one in column.elements("")
        ]
        for column in table.columns.values()
    ]
    body = "".join(line("td", cells) for cells in zip(*columns, strict=True))
    heading = line("th", list(table.columns))
    return f"<h2>{html.escape(table.title)}</h2><table>{heading}{body}</table>"
