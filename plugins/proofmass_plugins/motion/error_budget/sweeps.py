"""Simulating the error of position fusion, for a fix rate, a fix noise and an outage."""

from dataclasses import dataclass

import numpy as np

from proofmass.fitting import coverage_factor, kalman_filter, kalman_smooth
from proofmass_plugins.motion import drift
from proofmass_plugins.motion.drift import DriftModel, NoiseLevels
from proofmass_plugins.toolkit.arrays import Array

MARGIN = 10.0  # seconds of fixes on each side of the stretch that is evaluated


@dataclass(frozen=True)
class FixScenario:
    """Fixes at a rate in Hz with a noise in metres, and an outage in seconds."""

    fix_rate_hz: float
    fix_u: float
    outage: float = 0.0


def bridge(
    case: FixScenario, white_noise: float, draws: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Simulate the smoother's errors on one axis, shape (draws, times), and give its uncertainty.

    The times are those of the outage, or ten seconds without one. The accelerometer's offset is
    unknown. Its error is the same whatever the motion, so none is simulated.
    """
    around = max(MARGIN, 10 / case.fix_rate_hz)
    span = case.outage or around
    fixes = np.arange(0, span + 2 * around, 1 / case.fix_rate_hz)
    fixes = fixes[np.abs(fixes - around - span / 2) >= case.outage / 2 - 1e-9]
    time = drift.grid(0, fixes[-1], fixes)
    rows, evaluated = np.searchsorted(time, fixes), (time >= around) & (time <= around + span)
    measured = np.full((len(time), 2), np.nan)
    first = drift.first_covariance([1, 1, 0, 0.1, 0], np.zeros((0, 0)))
    problem = DriftModel(time, measured, measured.copy(), np.zeros((len(time), 2, 0)), first)
    model, errors = problem.model(NoiseLevels(white_noise, fix_u=case.fix_u)), []
    steps = np.diff(time, prepend=0)
    for _ in range(draws):
        one, other = white_noise * np.sqrt(steps) * rng.standard_normal((2, len(time)))
        true = np.cumsum(steps * (np.cumsum(one) - one / 2 + other / np.sqrt(12)))
        measured[rows, 0] = true[rows] + case.fix_u * rng.standard_normal(len(rows))
        found = kalman_smooth(model, kalman_filter(model, measured, np.zeros(len(first)), first))
        errors.append((found.states[:, 0] - true)[evaluated])
    return np.array(errors), np.sqrt(found.covariances[evaluated, 0, 0])


def error_summary(errors: Array, u: Array) -> list[float]:
    """Summarise what `bridge` gives.

    Gives the mean worst error and its standard uncertainty, the rms error, the half-width of the
    widest 95 % band, and the percentage of errors within the band.
    """
    worst, band = np.abs(errors).max(axis=1), coverage_factor() * u
    worst_u = worst.std(ddof=1) / np.sqrt(len(worst))
    within = 100 * np.mean(np.abs(errors) <= band)
    return [worst.mean(), worst_u, np.sqrt(np.mean(errors**2)), band.max(), within]
