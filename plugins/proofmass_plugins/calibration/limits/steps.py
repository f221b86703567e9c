"""The ``check_limits`` step: conformity with a datasheet, allowing for uncertainty."""

import difflib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from proofmass import (
    Axis,
    Context,
    DataError,
    Estimate,
    Plot,
    Quantity,
    Series,
    Table,
    UsageError,
    step,
    units,
)
from proofmass_plugins.toolkit.models.matching import sensor_kind

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_UNIT = r"\s*([^\d\s,.].*|1/.*)?"
_RANGE = re.compile(rf"{_NUMBER}\s*to\s*{_NUMBER}{_UNIT}")
_BAND = re.compile(rf"{_NUMBER}?\s*(?:±|\+/?-)\s*{_NUMBER}\s*(%)?{_UNIT}")
_BOUND = re.compile(rf"(max|min|<=?|>=?)\s*{_NUMBER}{_UNIT}")
_FORMS = "write `270 to 330 mV/g`, `300 ± 10 % mV/g`, `± 1 deg`, `max 2 mg`, or [low, high]"


@dataclass(frozen=True)
class _Check:
    """One number against its limits, all in the limits' unit."""

    name: str
    unit: str | None
    value: float
    u: float
    interval: tuple[float, float]
    limits: tuple[float, float]

    @property
    def outcome(self) -> str:
        return decide(self.interval, self.limits)

    def __str__(self) -> str:
        (low, high), unit = self.interval, f" {self.unit}" * (self.unit not in (None, "1"))
        if not math.isnan(high - low):
            found = f"lies in {low:.5g} to {high:.5g}{unit}"
        else:
            found = "is undetermined" if math.isnan(self.value) else "has no known uncertainty"
        return f"{self.name} {found}, against {self.limits[0]:g} to {self.limits[1]:g}"


def decide(interval: tuple[float, float], limits: tuple[float, float]) -> str:
    """Pass an interval wholly within the limits, fail one wholly outside, and else do neither."""
    if limits[0] <= interval[0] and interval[1] <= limits[1]:
        return "pass"
    return "fail" if interval[1] < limits[0] or interval[0] > limits[1] else "undecided"


def parse_limit(written: str | list[float | None]) -> tuple[float, float, str | None]:
    """Give the low limit, the high limit and their unit, if one is written."""
    low, high, unit = math.nan, math.nan, None
    text = written.strip().replace("−", "-") if isinstance(written, str) else ""
    if not isinstance(written, str) and len(written) == 2:
        low = -math.inf if written[0] is None else written[0]
        high = math.inf if written[1] is None else written[1]
    elif match := _RANGE.fullmatch(text):
        low, high, unit = float(match[1]), float(match[2]), match[3]
    elif match := _BAND.fullmatch(text):
        middle, half, unit = float(match[1] or 0), float(match[2]), match[4]
        if match[3] and match[1]:
            half *= abs(middle) / 100
        elif match[3]:
            unit = f"%{unit or ''}"
        low, high = middle - half, middle + half
    elif match := _BOUND.fullmatch(text):
        upper, unit = match[1] in ("max", "<", "<="), match[3]
        low, high = (-math.inf, float(match[2])) if upper else (float(match[2]), math.inf)
    if not low < high or (math.isinf(low) and math.isinf(high)):
        raise UsageError(f"{written!r} is not a limit", _FORMS)
    if unit and not units.is_known(unit):
        raise UsageError(f"'{unit}' in the limit {written!r} is not a unit", _FORMS)
    return low, high, units.normalise(unit)


@step(version=1)
def check_limits(
    estimate: Estimate,
    ctx: Context,
    *,
    limits: dict[str, str | list[float | None]] | None = None,
) -> Estimate | None:
    """Judge results against a datasheet's limits: pass, fail or undecided.

    A value passes if its whole 95 % interval lies within the limits, and fails if none of it does.
    One failure fails the sensor.

    Parameters
    ----------
    limits
        For each parameter or derived quantity, or one element such as `offset.z`: text such as
        `270 to 330 mV/g`, `300 ± 10 % mV/g`, `± 1 deg`, `max 2 mg` or `min 0`, or `[low, high]`
        in the result's own unit. Without limits there is no result.
    """
    if not limits:
        return None
    checks = [
        _check(label, scalar, *parse_limit(written))
        for name, written in limits.items()
        for label, scalar in _elements(estimate, name)
    ]
    by = {o: [c for c in checks if c.outcome == o] for o in ("fail", "undecided", "pass")}
    overall = next(outcome for outcome, found in by.items() if found)
    for outcome, code in (("fail", "out_of_limits"), ("undecided", "limits_undecided")):
        if by[outcome]:
            ctx.warn(code, f"{outcome}: {'; '.join(map(str, by[outcome]))}")
    return Estimate(
        {},
        title=f"{sensor_kind(estimate).capitalize()} limits"
        if _names_sensor(estimate)
        else "Limits",
        verdict=_verdict(overall, by[overall], len(checks)),
        diagnostics={"outcome": overall, **{outcome: len(found) for outcome, found in by.items()}},
        tables={"limits": _table(checks)},
        plots=_plots(checks),
    )


def _names_sensor(estimate: Estimate) -> bool:
    """Say whether it is a calibration whose output tells the sensor: a run may check two."""
    output = estimate.settings.get("output_unit")
    return any(units.compatible(output, unit) for unit in ("m/s^2", "rad/s", "T"))


def _elements(estimate: Estimate, name: str) -> list[tuple[str, Quantity]]:
    """Find a quantity's elements, or the one that ``offset.z`` or ``offset[z]`` names."""
    known: Mapping[str, Quantity] = {**estimate.derived, **estimate.parameters}
    if name in known:
        return known[name].elements(name)
    scalars = dict(pair for key, quantity in known.items() for pair in quantity.elements(key))
    label = re.sub(r"\.(.+)$", r"[\1]", name)
    if label not in scalars:
        near = difflib.get_close_matches(label, [*known, *scalars], n=1)
        raise UsageError(
            f"there is no result '{name}' to check",
            f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(known)}",
        )
    return [(label, scalars[label])]


def _check(name: str, scalar: Quantity, low: float, high: float, unit: str | None) -> _Check:
    own = None if isinstance(scalar.unit, tuple) else scalar.unit
    numbers = np.array([scalar.value, *(scalar.interval95 or (np.nan, np.nan))], dtype=float)
    u = math.nan if scalar.u is None else float(scalar.u)
    if unit:
        if not units.compatible(own, unit):
            raise DataError(
                f"the limit of {name} is in {unit}, but the result is in {own or 'no known unit'}",
                "write the limit in a unit of the same kind, or state the channels' `unit`",
            )
        numbers, u = units.convert(numbers, own, unit), u * units.factor(own, unit)
    return _Check(name, unit or own, numbers[0], u, (numbers[1], numbers[2]), (low, high))


def _verdict(overall: str, deciding: list[_Check], count: int) -> str:
    names = ", ".join(check.name for check in deciding[:6]) + ", ..." * (len(deciding) > 6)
    return {
        "pass": f"PASS. Each value checked ({count}) is within its limits, at 95 % confidence.",
        "fail": f"FAIL. Outside the limits, by more than the uncertainty: {names}.",
        "undecided": f"UNDECIDED. Nothing is shown to fail, but the uncertainty is unknown or "
        f"reaches across a limit for {names}. A more precise calibration may settle it.",
    }[overall]


def _table(checks: list[_Check]) -> Table:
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


def _plots(checks: list[_Check]) -> list[Plot]:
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
    return [Plot("Limits", Axis(""), Axis("place between the limits"), series, caption)]
