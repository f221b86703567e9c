"""A toolbox for any estimator: least squares, Monte Carlo, propagation and the Kalman filter."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from proofmass.cores import in_parallel
from proofmass.fitting.compiling import compiled
from proofmass.fitting.distributions import chi2_tail, coverage_factor, f_tail, t_tail
from proofmass.fitting.generalised import GeneralisedFit, generalised_least_squares
from proofmass.fitting.kalman_discrete import Discrete, discretise
from proofmass.fitting.linear import LinearFit, least_squares
from proofmass.fitting.means import mean_uncertainty
from proofmass.fitting.montecarlo import MonteCarlo, monte_carlo
from proofmass.fitting.propagation import jacobian, propagate
from proofmass.fitting.scatter import Scatter, excess_scatter

if TYPE_CHECKING:
    from proofmass.fitting.kalman import (
        Filtered,
        Smoothed,
        StateSpace,
        kalman_filter,
        kalman_smooth,
    )
    from proofmass.fitting.kalman_steps import kalman_predict, kalman_smooth_step, kalman_update

# These import numba, which takes longer than a whole calibration.
_ON_DEMAND = {
    "kalman": ("Filtered", "Smoothed", "StateSpace", "kalman_filter", "kalman_smooth"),
    "kalman_steps": ("kalman_predict", "kalman_smooth_step", "kalman_update"),
}

__all__ = [
    "Discrete",
    "Filtered",
    "GeneralisedFit",
    "LinearFit",
    "MonteCarlo",
    "Scatter",
    "Smoothed",
    "StateSpace",
    "chi2_tail",
    "compiled",
    "coverage_factor",
    "discretise",
    "excess_scatter",
    "f_tail",
    "generalised_least_squares",
    "in_parallel",
    "jacobian",
    "kalman_filter",
    "kalman_predict",
    "kalman_smooth",
    "kalman_smooth_step",
    "kalman_update",
    "least_squares",
    "mean_uncertainty",
    "monte_carlo",
    "propagate",
    "t_tail",
]


def __getattr__(name: str) -> Any:
    for module, names in _ON_DEMAND.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
