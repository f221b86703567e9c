"""What is computed block by block agrees with the plain formula, or with one block."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_interp_spline
from scipy.ndimage import map_coordinates

from proofmass import Dataset, Recording
from proofmass.testing import run_step
from proofmass_plugins.toolkit import blockwise, clocks, scratch
from proofmass_plugins.toolkit.clock_match.traces import Trace
from proofmass_plugins.toolkit.detection import chunks
from proofmass_plugins.vibration import pairs, sampling
from proofmass_plugins.vibration.burst.response import COEFFICIENTS, Excitation
from proofmass_plugins.vibration.burst.system import WhitenedSystem
from proofmass_plugins.vibration.simulation import burst_motion, hand_motion
from proofmass_plugins.vibration.slide import regression, timing


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def shrink(monkeypatch):
    def to_small_blocks():
        for module in (chunks, blockwise, clocks, regression, pairs):
            monkeypatch.setattr(module, "CHUNK", 1000)
        monkeypatch.setattr(blockwise, "_HELD_SAMPLES", 0)
        monkeypatch.setattr(scratch, "_MOST_IN_MEMORY", 0)

    return to_small_blocks


def test_a_spline_in_stretches_is_the_whole_spline(rng, shrink):
    shrink()
    time, values = np.cumsum(rng.uniform(0.5, 1.5, 5000)), rng.standard_normal(5000)
    values[990:1003] = np.nan
    wanted, known = rng.uniform(time[0], time[-1], 3000), np.isfinite(values)
    expected = make_interp_spline(time[known], values[known], k=5)(wanted)
    expected += 0 * np.interp(wanted, time, values)
    assert_allclose(clocks.interpolate(time, values[:, None], wanted, 5)[:, 0], expected, atol=1e-9)


def test_a_trace_gives_its_spline(rng):
    values, at = rng.standard_normal(50), np.r_[0, rng.uniform(0, 49, 200), 49]
    steps = (-1e-3, 0, 1e-3)
    expected = [map_coordinates(values, [at + step], order=5, mode="mirror") for step in steps]
    assert_allclose(Trace(0, 1, values, np.ones(50, bool)).at(at, steps), expected, atol=1e-12)


def test_the_ticks_of_jittered_stamps_do_not_depend_on_the_blocks(rng, shrink):
    ticks = np.delete(np.arange(6000.0), [700, *range(3000, 3100)])
    stamps, values = ticks + rng.normal(0, 0.1, len(ticks)), np.sin(ticks / 5)[:, None]
    whole = sampling.sample_times(stamps, 1.001, values)[0]
    shrink()
    assert_allclose(sampling.sample_times(stamps, 1.001, values)[0], whole)
    assert_allclose(whole, ticks, atol=0.01)


def test_the_burst_equations_lose_what_the_response_explains(rng, shrink):
    shrink()
    bins = np.flatnonzero(rng.random(300) < np.linspace(-1, 1, 300))
    excitation = Excitation(bins, bins / 20, 50 * rng.standard_normal((2, len(bins))))
    rows, variances = rng.standard_normal((5, 300)), rng.uniform(1, 2, 300)
    system = WhitenedSystem(rows, 4, rows[-1], variances, excitation)
    response = np.zeros((COEFFICIENTS, 300))
    response[:, bins] = excitation.columns(slice(None))
    response = np.hstack([response / np.sqrt(variances), np.eye(COEFFICIENTS)])
    left = np.pad(rows / np.sqrt(variances), [(0, 0), (0, COEFFICIENTS)])
    left -= left @ np.linalg.pinv(response) @ response
    blocks = [block for _, block in system.blocks()]
    assert_allclose(np.hstack([*blocks, system.prior_rows]), left, atol=1e-10)
    assert_allclose(system.triangle.T @ system.triangle, left @ left.T, atol=1e-9)


def test_the_slide_regression_is_the_plain_instrumental_estimate(rng, shrink):
    shrink()
    edges, index = np.r_[0, np.cumsum(rng.integers(80, 120, 30))], np.arange(4000)
    instruments, noise = rng.standard_normal((2, 2, 4000))
    columns, used = instruments + 0.3 * noise, (rng.random(4000) < 0.9) & (index < edges[-1])
    readings = 5 + [2, -1] @ columns + np.cumsum(rng.normal(0, 0.01, 4000))
    line = regression.instrumental_fit(
        lambda span: (list(columns[:, span]), list(instruments[:, span])), readings, used, edges
    )
    hats = np.array([np.interp(index, edges[::3], one) for one in np.eye(11)])
    z, x = (np.vstack([part, hats])[:, used] for part in (instruments, columns))
    values = np.linalg.solve(z @ x.T, z @ readings[used])[:2]
    assert_allclose(line.values, [np.mean((readings - values @ columns)[used]), *values])


def strokes(rng):
    time = np.arange(12_000) / 400
    acceleration, position = hand_motion(time, rng)
    sensor = np.interp(time - 0.004, time, acceleration) + rng.normal(0, 0.02, len(time))
    sensor[4990:5020] = np.nan
    return recorded(sensor, position, "m", 400)


def stepped_with_hum(rng):
    time = np.arange(4096) / 2000
    motion = np.concatenate([np.sin(2 * np.pi * hz * time) for hz in (21, 47, 130)])
    hum = 0.05 * np.sin(2 * np.pi * 50.1 * np.arange(len(motion)) / 2000)
    return recorded(motion + hum + rng.normal(0, 1e-3, len(motion)), motion, "m/s^2", 2000)


def random_motion(rng):
    motion = rng.standard_normal(8000)
    return recorded(motion + rng.normal(0, 0.01, len(motion)), motion, "m/s^2", 2000)


def recorded(sensor, reference, unit, rate):
    channels, roles = {"a": sensor, "r": reference}, {"a": "sensor", "r": "reference"}
    units = {"a": "m/s^2", "r": unit}
    return Dataset([Recording.from_arrays(channels, units, rate=rate, roles=roles)])


@pytest.mark.parametrize(
    ("step", "simulate"),
    [
        ("slide_fit", strokes),
        ("frequency_response", stepped_with_hum),
        ("frequency_response", random_motion),
    ],
)
def test_a_result_does_not_depend_on_the_blocks(step, simulate, rng, shrink):
    data = simulate(rng)
    whole = run_step(step, data).value
    shrink()
    in_blocks = run_step(step, data).value
    for name, table in whole.tables.items():
        for column in {"scale_factor", "delay", "magnitude", "phase"} & set(table.columns):
            assert_allclose(in_blocks.tables[name][column].value, table[column].value, 1e-7, 1e-9)
            assert_allclose(in_blocks.tables[name][column].u, table[column].u, 1e-6)
    if step == "slide_fit":
        assert_allclose(in_blocks.covariance, whole.covariance, 1e-6)


def test_a_burst_fit_from_a_file_is_that_in_memory(rng, shrink):
    time = np.arange(6000) / 1000
    motion = burst_motion(time, [(1, 1.5, 5.0), (3.5, 1.5, 9.0)], 10.0)[0]
    sensor = motion + 1e-3 * motion**2 + rng.normal(0, 1e-3, len(time))
    data = recorded(sensor, motion, "m/s^2", 1000)
    whole = run_step("burst_fit", data).value
    shrink()
    found = run_step("burst_fit", data).value
    assert np.all(np.abs(found.vector - whole.vector) < 1e-6 * np.sqrt(np.diag(whole.covariance)))


def test_a_long_slide_finds_its_delay_from_the_busiest_stretch(rng, monkeypatch):
    data = strokes(rng)
    exact = run_step("slide_fit", data).value
    monkeypatch.setattr(timing, "_MOST_SEARCHED", 600)
    found = run_step("slide_fit", data).value
    assert np.all(np.abs(found.vector - exact.vector) < 0.05 * np.sqrt(np.diag(exact.covariance)))
