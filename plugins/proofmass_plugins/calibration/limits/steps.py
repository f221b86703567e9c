"""The ``check_limits`` step: conformity with a datasheet, allowing for uncertainty."""

import difflib
import math
import re
from collections.abc import Iterable

import numpy as np

from proofmass import Context, DataError, Estimate, Quantity, UsageError, step, units
from proofmass_plugins.calibration.limits.conformity import LimitCheck, parse_limit
from proofmass_plugins.calibration.limits.report import (
    headline,
    limits_plots,
    limits_table,
    verdict,
)
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.models.matching import names_sensor, sensor_kind


@step(version=1)
def check_limits(
    ctx: Context,
    estimate: Estimate | None = None,
    *,
    limits: dict[str, str | list[float | None]] | None = None,
) -> Estimate | None:
    """Judge results against a datasheet's limits: pass, fail or undecided.

    A value passes if its whole 95 % interval lies within the limits, and fails if none of it does.
    One failure fails the sensor.

    Parameters
    ----------
    limits
        For each parameter, derived quantity or figure of the headline, or one element such as
        `offset.z`: text such as `270 to 330 mV/g`, `300 ± 10 % mV/g`, `± 1 deg`, `max 2 mg` or
        `min 0`, or `[low, high]` in the result's own unit. Without limits there is no result.
    """
    if not limits:
        return None
    if estimate is None:
        setting = ctx.setting("limits").removeprefix("--set ").removesuffix("=...")
        warn_ignored(setting, "there is no result for it to judge", ctx)
        return None
    checks = [check for pair in limits.items() for check in _checks(estimate, *pair)]
    by = {o: [c for c in checks if c.outcome == o] for o in ("fail", "undecided", "pass")}
    overall = next(outcome for outcome, found in by.items() if found)
    for outcome, code in (("fail", "out_of_limits"), ("undecided", "limits_undecided")):
        if by[outcome]:
            ctx.warn(code, f"{outcome}: {'; '.join(map(str, by[outcome]))}")
    return Estimate(
        {},
        title=f"{sensor_kind(estimate).capitalize()} limits"
        if names_sensor(estimate)
        else "Limits",
        verdict=verdict(overall, by[overall], len(checks)) + _conventions(estimate, limits),
        diagnostics={"outcome": overall, **{outcome: len(found) for outcome, found in by.items()}},
        tables={"limits": limits_table(checks)},
        plots=limits_plots(checks),
        headline=headline([*by["fail"], *by["undecided"]] or checks),
    )


def _checks(estimate: Estimate, name: str, written: str | list[float | None]) -> list[LimitCheck]:
    """Check one limit. Among several sensors, it takes the channels that its unit fits."""
    low, high, unit = parse_limit(written)
    elements = _elements(estimate, name)
    if unit and _is_by_channel(estimate):
        fitting = [(label, one) for label, one in elements if not _is_other_kind(one, unit)]
        elements = fitting or elements
    return [_check(label, scalar, low, high, unit) for label, scalar in elements]


def _is_by_channel(estimate: Estimate) -> bool:
    """Say whether each channel has a unit of its own, as in a noise analysis."""
    return "units" in estimate.settings


def _is_other_kind(scalar: Quantity, unit: str) -> bool:
    """A raw channel may be the very sensor that is meant, so it is never passed over."""
    raw = not scalar.unit or re.search(r"\b(count|raw|[mu]?V)\b", str(scalar.unit))
    return not raw and not units.compatible(str(scalar.unit), unit)


def _conventions(estimate: Estimate, names: Iterable[str]) -> str:
    """Define the noise terms that were checked, since datasheets differ on them."""
    known = _named(estimate) if _is_by_channel(estimate) else {}
    stems = dict.fromkeys(_key(re.split(r"[.\[]", name)[0]) for name in names)
    return "".join(
        f" `{name}` is {one.description}."
        for name, one in known.items()
        if _key(name) in stems and one.description
    )


def _key(label: str) -> str:
    return re.sub(r"[ -]", "_", label)


def _named(estimate: Estimate) -> dict[str, Quantity]:
    """Give all that a limit may name. A stored result goes before a figure of the same name."""
    figures = {_key(label): figure for label, figure in estimate.headline.items()}
    return {**figures, **estimate.derived, **estimate.parameters}


def _elements(estimate: Estimate, name: str) -> list[tuple[str, Quantity]]:
    """Find a quantity's elements, or the one that ``offset.z`` or ``offset[z]`` names."""
    known = _named(estimate)
    stem = re.split(r"[.\[]", name)[0]
    if name not in known and stem not in known and _key(stem) in known:
        name = _key(stem) + name.removeprefix(stem)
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


def _check(name: str, scalar: Quantity, low: float, high: float, unit: str | None) -> LimitCheck:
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
    return LimitCheck(name, unit or own, numbers[0], u, (numbers[1], numbers[2]), (low, high))
