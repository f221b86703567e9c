"""The bias in the turns, against the formulas that hold a matrix of all rests and turns."""

import numpy as np
import pytest

from proofmass import Recording
from proofmass_plugins.calibration.gyro_bias import GyroBias, RestTimes
from proofmass_plugins.calibration.turn_bias import TurnBias
from proofmass_plugins.toolkit.uncertainty.drift import Drift
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest

RESTS, COSINES = 100, 6


def turn_bias(variance):
    rng = np.random.default_rng(0)
    recording = Recording.from_arrays({"x": np.zeros(10 * RESTS)}, rate=10)
    rests, turns = ([(0, at + a, at + a + 5) for at in range(0, 10 * RESTS, 10)] for a in (0, 5))
    times = RestTimes([recording], rests, np.zeros((RESTS, 3)), np.ones((RESTS, 3)))
    spectra, cosines = rng.uniform(size=(1, COSINES)), np.zeros((RESTS, COSINES))
    drift = Drift(np.array([variance]), 1.0, times.history(), cosines, spectra)
    test = ScatterTest("exceeded", np.array([0.3]), 10, drift=drift)
    design = np.column_stack([np.ones(RESTS), rng.standard_normal((RESTS, 3))])
    residuals, u = rng.standard_normal((RESTS, 3)), rng.uniform(0.5, 1, (RESTS, 3))
    bias = GyroBias(np.zeros((3, 4)), times, design, residuals, u, *rng.uniform(size=(4, 3)), test)
    return TurnBias.of(bias, turns[:-1], rng.standard_normal((RESTS - 1, 3)))


def test_the_shifts_are_those_of_universal_kriging():
    found = turn_bias(2.0)
    bias, scaled = found.at_rest, found.test.drift.cosines * found.test.drift.amplitudes
    drift = scaled @ scaled[:RESTS].T
    rests = drift[:RESTS] + np.diag(np.mean(bias.u**2, axis=1) + 0.3)
    system = np.block([[rests, bias.design], [bias.design.T, np.zeros((4, 4))]])
    weights = np.linalg.solve(system, np.hstack([drift[RESTS:], found.design]).T)[:RESTS].T
    weights -= found.design @ np.linalg.pinv(bias.design)
    assert np.allclose(found.shifts, weights @ bias.residuals, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("variance", [0.0, 2.0])
def test_each_turns_covariance_is_what_propagation_gives(variance):
    found, turn, channel = turn_bias(variance), 40, 1
    by_terms, by_shift = np.zeros((5, 3, 4)), np.zeros((5, RESTS - 1, 3))
    by_terms[:4, channel], by_shift[4, turn, channel] = np.eye(4), 1
    errors = found.errors(by_terms, by_shift)
    assert np.allclose(found.covariances()[turn, channel], errors.covariance + errors.drift)
