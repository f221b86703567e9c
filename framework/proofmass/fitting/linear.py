"""Linear least squares that says what the data cannot determine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from proofmass.arrays import Array
from proofmass.errors import DataError


@dataclass(frozen=True)
class LinearFit:
    """The solution of ``design @ values = observed``.

    Attributes
    ----------
    values, covariance
        Shapes (p,) and (p, p), NaN for each undetermined parameter.
    unscaled
        The inverse of the weighted normal matrix, likewise.
    residuals
        Observed minus fitted, unweighted, shape (n,).
    chi2
        The sum of squared weighted residuals.
    dof, rank
        The residual degrees of freedom, n - rank, and the rank of the design.
    undetermined
        Names of the parameters that the data do not fix on their own.
    null_space
        Shape (p - rank, p): changes of the parameters that leave the fit as it is.
    """

    values: Array
    covariance: Array
    unscaled: Array
    residuals: Array
    chi2: float
    dof: int
    rank: int
    undetermined: tuple[str, ...]
    null_space: Array


def least_squares(
    design: ArrayLike,
    observed: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    names: Sequence[str] | None = None,
    rcond: float | None = None,
) -> LinearFit:
    """Fit a linear model by QR on columns scaled to unit length.

    Parameters
    ----------
    design, observed
        Shapes (n, p) and (n,).
    sigma
        Standard uncertainty of each observation. The covariance then follows from these alone.
        Without them it is scaled by the residual variance on n - rank degrees of freedom, and is
        NaN if there are none.
    names
        A name for each parameter.
    rcond
        A direction whose scaled singular value is below this fraction of the largest is
        undetermined. The default allows for rounding only; raise it for a noisy design.
    """
    matrix, target = np.asarray(design, dtype=float), np.asarray(observed, dtype=float)
    rows, count = matrix.shape
    weights = _weights(sigma, rows)
    if not (np.isfinite(matrix).all() and np.isfinite(target).all()):
        raise DataError("the data to fit hold missing or infinite values", "leave those rows out")
    scaled = matrix * weights[:, None]
    lengths = np.linalg.norm(scaled, axis=0)
    lengths[lengths == 0] = 1
    scaled /= lengths
    q, r = np.linalg.qr(scaled)
    left, singular, right = np.linalg.svd(r)
    cutoff = rcond or min(max(rows, count), 1000) * np.finfo(float).eps
    rank = int(np.sum(singular > cutoff * singular.max(initial=0)))
    if rank == count:
        inverse = np.linalg.inv(r)
    else:
        inverse = (right[:rank].T / singular[:rank]) @ left[:, :rank].T
    inverse /= lengths[:, None]

    values = inverse @ (q.T @ (target * weights))
    # One refinement wins back the digits that a large offset costs.
    values += inverse @ (q.T @ ((target - matrix @ values) * weights))
    residuals = target - matrix @ values
    chi2, dof = float(np.sum((residuals * weights) ** 2)), rows - rank

    free = np.linalg.norm(right[rank:], axis=0) > np.sqrt(cutoff)
    unscaled = np.where(free | free[:, None], np.nan, inverse @ inverse.T)
    variance = 1.0 if sigma is not None else chi2 / dof if dof else np.nan
    labels = names or [f"p{index}" for index in range(count)]
    return LinearFit(
        values=np.where(free, np.nan, values),
        covariance=unscaled * variance,
        unscaled=unscaled,
        residuals=residuals,
        chi2=chi2,
        dof=dof,
        rank=rank,
        undetermined=tuple(name for name, is_free in zip(labels, free, strict=True) if is_free),
        null_space=right[rank:] / lengths,
    )


def _weights(sigma: ArrayLike | None, rows: int) -> Array:
    std = np.broadcast_to(np.asarray(1.0 if sigma is None else sigma, dtype=float), rows)
    if not np.all(np.isfinite(std) & (std > 0)):
        raise DataError(
            "a weighted fit needs a positive uncertainty for every observation",
            "state the missing uncertainties, or fit without weights",
        )
    return 1 / std
