"""Comparing nested models of a tumble by the F test."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from proofmass import Quantity, Table
from proofmass.fitting import GeneralisedFit, f_tail, generalised_least_squares
from proofmass_plugins.calibration.tumble.design import Fitted, columns, elements_for
from proofmass_plugins.toolkit.models.ieee1293_terms import TERMS

_LEVEL = 0.01
_DIGITS = 1e-9  # a file's own rounding, relative to its readings, is no evidence for a term
_OPTIONAL = [term for term in TERMS if term not in ("O", "K", "Kpp", "Koo")]


@dataclass(frozen=True)
class Comparison:
    """The fitted terms that are significant, those that are missing, and the evidence."""

    significant: list[str]
    missing: list[str]
    tables: dict[str, Table]


def compare(fitted: Fitted, terms: Sequence[str]) -> Comparison:
    """Add terms one at a time while they are significant, then test each against that model."""
    tumble = fitted.tumble

    @cache
    def fit(chosen: frozenset[str]) -> GeneralisedFit:
        design = np.concatenate(
            [columns(tumble, elements_for(tumble, list(chosen))), fitted.mounting], axis=2
        )
        return generalised_least_squares(design, tumble.reading, fitted.weighted.errors)

    def chance(model: frozenset[str], term: str) -> float:
        small, large = fit(model - {term}), fit(model | {term})
        if not 0 < large.dof < small.dof:
            return np.nan
        rounding = np.sum(large.whiten**2) * (_DIGITS * np.abs(tumble.reading).max()) ** 2
        gain = max(small.chi2 - large.chi2, 0) / (small.dof - large.dof)
        return float(
            f_tail(gain * large.dof / (large.chi2 + rounding), small.dof - large.dof, large.dof)
        )

    model, missing = frozenset(terms), []
    steps = [(", ".join(terms), fit(model))]
    while others := {t: p for t in _OPTIONAL if t not in model and (p := chance(model, t)) >= 0}:
        best = min(others, key=lambda term: (others[term], fit(model | {term}).chi2))
        if others[best] > _LEVEL / len(others):
            break
        model |= {best}
        missing.append(best)
        steps.append((f"+ {best}", fit(model)))
    chances = {term: chance(model, term) for term in TERMS if term in {*model, *_OPTIONAL}}
    steps += [
        (f"the last, + {t}", fit(model | {t}))
        for t, p in chances.items()
        if t not in model and p >= 0
    ]
    significant = [term for term in terms if chances[term] < _LEVEL]
    tables = {"terms": _terms_table(chances, terms), "models": _models_table(steps, tumble.unit)}
    return Comparison(significant, missing, {name: t for name, t in tables.items() if len(t)})


def _terms_table(chances: dict[str, float], terms: Sequence[str]) -> Table:
    tested = {term: chance for term, chance in chances.items() if chance >= 0}
    return Table(
        {
            "term": list(tested),
            "fitted": ["yes" if term in terms else "no" for term in tested],
            "chance": Quantity(list(tested.values()), "1"),
            "significant": ["yes" if chance < _LEVEL else "no" for chance in tested.values()],
        },
        "Terms: the chance that noise alone improves the fit as much",
    )


def _models_table(steps: Sequence[tuple[str, GeneralisedFit]], unit: str | None) -> Table:
    return Table(
        {
            "model": [name for name, _ in steps],
            "dof": [fit.dof for _, fit in steps],
            "rms_residual": Quantity(
                [np.sqrt(np.mean(fit.residuals**2)) for _, fit in steps], unit
            ),
            "chi2": [fit.chi2 for _, fit in steps],
        },
        "Nested models, all with the weights of the first",
    )
