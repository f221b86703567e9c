"""Results as a certificate states them: each with its expanded uncertainty and coverage factor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from proofmass import Estimate, Quantity, Table
from proofmass_plugins.reporters.cells import OUTCOMES, heading, unit_text

_SYMMETRIC = 1.1  # if an interval's sides are within this ratio, the longer stands for both
_MOST_ELEMENTS = 24  # a longer parameter is a curve
_LIMIT_COLUMNS = {"quantity", "outcome", "value", "low", "high", "unit"}


@dataclass(frozen=True)
class Line:
    """One number as text. ``label`` names an element, and ``limits`` what it was judged by."""

    label: str
    value: str
    expanded: str
    k: str
    unit: str
    limits: str = ""
    outcome: str = ""


@dataclass(frozen=True)
class Group:
    """The elements of one quantity."""

    name: str
    note: str
    lines: list[Line]


@dataclass(frozen=True)
class Block:
    """What is stated of one estimate. ``left_out`` names the parameters that it has no room for."""

    title: str
    verdict: str
    groups: list[Group]
    left_out: list[str] = field(default_factory=list)
    outcome: str = ""


def expanded(scalar: Quantity) -> tuple[str, str, str]:
    """Give a value, its expanded uncertainty U to two digits, and the coverage factor k.

    U comes from the 95 % interval, so it holds for few degrees of freedom and for Monte Carlo.
    """
    value, u, _ = scalar.rounded(4)
    if scalar.value.dtype.kind == "U":
        return value, "", ""
    if not np.isfinite(scalar.value):
        return value, "bound" if value[0] in "<>" else "", ""
    low, high = scalar.interval95 or (math.nan, math.nan)
    below, above = float(scalar.value - low), float(high - scalar.value)
    if scalar.u is None or not (scalar.u > 0 and 0 < below + above < math.inf):
        return value, "fixed" if u == "fixed" else "not evaluated", ""
    longer = max(below, above)
    value, half, _ = Quantity(scalar.value, u=longer).rounded()
    if longer <= _SYMMETRIC * min(below, above):
        return value, f"± {half}", f"{longer / float(scalar.u):.2f}"
    k = (below + above) / 2 / float(scalar.u)
    return value, f"{_signed(above, scalar)} / {_signed(-below, scalar)}", f"{k:.2f}"


def _signed(side: float, scalar: Quantity) -> str:
    size = Quantity(scalar.value, u=abs(side)).rounded()[1] if side else "0"
    return f"{'+' if math.copysign(1, side) > 0 else '−'}{size}"


def _group(name: str, quantity: Quantity) -> Group:
    lines = [
        Line(label[1:-1], *expanded(scalar), unit_text(scalar.unit))
        for label, scalar in quantity.elements("")
    ]
    return Group(name, quantity.description.replace("`", ""), lines)


def result_block(step: str, estimate: Estimate, with_parameters: bool) -> Block:
    """State the headline, and those parameters that it does not repeat."""
    figures = estimate.headline or {**estimate.parameters, **estimate.derived}
    groups = [_group(name, quantity) for name, quantity in figures.items()]
    left_out = []
    for name, parameter in estimate.parameters.items():
        if any(_same(parameter, figure) for figure in figures.values()):
            continue
        if with_parameters and parameter.value.size <= _MOST_ELEMENTS:
            groups.append(_group(f"parameter {name}", parameter))
        else:
            left_out.append(name)
    groups = [group for group in groups if group.lines]
    return Block(estimate.title or heading(step), estimate.verdict, groups, left_out)


def _same(one: Quantity, other: Quantity) -> bool:
    return one.unit == other.unit and one.value.tobytes() == other.value.tobytes()


def is_judgement(estimate: Estimate) -> bool:
    """Say whether an estimate is a check against limits."""
    return str(estimate.diagnostics.get("outcome")) in OUTCOMES


def limits_block(step: str, estimate: Estimate) -> Block:
    """State each value beside its limits. A check of another kind states only its verdict."""
    table, outcome = estimate.tables.get("limits"), str(estimate.diagnostics["outcome"])
    groups = []
    if table is not None and table.columns.keys() >= _LIMIT_COLUMNS:
        groups = [Group("", "", _limit_lines(table))]
    verdict = estimate.verdict.removeprefix(f"{outcome.upper()}.").strip()
    return Block(estimate.title or heading(step), verdict, groups, outcome=outcome)


def _limit_lines(table: Table) -> list[Line]:
    lines = []
    for at, (_, scalar) in enumerate(table["value"].elements("")):
        row: Mapping[str, str] = {key: str(table[key].value[at]) for key in _LIMIT_COLUMNS}
        limits = _limits_text(float(row["low"]), float(row["high"]))
        unit = unit_text(row["unit"])
        lines.append(Line(row["quantity"], *expanded(scalar), unit, limits, row["outcome"]))
    return lines


def _limits_text(low: float, high: float) -> str:
    if math.isinf(high - low):
        return f"≤ {high:.10g}" if math.isinf(low) else f"≥ {low:.10g}"
    return f"{low:.10g} to {high:.10g}"
