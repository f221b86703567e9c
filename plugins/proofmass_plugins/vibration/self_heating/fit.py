"""Fitting the thermal model to a sensor's error, under white noise and a bias random walk."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from proofmass import DataError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.vibration.self_heating.rests import Rests
from proofmass_plugins.vibration.self_heating.rows import HeatRows

FEWEST_ROWS = 30  # a few for each of up to ten parameters
_DISTINCT = 100.0  # times the noise, so that noise is a negligible part of a column that is kept


@dataclass(frozen=True)
class HeatFit:
    """The time constant and the gains with their covariance, and the thermal part of each row.

    ``chi2_reduction`` is what the thermal model takes off chi-square. ``bounded`` says whether the
    time constant lies inside the range that the record can show.
    """

    values: Array
    covariance: Array
    dof: int
    chi2_reduction: float
    bounded: bool
    modelled: Array
    residuals: Array


class _HeatSolution(NamedTuple):
    """``deviance`` is -2 log of the restricted likelihood; ``root`` squares to the covariance."""

    deviance: float
    chi2: float
    values: Array
    root: Array


class _HeatRegression:
    """The errors, rotated to axes on which a random walk is uncorrelated."""

    def __init__(
        self, rows: HeatRows, used: NDArray[np.intp], errors: Array, nuisance: Array, scale: bool
    ) -> None:
        self.rows, self.used, self.scale, self.first = rows, used, scale, nuisance.shape[1]
        self.walk_variances, self.axes = np.linalg.eigh(np.minimum.outer(used, used) + 1.0)
        self.nuisance, self.errors = self.axes.T @ nuisance, self.axes.T @ errors
        self.floor = (1e-13 * np.abs(rows.powers[used, 0]).max() + 1e-100) ** 2

    def columns(self, log_time: float) -> Array:
        heat = self.rows.heat(np.exp(log_time))[self.used]
        return self.axes.T @ np.column_stack(
            [heat, heat * self.rows.powers[self.used, 0]][: 1 + self.scale]
        )

    def solve(self, thermal: Array, walk: float) -> _HeatSolution:
        """Fit, with the variance of a row's step of the bias at ``walk`` times the white one."""
        variances = 1 + walk * self.walk_variances
        whole = np.column_stack([self.nuisance, thermal, self.errors]) / np.sqrt(variances)[:, None]
        r = np.asarray(np.linalg.qr(whole, mode="r"))
        r += np.diag(np.diag(r) == 0) * 1e-100
        chi2, dof = r[-1, -1] ** 2 + self.floor, len(self.used) - len(r) + 1
        volume = np.log(variances).sum() + 2 * np.log(np.abs(np.diag(r)[:-1])).sum()
        inverse = np.linalg.inv(r[:-1, :-1])
        root = inverse[self.first :, self.first :] * np.sqrt(chi2 / dof)
        return _HeatSolution(dof * np.log(chi2) + volume, chi2, inverse @ r[:-1, -1], root)

    def best_time(self, walk: float) -> tuple[float, bool]:
        """Give the logarithm of the best time constant, and whether it lies inside the search."""
        grid = np.log(self.rows.step * np.geomspace(1, len(self.rows.slope), 16))

        def chi2(log_time: float) -> float:
            return self.solve(self.columns(log_time), walk).chi2

        best = int(np.argmin([chi2(at) for at in grid]))
        bounds = grid[[max(best - 1, 0), min(best + 1, len(grid) - 1)]]
        found = minimize_scalar(chi2, bounds=bounds, options={"xatol": 1e-6}).x
        return found, grid[0] + 0.01 < found < grid[-1] - 0.01

    def marginalise_walk(self, log_time: float, walk: float) -> tuple[float, Array]:
        """Give a better random walk, and the covariance of the log time constant and the gains.

        This marginalises over the random-walk variance, which a record shows only roughly.
        """
        thermal = self.columns(log_time)
        change = self.columns(log_time + 1e-4) - self.columns(log_time - 1e-4)
        slope = change @ self.solve(thermal, walk).values[self.first :] / 2e-4
        walks = np.geomspace(0.1 / len(self.rows.slope) ** 2, 1e3, 28)
        fits = [self.solve(np.column_stack([slope, thermal]), each) for each in walks]
        deviances = np.array([fit.deviance for fit in fits])
        posterior = np.exp((deviances.min() - deviances) / 2) * np.sqrt(walks) / (1 + walks)
        posterior /= posterior.sum()
        covariance = np.tensordot(posterior, [fit.root @ fit.root.T for fit in fits], 1)
        return float(np.exp(posterior @ np.log(walks))), covariance


def fit_heating(
    rows: HeatRows, used: NDArray[np.intp], errors: Array, nuisance: Array, scale: bool
) -> HeatFit:
    """Fit the errors of the rows ``used``.

    ``nuisance`` holds further, independent columns, shape (used, k). ``scale`` adds the gain on
    the reading.
    """
    regression, walk = _HeatRegression(rows, used, errors, nuisance, scale), 0.01
    for _ in range(2):
        log_time, bounded = regression.best_time(walk)
        walk, covariance = regression.marginalise_walk(log_time, walk)
    thermal = regression.columns(log_time)
    solved, without = regression.solve(thermal, walk), regression.solve(thermal[:, :0], walk)
    rest, gains = np.split(solved.values, [regression.first])
    per, dof = np.r_[np.exp(log_time), np.ones(len(gains))], len(used) - len(solved.values) - 1
    modelled = regression.axes @ thermal @ gains
    return HeatFit(
        np.r_[np.exp(log_time), gains],
        covariance * np.outer(per, per),
        dof,
        (without.chi2 / solved.chi2 - 1) * dof,
        bounded,
        modelled,
        errors - modelled - nuisance @ rest,
    )


def choose_design(
    rows: HeatRows, rests: Rests, referenced: bool, counts: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], Array]:
    """Choose the rows, and give the columns of all that is not heat: drift, scale, VRE, delay.

    ``counts`` marks the rows that the user leaves in.
    """
    usable, resting = np.isfinite(rows.powers[:, 0] + rows.reference), rests.resting
    if not referenced:  # the row beside a load may hold its faint end
        usable = resting & np.r_[resting[1:], True] & np.r_[True, resting[:-1]]
    used = np.flatnonzero(usable & counts & ~rests.handled)
    if len(used) < FEWEST_ROWS or used[-1] < np.argmax(~resting & ~rests.handled):
        raise DataError(
            "the rests after the loads are too short to show the sensor cooling",
            "record for a few time constants after each load, or give a `reference`",
            *([] if counts.all() else ["or leave more of them in `sections` and `exclude`"]),
        )
    columns = [np.ones(len(used)), used - used.mean()]
    if referenced:
        columns += [*rows.powers[used, 1:].T, rows.reference[used], rows.slope[used]]
        # A column that holds only the sensor's own noise would explain that noise away.
        columns = columns[:2] + _distinct(columns[2:], rows, used)
    return used, np.column_stack(columns)


def _distinct(columns: list[Array], rows: HeatRows, used: NDArray[np.intp]) -> list[Array]:
    """Keep the combinations of the columns that vary well beyond the rows' noise."""
    peak = np.sqrt(rows.squares.max())
    sizes = np.array([peak**2, peak**3, peak**4, peak, peak / rows.step])
    matrix = np.column_stack(columns) / sizes
    left, singular, _ = np.linalg.svd(matrix - matrix.mean(axis=0), full_matrices=False)
    errors = rows.powers[used, 0] - rows.reference[used]
    noise = np.median(np.abs(np.diff(errors))) / peak * np.sqrt(len(used))
    return list(left[:, singular > max(_DISTINCT * noise, 1e-9)].T)
