"""A sensor and its reference on two clocks, in two files or in one."""

from dataclasses import replace

import numpy as np
import pytest

import proofmass
from proofmass import Dataset, Recording
from proofmass.testing import check_coverage, run_step
from proofmass_plugins.vibration.simulation import burst_motion, hand_motion

BURSTS, UNITS = [(1, 2, 6.0), (4.5, 3, 9.0), (9, 1.5, 8.0)], ("m/s^2", "m/s", "m")
DELAY, SQUARE = 3e-4, 1e-3


def logged(role, values, unit, rate, start=None, t0=0.0):
    recording = Recording.from_arrays(
        {role: values}, unit, rate=rate, name=role, roles={role: role}
    )
    return recording.replace(timebase=replace(recording.timebase, start=start, t0=t0))


def shaker(offset=0.0, skew=0.0, kind=2, bursts=BURSTS, starts=(None, None), t0=0.0, rng=0):
    """The reference's clock is right, and shows ``offset + (1 + skew) t`` at the sensor's t."""
    rng, time = np.random.default_rng(rng), np.arange(12 * 640) / 640
    sensed = burst_motion((1 + skew) * time - DELAY, bursts, 10.0)[0]
    readings = sensed + SQUARE * sensed**2 + rng.normal(0, 1e-3, len(time))
    reference = burst_motion(np.arange(12 * 800) / 800 - offset, bursts, 10.0)[kind]
    return Dataset(
        [
            logged("sensor", readings, "m/s^2", 640, starts[0]),
            logged("reference", reference, UNITS[kind], 800, starts[1], t0),
        ]
    )


def within(quantity, truth, largest_u=np.inf):
    return abs(quantity.value - truth) < 4 * quantity.u < 4 * largest_u


@pytest.mark.parametrize("step", ["burst_fit", "burst_kalman"])
@pytest.mark.parametrize(("kind", "offset", "t0"), [(0, -0.4, 0.0), (2, 0.7, 500.0)])
def test_offset_and_skew_leave_the_polynomial_right(step, kind, offset, t0):
    outcome = run_step(step, shaker(offset, 400e-6, kind, t0=t0))
    found = outcome.value
    assert within(found["clock_skew"], 400, 1)
    assert within(found["delay"], DELAY - offset - t0, 1e-5)
    assert found["c"].value[1] == pytest.approx(1, abs=3e-5)  # unscaled, a position is 8e-4 off
    assert within(found["vre"], SQUARE * 9**2 / 2, 2e-4)
    assert not outcome.warnings


@pytest.mark.parametrize("bursts", [BURSTS, [(1 + 2 * k, 1, 9.0) for k in range(5)]])
def test_a_shared_trigger_overrules_computer_clocks_that_differ(bursts):
    starts = "2024-05-01T10:00:00", "2024-05-01T10:00:02.130"
    outcome = run_step("burst_fit", shaker(bursts=bursts, starts=starts))
    assert within(outcome.value["delay"], DELAY, 1e-5)
    assert "clocks_differ" in outcome.warnings


def test_a_steady_sine_leaves_the_offset_ambiguous_but_not_the_skew():
    outcome = run_step("burst_fit", shaker(0.33, -80e-6, bursts=[(-5, 30, 9.0)]))
    assert "offset_ambiguous" in outcome.warnings
    assert np.isnan(outcome.value["clock_offset"].u)
    assert within(outcome.value["clock_skew"], -80, 1)
    assert outcome.value["vre"].value == pytest.approx(SQUARE * 9**2 / 2, rel=0.01)


def swept(skew=0.0, top=11.0, resonance_hz=np.inf):
    """One file of a linear sensor in a distorted sweep, with rests of a sixtieth at each end."""
    rng, time = np.random.default_rng(1), np.arange(60 * 400) / 400

    def motion(t, resonance_hz=np.inf):
        phase, frequency = 2 * np.pi * (10 * t + (top - 10) * t**2 / 120), 10 + (top - 10) * t / 60
        total = 0
        for harmonic, size in ((1, 1.5), (2, 0.03)):
            ratio = harmonic * frequency / resonance_hz
            total += size * np.sin(harmonic * phase - np.arctan2(1.4 * ratio, 1 - ratio**2))
        return total * (np.tanh((t - 1.2) / 0.05) - np.tanh((t - 58.8) / 0.05)) / 2

    both = {"sensor": motion((1 + skew) * time, resonance_hz), "ref": motion(time)}
    noisy = {name: values + rng.normal(0, 3e-3, len(time)) for name, values in both.items()}
    return Recording.from_arrays(noisy, "m/s^2", rate=400)


def test_a_skew_within_one_file_is_no_rectification():
    outcome = run_step("burst_fit", swept(60e-6))
    assert list(outcome.warnings) == ["clock_skew"]
    assert within(outcome.value["clock_skew"], 60, 1)
    assert within(outcome.value["vre_per_g2_rms"], 0, 2000)  # as well as the rests show it
    assert len(outcome.value.tables["bursts"]) == 1


@pytest.mark.parametrize("made", [{}, {"top": 30.0, "resonance_hz": 60.0}])
def test_one_clock_has_no_skew_even_if_the_sensor_lags_more_as_the_sweep_rises(made):
    outcome = run_step("burst_fit", swept(**made))
    assert "clock_skew" not in [*outcome.value.derived, *outcome.warnings]


def strokes(offset, skew, rng=0, scale=0.2):
    rng, time, own = np.random.default_rng(rng), np.arange(6000) / 400, np.arange(7500) / 500
    acceleration, position = hand_motion(np.r_[(1 + skew) * time, own - offset], rng)
    readings = 2.5 + scale * acceleration[:6000] + rng.normal(0, 2e-3, 6000)
    return [
        logged("sensor", readings, "V", 400),
        logged("reference", np.round(1e6 * position[6000:]), "um", 500),
    ]


def test_a_slide_keeps_its_scale_on_two_clocks():
    outcome = run_step("slide_fit", Dataset(strokes(4.2, -450e-6)))
    scale = outcome.value["scale_factor"]  # a skew would count twice: 1.8e-4
    assert within(scale, 0.2, 4e-5) and scale.value == pytest.approx(0.2, abs=2e-5)
    assert within(outcome.value["clock_skew"], -450, 20)
    assert not outcome.warnings


def test_the_files_of_an_alignment_pair_off():
    angles = [-6, 0, 6]
    pairs = [strokes(k - 1.3, 3e-4, k, 0.2 * np.cos(np.radians(a))) for k, a in enumerate(angles)]
    data = Dataset(pair[side] for side in (1, 0) for pair in pairs)
    runs = run_step("slide_runs", data, angle=angles).value
    assert runs["scale_factor"].value == pytest.approx(0.2 * np.cos(np.radians(angles)), abs=5e-5)
    assert runs["clock_skew"].value == pytest.approx(300, abs=30)


def test_self_heating_takes_two_loggers():
    time, loads = np.arange(400 * 100) / 100, [(40, 70, 30.0), (220, 50, 20.0)]
    heat = sum(
        peak**2 / 2 * way * np.exp(-np.maximum(time - at, 0) / 20)
        for start, duration, peak in loads
        for way, at in ((-1, start + 0.25), (1, start + duration - 0.25))
    )
    readings = burst_motion((1 + 1e-4) * time, loads, 4.0)[0] + 5e-6 * heat
    readings += np.random.default_rng(0).normal(0, 3e-4, len(time))
    reference = burst_motion(time - 7.3, loads, 4.0)[0]
    data = [logged("sensor", readings, "m/s^2", 100), logged("reference", reference, "m/s^2", 100)]
    found = run_step("self_heating", Dataset(data)).value
    assert within(found["clock_skew"], 100, 1)
    assert within(found["time_constant"], 20, 1)
    assert within(found["bias_gain"], 5e-6, 2e-7)


def test_two_real_loggers_without_names(field_data):
    files = {"ref*": {"time": 1, "reference": 2}, "sen*": {"time": 1, "channels": 2}}
    settings = {"files": files, "unit": "g", "reference_unit": "g"}
    found = proofmass.run(
        "burst", field_data / "shaker" / "two_loggers", settings=settings, skip=["report", "save"]
    )["compensation"]
    assert found["clock_offset"].value == pytest.approx(-0.38, abs=0.005)
    assert found["clock_skew"].value == pytest.approx(17, abs=0.5)
    readings = 1.4 * np.sin(np.linspace(0, 2 * np.pi, 100, endpoint=False))
    gain = readings.std() / np.polyval(found["c"].value[::-1], readings).std()
    assert gain == pytest.approx(0.992, abs=0.001)
    # The harmonics alone would give 0.0038 m/s², which the rests contradict.
    assert abs(found["vre"].value - found["vre_measured"].value) < found["vre"].u < 1e-3
    assert found["amplitude"].value < 1.6  # that of the sweep, not of the shocks at its ends


@pytest.mark.slow
def test_the_intervals_of_a_slide_cover_on_two_clocks():
    def lab(rng):
        offset, skew = rng.uniform(-2, 2), rng.uniform(-2e-4, 2e-4)
        found = run_step("slide_fit", Dataset(strokes(offset, skew, rng))).value
        return found, {"scale_factor": 0.2, "clock_skew": 1e6 * skew, "delay": -offset}

    check_coverage(lab)
