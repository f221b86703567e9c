"""Reading a limit, and the decision rule: guarded acceptance by the 95 % coverage interval."""

import math
import re
from dataclasses import dataclass

from proofmass import UsageError, units

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_UNIT = r"\s*([^\d\s,.].*|1/.*)?"
_RANGE = re.compile(rf"{_NUMBER}\s*to\s*{_NUMBER}{_UNIT}")
_BAND = re.compile(rf"{_NUMBER}?\s*(?:±|\+/?-)\s*{_NUMBER}\s*(%)?{_UNIT}")
_BOUND = re.compile(rf"(max|min|<=?|>=?|≤|≥)\s*{_NUMBER}{_UNIT}")
_FORMS = "write `270 to 330 mV/g`, `300 ± 10 % mV/g`, `± 1 deg`, `max 2 mg`, or [low, high]"


@dataclass(frozen=True)
class LimitCheck:
    """One number against its limits, all in the limits' unit."""

    name: str
    unit: str | None
    value: float
    u: float
    interval: tuple[float, float]
    limits: tuple[float, float]

    @property
    def outcome(self) -> str:
        """One of "pass", "fail" and "undecided"."""
        return decide(self.interval, self.limits)

    def __str__(self) -> str:
        low, high = self.interval
        unit = "" if self.unit in (None, "1") else f" {self.unit}"
        if not math.isnan(high - low):
            found = f"lies in {low:.5g} to {high:.5g}{unit}"
        else:
            found = "is undetermined" if math.isnan(self.value) else "has no known uncertainty"
        return f"{self.name} {found}, against limits of {self.limits[0]:g} to {self.limits[1]:g}"


def decide(interval: tuple[float, float], limits: tuple[float, float]) -> str:
    """Pass an interval wholly within the limits, and fail one wholly outside them."""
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
        upper, unit = match[1] in ("max", "<", "<=", "≤"), match[3]
        low, high = (-math.inf, float(match[2])) if upper else (float(match[2]), math.inf)
    if not low < high or (math.isinf(low) and math.isinf(high)):
        raise UsageError(f"{written!r} is not a limit", _FORMS)
    if unit and not units.is_known(unit):
        raise UsageError(f"'{unit}' in the limit {written!r} is not a unit", _FORMS)
    return low, high, units.normalise(unit)
