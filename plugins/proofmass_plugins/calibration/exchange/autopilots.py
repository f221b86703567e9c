"""Bias against temperature, as the parameters of PX4 and of ArduPilot.

Both subtract a cubic from the readings, in m/s² and rad/s, with the temperature held within its
range. PX4 writes it about TREF, with a constant. ArduPilot writes it about the middle of the range,
without a constant, and multiplies the coefficients by a million.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from proofmass import Context, Estimate, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.thermal import POWERS, coefficients, sensors_of

_UNITS = {"accel": "m/s^2", "gyro": "rad/s"}
_ORDER = 3
_INT32, _FLOAT32 = 6, 9  # MAVLink's parameter types, which QGroundControl's files state
_ARDUPILOT_SCALE = 1e6


@dataclass(frozen=True)
class Board:
    """Which IMU of a flight controller it is, from 1, and PX4's ids by "accel" and "gyro"."""

    imu: int
    device_ids: Mapping[Any, int]


def obstacle(calibration: Estimate) -> str | None:
    """Say why an autopilot cannot take the calibration."""
    for prefix, sensor in sensors_of(calibration).items():
        axes, unit = len(sensor.settings["channels"]), sensor.settings["input_unit"]
        if axes != 3:
            return f"it needs three axes, but the {sensor.settings['kind']} has {axes}"
        if not units.compatible(unit, _UNITS[prefix]):
            return (
                f"it needs the {sensor.settings['kind']} in {_UNITS[prefix]}, not in "
                f"{unit or 'an unknown unit'}; give `thermal-bias` its `unit` and `gyro_unit`"
            )
    return None


def _cubic(prefix: str, sensor: Estimate, about: float, ctx: Context) -> Array:
    """Give the steady curve in SI units as a cubic about a temperature, shape (4, axes)."""
    own, reference = coefficients(sensor), sensor.settings["reference_temperature"]
    powers = [own[name].value if name in own else np.zeros(3) for name in POWERS]
    factor = units.factor(sensor.settings["input_unit"], _UNITS[prefix])
    low, high = sensor.settings["temperature_range"]
    degrees = np.linspace(low, high, 200)
    curves = np.transpose([Polynomial(axis)(degrees - reference) for axis in np.transpose(powers)])
    cubic = np.polynomial.polynomial.polyfit(degrees - about, factor * curves, _ORDER)
    if POWERS[_ORDER + 1] in own:
        left = factor * curves - np.vander(degrees - about, _ORDER + 1, increasing=True) @ cubic
        ctx.warn(
            "term_dropped",
            f"an autopilot holds a cubic only, which is up to {np.abs(left).max():.2g} "
            f"{_UNITS[prefix]} off the {sensor.settings['kind']}'s curve",
        )
    if "rate" in own:
        ctx.warn(
            "term_dropped",
            "an autopilot has no term in the rate of change, so it gets the curve for a steady "
            "temperature",
        )
    return cubic


def to_px4(calibration: Estimate, board: Board, ctx: Context) -> str:
    """Give a parameter file for QGroundControl."""
    rows: list[tuple[str, float]] = []
    for prefix, sensor in sensors_of(calibration).items():
        letter, reference = prefix[0].upper(), sensor.settings["reference_temperature"]
        stem, (low, high) = f"TC_{letter}{board.imu - 1}", sensor.settings["temperature_range"]
        rows += [(f"TC_{letter}_ENABLE", 1)]
        rows += [(f"{stem}_ID", board.device_ids[prefix])] if prefix in board.device_ids else []
        rows += [(f"{stem}_TMIN", low), (f"{stem}_TMAX", high), (f"{stem}_TREF", float(reference))]
        cubic = _cubic(prefix, sensor, reference, ctx)
        rows += [(f"{stem}_X{n}_{axis}", float(c)) for (n, axis), c in np.ndenumerate(cubic)]
        _warn_of_px4(prefix, stem, sensor, board, ctx)
    lines = [
        f"1\t1\t{name}\t{value}\t{_INT32}"
        if isinstance(value, int)
        else f"1\t1\t{name}\t{value:.9g}\t{_FLOAT32}"
        for name, value in rows
    ]
    head = ["# PX4 thermal calibration, by proofmass", "# Vehicle-Id Component-Id Name Value Type"]
    return "\n".join([*head, *lines, ""])


def _warn_of_px4(prefix: str, stem: str, sensor: Estimate, board: Board, ctx: Context) -> None:
    if prefix not in board.device_ids:
        ctx.warn(
            "device_id_missing",
            f"PX4 uses these parameters only once {stem}_ID is the sensor's device id; give it "
            f'with --set "device_ids={{{prefix}: NUMBER}}"',
        )
    if str(sensor.settings["group"]).startswith(("sensor_combined", "vehicle_")):
        ctx.warn(
            "not_raw",
            f"the sweep was read from {sensor.settings['group']}, which PX4 has already rotated "
            f"and corrected; fit the `group` sensor_{prefix}",
        )


def to_ardupilot(calibration: Estimate, board: Board, ctx: Context) -> str:
    """Give a parameter file for Mission Planner or MAVProxy."""
    sensors, stem = sensors_of(calibration), f"INS_TCAL{board.imu}"
    ranges = np.array([sensor.settings["temperature_range"] for sensor in sensors.values()])
    low, high = round(ranges[:, 0].max(), 2), round(ranges[:, 1].min(), 2)
    rows = [("ENABLE", 1), ("TMIN", low), ("TMAX", high)]
    for prefix, sensor in sensors.items():
        cubic = _ARDUPILOT_SCALE * _cubic(prefix, sensor, (low + high) / 2, ctx)
        rows += [
            (f"{prefix[:3].upper()}{n + 1}_{'XYZ'[axis]}", c)
            for (n, axis), c in np.ndenumerate(cubic[1:])
        ]
    if low + high <= 0:
        ctx.warn(
            "beyond_range",
            "some releases of ArduPilot ignore a calibration whose middle temperature is 0 °C or "
            "less; extend the sweep upward",
        )
    lines = [f"{stem}_{name},{value:.9g}" for name, value in rows]
    return "\n".join(["# ArduPilot thermal calibration, by proofmass", *lines, ""])
