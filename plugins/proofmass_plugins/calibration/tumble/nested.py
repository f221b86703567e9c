"""Comparing nested models of a tumble by the F test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass import Quantity, Table
from proofmass.fitting import GeneralisedFit, f_tail, generalised_least_squares
from proofmass_plugins.calibration.tumble.fit import (
    TumbleFit,
    columns,
    elements_for,
    fit_tumble,
    refit,
)
from proofmass_plugins.calibration.tumble.geometry import Tumble
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.ieee1293_terms import TERMS
from proofmass_plugins.toolkit.uncertainty.drift import Drift
from proofmass_plugins.toolkit.uncertainty.scatter import WARN_P

_SIGNIFICANT_P = WARN_P  # a missing term is a warning
_FILE_ROUNDING = 1e-9  # relative: residuals this small are no evidence for a term
_OPTIONAL = [term for term in TERMS if term not in ("O", "K", "Kpp", "Koo")]
_ORDERS = ("K2", "K3")  # left out, the first biases the offset and the second the scale factor
_FEWEST_DOF = 3  # with fewer residuals left, a model's intervals say next to nothing


@dataclass(frozen=True)
class TermTests:
    """The fitted terms that are significant, those that are missing, and the evidence."""

    significant: list[str]
    missing: list[str]
    tables: dict[str, Table]


class _Models:
    """Fits of any terms to one tumble, all with the same errors and the same drift."""

    def __init__(self, fitted: TumbleFit, errors: Array, drift: Drift | None) -> None:
        self._fitted = fitted
        self._fits: dict[frozenset[str], GeneralisedFit] = {}
        self._modes: tuple[Array, Array] | None = None
        self._whiten = generalised_least_squares(
            fitted.design, fitted.tumble.reading, errors
        ).whiten
        if drift:
            modes = (self._whiten @ drift.modes).reshape(fitted.tumble.reading.size, -1)
            axes, sizes, _ = np.linalg.svd(modes, full_matrices=False)
            self._modes = axes, 1 - 1 / np.hypot(1, sizes)

    def _whitened(self, values: Array) -> Array:
        """Make the errors of values, shape (n, d, k), independent. Gives shape (n d, 1, k)."""
        flat = (self._whiten @ values).reshape(-1, values.shape[2])
        if self._modes:
            axes, shrinkage = self._modes
            flat = flat - (axes * shrinkage) @ (axes.T @ flat)
        return flat[:, None, :]

    def fit(self, terms: frozenset[str]) -> GeneralisedFit:
        """Fit the terms. The residuals are whitened."""
        if terms not in self._fits:
            readings = self._whitened(self._fitted.tumble.reading[:, :, None])[:, :, 0]
            design = self._whitened(self._design(terms))
            self._fits[terms] = generalised_least_squares(design, readings)
        return self._fits[terms]

    def _design(self, terms: frozenset[str]) -> Array:
        tumble = self._fitted.tumble
        own = columns(tumble, elements_for(tumble, list(terms)))
        return np.concatenate([own, self._fitted.mounting], axis=2)

    def rms_residual(self, terms: frozenset[str]) -> float:
        """Give it in raw units."""
        residuals = self._fitted.tumble.reading - self._design(terms) @ self.fit(terms).values
        return float(np.sqrt(np.mean(residuals**2)))

    def p_value(self, model: frozenset[str], *terms: str) -> float:
        """Test the model with these terms against that without. NaN if the data cannot."""
        small, large = self.fit(model - {*terms}), self.fit(model | {*terms})
        if not 0 < large.dof < small.dof:
            return np.nan
        tumble = self._fitted.tumble
        rounding = np.sum(self._whiten**2) * (_FILE_ROUNDING * np.abs(tumble.reading).max()) ** 2
        # Residuals that happen to be smaller than the known noise make no term more certain.
        noise = np.sum((self._whiten * tumble.u[:, None, :]) ** 2) / tumble.u.size
        reduction = max(small.chi2 - large.chi2, 0) / (small.dof - large.dof)
        ratio = reduction / max((large.chi2 + rounding) / large.dof, noise)
        return float(f_tail(ratio, small.dof - large.dof, large.dof))

    def missing(self, terms: Sequence[str]) -> list[str]:
        """Add terms one at a time, while they are significant."""
        model, found = frozenset(terms), []
        while others := {
            t: p for t in _OPTIONAL if t not in model and (p := self.p_value(model, t)) >= 0
        }:
            best = min(others, key=lambda term: (others[term], self.fit(model | {term}).chi2))
            if others[best] > _SIGNIFICANT_P / len(others):
                break
            model |= {best}
            found.append(best)
        return found

    def needed(self, terms: Sequence[str]) -> list[str]:
        """Give the terms without which the fitted ones may be biased.

        A sensor that is nonlinear in one order is so in the other, even where noise hides it.
        """
        missing, model = self.missing(terms), frozenset(terms)
        orders = [term for term in _ORDERS if term not in model]
        if not missing and not self.p_value(model, *orders) < _SIGNIFICANT_P:
            return []
        for term in orders:
            model = frozenset([*terms, *missing])
            if term not in model and self._separates(model, term):
                missing.append(term)
        return missing

    def _separates(self, model: frozenset[str], term: str) -> bool:
        small, large = self.fit(model), self.fit(model | {term})
        added = len(large.values) - len(small.values)
        return small.dof - large.dof == added and large.dof >= _FEWEST_DOF


def fit_and_compare(
    tumble: Tumble, terms: Sequence[str], angle_u: float | None, weighted: bool
) -> tuple[TumbleFit, TermTests]:
    """Fit the terms, and a fuller model if the data need one. Test each term.

    Drift and a missing term can pass for each other. So a term that a steady sensor would need is
    judged by the drift that is left once it is fitted.
    """
    fitted = fit_tumble(tumble, terms, angle_u, weighted)
    errors, drift = fitted.weighted.errors, fitted.weighted.test.drift
    models = _Models(fitted, errors, drift)
    suspects = models.needed(terms)
    if drift and not suspects:
        suspects = _Models(fitted, fitted.weighted.errors_with_drift, None).needed(terms)
    if suspects:
        fuller = refit(fitted, [*terms, *suspects], angle_u, weighted)
        models = _Models(fitted, fuller.weighted.errors, fuller.weighted.test.drift)
        if models.needed(terms):
            fitted = replace(fitted, fuller=fuller)
    return fitted, _compare(models, terms, tumble.unit)


def _compare(models: _Models, terms: Sequence[str], unit: str | None) -> TermTests:
    """Test each term against the model that has the missing ones too."""
    model, missing = frozenset(terms), models.missing(terms)
    steps = {", ".join(terms): model}
    for term in missing:
        steps[f"+ {term}"] = model = model | {term}
    p_values = {t: models.p_value(model, t) for t in TERMS if t in {*model, *_OPTIONAL}}
    steps |= {
        f"the last, + {t}": model | {t} for t, p in p_values.items() if t not in model and p >= 0
    }
    significant = [term for term in terms if p_values[term] < _SIGNIFICANT_P]
    tables = {"terms": _terms_table(p_values, terms), "models": _models_table(models, steps, unit)}
    return TermTests(significant, missing, {name: t for name, t in tables.items() if len(t)})


def _terms_table(p_values: dict[str, float], terms: Sequence[str]) -> Table:
    tested = {term: p_value for term, p_value in p_values.items() if p_value >= 0}
    return Table(
        {
            "term": list(tested),
            "fitted": ["yes" if term in terms else "no" for term in tested],
            "chance": Quantity(list(tested.values()), "1"),
            "significant": [
                "yes" if p_value < _SIGNIFICANT_P else "no" for p_value in tested.values()
            ],
        },
        "Terms: `chance` is the p-value of each term's F test",
    )


def _models_table(models: _Models, steps: Mapping[str, frozenset[str]], unit: str | None) -> Table:
    return Table(
        {
            "model": list(steps),
            "dof": [models.fit(model).dof for model in steps.values()],
            "rms_residual": Quantity([models.rms_residual(m) for m in steps.values()], unit),
            "chi2": [models.fit(model).chi2 for model in steps.values()],
        },
        "Nested models, all with the same weights",
    )
