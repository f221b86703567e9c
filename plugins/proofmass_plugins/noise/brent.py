"""Brent's methods for the root and the minimum of a function of one variable.

They take the same steps as SciPy's ``brentq`` and bounded ``minimize_scalar``, and are written out
because importing ``scipy.optimize`` takes longer than fitting a record's noise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_ROOT_PRECISION = 4 * math.ulp(1.0)  # relative
_MINIMUM_PRECISION = math.sqrt(2.2e-16)  # a function is flat at its minimum, so half the digits
_GOLDEN = (3 - math.sqrt(5)) / 2
_MOST_STEPS = 500


class _Point(NamedTuple):
    x: float
    y: float


def _at(function: Callable[[float], float], x: float) -> _Point:
    """Evaluate in NumPy's numbers, of which a division by zero is no error."""
    return _Point(np.float64(x), np.float64(function(x)))


def find_root(function: Callable[[float], float], one: float, other: float, xtol: float) -> float:
    """Find a zero to within ``xtol``, between two values at which the function's signs differ."""
    last, best = _at(function, one), _at(function, other)
    across, step, earlier_step = last, best.x - last.x, best.x - last.x
    for _ in range(_MOST_STEPS):
        if math.isnan(last.y) or math.isnan(best.y):
            raise ValueError(f"the function is NaN at {last.x} or {best.x}")
        if (last.y < 0) != (best.y < 0):
            across, step, earlier_step = last, best.x - last.x, best.x - last.x
        if abs(across.y) < abs(best.y):
            last, best, across = best, across, best
        least, half = (xtol + _ROOT_PRECISION * abs(best.x)) / 2, (across.x - best.x) / 2
        if best.y == 0 or abs(half) < least:
            break
        improving = abs(earlier_step) > least and abs(best.y) < abs(last.y)
        trial = _step_to_root(best, last, across) if improving else math.inf
        shrinks = 2 * abs(trial) < min(abs(earlier_step), 3 * abs(half) - least)
        earlier_step, step = (step, trial) if shrinks else (half, half)
        move = step if abs(step) > least else math.copysign(least, half)
        last, best = best, _at(function, best.x + move)
    return float(best.x)


@np.errstate(all="ignore")
def _step_to_root(best: _Point, last: _Point, across: _Point) -> float:
    """Interpolate by a secant, or through three different points by an inverse parabola."""
    if last.x == across.x:
        return -best.y * (best.x - last.x) / (best.y - last.y)
    near, far = ((point.y - best.y) / (point.x - best.x) for point in (last, across))
    return -best.y * (across.y * far - last.y * near) / (far * near * (across.y - last.y))


def find_minimum(function: Callable[[float], float], low: float, high: float, xtol: float) -> float:
    """Find a local minimum between two bounds, to within ``xtol``."""
    best = second = third = _at(function, low + _GOLDEN * (high - low))
    step = earlier_step = 0.0
    for _ in range(_MOST_STEPS):
        middle, least = (low + high) / 2, _MINIMUM_PRECISION * abs(best.x) + xtol / 3
        if abs(best.x - middle) <= 2 * least - (high - low) / 2:
            break
        trial = _step_to_vertex(best, second, third) if abs(earlier_step) > least else math.inf
        if abs(trial) < abs(earlier_step) / 2 and low < best.x + trial < high:
            at_bound = min(best.x + trial - low, high - best.x - trial) < 2 * least
            earlier_step, step = step, math.copysign(least, middle - best.x) if at_bound else trial
        else:
            earlier_step = (low if best.x >= middle else high) - best.x
            step = _GOLDEN * earlier_step
        new = _at(function, best.x + (step if abs(step) > least else least * (np.sign(step) or 1)))
        if new.y <= best.y:
            low, high = (best.x, high) if new.x >= best.x else (low, best.x)
            best, second, third = new, best, second
            continue
        low, high = (new.x, high) if new.x < best.x else (low, new.x)
        if new.y <= second.y or second.x == best.x:
            second, third = new, second
        elif new.y <= third.y or third.x in (best.x, second.x):
            third = new
    return float(best.x)


@np.errstate(all="ignore")
def _step_to_vertex(best: _Point, second: _Point, third: _Point) -> float:
    """Give the way from the best point to the vertex of the parabola through all three."""
    one = (best.x - second.x) * (best.y - third.y)
    other = (best.x - third.x) * (best.y - second.y)
    return ((best.x - second.x) * one - (best.x - third.x) * other) / (2 * (other - one))
