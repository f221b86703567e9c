import numpy as np
import pytest

from proofmass import DataError, Dataset, Recording
from proofmass.testing import run_step


def topic(name, prefix, unit):
    noise = np.random.default_rng(0).normal(0, 1e-3, (3, 500))
    arrays = {prefix + axis: values for axis, values in zip("xyz", noise, strict=True)}
    metadata = {"file": "a.bag", "group": name}
    return Recording.from_arrays(arrays, unit, rate=100, name=name, metadata=metadata)


def test_the_accelerometers_recording_is_taken_from_among_others():
    imu, compass = topic("/imu", "acc_", "m/s^2"), topic("/mag", "mag_", "uT")
    outcome = run_step("displacement", Dataset([compass, imu]))
    alone = run_step("displacement", imu).value
    assert outcome.value.verdict == alone.verdict
    assert "/mag" in outcome.warnings["sensor_unused"]
    with pytest.raises(DataError, match="group"):
        run_step("displacement", Dataset([imu, topic("/imu2", "acc_", "m/s^2")]))
