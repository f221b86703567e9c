"""Finding the sensors of a sweep, and reducing each to its curve."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, DataError, Dataset, Recording
from proofmass_plugins.calibration.thermal_bias.disturbances import disturbed, placements
from proofmass_plugins.calibration.thermal_bias.fit import AxisFit, Form, choose_form, fit_axes
from proofmass_plugins.calibration.thermal_bias.sweep import Sweep
from proofmass_plugins.calibration.thermal_bias.windows import Windows, read_windows
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.robust import robust_std
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.sensors.channels import (
    GYRO,
    SENSOR,
    Kind,
    candidates,
    find_channels,
    of_kind,
)
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.loading import SensorData, find_sensor
from proofmass_plugins.toolkit.sensors.thermometer import with_temperature_unit, with_thermometer

_ANY_AXES = range(1, 65)
_FEWEST_WINDOWS = 20  # twice the most coefficients, and some to spare
_LEAST_SPAN_K, _LEAST_SPAN_STDS = 1.0, 20.0  # the second is of the thermometer's own noise
_MOST_PLACEMENTS = 4  # more is no still sensor that was nudged, but a tumble


@dataclass(frozen=True)
class Curve:
    """One sensor's sweep and fit.

    Attributes
    ----------
    prefix
        "gyro", or "accel" for a sensor whose steady reading is not all bias.
    windows, left_out
        All the windows, and which of them were disturbed.
    held_out
        The rms error in the parts left out, by order from 1, shape (orders, channels).
    unit_assumed
        Whether the thermometer had no unit.
    """

    prefix: str
    sensor: SensorData
    timed: bool
    unit_assumed: bool
    windows: Windows
    left_out: NDArray[np.bool_]
    sweep: Sweep
    form: Form
    held_out: Array
    axes: list[AxisFit]

    @property
    def residuals(self) -> Array:
        """At each window that counts, shape (windows, channels)."""
        return self.sweep.windows.means - np.column_stack([axis.fitted for axis in self.axes])


def find_sensors(data: Dataset) -> dict[str, SensorData]:
    """Give the accelerometer, the gyroscope or both, by their prefixes."""
    named = [c for recording in data for c in with_role(recording, SENSOR)]
    if named and of_kind(named, "gyroscope") == named and not _holds(data, "gyroscope", GYRO):
        return {"gyro": find_sensor(data, "gyroscope", _ANY_AXES)}
    found = {}
    if _holds(data, "accelerometer", SENSOR):
        _require_one_sensor(data)
        found["accel"] = find_sensor(data, "accelerometer", _ANY_AXES)
    if _holds(data, "gyroscope", GYRO):
        found["gyro"] = find_sensor(data, "gyroscope", _ANY_AXES, GYRO)
    if not found:
        find_channels(data[0], "accelerometer", (1, 2, 3))  # for its error
    return found


def _holds(data: Dataset, kind: Kind, role: str) -> bool:
    """Say whether the sensor is there. Beside a gyroscope, unknown channels are no sensor."""
    found = [c for recording in data for c in candidates(recording, kind, role)]
    sure = any(c.role == role for c in found) or bool(of_kind(found, kind))
    return sure or (bool(found) and not _holds(data, "gyroscope", GYRO))


def _require_one_sensor(data: Dataset) -> None:
    """More than three channels of no known kind may be several sensors, or none."""
    for recording in data:
        found = candidates(recording)
        if found and not found[0].role and not of_kind(found, "accelerometer"):
            find_channels(recording, "accelerometer", (1, 2, 3))


def fit_curve(
    prefix: str,
    sensor: SensorData,
    data: Dataset,
    thermometer: tuple[str | None, str | None],
    order: int | None,
    reference: float,
    ctx: Context,
) -> Curve:
    """Read one sensor's sweep with the ``thermometer`` of that name and unit, and fit it."""
    name, unit = thermometer
    parts, assumed = [], False
    for index, (own, channels) in enumerate(zip(sensor.recordings, sensor.channels, strict=True)):
        recording, channel = with_thermometer(own, data, name, prefix[:3], ctx)
        assumed |= not (unit or channel.unit)
        channel = with_temperature_unit(recording, channel, unit, ctx)
        _require_samples(recording, channel)
        parts.append(read_windows(recording, index, channels, sensor.unit, channel, ctx))
    windows = Windows.joined(parts)
    _require_sweep(windows)
    left_out = disturbed(windows)
    kept = windows.take(~left_out)
    _require_sweep(kept)
    placement = placements(windows, left_out) if prefix == "accel" else 0 * kept.recording
    _require_still(placement, kept)
    sweep = Sweep.of(kept, placement)
    timed = all(Timeline(recording).is_timed for recording in sensor.recordings)
    form, held_out = choose_form(sweep, order, reference, timed)
    axes = fit_axes(sweep, form, order is None)
    return Curve(prefix, sensor, timed, assumed, windows, left_out, sweep, form, held_out, axes)


def _require_samples(recording: Recording, thermometer: Channel) -> None:
    if thermometer.text or not recording.samples:
        raise DataError(
            f"{recording.name} holds no readings of '{thermometer.name}'",
            "check the file with `proofmass inspect FILE`",
        )


def _require_sweep(windows: Windows) -> None:
    if len(windows.time) < _FEWEST_WINDOWS:
        raise DataError(
            f"only {len(windows.time)} still readings have a temperature, and "
            f"{_FEWEST_WINDOWS} are needed",
            "log the sensor and its thermometer throughout the sweep",
            "for calibrations at a few temperatures, use the recipe `temperature`",
        )
    low, high = windows.temperature.min(), windows.temperature.max()
    noise = robust_std(np.diff(windows.temperature, 2)) / np.sqrt(6)
    if high - low < max(_LEAST_SPAN_K, _LEAST_SPAN_STDS * noise):
        raise DataError(
            f"the temperature stays between {low:.4g} and {high:.4g} °C, which is no sweep",
            "heat and cool the sensor while it lies still, or name the right `temperature`",
        )


def _require_still(placement: NDArray[np.intp], windows: Windows) -> None:
    spans = [np.ptp(windows.temperature[placement == n]) for n in range(placement[-1] + 1)]
    if len(spans) > _MOST_PLACEMENTS and max(spans) < np.ptp(windows.temperature) / 2:
        raise DataError(
            f"the accelerometer takes {len(spans)} attitudes, so it does not lie still",
            "for tumbles at several temperatures, use the recipe `temperature`",
            "or keep one attitude with `during`",
        )
