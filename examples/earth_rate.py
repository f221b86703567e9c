"""An example plugin: calibrate a gyroscope against the Earth's rate. It uses only stable names."""

from typing import Literal

import numpy as np

from proofmass import DataError, Dataset, Estimate, UsageError, step
from proofmass.fitting import least_squares, propagate
from proofmass_plugins import toolkit

PROOFMASS_API = 1
Face = Literal["+x", "-x", "+y", "-y", "+z", "-z"]


@step(version=1)
def earth_rate(
    data: Dataset, *, latitude_deg: float, up: list[Face], north: list[Face]
) -> Estimate:
    """Calibrate a three-axis gyroscope from rests in known orientations.

    The uncertainty comes from the residuals, so it includes noise, drift and misplaced poses.

    Parameters
    ----------
    latitude_deg
        The lab's latitude, positive in the north.
    up, north
        The sensor's axis that points up, and the one that points to true north, in each rest.
    """
    rates = reference_rates(latitude_deg, up, north)
    gyro = toolkit.find_sensor(data, "gyroscope")
    means = rest_means(gyro)
    if len(means) != len(rates):
        raise DataError(
            f"{len(means)} rests were found, but {len(rates)} orientations are stated",
            "give `up` and `north` for each rest, in the order of recording",
        )
    values, covariance, dof = fit(rates, means)
    settings = toolkit.model_settings(gyro.names, gyro.unit, "rad/s", means)
    matrix, offset = values[:9].reshape(3, 3), values[9:]
    return toolkit.linear_calibration(
        matrix, offset, covariance, settings, dof=dof, title="Calibration against the Earth's rate"
    )


def reference_rates(latitude_deg: float, up: list[Face], north: list[Face]) -> np.ndarray:
    """Give the Earth's rate in the sensor's axes, in rad/s, shape (rests, 3)."""
    if abs(latitude_deg) > 90:
        raise UsageError(f"a latitude of {latitude_deg:g}° does not exist", "use -90 to 90")
    if len(up) != len(north) or any(u[1] == n[1] for u, n in zip(up, north, strict=True)):
        raise UsageError("`up` and `north` do not match", "give two different axes for each rest")
    latitude = np.radians(latitude_deg)
    pole = np.sin(latitude) * unit_vectors(up) + np.cos(latitude) * unit_vectors(north)
    return toolkit.EARTH_RATE * pole


def unit_vectors(faces: list[Face]) -> np.ndarray:
    """Turn names such as "-y" into vectors, shape (faces, 3)."""
    signs = {"+": 1, "-": -1}
    return np.array([signs[sign] * np.eye(3)["xyz".index(axis)] for sign, axis in faces])


def rest_means(gyro: toolkit.SensorData) -> np.ndarray:
    """Give the mean reading of each rest in each recording, shape (rests, 3)."""
    means = []
    for index, recording in enumerate(gyro.recordings):
        readings = gyro.readings(index)
        for start, stop in toolkit.find_rests(readings, recording.rate):
            means.append(readings[start:stop].mean(axis=0))
    return np.array(means)


def fit(rates: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Give A by rows and then the offset, with their covariance and its degrees of freedom."""
    # The noise is in the readings, so fit `raw = response rate + offset` and invert it.
    design = np.column_stack([rates / toolkit.EARTH_RATE, np.ones(len(rates))])
    fits = [least_squares(design, channel, rcond=1e-6) for channel in means.T]
    dof = fits[0].dof
    if fits[0].undetermined or dof == 0:
        raise DataError(
            f"these {len(rates)} rests do not determine the calibration and its uncertainty",
            "record five or more, with each axis up and down",
        )
    residuals = np.array([channel.residuals for channel in fits])
    covariance = np.kron(residuals @ residuals.T / dof, fits[0].unscaled)

    def inverted(coefficients: np.ndarray) -> np.ndarray:
        rows = coefficients.reshape(3, 4)
        return np.append(toolkit.EARTH_RATE * np.linalg.inv(rows[:, :3]), rows[:, 3])

    coefficients = np.concatenate([channel.values for channel in fits])
    return *propagate(inverted, coefficients, covariance), dof
