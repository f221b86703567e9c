import numpy as np
import pytest

from proofmass_plugins.toolkit.detection import converter
from proofmass_plugins.toolkit.detection.robust import robust_std, settled_span
from proofmass_plugins.toolkit.detection.runs import constant_runs, label_runs, true_runs

NOISE = np.random.default_rng(0).normal(size=20_000)
SINE = np.sin(0.0137 * np.arange(20_000))


def test_runs():
    assert true_runs(np.array([1, 1, 0, 1], bool)).tolist() == [[0, 2], [3, 4]]
    assert true_runs(np.zeros(0, bool)).shape == constant_runs(np.zeros(0)).shape == (0, 2)
    numbers = np.array([1.5, 1.5, np.nan, np.nan, 2, 2])
    assert label_runs(numbers) == [("1.5", 0, 2), ("", 2, 4), ("2", 4, 6)]
    assert label_runs(np.array(["a", " a", "a"]), np.array([0, 0, 1])) == [("a", 0, 2), ("a", 2, 3)]


def test_outliers_hardly_move_the_robust_standard_deviation():
    assert robust_std(np.r_[2 * NOISE, [1e9] * 20]) == pytest.approx(2, rel=0.03)


def test_ringing_is_trimmed_though_it_passes_through_the_level():
    means = np.r_[50, -30, 0, 20, -9, NOISE[:30].clip(-2, 2), 12, 40]
    assert settled_span(means, 1.0) == (5, 35)
    assert settled_span(np.array([0.0, 9, 0, -9]), 0, 1) == (0, 0)


@pytest.mark.parametrize(
    ("samples", "step"),
    [
        (np.round(SINE / 0.0039) * 0.0039, 0.0039),
        (np.round(np.round(SINE * 256) / 256, 5), 1 / 256),  # as a text file prints it
        (np.round(0.3 * NOISE), 1),  # a flickering bit
        (np.repeat([-1.0, 0, 1, 0, -1], 100), 0),  # poses without noise
        (NOISE[:50], 0),
        (np.ones(9), 0),
        (np.full(9, np.nan), 0),
    ],
)
def test_the_converters_step(samples, step):
    assert converter.lsb(samples) == pytest.approx(step, rel=2e-3)


@pytest.mark.parametrize(
    ("samples", "natural"),
    [
        (np.round(5 * NOISE), converter.NOISE_PILE_UP),
        (np.round(12.4 * SINE), converter.MOTION_PILE_UP),
    ],
)
def test_only_a_clipped_signal_piles_up(samples, natural):
    assert converter.clipped_levels(samples, natural) == []
    assert converter.clipped_levels(np.minimum(samples, 4), natural) == [(4, np.sum(samples >= 4))]
