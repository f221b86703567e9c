import numpy as np
import pytest

from proofmass import DataError, Dataset, Recording
from proofmass_plugins.toolkit import find_sensor
from proofmass_plugins.toolkit.sensors.loading import load_uncertainties


def test_a_sensor_is_loaded_in_the_order_of_its_axes_and_in_one_unit():
    arrays = {"az": [3, np.inf], "ay": [2000, 0], "ay_u": [5, 5], "ax": [1, 0], "gx": [9, 9]}
    recording = Recording.from_arrays(arrays, {"ax": "g", "ay": "mg", "az": "g"})
    sensor = find_sensor(Dataset([recording]))
    assert (sensor.names, sensor.unit) == (["ax", "ay", "az"], "g")
    np.testing.assert_allclose(sensor.readings(0), [[1, 2, 3], [0, 0, np.nan]])
    u = load_uncertainties(recording, sensor.channels[0], "g")
    np.testing.assert_allclose(u[0], [np.nan, 0.005, np.nan])
    with pytest.raises(DataError, match="gyro_channels="):
        find_sensor(Dataset([recording]), "gyroscope", role="gyro")
