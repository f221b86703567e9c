"""Removing a bias that depends on temperature, alone or before a linear calibration."""

from dataclasses import replace

from proofmass import Channel, Context, DataError, Dataset, Estimate, Recording
from proofmass_plugins.toolkit.models.calibrated import calibrated
from proofmass_plugins.toolkit.models.matching import holds_sensor, sensor_channels
from proofmass_plugins.toolkit.models.thermal import sensors_of
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.thermometer import with_thermometer


def without_thermal_bias(
    data: Dataset,
    calibration: Estimate,
    about: dict[str, float],
    thermometer: tuple[str | None, str | None],
    uncertainty: bool,
    ctx: Context,
) -> tuple[list[Recording], list[Channel]]:
    """Correct each sensor that the data hold. Give the recordings and the channels corrected.

    ``about`` has, by "accel" or "gyro", the temperature at which a linear calibration that follows
    was made. ``thermometer`` is its name and unit, as far as they are stated.
    """
    recordings, used, (name, unit) = list(data), list[Channel](), thermometer
    prefixes = list(sensors_of(calibration))
    for prefix in prefixes:
        sensor = sensors_of(calibration, about.get(prefix))[prefix]
        alone = len(prefixes) == 1 and not any(with_role(recording, GYRO) for recording in data)
        role = GYRO if prefix == "gyro" and not alone else SENSOR
        for index, own in enumerate(recordings):
            if not holds_sensor(own, sensor, role):
                continue
            _require_times(own, sensor)
            channels = sensor_channels(own, sensor, ctx, role)
            recording, channel = with_thermometer(own, data, name, prefix[:3], ctx)
            as_fitted = not channel.unit and sensor.settings["temperature_unit_assumed"]
            corrected = calibrated(
                recording,
                sensor,
                ctx,
                role=role,
                channels=[c.name for c in channels],
                extras={"temperature": [channel.name]},
                extra_units={"temperature": unit or ("degC" if as_fitted else None)},
                uncertainty=uncertainty,
            )
            recordings[index] = _with_roles_of(own, corrected)
            used += channels
    if not used:
        raise DataError(
            f"the data hold none of the calibration's sensors, {calibration.settings['channels']}",
            "name their channels with `channels` and `gyro_channels`",
        )
    return recordings, used


def _require_times(recording: Recording, sensor: Estimate) -> None:
    if sensor.settings["time_constant"] and not Timeline(recording).is_timed:
        raise DataError(
            f"the calibration has a term in the rate of change, but the times of {recording.name} "
            "are unknown",
            "state them with --set time_unit=... or --set rate=...",
        )


def _with_roles_of(before: Recording, after: Recording) -> Recording:
    """Leave the channels' roles and kinds as they were, for a calibration that follows."""
    was = {channel.name: channel for channel in before.channels}
    return after.replace(
        channels=[
            replace(c, role=was[c.name].role, metadata=was[c.name].metadata) if c.name in was else c
            for c in after.channels
        ]
    )
