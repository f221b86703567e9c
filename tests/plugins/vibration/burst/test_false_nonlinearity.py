"""What passes for nonlinearity: a shaker's harmonics, sweeps, and a distorted reference."""

import numpy as np
import pytest

import proofmass
from proofmass import DataError, Recording
from proofmass.testing import run_step
from proofmass_plugins.toolkit.simulation.files import write_raw

RATE, STEPS = 400.0, ["burst_fit", "burst_kalman"]


def sweep(seconds=30, hz=(10, 11), rest=1.0, response=np.ones_like, square=0.0, power=0, rng=0):
    """A sweep with harmonics of 5 and 2 %. ``response`` is the sensor's, by frequency in Hz."""
    rng, time = np.random.default_rng(rng), np.arange(seconds * RATE) / RATE
    frequency = np.interp(time, [0, seconds], hz)
    phase = 2 * np.pi * np.cumsum(frequency) / RATE
    edge = np.clip((np.minimum(time, seconds - time) - rest) / 0.2, 0, 1)
    true = 3 * (frequency / hz[1]) ** power * np.sin(np.pi / 2 * edge) ** 2
    true *= np.sin(phase) + 0.05 * np.sin(2 * phase + 1) + 0.02 * np.sin(3 * phase + 2)
    size = 2 * len(time)
    felt = np.fft.irfft(np.fft.rfft(true, size) * response(np.fft.rfftfreq(size, 1 / RATE)))
    felt = felt[: len(time)]
    noise = rng.normal(0, 1e-3, (2, len(time)))
    return {"sensor": felt + square * felt**2 + noise[0], "ref": true + noise[1]}


def second_order(hz, damping):
    return lambda f: 1 / (1 - (f / hz) ** 2 + 2j * damping * f / hz)


def fit(channels, step="burst_fit"):
    return run_step(step, Recording.from_arrays(channels, "m/s^2", rate=RATE))


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    "made",
    [
        {"response": second_order(80, 0.1)},
        {"response": second_order(45, 0.7), "power": 2},
        {"response": second_order(150, 0.3), "hz": (8, 25), "power": 1},
        {"response": lambda f: 1 / (1 + 1j * f / 60), "square": 2e-3},
    ],
    ids=["resonance", "low-pass", "wide", "nonlinear"],
)
def test_an_uneven_response_is_no_rectification(step, made):
    outcome = fit(sweep(**made), step)
    vre, c = outcome.value["vre_per_g2_rms"], outcome.value["c"]
    # Taken for distortion, 4 % of the second harmonic would be 13,000 µg/g².
    assert abs(vre.value - 9.80665e6 * made.get("square", 0)) < 3 * vre.u < 3000
    assert abs(c.value[1] - 1) < 3 * c.u[1] < 0.1
    assert list(outcome.warnings) == ["response_not_flat"]


def test_a_flat_response_keeps_the_scale_narrow_and_gives_no_warning():
    outcome = fit(sweep(square=2e-3, power=2))
    assert not outcome.warnings
    assert abs(outcome.value["c"].value[1] - 1) < 3 * outcome.value["c"].u[1] < 1e-3
    assert outcome.value["vre_per_g2_rms"].value == pytest.approx(19613, rel=0.03)
    second = outcome.value.tables["harmonics"]["before"].value[0]
    assert second == pytest.approx(2e-3 * outcome.value["amplitude"].value ** 2 / 2, rel=0.1)


def test_with_no_rest_the_shakers_harmonic_widens_the_vre():
    outcome = fit(sweep(rest=-1, response=second_order(80, 0.1)))
    assert "no_burst" in outcome.warnings
    assert abs(outcome.value["vre"].value) < 2 * outcome.value["vre"].u


def test_a_resonance_near_the_bursts_withholds_the_polynomial():
    outcome = fit(sweep(response=second_order(25, 0.05)))
    assert "resonance" in outcome.warnings["response_not_flat"]
    assert np.isnan([*outcome.value["c"].value, outcome.value["vre"].value]).all()


def distorted(rest):
    """A linear sensor on a pure sine, whose reading has a second harmonic but no shift."""
    rng, time = np.random.default_rng(2), np.arange(30 * RATE) / RATE
    level = np.sin(np.pi / 2 * np.clip((np.minimum(time, 30 - time) - rest) / 0.3, 0, 1)) ** 2
    true = 3 * level * np.sin(60 * time)
    sensor = true + 0.01 * level**2 * np.cos(120 * time)
    return {"sensor": sensor + rng.normal(0, 2e-3, len(time)), "ref": true}


@pytest.mark.parametrize(
    ("step", "rest"), [("burst_fit", 0.08), ("burst_fit", 2.0), ("burst_kalman", 0.3)]
)
def test_a_vre_that_the_shift_contradicts_is_withheld(step, rest):
    outcome = fit(distorted(rest), step)
    found = outcome.value
    assert "withheld" in outcome.warnings["vre_left"]
    assert "no_burst" not in outcome.warnings
    assert np.isnan([found["vre"].value, found["vre_per_g2_rms"].u, *found["c"].value[2:]]).all()
    assert abs(found["vre_measured"].value) < 3 * found["vre_measured"].u < 5e-3
    assert abs(found["c"].value[1] - 1) < 3 * found["c"].u[1] < 3e-3


def test_a_withheld_polynomial_is_reported_but_cannot_be_used(tmp_path):
    data = tmp_path / "log.csv"
    write_raw(data, Recording.from_arrays(distorted(2.0), "m/s^2", rate=RATE))
    proofmass.run("burst", data, skip=["report"], out=tmp_path / "fit")
    settings = {"calibration": str(tmp_path / "fit" / "calibration.json")}
    for recipe in ("apply", "vre"):
        with pytest.raises(DataError, match="withheld"):
            proofmass.run(recipe, data, settings={**settings, "channels": "sensor"})


def test_a_slight_contradiction_widens_the_vre_and_the_saved_polynomial():
    channels = distorted(2.0)
    channels["sensor"] += 0.06 * channels["ref"] ** 2  # a true VRE, 27 times the false one
    outcome = fit(channels)
    vre, c = outcome.value["vre"], outcome.value["c"]
    assert "widened" in outcome.warnings["vre_left"]
    assert abs(vre.value - 0.06 * outcome.value["amplitude"].value ** 2 / 2) < 2 * vre.u < 0.03
    assert c.u[2] == pytest.approx(vre.u / 4.5, rel=0.2)


def test_handling_is_left_out():
    channels = sweep(rest=3, square=2e-3)
    time = np.arange(600) / RATE
    channels["sensor"][:600] += 0.5 * np.sin(11 * time) * np.cos(time)
    outcome = fit(channels)
    assert list(outcome.warnings) == ["disturbed"]
    assert outcome.value["vre_per_g2_rms"].value == pytest.approx(19613, rel=0.02)
