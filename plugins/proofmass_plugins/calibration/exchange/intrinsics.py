"""An IMU's linear calibrations in Kalibr's model, which OpenVINS shares.

That model runs from the true values to the readings, so its matrices are the inverse of A.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from proofmass import Estimate, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.imu_noise import IMU_UNITS
from proofmass_plugins.toolkit.models.matching import LINEAR_MODELS


@dataclass(frozen=True)
class Intrinsics:
    """The matrices of Kalibr's model.

    For a specific force a and a rate w in the IMU's frame, the readings minus their biases are
    ``accelerometer a`` and ``gyroscope imu_to_gyro w + g_sensitivity a``, in SI.

    Attributes
    ----------
    accelerometer, gyroscope
        Lower triangular. So the IMU's x is the accelerometer's x axis, and its y lies in the plane
        of that sensor's x and y.
    to_imu
        The rotation that takes a vector from the calibrations' frame to the IMU's.
    """

    accelerometer: Array
    gyroscope: Array
    imu_to_gyro: Array
    g_sensitivity: Array
    to_imu: Array


def obstacle(sensor: str, calibration: Estimate) -> str | None:
    """Say why a calibration gives no intrinsics."""
    if calibration.model not in LINEAR_MODELS:
        return f"intrinsics are linear, but the model is '{calibration.model}'"
    si, unit = IMU_UNITS.get(sensor), calibration.settings["input_unit"]
    if not units.compatible(calibration.settings["output_unit"], si):
        return "intrinsics are those of accelerometers and gyroscopes only"
    if np.linalg.matrix_rank(calibration["A"].value) != 3:
        return f"intrinsics need three independent axes, which the {sensor}'s calibration lacks"
    if not units.compatible(unit, si):
        return (
            f"intrinsics act on readings in {si}, but the {sensor}'s calibration takes "
            f"{unit or 'an unknown unit'}; calibrate what the driver publishes, with its unit"
        )
    return None


def intrinsics_of(sensors: Mapping[str, Estimate]) -> Intrinsics:
    """Convert calibrations that share a frame. A sensor that has none is taken as perfect."""
    accelerometer = gyroscope = imu_to_gyro = to_imu = np.eye(3)
    g_sensitivity = np.zeros((3, 3))
    if calibration := sensors.get("accelerometer"):
        accelerometer, to_imu = _lower_and_rotation(_response(calibration))
    if calibration := sensors.get("gyroscope"):
        gyroscope, imu_to_gyro = _lower_and_rotation(_response(calibration) @ to_imu.T)
        if "g_sensitivity" in calibration.parameters:
            to_si = units.factor(calibration.settings["input_unit"], IMU_UNITS["gyroscope"])
            g_sensitivity = to_si * calibration["g_sensitivity"].value @ to_imu.T
    return Intrinsics(accelerometer, gyroscope, imu_to_gyro, g_sensitivity, to_imu)


def _response(calibration: Estimate) -> Array:
    """Give the reading per true value, both in one unit."""
    settings = calibration.settings
    factor = units.factor(settings["input_unit"], settings["output_unit"])
    return np.asarray(factor * np.linalg.inv(calibration["A"].value), dtype=float)


def _lower_and_rotation(matrix: Array) -> tuple[Array, Array]:
    """Factor a matrix as L R: lower triangular, then a rotation."""
    orthogonal, upper = np.linalg.qr(matrix.T)
    signs = np.sign(np.diag(upper))
    if np.linalg.det(matrix) < 0:  # a rotation cannot mirror, so the most reversed axis does
        signs[np.argmin(signs * np.diag(orthogonal))] *= -1
    return upper.T * signs, (orthogonal * signs).T
