"""A toolbox for any estimator: least squares, Monte Carlo, propagation and the Kalman filter."""

from proofmass.fitting.compiling import compiled
from proofmass.fitting.distributions import chi2_tail, coverage_factor, t_tail
from proofmass.fitting.linear import LinearFit, least_squares
from proofmass.fitting.means import mean_uncertainty
from proofmass.fitting.montecarlo import MonteCarlo, monte_carlo
from proofmass.fitting.propagation import jacobian, propagate
from proofmass.fitting.scatter import Scatter, excess_scatter

__all__ = [
    "LinearFit",
    "MonteCarlo",
    "Scatter",
    "chi2_tail",
    "compiled",
    "coverage_factor",
    "excess_scatter",
    "jacobian",
    "least_squares",
    "mean_uncertainty",
    "monte_carlo",
    "propagate",
    "t_tail",
]
