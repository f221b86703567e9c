"""A long run is reduced in chunks, which gives what the plain formulas give on whole arrays."""

import numpy as np
import pytest

from proofmass import Dataset, Recording
from proofmass.fitting import StateSpace, kalman_filter
from proofmass.testing import run_step
from proofmass_plugins.calibration.turntable import kalman
from proofmass_plugins.calibration.turntable.mountings import parse_mounting
from proofmass_plugins.calibration.turntable.simulation import Turntable
from proofmass_plugins.calibration.turntable.speed import measured_speed
from proofmass_plugins.toolkit.detection import chunks
from proofmass_plugins.toolkit.kernels import savgol
from proofmass_plugins.toolkit.sample_clock import even_times, running_median
from proofmass_plugins.toolkit.simulation.sensor import Sensor

RATE, PER_REV, SPEEDS = 200.0, 8192, [0, 30, 60, -30]


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK", 97)


def spun(axis, rng):
    sensor = Sensor(np.eye(3) / 0.04, np.full(3, 1.5), noise=1e-3)
    return Turntable(RATE).run(sensor, parse_mounting(axis, None, True), SPEEDS, rng, True)


@pytest.mark.parametrize("own_samples", [True, False])
def test_the_motion_is_that_of_the_whole_unwrapped_count(small_chunks, own_samples):
    time = np.arange(2000) / RATE
    counts = np.floor(3e4 * time + 4e3 * np.sin(time))
    recording = Recording.from_arrays(
        {"encoder": counts % 2**16}, "count", rate=RATE, roles={"encoder": "reference"}
    )
    at = time if own_samples else np.random.default_rng(0).uniform(-1, 11, 500)
    found = measured_speed(recording, None if own_samples else at, PER_REV, 1.0, True)
    angle = 2 * np.pi * counts / PER_REV
    plain = np.gradient(angle) * RATE, savgol(angle, 21, 2, 1, RATE), angle
    for ours, theirs in zip((found.measured, found.smooth, found.angle), plain, strict=True):
        np.testing.assert_allclose(ours, np.interp(at, time, theirs, np.nan, np.nan), atol=1e-9)
    assert found.angle_noise == pytest.approx(np.sqrt(np.mean(np.diff(angle, 3) ** 2) / 20))


def test_the_clock_counts_lost_samples_across_chunks(small_chunks):
    rng = np.random.default_rng(0)
    ticks = np.flatnonzero(rng.random(2000) > 0.01)
    stamps = (ticks + rng.uniform(-0.2, 0.2, len(ticks))) / RATE
    np.testing.assert_allclose(even_times(stamps) * RATE, ticks, atol=0.02)


def test_the_running_median_is_that_of_five(small_chunks):
    values = np.random.default_rng(0).integers(0, 9, 500).astype(float)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, "edge"), 5)
    np.testing.assert_array_equal(running_median(values), np.median(windows, axis=1))


@pytest.mark.parametrize("commanded", [False, True])
def test_plateaus_do_not_depend_on_the_chunks(monkeypatch, commanded):
    rng = np.random.default_rng(0)
    if commanded:  # one log about two axes
        parts = [spun(axis, rng).read(["gx", "gy", "gz"]) for axis in ("+x", "+z")]
        arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        log, options = Recording.from_arrays(arrays, "V", rate=RATE), {"speeds_rpm": SPEEDS * 2}
    else:  # with jitter and lost samples
        whole = spun("+z", rng)
        kept = rng.random(whole.samples) > 0.01
        stamps = whole.time() + rng.uniform(-0.2, 0.2, whole.samples) / RATE
        arrays, units = whole.read(), {c.name: c.unit for c in whole.channels}
        arrays = {name: values[kept] for name, values in arrays.items()}
        log = Recording.from_arrays(arrays, units, time=stamps[kept])
        options = {"counts_per_rev": PER_REV}

    def means():
        table = run_step("turntable_plateaus", Dataset([log]), sensor="gyroscope", **options).value
        names = ["speed", "reading_x", "reading_z"]
        return np.hstack([table.array(names), table.uncertainties(names)])

    expected = means()
    monkeypatch.setattr(chunks, "CHUNK", 97)
    np.testing.assert_allclose(means(), expected, rtol=1e-7, atol=1e-12)


def test_an_update_by_a_mean_is_an_update_by_each_of_its_samples():
    rng, variance = np.random.default_rng(0), np.array([1.0, 2.0, 0.5])
    samples, observation = rng.normal(size=(50, 3)), np.kron([0.3, -1, 0, 1], np.eye(3))
    start = np.zeros(12), 10 * np.eye(12)
    model = StateSpace(np.eye(12), np.zeros((12, 12)), observation, np.tile(variance, (50, 1)))
    each = kalman_filter(model, samples, *start)
    state, covariance = kalman._updated(*start, observation, samples.mean(axis=0), variance / 50)
    np.testing.assert_allclose(state, each.next_state, atol=1e-10)
    np.testing.assert_allclose(covariance, each.next_covariance, atol=1e-10)
