"""The first state and its covariance, from the initial rest and what the user states."""

from dataclasses import dataclass

import numpy as np

from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.inputs import SensorNoise
from proofmass_plugins.motion.strapdown.loops import (
    ACCELEROMETER,
    DELAY,
    ERRORS,
    GRAVITY,
    GYROSCOPE,
    PIVOT,
    TILT,
)
from proofmass_plugins.motion.strapdown.stance import InitialRest
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import EARTH_RATE
from proofmass_plugins.toolkit.rotations import (
    from_angles,
    levelled,
    to_angles,
    to_body,
    to_level,
)

GRAVITY_RANGE = (9.78, 9.833)  # m/s², from the equator to the poles
_UNLEVELLED = 0.05  # rad; the rest then settles the tilt as far as the accelerometer allows
_FLOOR_TAU = 60.0  # without a noise model, the random walk puts the Allan minimum near 100 s
_UPRIGHT = np.radians(80)  # the pitch beyond which the x axis gives no heading
_GYROCOMPASS_LIMIT = 0.05  # rad: the worst heading worth taking from the Earth's rate


@dataclass(frozen=True)
class Alignment:
    """The first attitude, the gyroscope's bias in rad/s, and their uncertainties.

    ``north`` says whether x is known to point east.
    """

    attitude: Array
    bias: Array
    bias_covariance: Array
    tilt_u: float = 0.0
    heading_u: float = 0.0
    north: bool = True


def align(
    rest: InitialRest | None, earth: Earth, angles: Array | None, yaw: float | None, bias_u: float
) -> Alignment:
    """Level from the rest, unless the ``angles`` are known. Without a rest they must be.

    With a latitude and no ``yaw``, north is found from the Earth's rate if the gyroscope shows it.
    """
    if rest is None:
        return Alignment(from_angles(np.asarray(angles)), np.zeros(3), bias_u**2 * np.eye(3))
    rate, u = rest.mean[:3], rest.u[:3]
    attitude = levelled(rest.mean[3:], yaw or 0.0) if angles is None else from_angles(angles)
    north, heading_u = yaw is not None or angles is not None, 0.0
    if earth.latitude_deg is not None and not north:
        (east, ahead, up), (_, across, upward) = to_level(attitude, rate), earth.rate
        # What the size and the dip of the rate fail to explain shows the size of the bias.
        bias_size = float(np.linalg.norm([np.hypot(east, ahead) - across, up - upward, u.max()]))
        if bias_size < _GYROCOMPASS_LIMIT * across:
            attitude, north = levelled(rest.mean[3:], np.arctan2(east, ahead)), True
            heading_u, u = bias_size / across, np.hypot(u, bias_size)
    if earth.latitude_deg is None or not north:
        # The bias absorbs the Earth's rate, which is wrong once the sensor has rotated.
        u = np.hypot(u, EARTH_RATE)
    bias = rate - to_body(attitude, earth.rate)
    tilt_u = _UNLEVELLED if angles is None else 0.0
    return Alignment(attitude, bias, _inflated_bias_covariance(u, rest), tilt_u, heading_u, north)


def _inflated_bias_covariance(u: Array, rest: InitialRest) -> Array:
    """Give the bias's covariance, inflated so that the initial rest does not count twice.

    The filter estimates the horizontal bias again from that rest, as a tilt that does not grow.
    """
    gravity = np.linalg.norm(rest.mean[3:])
    by_mean = np.mean(rest.white[:3] ** 2) / rest.duration
    by_tilt = 12 * np.mean(rest.white[3:] ** 2) / (gravity**2 * rest.duration**3)
    level = np.eye(3) - np.outer(rest.mean[3:], rest.mean[3:]) / gravity**2
    return np.diag(u**2) + min(by_mean / (by_tilt + 1e-300), 100) * level @ np.diag(u**2) @ level


def typical_errors(scale_u: float, bias_u: float, axes: int = 3) -> Array:
    """Give the covariance of independent errors ``[M, b]``, flattened by rows."""
    return np.diag(np.tile([scale_u**2] * axes + [bias_u**2], axes))


def first_covariance(
    alignment: Alignment,
    accelerometer: Array,
    gyroscope: Array,
    gravity_u: float,
    delay_u: float,
    lever: float,
) -> Array:
    """Give the covariance of all errors at the start, from each sensor's for ``[M, b]``."""
    covariance = np.zeros((ERRORS, ERRORS))
    covariance[ACCELEROMETER:GYROSCOPE, ACCELEROMETER:GYROSCOPE] = accelerometer
    scales = np.tile([1, 1, 1, 0], 3)  # the gyroscope's bias comes from this record
    covariance[GYROSCOPE:GRAVITY, GYROSCOPE:GRAVITY] = gyroscope * np.outer(scales, scales)
    biases = slice(GYROSCOPE + 3, GRAVITY, 4)
    covariance[biases, biases] = alignment.bias_covariance
    attitude_u = [alignment.tilt_u, alignment.tilt_u, alignment.heading_u]
    covariance[GRAVITY, GRAVITY], covariance[DELAY, DELAY] = gravity_u**2, delay_u**2
    # The frame is set by the first yaw, which a correction of the tilt must therefore not move.
    _, pitch, yaw = to_angles(alignment.attitude)
    held = np.eye(3)
    if abs(pitch) < _UPRIGHT:
        held[2, :2] = -np.tan(pitch) * np.array([np.cos(yaw), np.sin(yaw)])
    covariance[TILT : TILT + 3, TILT : TILT + 3] = held @ np.diag(np.square(attitude_u)) @ held.T
    covariance[PIVOT : PIVOT + 3, PIVOT : PIVOT + 3] = lever**2 * np.eye(3)
    return covariance


def noise_densities(white: Array, models: list[SensorNoise | None], covariance: Array) -> Array:
    """Give the filter's densities from the white noise seen, shape (6,) with the gyroscope first.

    ``models`` are the accelerometer's and the gyroscope's noise models, which take precedence. The
    least roughness is the products of scale errors, which the filter's linear model leaves out.
    """
    seen = [np.mean(white[3:] ** 2), np.mean(white[:3] ** 2)]
    whites, walks = [], []
    for power, model, least in zip(seen, models, (1e-14, 1e-18), strict=True):
        whites.append(max(float(np.mean(model.white**2) if model else power), least))
        walks.append(float(np.mean(model.walk**2)) if model else whites[-1] / _FLOOR_TAU**2)
    products = np.diag(covariance)[ACCELEROMETER:GRAVITY].reshape(6, 4)[:, :3].sum() / 3
    return np.array([*whites, *walks, products**2, products**2])
