"""`displacement` and `strapdown` give no narrow band for what nothing checks."""

import numpy as np
import pytest
from scipy import signal

from proofmass import Recording
from proofmass.testing import run_step

G, RATE = 9.80665, 100
NAMES = ["ax", "ay", "az", "gx", "gy", "gz"]


def pulse(time, start, length, square=False):
    """The acceleration that gains 1 m/s."""
    inside = (time > start - 1e-9) & (time < start + length - 1e-9)
    return inside * (1 if square else 1 - np.cos(2 * np.pi * (time - start) / length)) / length


def ride(time, changes, length, square=False):
    """Give the acceleration of changes of speed that sum to zero, and the distance covered."""
    acceleration = sum(gain * pulse(time, at, length, square) for at, gain in changes.items())
    return acceleration, -sum(at * gain for at, gain in changes.items())


def force(acceleration, axis, seed=0, noise=0.01, tilt=0.0):
    felt = np.outer(acceleration, np.eye(3)[axis])
    felt[:, 1] += G * np.sin(tilt)
    felt[:, 2] += G * np.cos(tilt)
    return felt + np.random.default_rng(seed).normal([0.05, -0.1, 0.03], noise, felt.shape)


def recorded(values, rate=RATE, time=None):
    names = NAMES[: values.shape[1]]
    stated = {name: "m/s^2" if name[0] == "a" else "rad/s" for name in names}
    clock = {"rate": rate} if time is None else {"time": time}
    return Recording.from_arrays(dict(zip(names, values.T, strict=True)), stated, **clock)


def with_gyroscope(values, seed=0, noise=1e-3):
    rates = np.random.default_rng([seed, 1]).normal([0.01, -0.005, 0.002], noise, values.shape)
    return np.hstack([values, rates])


def holds(quantity, axis, truth, widest):
    return abs(quantity.value[axis] - truth) < 3 * quantity.u[axis] < 3 * widest


TIME = np.arange(12 * RATE) / RATE
RAIL, RAIL_END = ride(TIME, {2: 0.4, 3: -0.4, 5.5: 0.3, 6.5: -0.3}, 0.5)


@pytest.mark.parametrize(("angle", "start"), [(1.0, 10.5), (1.5, 8.5), (0.06, 9)])
def test_a_sensor_that_is_picked_up_has_no_band_after_its_last_rest(angle, start):
    tilt = angle * np.clip((TIME - start) / 0.5, 0, 1)
    outcome = run_step("displacement", recorded(force(RAIL, 0, tilt=tilt)))
    found = outcome.value
    assert list(outcome.warnings) == ["turned"] and np.isnan(found["end_position"].value).all()
    assert np.isnan(found.tables["path"]["y"].u[start < TIME]).all()
    assert holds(found["last_rest_position"], 0, RAIL_END, 0.01)
    assert holds(found["peak"], 0, RAIL_END, 0.01)


@pytest.mark.parametrize("axes", [2, 3])
def test_a_slight_tilt_in_the_hand_widens_the_band(axes):
    tilt = 0.04 * np.sin(np.pi * np.clip(TIME - 10, 0, 2) / 1.3) ** 2
    outcome = run_step("displacement", recorded(force(RAIL, 0, tilt=tilt)[:, :axes]))
    assert list(outcome.warnings) == ["no_final_rest"]
    assert holds(outcome.value["end_position"], 1, 0, 1)


def test_handling_before_the_first_rest_moves_the_origin_there():
    tilt = 0.3 * np.clip(1 - TIME / 0.8, 0, 1) ** 2
    outcome = run_step("displacement", recorded(force(RAIL, 0, tilt=tilt)))
    assert list(outcome.warnings) == ["starts_later"]
    assert holds(outcome.value["end_position"], 1, 0, 0.01)


@pytest.mark.parametrize("axis", [0, 2])
def test_a_record_that_ends_in_a_straight_move_keeps_its_band(axis):
    outcome = run_step("displacement", recorded(force(RAIL + pulse(TIME, 11.3, 1), axis)))
    assert not outcome.warnings and outcome.value["end_position"].u.max() < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_acceleration_on_a_rail_is_no_turn(seed):
    acceleration, end = ride(TIME, {2: 0.4, 3: -0.4, 6: 0.6, 7.5: -0.6}, 0.5, square=True)
    outcome = run_step("displacement", recorded(force(acceleration, 0, seed, 0.03)))
    assert not outcome.warnings and holds(outcome.value["end_position"], 0, end, 0.02)


@pytest.mark.parametrize("noise", [0, 0.003, 0.008])
def test_one_step_of_the_converter_is_no_motion(noise):
    step, (acceleration, end) = 0.0383, ride(TIME, {2: 0.2, 3: -0.2, 6: 0.15, 7: -0.15}, 1)
    drifting = force(acceleration, 0, noise=noise) + 0.003 * TIME[:, None]
    outcome = run_step("displacement", recorded(np.round(drifting / step) * step))
    assert outcome.value.diagnostics["rests"] == 3 and not outcome.warnings
    assert holds(outcome.value["end_position"], 0, end, 0.03)


@pytest.mark.parametrize("step", ["displacement", "strapdown"])
@pytest.mark.parametrize("limit", [1.2, 0.7])
def test_clipping_is_named_and_widens_the_band(step, limit):
    values = force(RAIL, 0)
    values[:, 0] = values[:, 0].clip(-limit, limit)
    if step == "strapdown":
        outcome = run_step(step, recorded(with_gyroscope(values)), zero_velocity=True)
    else:
        outcome = run_step(step, recorded(values))
    assert "'ax' is clipped" in outcome.warnings["clipped"]
    assert holds(outcome.value["end_position"], 0, RAIL_END, 0.5)


def test_spikes_are_bridged_in_motion_and_at_rest():
    values = force(RAIL, 0)
    values[[100, 103, 215, 570], 0] += [9, -4, 2, 6]
    outcome = run_step("displacement", recorded(values))
    assert outcome.warnings["spikes"].startswith("4 lone samples")
    assert holds(outcome.value["end_position"], 0, RAIL_END, 0.01)


def test_a_gap_in_a_move_widens_the_band():
    kept = np.abs(TIME - 2.25) > 0.11
    values = with_gyroscope(force(RAIL, 0))[kept]
    end = run_step("strapdown", recorded(values, time=TIME[kept]), zero_velocity=True).value
    assert holds(end["end_position"], 0, RAIL_END, 0.1)


def test_the_delay_of_the_sensors_own_filter_is_in_the_band():
    values = force(RAIL, 0)
    values = G * np.eye(3)[2] + signal.lfilter(
        *signal.butter(2, 3, fs=RATE), values - G * np.eye(3)[2], axis=0
    )
    outcome = run_step("displacement", recorded(values[50:]))
    assert list(outcome.warnings) == ["low_passed"]
    assert holds(outcome.value.tables["path"]["x"], 225, 0.2, 0.05)  # at 2.75 s, gliding
    assert holds(outcome.value["end_position"], 0, RAIL_END, 0.01)


RIDES = {
    "long": ({4: 2, 64: -2}, 3, False),
    "jerky": ({4: 2, 24: -2}, 2.5, True),
    "gentle": ({4: 0.5, 34: -0.5}, 4, False),
    "creeping": ({4: 1.5, 20: -1.2, 27: -0.3}, 2, False),
    "up and down": ({4: 1, 14: -1, 22: -1, 40: 1}, 2, False),
}


@pytest.mark.parametrize("step", ["displacement", "strapdown"])
@pytest.mark.parametrize("name", RIDES)
def test_a_lift_that_glides_is_not_at_rest(step, name):
    time = np.arange((max(RIDES[name][0]) + 8) * 50) / 50
    acceleration, height = ride(time, *RIDES[name])
    values = force(acceleration, 2)
    if step == "strapdown":
        outcome = run_step(step, recorded(with_gyroscope(values), 50), zero_velocity=True)
    else:
        outcome = run_step(step, recorded(values, 50))
    assert not outcome.warnings
    assert holds(outcome.value["end_position"], 2, height, 0.02 * abs(height) + 0.3)


@pytest.mark.parametrize("step", ["displacement", "strapdown"])
def test_a_record_that_starts_in_a_glide_gets_no_narrow_band(step):
    values = force(-pulse(TIME, 6, 2), 2)  # it rose at 1 m/s, and so by 7 m
    if step == "strapdown":
        outcome = run_step(step, recorded(with_gyroscope(values)), zero_velocity=True)
    else:
        outcome = run_step(step, recorded(values))
    assert "ends_moving" in outcome.warnings and holds(outcome.value["end_position"], 2, 7, 20)


def test_a_glide_that_is_stated_as_a_rest_gets_no_narrow_band():
    time = np.arange(70 * 50) / 50
    acceleration, height = ride(time, {4: 1, 60: -1}, 2)
    values = recorded(with_gyroscope(force(acceleration, 2)), 50)
    outcome = run_step("strapdown", values, sections=[[0, 4], [6, 60], [62, 70]])
    end = outcome.value["end_position"]
    assert {"rests_refused", "inconsistent"} & set(outcome.warnings)
    assert not abs(end.value[2] - height) > 3 * end.u[2]


def test_the_band_holds_a_still_sensor_until_the_attitude_is_lost():
    values = with_gyroscope(force(np.zeros(600), 2)) - [0.05, -0.1, 0.03, 0, 0, 0]
    start = {"attitude_deg": [0, 0, 0], "velocity": [0, 0, 0], "bias_u": 0.001, "scale_u": 0}
    outcome = run_step("strapdown", recorded(values, 10), gravity=G, **start)
    height = outcome.value.tables["path"]["z"]
    assert "attitude_lost" in outcome.warnings and np.isnan(outcome.value["end_position"].u).all()
    assert np.all(np.abs(height.value[1:190]) < 2 * height.u[1:190]) and height.value[189] < -5
    assert np.isnan(height.u[220:]).all()


def test_strapdown_starts_after_handling_and_allows_for_the_drift_in_its_rest():
    values = with_gyroscope(force(RAIL * (TIME > 5), 0))
    values[:100, :3] += np.sin(9 * TIME[:100, None])
    values[:, 3] += 5e-4 * TIME
    outcome = run_step("strapdown", recorded(values))
    assert list(outcome.warnings) == ["starts_later", "drift"]
    assert holds(outcome.value["end_position"], 1, 0, 10)
