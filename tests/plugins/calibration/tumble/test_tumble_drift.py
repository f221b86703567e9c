import numpy as np
import pytest

import proofmass
from proofmass import Recording
from proofmass.testing import run_step
from proofmass_plugins.toolkit.simulation.files import write_raw

G = 9.80665
ANGLES = np.arange(0.0, 360, 15)
TRUTH = {"O": 2.9, "K": 0.026, "misalignment": 2e-4}
MILLI_G = 0.026e-3 * G


def output(angles, K2=0.0, K3=0.0):
    along, across = -G * np.cos(np.radians(angles)), -G * np.sin(np.radians(angles))
    return 2.9 + 0.026 * along + 2e-4 * across + K2 * along**2 + K3 * along**3


def settling(progress, milli_g):
    bias = milli_g * MILLI_G * np.exp(-3 * progress)
    return bias - bias.mean()


def log(rng, milli_g=0.0, angles=ANGLES, **terms):
    reached = np.repeat(angles + 0.01 * rng.standard_normal(len(angles)), 100)
    volts = output(reached, **terms) + settling(np.linspace(0, 1, len(reached)), milli_g)
    volts += 0.5 * MILLI_G * rng.standard_normal(len(reached))
    return {"angle": np.repeat(angles, 100), "out": volts}


def fit(arrays, **settings):
    poses = run_step("tumble_poses", Recording.from_arrays(arrays, {"out": "V"}, rate=25)).value
    return run_step("tumble", poses, **settings)


def holds(calibration):
    bounds = {name: np.ravel(calibration[name].interval95) for name in TRUTH}
    return [bounds[name][0] <= value <= bounds[name][1] for name, value in TRUTH.items()]


def test_a_warm_up_is_named_and_covered_and_no_term_is_invented():
    outcomes = [fit(log(np.random.default_rng(seed), 3)) for seed in range(8)]
    assert np.sum([holds(outcome.value) for outcome in outcomes], axis=0).min() >= 7
    assert all("drift" in outcome.warnings for outcome in outcomes)
    assert sum("missing_term" in outcome.warnings for outcome in outcomes) <= 1


def test_nonlinearity_is_not_taken_for_drift_and_its_bias_is_covered():
    outcome = fit(log(np.random.default_rng(0), K2=0.026 * 2e-3 / G, K3=0.026 * 3e-4 / G**2))
    assert list(outcome.warnings) == ["missing_term"]
    assert all(holds(outcome.value))


@pytest.mark.parametrize("first", [0, 11])
def test_a_table_sorted_by_angle_drifts_in_the_order_of_its_times(tmp_path, first):
    rng = np.random.default_rng(0)
    times = 30.0 * ((7 * np.arange(24) + first) % 24)
    volts = output(ANGLES) + settling(times / times.max(), 3)
    volts += 0.05 * MILLI_G * rng.standard_normal(24)
    found = []
    for name, rows in (("by_angle", np.arange(24)), ("by_time", np.argsort(times))):
        cells = np.column_stack([times, ANGLES, volts])[rows]
        header = "time (s),angle (deg),out (V)"
        np.savetxt(tmp_path / f"{name}.csv", cells, "%.12g", ",", header=header, comments="")
        result = proofmass.run("tumble", tmp_path / f"{name}.csv", skip=["report"])
        assert "drift" in {warning.code for warning in result.warnings}
        found.append(result["calibration"]["K"].u)
    assert found[0] == pytest.approx(found[1], rel=0.01)


def test_a_return_to_the_first_angle_shows_drift_that_four_angles_hide():
    def fitted(angles):
        # At the quarter turns these biases are just a change of offset, scale and misalignment.
        volts = output(angles) + MILLI_G * np.array([0, 0, 1, 1, 2])[: len(angles)]
        arrays = {"angle": angles, "out": volts, "out_u": np.full(len(angles), 0.05 * MILLI_G)}
        recording = Recording.from_arrays(arrays, {"out": "V", "out_u": "V"})
        return run_step("tumble", run_step("tumble_poses", recording).value, angle_tolerance_deg=0)

    assert not fitted(np.arange(0.0, 360, 90)).warnings
    returned = fitted(np.arange(0.0, 361, 90))
    assert returned.warnings
    assert all(holds(returned.value)[1:])


def test_undithered_rounding_is_named_and_covered(tmp_path):
    step = 3.9 * MILLI_G
    arrays = log(np.random.default_rng(0))
    volts = output(arrays["angle"]) + 0.05 * step * np.random.default_rng(1).standard_normal(2400)
    arrays["out"] = step * np.round(volts / step)
    write_raw(tmp_path / "log.csv", Recording.from_arrays(arrays, {"out": "V"}, rate=25), 12)
    result = proofmass.run("tumble", tmp_path, skip=["report"])
    assert "undithered" in {warning.code for warning in result.warnings}
    assert all(holds(result["calibration"]))


def test_like_positions_share_their_noise_and_a_noisier_one_keeps_its_own():
    rng = np.random.default_rng(0)
    angles, sizes = np.repeat(ANGLES, 100), np.repeat(np.where(ANGLES == 90, 2.5, 1), 100)
    filtered = np.convolve(rng.standard_normal(2407), np.ones(8) / 8, "valid")
    arrays = {"angle": angles, "out": output(angles) + MILLI_G * sizes * filtered}
    recording = Recording.from_arrays(arrays, {"out": "V"}, rate=25)
    u = run_step("tumble_poses", recording).value["reading"].u[:, 0] / (MILLI_G / 10)
    assert u[ANGLES != 90] == pytest.approx(1, rel=0.3)
    assert u[ANGLES == 90] > 1.5
