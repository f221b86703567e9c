"""The filter and smoother, which use the errors' structure, against the plain formulas."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.simulation.motions import walk
from proofmass_plugins.motion.strapdown import fit, passes, stance
from proofmass_plugins.motion.strapdown.loops import DYNAMIC, ERRORS, PIVOT
from proofmass_plugins.motion.strapdown.mechanisation import first_state, increments, update_edges
from proofmass_plugins.toolkit.rotations import from_rotation_vectors, to_matrices

QUIET = SimpleNamespace(progress=lambda items, total=None: items)


@pytest.fixture(scope="module")
def problem():
    rng, earth = np.random.default_rng(0), Earth(9.81, 50)
    motion = walk(rng, strides=3, rate=100, rest=0.5)
    rate, force = (part + rng.normal(0.01, 0.003, part.shape) for part in motion.sensed(earth))
    steps = increments(motion.time, rate, force, update_edges(len(rate), 1))
    still = np.linalg.norm(motion.velocity[1:], axis=1) < 1e-3
    covariance = np.diag(np.r_[np.zeros(3), np.full(ERRORS - 4, 1e-4), 0])
    covariance[10:12, 10:12] = 1e-4  # as singular as a calibration's may be
    start, count = first_state(earth, motion.attitude[0]), len(steps)
    noise = np.full(6, 1e-6), fit.Disturbances(np.array([90]), np.full((1, 4), 1e-8))
    steps[still, 1] += 1e-3  # a roll, which shows the pivot
    return fit.NavigationProblem(
        steps, still, np.full(count, 0.01), earth, start, covariance, *noise
    )


@pytest.fixture(scope="module")
def plain(problem):
    """Each epoch's transition matrix, predicted and filtered covariances, and the filter's run."""
    edges, variances, _, rolling = problem.epochs
    running = problem.filter(problem.densities)
    found = running.run(slice(0, len(edges)), problem.first)
    _, jacobians, noises = (part.reshape(len(edges), -1, ERRORS) for part in found.history[:3])
    covariance, rows = problem.covariance, []
    for at, edge in enumerate(edges):
        transition = np.vstack([jacobians[at, :DYNAMIC], np.eye(ERRORS)[DYNAMIC:]])
        covariance = predicted = transition @ covariance @ transition.T + noises[at]
        if found.scores[at, 2] == 1:
            turn = found.history[3][at, 6:9]  # fed back since the observation matrix was formed
            attitude = to_matrices(from_rotation_vectors(-turn))
            attitude = attitude @ to_matrices(found.states[edge, 6:10])
            observation = np.eye(ERRORS)[3:6]
            observation[:, PIVOT : PIVOT + 3] = attitude @ np.cross(rolling[at], np.eye(3))
            shared = observation @ predicted
            innovation = shared @ observation.T + variances[at] * np.eye(3)
            covariance = predicted - shared.T @ np.linalg.solve(innovation, shared)
        rows.append((transition, predicted, covariance))
        covariance = found.history[0][at].reshape(ERRORS, ERRORS)
    return *map(np.array, zip(*rows, strict=True)), found


def test_the_filters_covariances_are_the_plain_ones(problem, plain):
    *_, expected, found = plain
    assert problem.epochs[3].any() and np.nansum(found.scores[:, 2]) > 20
    np.testing.assert_allclose(found.history[0].reshape(expected.shape), expected, atol=1e-9)


def solved_in_place(problem):
    storage = np.pad(problem.steps, (0, 1))
    return fit.solve(replace(problem, steps=storage[:-1]), storage, QUIET)


@pytest.mark.parametrize("later_rests", ["absent", "refused"])
def test_the_states_after_the_last_zupt_are_the_filters(problem, later_rests, monkeypatch):
    monkeypatch.setattr(passes, "_BLOCK", 3)
    steps, still, middle = problem.steps.copy(), problem.still.copy(), len(problem.steps) // 2
    middle += still[middle:].argmin() + 1
    steps[middle, 3] += 50
    still[middle:] &= later_rests == "refused"
    problem = replace(problem, steps=steps, still=still)
    found = problem.filter(problem.densities).run(slice(0, len(problem.epochs[0])), problem.first)
    np.testing.assert_allclose(solved_in_place(problem).states[middle:], found.states[middle:])


def test_disturbances_are_summed_between_epochs():
    variances, edges = np.random.default_rng(0).random((12, 4)), np.array([0, 1, 5, 9])
    found = fit.Disturbances(np.arange(12), variances).within(edges)
    np.testing.assert_allclose(found, np.r_[[[0] * 4], np.add.reduceat(variances[:9], edges[:-1])])


def test_stances_do_not_depend_on_the_chunks(problem, monkeypatch):
    given = problem.steps, 100.0, 9.81, stance.StanceOptions(1.0, 1.7, 0.05, 0.1), np.zeros(6)
    still, zupt_u = stance.find_stances(*given)
    monkeypatch.setattr("proofmass_plugins.toolkit.detection.chunks.CHUNK", 17)
    assert 0.1 < still.mean() < 0.9
    np.testing.assert_array_equal(stance.find_stances(*given)[0], still)
    np.testing.assert_allclose(stance.find_stances(*given)[1], zupt_u, rtol=1e-6)


@pytest.mark.parametrize("block", [2, 7, 1000])
def test_the_smoother_is_the_plain_one_in_blocks_of_any_size(problem, plain, block, monkeypatch):
    monkeypatch.setattr(passes, "_BLOCK", block)
    monkeypatch.setattr(fit, "CREEP", 0.0)
    solution, (transitions, predicted, _, found) = solved_in_place(problem), plain
    filtered = found.history[0].reshape(predicted.shape)
    error, covariance = np.zeros(ERRORS), filtered[-1]
    for at in reversed(range(len(filtered) - 1)):
        inverse = np.linalg.pinv(predicted[at + 1], 1e-13, hermitian=True)
        gain = filtered[at] @ transitions[at + 1].T @ inverse
        error = gain @ (error + found.history[3][at + 1])
        covariance = filtered[at] + gain @ (covariance - predicted[at + 1]) @ gain.T
        row = solution.edges[at]
        expected = found.states[row, :6] + error[:6]
        np.testing.assert_allclose(solution.states[row, :6], expected, atol=1e-7)
        expected = covariance[:DYNAMIC, :DYNAMIC]
        np.testing.assert_allclose(solution.covariances[at], expected, atol=1e-9)


@pytest.mark.parametrize("cores", ["1", "2"])
def test_the_search_ends_alike_on_any_number_of_cores(cores, monkeypatch):
    monkeypatch.setenv("PROOFMASS_CORES", cores)
    best = fit._pattern_search(lambda at: np.sum((at - [5.3, -3.1, 0.1]) ** 2), 3)
    np.testing.assert_allclose(best, [5.4, -3.0, 0])
