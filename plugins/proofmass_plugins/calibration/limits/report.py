"""The verdict, table and plot of a check against limits."""

import math
from typing import Any

import numpy as np

from proofmass import Axis, Plot, Quantity, Series, Table
from proofmass_plugins.calibration.limits.conformity import LimitCheck

_MOST_NAMED = 6


def verdict(overall: str, deciding: list[LimitCheck], count: int) -> str:
    """State the overall outcome of ``count`` checks, and name those that decide it."""
    names = ", ".join(check.name for check in deciding[:_MOST_NAMED])
    if len(deciding) > _MOST_NAMED:
        names += ", ..."
    return {
        "pass": f"PASS. Each value checked ({count}) is within its limits, at 95 % confidence.",
        "fail": f"FAIL. Outside the limits, by more than the expanded uncertainty: {names}.",
        "undecided": f"UNDECIDED. Nothing is shown to fail, but the uncertainty is unknown or "
        f"straddles a limit for {names}. A more precise calibration may decide it.",
    }[overall]


def headline(checks: list[LimitCheck]) -> dict[str, Quantity]:
    """Give the first few values, each with its outcome and its limits in words."""

    def about(check: LimitCheck) -> str:
        low, high = check.limits
        limits = f"limits {low:g} to {high:g}"
        if math.isinf(high - low):
            limits = f"limit {high:g} at most" if math.isinf(low) else f"limit {low:g} at least"
        return f"{check.outcome.upper()}: {limits}"

    return {
        c.name: Quantity(c.value, c.unit, c.u, c.interval, about(c)) for c in checks[:_MOST_NAMED]
    }


def limits_table(checks: list[LimitCheck]) -> Table:
    """List each value beside its limits."""
    limits = np.array([check.limits for check in checks])
    ends = np.array([check.interval for check in checks]).T
    columns: dict[str, Any] = {
        "quantity": [check.name for check in checks],
        "outcome": [check.outcome for check in checks],
        "value": Quantity([c.value for c in checks], None, [c.u for c in checks], ends),
        "low": limits[:, 0],
        "high": limits[:, 1],
        "unit": [check.unit or "" for check in checks],
    }
    return Table(columns, "Values against their limits")


def limits_plots(checks: list[LimitCheck]) -> list[Plot]:
    """Plot each value that has two limits, scaled so that they lie at -1 and 1."""
    shown = [c for c in checks if math.isfinite(c.limits[1] - c.limits[0] + c.value)]
    if not shown:
        return []
    names = [check.name for check in shown]
    value, low, high = np.array(
        [
            (2 * np.array([c.value, *c.interval]) - sum(c.limits)) / (c.limits[1] - c.limits[0])
            for c in shown
        ]
    ).T
    series = [Series(names, value, "value and 95 % interval", "points", low=low, high=high)]
    series += [Series(names, np.full(len(names), end), "limits", "dashed") for end in (-1, 1)]
    caption = "A bar between the dashed lines passes; one that crosses a line is undecided."
    return [Plot("Limits", Axis(""), Axis("position between the limits"), series, caption)]
