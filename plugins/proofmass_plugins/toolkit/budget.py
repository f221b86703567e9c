"""The uncertainty budget: each source's share of the variance of an estimate's headline."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from proofmass import Estimate, Quantity, Table
from proofmass_plugins.toolkit.arrays import Array

BUDGET, OTHER = "uncertainty_budget", "other"
# Monte Carlo's variance differs by a few per cent from the linearised one, which is no source.
_SAMPLING = 0.1
_NEGLIGIBLE = 1e-12  # of a variance: a smaller share is the rounding of the arithmetic
_REMEDIES = {
    "noise": "record for longer",
    "rounding": "choose a finer range, or a converter with more bits",
    "tilt": "level the rig better, or add poses",
    "drift": "let the sensor warm up, keep its temperature steady, and return to the first "
    "position at the end",
    "excess scatter": "look in the residuals for its cause, or add readings",
    "nonlinearity": "keep to smaller inputs, or fit the nonlinear terms",
    "reference": "use a reference of smaller uncertainty",
    "clock": "record with one logger, whose clock has been checked",
}


def with_budget(
    estimate: Estimate,
    variances: Mapping[str, Mapping[str, ArrayLike]],
    remedies: Mapping[str, str] | None = None,
) -> Estimate:
    """Add the table "uncertainty_budget", which reports and the terminal show beside the headline.

    Parameters
    ----------
    estimate
        It must have a headline. A figure whose uncertainty is unknown or zero is left out, and
        without any other there is no table.
    variances
        By independent source, and then by a figure's label in the headline: the variance that the
        source adds to that figure, in its shape and the square of its unit.
    remedies
        By source, how to lessen it, such as "clamp the cable". The sources "noise", "rounding",
        "tilt", "drift", "excess scatter", "nonlinearity", "reference" and "clock" have one already.

    Returns
    -------
    Estimate
        Its table has a row for each source, the largest first, and a column for each figure with
        the shares in per cent of its variance, summed over its elements. If the sources miss the
        stated variance by over 10 %, the row "other" holds the difference.
    """
    sources = list(dict.fromkeys([*variances, OTHER]))
    columns = {}
    for label in dict.fromkeys(label for own in variances.values() for label in own):
        parts = [variances.get(source, {}).get(label, 0.0) for source in sources]
        if (shares := _shares(estimate.headline[label], parts, sources.index(OTHER))) is not None:
            columns[label] = shares
    if not columns:
        return estimate
    every = np.array(list(columns.values()))
    order = np.argsort(-every.mean(axis=0), kind="stable")
    order = order[np.abs(every).max(axis=0)[order] > _NEGLIGIBLE]
    table = Table(
        {
            "source": [sources[at] for at in order],
            **{label: Quantity(100 * own[order], "%") for label, own in columns.items()},
        },
        "Uncertainty budget",
        {"advice": _advice(sources, columns, order[0], {**_REMEDIES, **(remedies or {})})},
    )
    return replace(estimate, tables={**estimate.tables, BUDGET: table})


def _shares(figure: Quantity, parts: list[ArrayLike], other: int) -> Array | None:
    """Give each part's share of the figure's variance, over the elements where that is known."""
    if figure.u is None or not (known := np.isfinite(figure.value) & (figure.u > 0)).any():
        return None
    sums = np.array([np.nansum(np.broadcast_to(part, known.shape)[known]) for part in parts])
    sums, stated = np.maximum(sums, 0), np.sum(figure.u[known] ** 2)
    if abs(sums.sum() / stated - 1) > _SAMPLING:
        sums[other] += stated - sums.sum()
    return np.asarray(sums / sums.sum())


def _advice(
    sources: list[str], shares: Mapping[str, Array], first: int, remedies: Mapping[str, str]
) -> str:
    """Name the ``first`` source and its remedy, and any figure that another source rules."""
    source, label = sources[first], max(shares, key=lambda name: round(shares[name][first], 2))
    said = [
        f"The largest source of uncertainty is {source}, with {100 * shares[label][first]:.0f} % "
        f"of the variance of the {label}.",
        *([f"To lessen it, {remedies[source]}."] if source in remedies else []),
    ]
    said += [
        f"For the {name} the largest is {sources[own.argmax()]}."
        for name, own in shares.items()
        if own.argmax() != first
    ]
    return " ".join(said)


def by_source(parts: Iterable[tuple[str, Array]]) -> dict[str, Array]:
    """Add up the covariances that have the same source."""
    found: dict[str, Array] = {}
    for source, covariance in parts:
        found[source] = found.get(source, 0) + covariance
    return found


def propagated(
    covariances: Mapping[str, Array], derivatives: Mapping[str, Array]
) -> dict[str, dict[str, Array]]:
    """Give the variances for `with_budget`, from each figure's derivatives, (elements, p)."""
    return {
        source: {
            label: np.sum(rows @ np.nan_to_num(covariance) * rows, axis=-1)
            for label, rows in derivatives.items()
        }
        for source, covariance in covariances.items()
    }
