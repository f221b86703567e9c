"""An axis: its limits, where a value lies along it, and its ticks."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from proofmass_plugins.reporters.appearance import log_label, power_of_ten, short
from proofmass_plugins.toolkit.arrays import Array

_MARGIN = 0.05  # of the values' range, at each end
_CONSTANT = 1e-13  # a smaller relative range is only rounding
_LARGEST = 1e300  # the range of larger values may overflow
_STEPS = (1, 2, 2.5, 5, 10)
_MOST_SHARED_DIGITS = 5  # if all ticks start with more, they are given from an offset
_PLAIN_EXPONENTS = range(-3, 6)


@dataclass(frozen=True)
class Ticks:
    """Values with their labels, and what must be done to a label to give its value."""

    values: Array
    labels: list[str]
    note: str = ""


@dataclass(frozen=True)
class Scale:
    """Limits, which are logarithms if ``log``, and where on the page they lie."""

    low: float
    high: float
    log: bool = False
    names: Sequence[str] = ()
    start: float = 0.0
    end: float = 1.0

    @classmethod
    def around(
        cls,
        values: Iterable[ArrayLike],
        log: bool = False,
        names: Sequence[str] = (),
        margin: float = _MARGIN,
    ) -> "Scale":
        """Hold all the values that can be shown."""
        log = log and not names
        joined = np.concatenate([np.zeros(0), *map(np.ravel, values)])
        known = np.log10(joined) if log else joined
        known = known[np.abs(known) < _LARGEST]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        if high - low <= max(_CONSTANT * max(-low, high, log), 1 / _LARGEST):
            reach = 0.5 if log or names or abs(low) < 1 / _LARGEST else _MARGIN * abs(low)
            return cls(low - reach, high + reach, log, names)
        return cls(low - margin * (high - low), high + margin * (high - low), log, names)

    @property
    def range(self) -> float:
        """From the lower limit to the upper."""
        return self.high - self.low

    def between(self, start: float, end: float) -> "Scale":
        """Put it on the page."""
        return replace(self, start=start, end=end)

    def widened(self, wanted: float) -> "Scale":
        """Give it this range about the same middle."""
        more = (wanted - self.range) / 2
        return replace(self, low=self.low - more, high=self.high + more)

    def __call__(self, values: ArrayLike) -> Array:
        """Give places on the page, and NaN for a value that has none."""
        shares = self._shares(values)
        return self._on_page(np.where((shares > -0.01) & (shares < 1.01), shares, np.nan))

    def clipped(self, values: ArrayLike) -> Array:
        """Give places on the page, and the nearer end for a value beyond the limits."""
        return self._on_page(np.clip(self._shares(values), 0, 1))

    def _shares(self, values: ArrayLike) -> Array:
        along = np.log10(np.maximum(values, 0.0)) if self.log else np.asarray(values, float)
        return (along - self.low) / self.range

    def _on_page(self, shares: Array) -> Array:
        return self.start + shares * (self.end - self.start)

    def ticks(self, most: float) -> Ticks:
        """Choose round values with about so many intervals at most, or give every name."""
        if self.names:
            return Ticks(np.arange(len(self.names), dtype=float), list(map(short, self.names)))
        if not self.log:
            return _linear_ticks(self.low, self.high, most)
        if self.range < 1:
            return _linear_ticks(10**self.low, 10 ** min(self.high, 308), most)
        return _log_ticks(self.low, self.high, most)


def _linear_ticks(low: float, high: float, most: float) -> Ticks:
    least = (high - low) / max(most, 2.5)
    power = math.floor(math.log10(least))
    digits = next(step for step in _STEPS if step * 10.0**power >= least or step == _STEPS[-1])
    step = digits * 10.0**power
    values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=float)
    last_digit = power + {2.5: -1, 10: 1}.get(digits, 0)
    offset = 0.0
    if max(-low, high) > 10**_MOST_SHARED_DIGITS * (high - low):
        offset = round((low + high) / 2, -math.ceil(math.log10(high - low)) - 1)
    exponent = math.floor(math.log10(max(abs(low - offset), abs(high - offset))))
    exponent = 0 if exponent in _PLAIN_EXPONENTS else exponent
    decimals = max(exponent - last_digit, 0)
    labels = [f"{value:z.{decimals}f}" for value in (values - offset) / 10.0**exponent]
    notes = [f"×{power_of_ten(exponent)}"] * bool(exponent) + [f"{offset:+.15g}"] * bool(offset)
    return Ticks(values, [label.replace("-", "−") for label in labels], " ".join(notes))


def _log_ticks(low: float, high: float, most: float) -> Ticks:
    every = math.ceil((high - low) / max(most, 2))
    mantissas = (1, 2, 5) if 3 * (high - low) < max(most, 5) else (1,)
    exponents = [n for n in range(math.floor(low), math.ceil(high) + 1) if n % every == 0]
    values = np.outer(10.0 ** np.array(exponents), mantissas).ravel()
    values = values[(np.log10(values) >= low) & (np.log10(values) <= high) & (values < np.inf)]
    return Ticks(values, list(map(log_label, values)))
