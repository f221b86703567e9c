"""The summary of an estimate on the terminal: its headline, its verdict and its budget."""

import os
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import typer

from proofmass import units
from proofmass.arrays import Array
from proofmass.cli.plain_text import print_table, printable
from proofmass.data.estimate import Estimate
from proofmass.data.quantity import Quantity

_WIDTH, _MOST_ROWS = 100, 40
_HEADLINE_DIGITS = 4  # of a figure that has no uncertainty to round it by
_COLOURS = {"pass": "green", "fail": "red", "undecided": "yellow"}
_SAME = 1e-9  # relative: a figure that only changed its unit differs by rounding


def print_estimate(step: str, estimate: Estimate, truth: Mapping[str, Any]) -> None:
    """Print the headline, or else every result, with the true values of simulated data."""
    print(f"{step}: {printable(estimate.title)}" if estimate.title else step)
    stored = {**estimate.parameters, **estimate.derived}
    true = {n: np.broadcast_to(truth[n], q.value.shape) for n, q in stored.items() if n in truth}
    if estimate.headline:
        _print_quantities(*_headline_and_truth(estimate.headline, stored, true), headline=True)
    else:
        _print_quantities(stored, true, headline=False)
    outcome, verdict = str(estimate.diagnostics.get("outcome")), estimate.verdict
    if outcome in _COLOURS and not verdict.startswith(outcome.upper()):
        verdict = f"{outcome.upper()}. {verdict}"
    _print_paragraph(verdict, _COLOURS.get(outcome))
    if budget := estimate.tables.get("uncertainty_budget"):
        _print_paragraph(str(budget.metadata.get("advice", "")))


def _print_paragraph(text: str, colour: str | None = None) -> None:
    if lines := textwrap.fill(printable(text), _WIDTH, initial_indent="  ", subsequent_indent="  "):
        if colour and not os.environ.get("NO_COLOR"):
            typer.secho(lines, fg=colour, bold=True)  # which is plain in a pipe or a file
        else:
            print(lines)


def _headline_and_truth(
    headline: Mapping[str, Quantity], stored: Mapping[str, Quantity], truth: Mapping[str, Array]
) -> tuple[dict[str, Quantity], dict[str, Array]]:
    """Find the truth of each figure, and add the results with a truth that no figure restates."""
    shown, true, restated = dict(headline), {}, set()
    for label, figure in headline.items():
        true[label] = np.full(figure.value.size, np.nan)
        for at, (_, scalar) in enumerate(figure.elements(label)):
            for name, values in truth.items():
                for (_, own), actual in zip(stored[name].elements(name), values.flat, strict=True):
                    if factor := _restating(own, scalar):
                        true[label][at] = factor * actual
                        restated.add(name)
    for name in truth:
        # A matrix would double the summary, and its figures are those that the headline restates.
        if name not in {*restated, *headline} and not (restated and truth[name].ndim > 1):
            shown[name], true[name] = replace(stored[name], description=""), truth[name]
    return shown, true if truth else {}


def _restating(stored: Quantity, figure: Quantity) -> float | None:
    """Give the factor between their units, if a scalar is a stored one in another unit."""
    own, unit = str(stored.unit or "raw"), str(figure.unit or "raw")
    if "U" in (stored.value.dtype.kind, figure.value.dtype.kind) or not units.compatible(own, unit):
        return None
    factor = units.factor(own, unit)
    return factor if abs(factor * stored.value - figure.value) < _SAME * abs(figure.value) else None


def _print_quantities(
    quantities: Mapping[str, Quantity], truth: Mapping[str, Array], headline: bool
) -> None:
    rows = []
    for name, quantity in quantities.items():
        if name not in truth and quantity.as_matrix():
            _print_matrix(name, quantity)
        else:
            rows += _rows(name, quantity, truth.get(name), headline)
    heading = ["", "truth", "value", "u", "95 % interval", "unit"]
    filled = [at for at in range(len(heading)) if any(row[at] for row in rows)]
    if rows:
        table = [[row[at] for at in filled] for row in [heading, *rows[:_MOST_ROWS]]]
        print_table(table, [i for i, at in enumerate(filled) if 0 < at < 5], "  ")
    if len(rows) > _MOST_ROWS:
        print(f"  and {len(rows) - _MOST_ROWS} more in the report")


def _rows(name: str, quantity: Quantity, truth: Array | None, headline: bool) -> list[list[str]]:
    true = np.full(quantity.value.size, np.nan) if truth is None else truth.ravel()
    rows: list[list[str]] = []
    digits = _HEADLINE_DIGITS if headline else 6
    for (label, scalar), actual in zip(quantity.elements(name), true, strict=True):
        known = Quantity(actual, u=scalar.u).rounded(digits)[0] if np.isfinite(actual) else ""
        unit = "" if scalar.unit == "1" else str(scalar.unit or "")
        # A figure's description is its condition, such as the zero that an offset is taken from.
        if headline and quantity.description and not rows:
            unit = f"{unit} ({quantity.description})".lstrip()
        rows.append([label, known, *scalar.rounded(digits), unit])
    return rows


def _print_matrix(name: str, quantity: Quantity) -> None:
    exponent, rows = quantity.as_matrix() or (0, [])
    unit = "" if quantity.unit == "1" else str(quantity.unit or "")
    scale = f"{f'1e{exponent}' if exponent else ''} {unit}".strip()
    print(f"  {printable(name)}" + (f", in {printable(scale)}" if scale else ""))
    print_table(rows, range(1, len(rows[0])), "    ")
