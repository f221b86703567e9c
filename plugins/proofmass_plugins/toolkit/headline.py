"""Restating results in the units that a datasheet uses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proofmass import Estimate, Quantity, units

_ERROR_DIGITS = 3  # an rms of a few dozen residuals is no better known


def scaled(quantity: Quantity, factor: ArrayLike, unit: Any, about: str = "") -> Quantity:
    """Multiply a quantity by an exact positive factor. ``about`` replaces its description."""
    by = np.asarray(factor, dtype=float)
    u = None if quantity.u is None else by * quantity.u
    ends = quantity.interval95 and [by * end for end in quantity.interval95]
    return Quantity(by * quantity.value, unit, u, ends, about, quantity.labels)


def in_unit(quantity: Quantity, *wanted: str, about: str = "") -> Quantity:
    """Give each element in the first ``wanted`` unit that measures the same, or else as it is.

    It converts differences, so it is not for a temperature.
    """
    own = quantity.unit if isinstance(quantity.unit, tuple) else (quantity.unit,)
    new = [next((unit for unit in wanted if units.compatible(old, unit)), old) for old in own]
    factors = [units.factor(old, to) if to else 1.0 for old, to in zip(own, new, strict=True)]
    unit = new[0] if len(set(new)) == 1 else new
    return scaled(quantity, factors if len(factors) > 1 else factors[0], unit, about)


def figures_of(estimate: Estimate, wanted: Mapping[str, Sequence[str]]) -> dict[str, Quantity]:
    """Restate those results that the estimate has. ``wanted`` is ``{label: (name, *units)}``."""
    known = {**estimate.derived, **estimate.parameters}
    return {
        label: in_unit(known[name], *choices)
        for label, (name, *choices) in wanted.items()
        if name in known
    }


def with_headline(estimate: Estimate, wanted: Mapping[str, Sequence[str]]) -> Estimate:
    """Add the `figures_of` an estimate to its headline."""
    return replace(estimate, headline={**estimate.headline, **figures_of(estimate, wanted)})


def with_rms_error(
    estimate: Estimate,
    before: float,
    after: float,
    unit: str | None,
    about: str,
    sensor: str = "",
) -> Estimate:
    """Add the rms error before and after calibration, as a diagnostic and to the headline."""
    errors = Quantity([before, after], unit, labels=["before", "after"])
    shown = in_unit(errors, "mg", "deg/s", "uT", about=about)
    rounded = np.array([float(f"{value:.{_ERROR_DIGITS}g}") for value in shown.value])
    return replace(
        estimate,
        diagnostics={**estimate.diagnostics, f"{sensor}_rms_error".lstrip("_"): errors},
        headline={
            **estimate.headline,
            f"{sensor} rms error".lstrip(): replace(shown, value=rounded),
        },
    )


def rms(values: ArrayLike) -> float:
    """Give the root mean square of all the values."""
    return float(np.sqrt(np.mean(np.square(values))))
