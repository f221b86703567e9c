"""Putting results together as one offline HTML page."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup, escape

from proofmass import Axis, Context, Dataset, Estimate, Plot, Recording, Result, Series, Table
from proofmass_plugins.reporters.cells import (
    OUTCOMES,
    Grid,
    budget_grid,
    diagnostics_grid,
    heading,
    list_grid,
    narrowed,
    quantity_grids,
    table_grid,
)
from proofmass_plugins.reporters.svg.figure import svg

_MOST_CORRELATED = 40
_MOST_OPEN_ROWS = 12  # a longer table is folded away
_BUDGET = "uncertainty_budget"


@dataclass(frozen=True)
class Summary:
    """What leads the page for one estimate. ``outcome`` is that of a check against limits."""

    title: str
    outcome: str
    verdict: str
    figures: list[Grid]
    budget: Grid | None
    advice: str


@dataclass
class Section:
    """What one step gave. ``folded`` holds, under their headings, what a click opens."""

    title: str
    grids: list[Grid] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    details: list[Grid] = field(default_factory=list)
    folded: list[tuple[str, Grid | Plot]] = field(default_factory=list)


def _drawing() -> ModuleType:
    """Import matplotlib, which takes a second, only when it is asked for."""
    return import_module(f"{__package__}.drawing")


def _prose(text: str) -> Markup:
    """Escape text, and set what stands between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


@cache
def _templates() -> jinja2.Environment:
    """Compiling a template takes longer than filling it, so a batch's worker does it once."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["svg"] = lambda plot: Markup(svg(plot))
    environment.filters["narrowed"] = narrowed
    environment.tests["plot"] = lambda value: isinstance(value, Plot)
    environment.filters["prose"] = _prose
    return environment


def render(template: str = "page.html", **content: Any) -> str:
    """Fill one of this package's templates."""
    page = _templates().get_template(template).render(**content)
    # An error's message may quote a path that is not UTF-8.
    return page.encode(errors="backslashreplace").decode()


def report_page(result: Result, title: str | None = None) -> str:
    """Give a run's report: summaries and warnings, estimates, the other steps, provenance."""
    estimates = titled({k: v for k, v in result.results.items() if isinstance(v, Estimate)})
    # A judgement, which estimates nothing itself, goes before what it judges.
    order = sorted(estimates, key=lambda name: bool(estimates[name].parameters))
    steps = [entry["id"] for entry in result.provenance["recipe"]["steps"]]
    sections = [
        _section(name, estimates.get(name, result.results.get(name)), result.figures.get(name, ()))
        for name in [*order, *(name for name in steps if name not in estimates)]
    ]
    about = result.provenance["about"]
    facts = [
        f"recipe {result.recipe}",
        *(f"{key} {about[key]}" for key in ("serial", "date") if key in about),
    ]
    description = " ".join(result.provenance["recipe"]["description"].split())
    return render(
        title=title or description.partition(". ")[0].rstrip(".") or result.recipe,
        subtitle=" · ".join(facts),
        simulated=about.get("simulated"),
        summaries=[_summary(name, estimates[name]) for name in order],
        warnings=result.warnings,
        sections=[s for s in sections if s.grids or s.plots or s.details or s.folded],
        provenance=_provenance(result.provenance),
    )


def _summary(name: str, estimate: Estimate) -> Summary:
    outcome, verdict = str(estimate.diagnostics.get("outcome")), estimate.verdict
    if outcome not in OUTCOMES:
        outcome = ""
    elif not verdict.startswith(outcome.upper()):
        verdict = f"{outcome.upper()}. {verdict}"
    figures = quantity_grids("", estimate.headline, headline=True) or _results(estimate)
    table = estimate.tables.get(_BUDGET)
    budget, advice = (budget_grid(table), table.metadata.get("advice", "")) if table else (None, "")
    return Summary(estimate.title or heading(name), outcome, verdict, figures, budget, str(advice))


def _results(estimate: Estimate) -> list[Grid]:
    return [
        *quantity_grids("Parameters", estimate.parameters),
        *quantity_grids("Derived", estimate.derived),
    ]


def _section(name: str, value: Any, figures: Sequence[Plot]) -> Section:
    section = Section(heading(name), plots=list(figures))
    if isinstance(value, Estimate):
        section.title = value.title or section.title
        section.grids = _results(value) if value.headline else []  # or else the summary has them
        section.plots += [*value.plots, *_correlations(value)]
        section.details = [
            table_grid(key, table)
            for key, table in value.tables.items()
            if len(table) and not (key == _BUDGET and budget_grid(table))
        ]
        grids = (_intervals_of_matrices(value), diagnostics_grid(value))
        section.folded = [(grid.title, grid) for grid in grids if grid.rows]
    elif isinstance(value, Table):
        section.details = [table_grid(name, value)] if len(value) else []
    elif isinstance(value, Plot):
        section.plots.append(value)
    elif isinstance(value, Recording | Dataset):
        recordings = [value] if isinstance(value, Recording) else value
        rows = [
            [r.name, ", ".join(r.names), f"{r.samples:,}", f"{r.rate:.6g}" if r.rate else "unknown"]
            for r in recordings
        ]
        section.details = [
            Grid(
                "Stored in result.h5",
                ["recording", "channels", "samples", "rate (Hz)"],
                rows,
                [False, False, True, True],
            )
        ]
    return _folded(section)


def _intervals_of_matrices(estimate: Estimate) -> Grid:
    """List what a matrix has no room for: an interval may be much wider than twice its u."""
    matrices = {
        name: quantity
        for name, quantity in {**estimate.parameters, **estimate.derived}.items()
        if quantity.interval95 and np.isfinite(quantity.interval95).any() and quantity.as_matrix()
    }
    return list_grid(f"95 % intervals of {', '.join(matrices)}", matrices)


def titled(estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Tell estimates of one title apart by their steps' ids."""
    titles = [estimate.title for estimate in estimates.values()]
    return {
        name: replace(one, title=f"{one.title} ({name})")
        if one.title and titles.count(one.title) > 1
        else one
        for name, one in estimates.items()
    }


def _folded(section: Section) -> Section:
    """Fold away secondary figures and long tables, but no table with a limit that is not met."""

    def is_long(grid: Grid) -> bool:
        return len(grid.rows) > _MOST_OPEN_ROWS and not grid.marks

    return Section(
        section.title,
        section.grids,
        [plot for plot in section.plots if not plot.secondary],
        [grid for grid in section.details if not is_long(grid)],
        [
            *((grid.title, grid) for grid in section.details if is_long(grid)),
            *((plot.title, plot) for plot in section.plots if plot.secondary),
            *section.folded,
        ],
    )


def _correlations(estimate: Estimate) -> list[Plot]:
    u = np.sqrt(np.maximum(np.diag(estimate.covariance), 0))
    labels = np.array([label for n, q in estimate.parameters.items() for label, _ in q.elements(n)])
    known = np.flatnonzero(u > 0)
    if not 2 <= len(known) <= _MOST_CORRELATED:
        return []
    correlation = estimate.covariance[np.ix_(known, known)] / np.outer(u[known], u[known])
    return [
        Plot(
            "Correlations",
            Axis(""),
            Axis(""),
            [Series(labels[known], labels[known], kind="image", z=correlation)],
            "Strong colour off the diagonal marks parameters whose errors are correlated, so that "
            "their uncertainties must not be combined as if independent.",
            z=Axis("correlation"),
            equal=True,
            secondary=True,
        )
    ]


def _provenance(provenance: Mapping[str, Any]) -> list[Grid]:
    def options(entry: Mapping[str, Any]) -> str:
        given = {key: value for key, value in entry["with"].items() if value not in (None, [None])}
        return ", ".join(
            f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in given.items()
        )

    steps = [
        [e["id"], f"{e['use']} v{provenance['steps'][e['use']]}", options(e)]
        for e in provenance["recipe"]["steps"]
    ]
    files = [[file["path"], f"{file['bytes']:,}", file["sha256"]] for file in provenance["inputs"]]
    software = [
        ["seed", str(provenance["seed"])],
        [
            "proofmass",
            f"{provenance['proofmass']} on Python {provenance['python']}, {provenance['platform']}",
        ],
        [
            "plugins",
            ", ".join(
                f"{name} ({' '.join(origin.values())})"
                for name, origin in provenance["plugins"].items()
            ),
        ],
        [
            "libraries",
            ", ".join(f"{name} {version}" for name, version in provenance["libraries"].items()),
        ],
    ]
    grids = [
        Grid("Files read", ["file", "bytes", "SHA-256"], files, [False, True, False]),
        Grid("Steps", ["id", "step", "options"], steps, [False] * 3),
        Grid("Software", [], software, [False] * 2),
    ]
    return [grid for grid in grids if grid.rows]


class _Renderer:
    def page(
        self,
        title: str,
        lines: Sequence[str] = (),
        tables: Sequence[Table] = (),
        plots: Sequence[Plot] = (),
    ) -> str:
        section = Section("", [table_grid("", table, most=None) for table in tables], list(plots))
        return render(title=title[:1].upper() + title[1:], lines=lines, sections=[section])

    def image(self, plots: Sequence[Plot], path: Path) -> None:
        _drawing().save(plots, path)

    def explorer(
        self, title: str, lines: Sequence[str], data: Dataset, settings: Sequence[str], ctx: Context
    ) -> str:
        from proofmass_plugins.reporters.explorer.page import explorer_page

        return explorer_page(title, lines, data, settings, ctx)

    def draw(self, plot: Plot, axes: Any) -> Any:
        return _drawing().on_axes(plot, axes)

    def svg(self, plot: Plot) -> str:
        return svg(plot)


renderer = _Renderer()
