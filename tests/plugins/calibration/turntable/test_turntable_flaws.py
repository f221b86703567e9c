"""The turntable methods on flawed sensors and loggers, and what they assume of the rig."""

from dataclasses import replace

import numpy as np
import pytest

from proofmass import DataError, Recording
from proofmass.testing import run_step
from tests.plugins.calibration.turntable.test_turntable import (
    OFFSET,
    RADIUS,
    RIG,
    A,
    G,
    assert_true,
    calibrate,
    profile,
    run,
    six,
)

EXACT = {"radius": RADIUS, "radius_tolerance": 0, "tilt_deg": 0}
GYRO = {"sensor": "gyroscope", "mountings": "+z"}


def logged(even, jitter=0.0, drops=0.0, stall=(0, 0), seed=0):
    """Lose rows of a recording, and stamp the others late or early by a share of a sample."""
    rng, time = np.random.default_rng(seed), even.time()
    kept = (rng.random(len(time)) >= drops) & ~((time > stall[0]) & (time < stall[1]))
    stamps = time + rng.normal(0, jitter, len(time)).clip(-0.49, 0.49) / even.rate
    columns = {name: values[kept] for name, values in even.read().items()}
    units = {channel.name: channel.unit for channel in even.channels}
    return Recording.from_arrays(columns, units, time=stamps[kept], name=even.name)


def gyroscope(bias=lambda time: 0, cubic=0.0, gain=1.0, seed=0):
    time, angle, speed, _ = profile([0, 20, 45, -20, -45, 0])
    noise = np.random.default_rng(seed).normal(0, 1e-3, len(time))
    raw = gain * speed + cubic * speed**3 + bias(time) + noise
    return Recording.from_arrays({"gz": raw, "table": angle}, {"gz": "V", "table": "rad"}, rate=100)


def holds(quantity, truth):
    low, high = quantity.interval95
    return bool(np.all((low <= truth) & (truth <= high)))


@pytest.mark.parametrize("fit", ["turntable_fit", "turntable_kalman"])
@pytest.mark.parametrize(
    "flaws",
    [
        {"drops": 0.02},
        {"stall": (17, 18)},
        {"jitter": 0.1, "stall": (17, 18)},
        {"jitter": 0.15, "drops": 0.02},
        {"jitter": 0.1, "drops": 0.01, "stall": (10.9, 12.1)},
    ],
)
def test_lost_rows_do_not_reach_the_speed(flaws, fit):
    # The count wraps at each turn, so also within the stall.
    runs = [logged(one, **flaws) for one in six(reference="count", level_deg=0.02)[::2]]
    found, warnings, table = calibrate(runs, fit, counts_per_rev=2000, table_tilt_deg=0.02, **RIG)
    np.testing.assert_allclose(table["speed"].value[4], 110 * np.pi / 30, rtol=2e-4)
    assert_true(found, 5e-4)
    assert len(table) == 18 and not warnings


def test_a_gyroscopes_unstated_tilt_is_not_taken_as_zero():
    found, _, _ = calibrate([gyroscope(gain=np.cos(np.radians(1)))], clock_tolerance=0, **GYRO)
    assert holds(found["A"], 1)
    assert "assumed to be within ±1°" in found.verdict
    assert found.diagnostics["tilt_basis"] == "assumed"


def test_the_clock_limits_a_speed_from_an_angle_only():
    log = gyroscope()
    slow = log.replace(timebase=replace(log.timebase, rate=100 * (1 + 1e-4)))
    assert holds(calibrate([slow], tilt_deg=0, **GYRO)[0]["A"], 1)
    assert not holds(calibrate([slow], tilt_deg=0, clock_tolerance=0, **GYRO)[0]["A"], 1)
    assert "`clock_tolerance`" in calibrate([run()], clock_tolerance=0, **RIG)[1]["setting_ignored"]


def test_a_shared_radius_error_does_not_average_away():
    runs = six(radius=RADIUS + 8e-4)
    found, _, _ = calibrate(runs, shared_radius_tolerance=1e-3, **EXACT)
    assert holds(found["sensitivity"], G * np.diag(np.linalg.inv(A)))
    assert "radii share" not in found.verdict
    one, _, _ = calibrate(runs[:1], shared_radius_tolerance=1e-3, **EXACT)
    scale = one["sensitivity"]
    assert scale.u[0] / scale.value[0] == pytest.approx(1e-3 / 1.96 / RADIUS, rel=0.02)
    assert found["sensitivity"].u[0] > 0.8 * scale.u[0]


def test_a_warm_up_is_named_and_allowed_for():
    def bias(time):
        return 5e-3 * np.exp(-time / 8)

    found, warnings, _ = calibrate([gyroscope(bias)], tilt_deg=0, clock_tolerance=0, **GYRO)
    assert "drift" in " ".join(warnings.values())
    assert holds(found["A"], 1) and holds(found["offset"], bias(np.arange(0, 23, 0.01)).mean())


def test_the_rounding_of_a_repeated_reading_does_not_average_out():
    # The channel across the axis reads 0 throughout, for an offset that is 0.45 of a step.
    _, _, speed, _ = profile([0, 20, 45, 0, -20, -45, 0])
    codes = np.round(np.column_stack([speed, 0 * speed]) / 0.01 + 0.45)
    log = Recording.from_arrays(
        {"gx": codes[:, 0], "gy": codes[:, 1], "rpm": speed}, {"rpm": "rad/s"}, rate=100
    )
    found, _, _ = calibrate([log], sensor="gyroscope", mountings="+x", tilt_deg=0)
    assert found["offset"].u[1] == pytest.approx(1 / np.sqrt(12), rel=0.01)


def test_curvature_widens_the_interval_to_the_response_near_zero():
    found, warnings, _ = calibrate([gyroscope(cubic=1e-4)], tilt_deg=0, **GYRO)
    assert abs(found["A"].value - 1) > 1e-3 and holds(found["A"], 1)
    assert "nonlinearity" in warnings["excess_scatter"]


@pytest.mark.parametrize("reference", ["rpm", None])
def test_spikes_cost_no_plateau(reference):
    def spiked(time, raw):
        return raw + 0.3 * (np.arange(len(time)) % 190 == 70)[:, None]

    listed = None if reference else [0, 45, 70, 90, 110, 125]
    found, warnings, _ = calibrate(six(spoil=spiked, reference=reference), speeds_rpm=listed, **RIG)
    assert set(warnings) == {"spikes"}
    assert_true(found)


def table_log(tilt_deg=0.3, spoil=lambda time, raw: raw):
    log = run(speeds=[0, 2.5] * 8 + [0], hold=2.8, ramp=0.2, reference="deg", level_deg=tilt_deg)
    raw = spoil(log.time(), (log.array(["ax", "ay", "az"]) - OFFSET) @ A.T)
    columns = {**dict(zip(("ax", "ay", "az"), raw.T, strict=True)), "table": log["table"]}
    return Recording.from_arrays(
        columns, dict.fromkeys(columns, "m/s^2") | {"table": "deg"}, rate=100
    )


def test_rests_stay_apart_when_the_table_moves_in_a_stall():
    found = run_step("table_tilt", logged(table_log(), jitter=0.1, stall=(8.7, 12.1))).value
    np.testing.assert_allclose(np.diff(found.tables["rests"]["angle"].value), 45, atol=0.1)


def test_drift_during_the_turn_is_not_taken_for_tilt():
    log = table_log(spoil=lambda time, raw: raw + 0.1 * np.outer(time / time[-1], [1, -1, 1]))
    found = run_step("table_tilt", log)
    assert "drift" in found.warnings
    assert holds(found.value["slope"], 0.3 * np.array([np.cos(1), np.sin(1)]))


def test_readings_that_never_change_do_not_prove_a_table_level():
    rests = Recording.from_arrays({"x": [0] * 4, "y": [0] * 4, "z": [1] * 4}, "g")
    with pytest.raises(DataError, match="converter step"):
        run_step("table_tilt", rests, angles_deg=[0, 90, 180, 270])
