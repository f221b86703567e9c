"""Jitter, lost samples, stalls and spikes in a vibration."""

import numpy as np
import pytest

from proofmass import Recording
from proofmass.testing import run_step
from proofmass_plugins.vibration.repair import bridged, spike_rows
from proofmass_plugins.vibration.sampling import sample_times
from proofmass_plugins.vibration.simulation import burst_motion

RATE, SQUARE = 640.0, 1e-3


@pytest.mark.parametrize(
    ("jitter", "lost", "restart", "really"),
    [(0.12, 0.01, 0, False), (0.1, 0.01, 0.4, False), (0.6, 0, 0, False), (0.1, 0.01, 0, True)],
)
def test_the_signal_tells_when_it_was_sampled(jitter, lost, restart, really):
    rng, rows = np.random.default_rng(0), np.arange(6000)
    rows = rows[(rng.random(6000) >= lost) & ((rows // 500 != 5) | (not lost))]
    ticks = (rows + restart * (rows > 2500)) / RATE
    stamps = ticks + jitter * rng.standard_normal(len(rows)) / RATE
    true = stamps if really else ticks
    values = np.sin(63 * true) + rng.normal(0, 1e-3, len(rows))
    time, _ = sample_times(stamps, 1.002 * RATE, values[:, None])
    assert np.abs(time - true).max() * RATE < 0.05 * (1 + jitter) / 2


def test_spikes_smaller_than_the_vibration_are_bridged_but_a_kink_and_a_knock_stay():
    time = np.arange(3000) / RATE
    clean = 10 * np.sin(63 * time) * (time > 32 * np.pi / 63)
    clean[200:206] += 25 * np.hanning(6)
    spoilt = clean.copy()
    spoilt[[500, 2000]] += 2.5
    spoilt[2500:2503] = np.nan
    assert spike_rows(spoilt, 0.0).tolist() == [500, 2000]
    assert bridged(spoilt) == pytest.approx(clean, abs=1e-4)


@pytest.mark.parametrize("step", ["burst_fit", "burst_kalman"])
def test_a_burst_test_takes_jitter_lost_samples_and_a_stall(step):
    rng, rows = np.random.default_rng(1), np.arange(6400)
    rows = rows[(rng.random(6400) > 0.01) & (rows // 400 != 6)]
    true, velocity, _ = burst_motion(rows / RATE, [(1, 2, 6.0), (4.5, 4, 9.0)], 10.0)
    channels = {"sensor": true + SQUARE * true**2 + rng.normal(0, 1e-3, len(rows)), "ref": velocity}
    stamps = (rows + rng.normal(0, 0.1, len(rows))) / RATE
    outcome = run_step(
        step, Recording.from_arrays(channels, {"sensor": "m/s^2", "ref": "m/s"}, time=stamps)
    )
    assert list(outcome.warnings) == ["resampled"]
    assert outcome.value["vre_per_g2_rms"].value == pytest.approx(9806.65, rel=0.005)
    assert outcome.value["c"].value[1] == pytest.approx(1, abs=3e-5)
