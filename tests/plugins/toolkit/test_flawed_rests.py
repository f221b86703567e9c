"""Rests and poses are found whole under the flaws of real sensors."""

import numpy as np
import pytest

from proofmass_plugins.toolkit import FlawedLab
from proofmass_plugins.toolkit.detection.converter import lsb
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.poses.layout import Layout
from proofmass_plugins.toolkit.poses.pose_faults import (
    drift_of,
    is_clipped,
    is_only_noisier,
    usual_wander,
)

G = 9.80665
FACES = G * np.vstack([np.eye(3), -np.eye(3)])
FLAWS = [
    "flicker",
    "rounding",
    "rounding bias_walk warm_up",
    "rounding spikes",
    "rounding low_pass temperature",
    "rounding hum",
    "low_pass",
    "hum",
    "hum drops jitter stall",
    "spikes",
]


def logged(lab, sensor, felt):
    return lab.record(100, {sensor: felt}).array(["ax", "ay", "az"])


@pytest.mark.parametrize("digits", [2, 9])
@pytest.mark.parametrize("flaws", [*FLAWS, "ringing", "handling"])
def test_a_log_of_six_faces_has_six_long_rests(flaws, digits):
    time = np.arange(4600) / 100
    knots = np.add.outer(8 * np.arange(6), [0, 6]).ravel()
    felt = np.column_stack([np.interp(time, knots, np.repeat(axis, 2)) for axis in FACES.T])
    for seed in range(5):
        lab = FlawedLab(np.random.default_rng(seed), flaws.split(), duration=46)
        values = logged(lab, lab.sensor(calibrated=True), felt).round(digits)
        rests = find_rests(values, 100)
        assert len(rests) == 6 and np.ptp(rests, axis=1).min() > 300
        means = [np.median(values[start:stop], axis=0) for start, stop in rests]
        np.testing.assert_allclose(means, FACES, atol=0.1)


@pytest.mark.parametrize("flaws", FLAWS)
def test_a_still_file_is_seldom_trimmed_or_faulted(flaws):
    faulted = 0
    for seed in range(40):
        lab = FlawedLab(np.random.default_rng(seed), flaws.split(), duration=80)
        values = logged(lab, lab.sensor(calibrated=True), np.tile(FACES[0], (510, 1)))
        layout = Layout(values, 100, extent=2 * G)
        faulted += (
            len(layout.among_files()) > 1
            or layout.still_part(values) is not None
            or any(map(is_clipped, values.T))
        )
    assert faulted <= 1


@pytest.mark.parametrize(("step", "digits"), [(0.0039, 3), (0.0383, 2), (0.0025, 3)])
def test_the_step_of_codes_printed_with_few_digits(step, digits):
    codes = np.round(np.random.default_rng(0).normal(250, 4, 2000))
    assert lsb(np.round(codes * step, digits)) == pytest.approx(step, rel=0.03)


def test_one_code_is_neither_motion_nor_drift():
    values = np.repeat([0.0, 1], 250)[:, None]
    assert find_rests(values, 100, lsb=1) == [(0, 500)]
    assert len(find_rests(5 * values, 100, lsb=1)) == 2
    ramp = np.round(np.linspace(0, 1, 500) + np.random.default_rng(0).normal(0, 0.5, 500))[:, None]
    assert drift_of(ramp - ramp.mean()) > 0 and drift_of(ramp - ramp.mean(), 1) == 0


def test_a_small_spike_does_not_split_a_rest_beside_violent_motion():
    rng = np.random.default_rng(0)
    values = np.r_[rng.normal(0, 1, 1000), rng.normal(0, 1e-3, 1000)][:, None]
    values[1500] += 0.05
    assert find_rests(values, 100) == [(1020, 2000)]


def test_a_noisier_pose_is_still_unless_it_wanders():
    rng = np.random.default_rng(0)
    quiet, noise = list(rng.normal(0, 1e-3, (5, 500, 3))), rng.normal(0, 1e-2, (500, 3))
    assert is_only_noisier(noise, usual_wander(quiet), 1)
    assert not is_only_noisier(10 * noise, usual_wander(quiet), 1)
    assert not is_only_noisier(
        noise + 0.01 * np.sin(np.arange(500) / 80)[:, None], usual_wander(quiet), 1
    )
