import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import j1

from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.simulation.hopper import hops
from proofmass_plugins.motion.simulation.motions import hand_motion, walk
from proofmass_plugins.motion.strapdown.mechanisation import (
    first_state,
    increments,
    navigate,
    update_edges,
)
from proofmass_plugins.toolkit import rotations
from proofmass_plugins.toolkit.gravity import normal_gravity

LEVEL = [0, 0, 0, 1]
SPACE = Earth(gravity=0.0)


def integrate(time, rate, force, earth, start=LEVEL, velocity=(0, 0, 0), per_update=1, **options):
    edges = update_edges(len(time), per_update)
    steps = increments(time, rate, force, edges, **options)
    return navigate(steps, first_state(earth, start, velocity), earth), edges


@pytest.mark.parametrize("per_update", [1, 4, 20])
@pytest.mark.parametrize("earth", [Earth(), Earth(normal_gravity(60), 60)])
def test_a_perfect_sensor_stays_within_a_millimetre_over_20_s(earth, per_update):
    motion = hand_motion(np.random.default_rng(per_update))
    states, edges = integrate(
        motion.time,
        *motion.sensed(earth),
        earth,
        motion.attitude[0],
        motion.velocity[0],
        per_update,
    )
    assert np.ptp(motion.position) > 0.3
    assert np.linalg.norm(states[:, :3] - motion.position[edges], axis=1).max() < 1e-3


def test_leaving_out_the_earths_rate_costs_decimetres():
    motion, earth = hand_motion(np.random.default_rng(0), rate=500), Earth(9.82, 60)
    start = motion.attitude[0], motion.velocity[0]
    states, _ = integrate(motion.time, *motion.sensed(earth), Earth(9.82), *start)
    assert np.linalg.norm(states[-1, :3] - motion.position[-1]) > 0.3


@pytest.mark.parametrize("per_update", [1, 40])
@pytest.mark.parametrize("averaged", [False, True])
def test_pure_coning_drifts_at_its_analytic_rate(per_update, averaged):
    # Gyroscopes that read (a w cos wt, a w sin wt, 0) are those of a body that precesses.
    time, size, turn = np.arange(20001) / 2000, 0.01, 2 * np.pi * 25
    phase = turn * (time - averaged / 4000)
    gain = np.sinc(25 / 2000) if averaged else 1
    rate = gain * size * turn * np.column_stack([np.cos(phase), np.sin(phase), 0 * time])
    states, _ = integrate(time, rate, 0 * rate, SPACE, per_update=per_update, averaged=averaged)
    drift = np.linalg.norm(Rotation.from_quat(states[-1, 6:10]).as_rotvec()) / time[-1]
    assert drift == pytest.approx(turn * (np.hypot(1, size) - 1), rel=2e-5)


@pytest.mark.parametrize("per_update", [1, 40])
def test_pure_sculling_drifts_at_its_analytic_rate(per_update):
    time, size, push, turn = np.arange(20001) / 2000, 0.02, 30.0, 2 * np.pi * 25
    rate = np.outer(size * turn * np.cos(turn * time), [1, 0, 0])
    force = np.outer(push * np.sin(turn * time), [0, 1, 0])
    states, _ = integrate(time, rate, force, SPACE, per_update=per_update)
    assert states[-1, 5] / time[-1] == pytest.approx(push * j1(size), rel=2e-5)


def test_uneven_sampling_is_taken_as_it_is():
    rng = np.random.default_rng(1)
    motion = hand_motion(rng, 5)
    kept = np.r_[True, rng.random(len(motion.time) - 1) > 0.1]
    rate, force = (part[kept] for part in motion.sensed(Earth()))
    start = motion.attitude[0], motion.velocity[0]
    states, _ = integrate(motion.time[kept], rate, force, Earth(), *start)
    assert np.abs(states[:, :3] - motion.position[kept]).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rate", "increment"])
def test_a_fast_vehicle_agrees_with_python_ins(kind):
    pyins = pytest.importorskip("pyins")
    truth, imu = pyins.sim.generate_sine_velocity_motion(
        0.01, 300, [55, 37, 0], [60, -90, -0.5], [8, 8, 1], sensor_type=kind
    )
    steps = pyins.strapdown.compute_increments_from_imu(imu, kind)
    theirs = pyins.strapdown.Integrator(truth.iloc[0]).integrate(steps)
    from_ned = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    turned = from_ned * Rotation.from_euler(
        "xyz", theirs[["roll", "pitch", "heading"]], degrees=True
    )
    velocity = from_ned.apply(np.array(theirs[["VN", "VE", "VD"]]))
    values = imu.to_numpy() * (100 if kind == "increment" else 1)
    earth = Earth(normal_gravity(55), 55)
    start = turned[0].as_quat(), velocity[0]
    states, _ = integrate(
        imu.index.to_numpy(), values[:, :3], values[:, 3:], earth, *start, averaged=kind != "rate"
    )
    # Over these 32 km, transport rate alone is worth 0.3° and Coriolis 4 m/s.
    np.testing.assert_allclose(states[:, 3:6], velocity, atol=5e-4)
    np.testing.assert_allclose(states[:, 2], theirs["alt"], atol=0.05)
    np.testing.assert_allclose(np.degrees(states[:, 10]), theirs["lat"], atol=1e-6)
    assert (Rotation.from_quat(states[:, 6:10]) * turned.inv()).magnitude().max() < 1e-6


def test_angles_are_scipys():
    angles = np.random.default_rng(0).uniform(-1.5, 1.5, (20, 3)) * [2, 1, 2]
    theirs, ours = Rotation.from_euler("xyz", angles), rotations.from_angles(angles)
    np.testing.assert_allclose(rotations.to_level(ours, angles), theirs.apply(angles), atol=1e-12)
    np.testing.assert_allclose(rotations.to_angles(theirs.as_quat()), angles, atol=1e-12)


def test_simulated_accelerations_are_those_of_the_simulated_positions():
    rng = np.random.default_rng(0)
    hand, foot = hand_motion(rng, 3, rests=(1, 1)), walk(rng, 2, 2000, 1)
    pairs = [(m.position, m.acceleration) for m in (hand, foot)] + [hops(rng, 2, 2000)[1:]]
    for position, acceleration in pairs:
        differenced = np.diff(position, 2, axis=0) * 2000**2
        np.testing.assert_allclose(differenced, acceleration[1:-1], atol=0.02)
        assert np.abs(acceleration[[0, -1]]).max() < 1e-9
    assert abs(pairs[-1][0][-1]) < 1e-3


def test_hand_motion_has_the_stated_size_and_band():
    motion = hand_motion(np.random.default_rng(0), 200, 100, acceleration=2, angular_rate=0.5)
    np.testing.assert_allclose(motion.acceleration.std(axis=0), 2, rtol=0.1)
    np.testing.assert_allclose(motion.angle_rates.std(axis=0), 0.5, rtol=0.15)
    power = np.abs(np.fft.rfft(motion.acceleration[:, 0] * np.hanning(20001))) ** 2
    assert power[int(12.5 * 200) :].sum() < 1e-9 * power.sum()
