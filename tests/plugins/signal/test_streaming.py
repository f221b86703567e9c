"""What holds for every step from a recording to a recording."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from proofmass import Channel, DataError, Recording, Timebase, UsageError
from proofmass.testing import run_step
from proofmass_plugins.toolkit import streams

NEED_EVEN = {
    "zero-phase": ("butterworth", {"cutoff_hz": 20}),
    "causal": ("chebyshev2", {"cutoff_hz": 20, "zero_phase": False}),
    "high-pass": ("butterworth", {"cutoff_hz": 5, "kind": "high"}),
    "average": ("moving_average", {"window": 0.2}),
    "median": ("moving_median", {"window": 0.2}),
    "savgol": ("savitzky_golay", {"window": 0.2}),
    "differentiate": ("differentiate", {"window": 0.2, "order": 2}),
    "simpson": ("integrate", {"method": "simpson"}),
    "decimate": ("decimate", {"factor": 3}),
    "delay": ("remove_delay", {"delay": 0.0537}),
}
STEPS = NEED_EVEN | {
    "down": ("resample", {"rate_hz": 23}),
    "up": ("resample", {"rate_hz": 170}),
    "detrend": ("detrend", {}),
    "trim": ("trim", {"start": 3, "end": -2}),
    "units": ("convert_units", {"to": "mV"}),
}


def sample(rng, hole=None):
    values = rng.normal(size=3001)
    if hole:
        values[hole] = np.nan
    arrays = {"x": values, "x_u": np.full(3001, 0.5), "pose": np.repeat(["up", "down"], 1501)[1:]}
    recording = Recording.from_arrays(
        arrays, {"x": "V", "x_u": "V"}, rate=100, roles={"x": "sensor"}
    )
    return recording.replace(metadata={"file": "a.csv"})


@pytest.mark.parametrize("hole", [None, slice(1020, 1050)])
@pytest.mark.parametrize("case", STEPS)
def test_results_depend_on_neither_blocks_nor_pieces(case, hole, rng, in_blocks, monkeypatch):
    step, options = STEPS[case]
    recording = sample(rng, hole)
    whole = run_step(step, recording, **options).value.loaded()
    monkeypatch.setattr(streams, "_MOST_SAMPLES", 128)
    one, other = (run_step(step, in_blocks(recording, n), **options).value for n in (37, 1000))
    missing = 0.7 if step == "integrate" else 0.1  # an integral is unknown from the hole on
    assert np.isnan(whole["x"]).mean() <= (missing if hole else 0)
    np.testing.assert_array_equal(one["x"], other["x"])
    np.testing.assert_array_equal(one["x"], one.read()["x"])
    np.testing.assert_allclose(one["x"], whole["x"], rtol=1e-9, atol=1e-10)
    np.testing.assert_array_equal(one["pose"], whole["pose"])
    assert one.samples == whole.samples == len(one.time())
    assert one.channel("x").role == "sensor" and one.metadata["file"] == "a.csv"


@pytest.mark.parametrize("case", [*NEED_EVEN, "down", "up"])
def test_missing_samples_stay_missing_with_a_warning(case, rng):
    step, options = STEPS[case]
    outcome = run_step(step, sample(rng, slice(1000, 1100)), **options)
    time, lost = outcome.value.time(), np.isnan(outcome.value["x"])
    assert "'x'" in outcome.warnings["missing_samples"]
    assert lost[(time > 10.01) & (time < 10.9)].all() and not lost[time < 9.9].any()
    assert lost[time > 11.1].all() if step == "integrate" else not lost[time > 11.1].any()


@pytest.mark.parametrize("case", NEED_EVEN)
def test_uneven_sampling_is_refused(case, rng):
    step, options = NEED_EVEN[case]
    time = np.delete(np.arange(500) / 100, [200, 201, 202])
    with pytest.raises(DataError, match="`resample`"):
        run_step(step, Recording.from_arrays({"x": time}, time=time), **options)


@pytest.mark.parametrize("case", ["zero-phase", "causal", "average", "decimate", "down"])
def test_smoothing_leaves_an_uncertainty_alone(case, rng):
    step, options = STEPS[case]
    outcome = run_step(step, sample(rng), **options)
    assert set(outcome.value["x_u"]) == {0.5} and "uncertainty_kept" in outcome.warnings
    assert outcome.value.metadata["lowpass_hz"] <= 20


@pytest.mark.parametrize("case", ["high-pass", "differentiate", "simpson", "detrend"])
def test_an_uncertainty_that_would_be_untrue_is_dropped(case, rng):
    step, options = STEPS[case]
    outcome = run_step(step, sample(rng), **options)
    assert outcome.value.names == ["x", "pose"] and "uncertainty_dropped" in outcome.warnings


def test_only_signals_are_filtered(rng):
    values = rng.normal(size=300)
    recording = Recording.from_arrays(
        dict.fromkeys(("a", "b", "label"), values), rate=100, roles={"label": "extra"}
    )
    for options, changed in (({}, ["a", "b"]), ({"channels": ["2"]}, ["b"])):
        result = run_step("butterworth", recording, cutoff_hz=10, **options).value
        assert [n for n in result.names if not np.array_equal(result[n], values)] == changed
    for name in ("x_u", "pose"):
        with pytest.raises(UsageError, match="not a signal"):
            run_step("butterworth", sample(rng), cutoff_hz=10, channels=[name])


@pytest.mark.parametrize(
    ("step", "options"),
    [
        ("butterworth", {"cutoff_hz": 20}),
        ("decimate", {"factor": 10}),
        ("resample", {"rate_hz": 30}),
        ("integrate", {}),
        ("segment_windows", {"window": 1e6}),
    ],
)
def test_memory_does_not_grow_with_length(step, options, rng, monkeypatch):
    monkeypatch.setattr(streams, "_MOST_SAMPLES", 4096)
    block = {"x": rng.normal(size=5000)}
    short = Recording([Channel("x")], lambda names: [block] * 2, Timebase(100.0))

    def peak(recording):
        tracemalloc.start()
        value = run_step(step, recording, **options).value
        for _ in value.blocks() if isinstance(value, Recording) else ():
            pass
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(short)
    long, longer = (replace(short, source=lambda _, n=n: [block] * n) for n in (20, 80))
    assert peak(longer) - peak(long) < 8 * 300_000 / 20
