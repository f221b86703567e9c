"""Batched Monte Carlo in bounded memory, after JCGM 101:2008, section 7.9."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from proofmass.arrays import Array
from proofmass.errors import DataError, UsageError

MOST_DRAWS = 10_000_000
_CONVERGED = 0.02  # the relative standard error of a standard deviation that counts as converged


@dataclass(frozen=True)
class MonteCarlo:
    """The statistics of simulated results.

    Attributes
    ----------
    mean, covariance, interval95
        Shapes (p,), (p, p) and (2, p). The interval is the mean of the batches' intervals.
    draws, failed
        How many draws were used, and how many were dropped for not being finite.
    history
        Draws so far, shape (batches,), and the standard deviations then, shape (batches, p).
    error
        The largest standard error of a standard deviation, relative to it.
    """

    mean: Array
    covariance: Array
    interval95: Array
    draws: int
    failed: int
    history: tuple[Array, Array]
    error: float

    @property
    def u(self) -> Array:
        """The standard uncertainties, shape (p,)."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def converged(self) -> bool:
        """Whether every standard deviation is known to 2 %."""
        return self.error <= _CONVERGED


def monte_carlo(
    simulate: Callable[[np.random.Generator, int], Array],
    draws: int,
    rng: np.random.Generator,
    *,
    batch: int = 5000,
    progress: Callable[[Sequence[Any]], Iterable[Any]] = iter,
) -> MonteCarlo:
    """Gather the statistics of simulated results, holding one batch at a time.

    Parameters
    ----------
    simulate
        ``simulate(rng, n)`` gives n results, shape (n, p). One that is not finite is dropped.
    draws
        The number of results in all, from 2 to 10,000,000.
    rng
        The random generator, such as a step's ``ctx.rng``.
    batch
        The largest n.
    progress
        A step's ``ctx.progress``, to show a progress bar.
    """
    if not 2 <= draws <= MOST_DRAWS:
        raise UsageError(f"{draws:,} draws are out of range", f"use 2 to {MOST_DRAWS:,}")
    batches = max(-(-draws // batch), min(10, draws // 500))
    sizes = [draws // batches + (index < draws % batches) for index in range(batches)]
    moments = None
    for size in progress(sizes):
        results = np.asarray(simulate(rng, size), dtype=float).T
        finite = np.isfinite(results).all(axis=0)
        if finite.sum() > 1:
            results = results if finite.all() else results[:, finite]
            moments = moments or _RunningMoments(results.mean(axis=1))
            moments.add(results)
    if moments is None:
        raise DataError(
            "no Monte Carlo draw gave a result",
            "the stated uncertainties are too large for this model; check their units",
        )
    return moments.finish(draws)


class _RunningMoments:
    """Running sums about a fixed centre, which keeps a large offset from costing digits."""

    def __init__(self, centre: Array) -> None:
        self.centre = centre
        self.count = 0
        self.total = np.zeros_like(centre)
        self.products = np.zeros((len(centre), len(centre)))
        self.ends = np.zeros((2, len(centre)))
        self.counts: list[int] = []
        self.running: list[Array] = []
        self.variances: list[Array] = []

    def add(self, results: Array) -> None:
        size = results.shape[1]
        offsets = np.subtract(results, self.centre[:, None], order="C")
        products = offsets @ offsets.T
        self.count += size
        self.total += offsets.sum(axis=1)
        self.products += products
        self.counts.append(self.count)
        self.running.append(np.sqrt(np.diag(self._covariance())))
        self.variances.append(np.diag(products) / size)
        # Single precision is twice as fast to select from, and offsets need no more.
        singles = offsets.astype(np.float32)
        # This rank is nearly unbiased for a bell-shaped tail, so batches can be averaged.
        rank, fraction = divmod(max(0.025 * (size + 0.2) - 0.6, 0), 1)
        for end, sign in enumerate((1, -1)):
            parted = np.partition(sign * singles, int(rank) + 1, axis=1)
            outer, inner = parted[:, : int(rank) + 1].max(axis=1), parted[:, int(rank) + 1]
            self.ends[end] += sign * size * (outer * (1 - fraction) + inner * fraction)

    def _covariance(self) -> Array:
        scatter = self.products - np.outer(self.total, self.total) / self.count
        np.fill_diagonal(scatter, np.maximum(np.diag(scatter), 0))
        return scatter / (self.count - 1)

    def finish(self, draws: int) -> MonteCarlo:
        variances = np.array(self.variances)
        variances = variances[:, variances.mean(axis=0) > 0]
        error = 1 / np.sqrt(2 * (self.count - 1))
        if len(variances) > 1:
            between = variances.std(axis=0, ddof=1) / variances.mean(axis=0)
            error = max(error, between.max(initial=0) / 2 / np.sqrt(len(variances)))
        return MonteCarlo(
            mean=self.centre + self.total / self.count,
            covariance=self._covariance(),
            interval95=self.centre + self.ends / self.count,
            draws=self.count,
            failed=draws - self.count,
            history=(np.array(self.counts, dtype=float), np.array(self.running)),
            error=float(error),
        )
