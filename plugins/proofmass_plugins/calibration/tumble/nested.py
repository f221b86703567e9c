"""Comparing nested models of a tumble by the F test."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from proofmass import Quantity, Table
from proofmass.fitting import GeneralisedFit, f_tail, generalised_least_squares
from proofmass_plugins.calibration.tumble.fit import TumbleFit, columns, elements_for
from proofmass_plugins.toolkit.models.ieee1293_terms import TERMS
from proofmass_plugins.toolkit.uncertainty.scatter import WARN_P

_SIGNIFICANT_P = WARN_P  # a missing term is a warning
_FILE_ROUNDING = 1e-9  # relative: residuals this small are no evidence for a term
_OPTIONAL = [term for term in TERMS if term not in ("O", "K", "Kpp", "Koo")]


@dataclass(frozen=True)
class TermTests:
    """The fitted terms that are significant, those that are missing, and the evidence."""

    significant: list[str]
    missing: list[str]
    tables: dict[str, Table]


def compare(fitted: TumbleFit, terms: Sequence[str]) -> TermTests:
    """Add terms one at a time while they are significant, then test each against that model."""
    tumble = fitted.tumble

    @cache
    def fit(chosen: frozenset[str]) -> GeneralisedFit:
        design = np.concatenate(
            [columns(tumble, elements_for(tumble, list(chosen))), fitted.mounting], axis=2
        )
        return generalised_least_squares(design, tumble.reading, fitted.weighted.errors)

    def p_value(model: frozenset[str], term: str) -> float:
        small, large = fit(model - {term}), fit(model | {term})
        if not 0 < large.dof < small.dof:
            return np.nan
        rounding = np.sum(large.whiten**2) * (_FILE_ROUNDING * np.abs(tumble.reading).max()) ** 2
        reduction = max(small.chi2 - large.chi2, 0) / (small.dof - large.dof)
        return float(
            f_tail(
                reduction * large.dof / (large.chi2 + rounding), small.dof - large.dof, large.dof
            )
        )

    model, missing = frozenset(terms), []
    steps = [(", ".join(terms), fit(model))]
    while others := {t: p for t in _OPTIONAL if t not in model and (p := p_value(model, t)) >= 0}:
        best = min(others, key=lambda term: (others[term], fit(model | {term}).chi2))
        if others[best] > _SIGNIFICANT_P / len(others):
            break
        model |= {best}
        missing.append(best)
        steps.append((f"+ {best}", fit(model)))
    p_values = {term: p_value(model, term) for term in TERMS if term in {*model, *_OPTIONAL}}
    steps += [
        (f"the last, + {t}", fit(model | {t}))
        for t, p in p_values.items()
        if t not in model and p >= 0
    ]
    significant = [term for term in terms if p_values[term] < _SIGNIFICANT_P]
    tables = {"terms": _terms_table(p_values, terms), "models": _models_table(steps, tumble.unit)}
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
