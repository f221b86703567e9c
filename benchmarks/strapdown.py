"""The strapdown equations against python-ins, and the whole step at 50 kHz against real time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.harness import Figure, assert_close, best_times, faster
from proofmass import Recording
from proofmass.testing import run_step
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.simulation.motions import hand_motion
from proofmass_plugins.motion.simulation.records import named
from proofmass_plugins.motion.strapdown import mechanisation
from proofmass_plugins.toolkit.gravity import normal_gravity
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.ieee1293 import nonlinear_calibration
from proofmass_plugins.toolkit.models.ieee1293_terms import coefficient_rows, forward
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.toolkit.rotations import to_angles

LATITUDE = 60.0
EARTH = Earth(normal_gravity(LATITUDE), LATITUDE)
TO_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
SENSOR = {"O": 2.8, "K": 2.5e-2, "K2": -2e-6, "K3": 1e-7, "Kip": -8e-7, "Kio": 4e-7}


def against_python_ins() -> Figure:
    """Both update at every sample, and give position, velocity and attitude angles."""
    import pandas as pd
    from pyins import strapdown, util

    motion = hand_motion(np.random.default_rng(0), 100, 2000)
    (rate, force), time, found = motion.sensed(EARTH), motion.time, {}
    start = mechanisation.first_state(EARTH, motion.attitude[0], motion.velocity[0])
    frame = pd.DataFrame(np.hstack([rate, force]), time, util.GYRO_COLS + util.ACCEL_COLS)
    angles = (TO_NED * Rotation.from_quat(start[6:10])).as_euler("xyz", degrees=True)
    first = pd.Series(
        [LATITUDE, 0, 0, *TO_NED.apply(start[3:6]), *angles], util.TRAJECTORY_COLS, name=0.0
    )

    def ours() -> None:
        steps = mechanisation.increments(
            time, rate, force, mechanisation.update_edges(len(time), 1)
        )
        found["ours"] = mechanisation.navigate(steps, start, EARTH)
        to_angles(found["ours"][:, 6:10])

    def theirs() -> None:
        steps = strapdown.compute_increments_from_imu(frame, "rate")
        found["theirs"] = strapdown.Integrator(first).integrate(steps)

    times = best_times(ours, theirs)
    velocity = TO_NED.apply(np.array(found["theirs"][util.VEL_COLS]))
    assert_close(found["ours"][:, 3:6], velocity, atol=0.01)
    return faster("strapdown, 200,000 samples, against python-ins", *times, 1)


def at_50_khz(scratch: Path) -> Figure:
    """The whole step, from volts in memory to the path with its band."""
    motion = hand_motion(np.random.default_rng(0), 18, 50_000, rests=(2, 0))
    rate, force = motion.sensed(EARTH)
    elements = [(axis, symbol) for axis in range(3) for symbol in SENSOR]
    values = np.array([SENSOR[symbol] for _, symbol in elements])
    settings = model_settings(["ax", "ay", "az"], "V", "m/s^2", None)
    calibration = nonlinear_calibration(elements, values, np.diag(1e-4 * values) ** 2, settings)
    write_calibration(calibration, scratch / "calibration.json")
    volts = named(["ax", "ay", "az"], forward(coefficient_rows(3, **SENSOR), force))
    turns = named(["gx", "gy", "gz"], rate)
    arrays = {name: np.ascontiguousarray(column) for name, column in (volts | turns).items()}
    stated = dict.fromkeys(volts, "V") | dict.fromkeys(turns, "rad/s")
    recording, found = Recording.from_arrays(arrays, stated, rate=50_000), {}
    options = {"calibration": scratch / "calibration.json", "latitude_deg": LATITUDE}
    (seconds,) = best_times(lambda: found.update(run=run_step("strapdown", recording, **options)))
    end = found["run"].value["end_position"].value
    assert_close(end, motion.position[-1], atol=1e-3)
    what = "strapdown at 50 kHz with nonlinear compensation, against real time"
    return faster(what, seconds, motion.time[-1], 20)


def measure(scratch: Path) -> Iterator[Figure]:
    yield against_python_ins()
    yield at_50_khz(scratch)
