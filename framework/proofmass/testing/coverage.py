"""Checking that an estimator's intervals are true."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass.data.estimate import Estimate

_MEAN_RANGE = (0.92, 0.98)  # 95 %, within three standard errors of 500 simulated experiments
_ELEMENT_RANGE = (0.905, 0.99)  # wider, since a quantity may have many elements


@dataclass(frozen=True)
class Coverage:
    """How often the 95 % intervals held the truth.

    Attributes
    ----------
    shares
        By quantity: the fraction of experiments for each element judged, shape (elements,).
    labs
        The number of simulated experiments.
    """

    shares: Mapping[str, NDArray[np.float64]]
    labs: int


def check_coverage(
    lab: Callable[[np.random.Generator], tuple[Estimate, Mapping[str, Any]]],
    labs: int = 500,
    seed: int = 0,
) -> Coverage:
    """Assert that an estimator's 95 % intervals hold the truth 92 to 98 % of the time.

    That range applies to each named quantity, over its elements. Each element alone must lie
    within 90.5 to 99 %, which a true interval misses by chance once in 10,000 tests of 500 labs.

    Parameters
    ----------
    lab
        Simulates one experiment from a random generator and reduces it. Gives the estimate, and
        the true values by name of parameter or derived quantity. A true value of NaN is not
        judged; an unknown interval counts as a miss.
    labs
        The number of simulated experiments.
    seed
        The seed from which each experiment's generator is made.
    """
    hits: dict[str, list[Any]] = {}
    for stream in np.random.SeedSequence(seed).spawn(labs):
        estimate, truth = lab(np.random.default_rng(stream))
        for name, true in truth.items():
            low, high = estimate[name].interval95 or (np.nan, np.nan)
            held = np.where(np.isnan(true), np.nan, (low <= true) & (true <= high))
            hits.setdefault(name, []).append(held.ravel())
    shares = {}
    for name, rows in hits.items():
        table = np.array(rows)
        shares[name] = np.nanmean(table[:, ~np.isnan(table).all(axis=0)], axis=0)
    wrong = [
        f"{name}: {np.round(100 * share, 1)} %"
        for name, share in shares.items()
        if not (
            share.size
            and _MEAN_RANGE[0] <= share.mean() <= _MEAN_RANGE[1]
            and _ELEMENT_RANGE[0] <= share.min() <= share.max() <= _ELEMENT_RANGE[1]
        )
    ]
    if wrong or not shares:
        raise AssertionError(
            f"over {labs} labs, the 95 % intervals held the truth: {'; '.join(wrong)}"
        )
    return Coverage(shares, labs)
