"""Settings that can be given in two ways, and those for which a run has no use."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from proofmass import Context, Dataset, UsageError, units
from proofmass_plugins.calibration.turntable.rows import Rig
from proofmass_plugins.calibration.turntable.runs import RPM
from proofmass_plugins.calibration.unused_settings import warn_of_roles, warn_of_site
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sensors.channels import GYRO, REFERENCE, SENSOR
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.loading import SensorData, with_stated_unit


def stated_speeds(rpm: Sequence[float] | None, deg_s: Sequence[float] | None) -> tuple[Array, str]:
    """Give the listed speeds in rad/s, perhaps none, and the name of their setting."""
    if rpm and deg_s:
        raise UsageError("both `speeds_rpm` and `speeds_deg_s` are given", "keep one")
    if deg_s:
        return np.radians(deg_s), "speeds_deg_s"
    return RPM * np.array(rpm or []), "speeds_rpm"


def with_unit(
    sensor: SensorData, unit: str | None, gyro_unit: str | None, gyroscope: bool, ctx: Context
) -> SensorData:
    """Give the sensor its stated unit. For a gyroscope either setting will do."""
    if gyro_unit and not gyroscope:
        warn_ignored("gyro_unit", "an accelerometer is calibrated", ctx)
        gyro_unit = None
    if unit and gyroscope and units.compatible(unit, "m/s^2"):
        warn_ignored("unit", f"a gyroscope is calibrated, and {unit} is an acceleration", ctx)
        unit = None
    if unit and gyro_unit and unit != gyro_unit:
        if sensor.channels[0][0].role == SENSOR:
            warn_ignored("gyro_unit", "`unit` is that of `channels`", ctx)
        else:
            warn_ignored("unit", "`gyro_unit` is that of the gyroscope", ctx)
            unit = None
    if not (unit := unit or gyro_unit):
        return sensor
    channels = [
        [with_stated_unit(recording, channel, unit, ctx) for channel in own]
        for recording, own in zip(sensor.recordings, sensor.channels, strict=True)
    ]
    return replace(sensor, channels=channels, unit=unit)


def warn_of_rig(rig: Rig, radius: float | None, site: Site, ctx: Context) -> None:
    """Warn of what is stated of the rig, but does not act on this kind of sensor."""
    if not rig.gyroscope:
        warn_of_site(site, ctx)
        return
    given = {
        "radius": radius,
        "radius_tolerance": rig.radius_tolerance,
        "shared_radius_tolerance": rig.shared_radius_tolerance,
        "table_tilt_deg": rig.table_tilt_deg,
        "gravity": site.gravity,
        "height": site.height,
    }
    for setting in filter(given.get, given):
        warn_ignored(setting, "it does not change what a gyroscope feels", ctx)


def warn_of_channels(data: Dataset, gyroscope: bool, listed: str | None, ctx: Context) -> None:
    """Warn of named channels that go unused. The setting ``listed`` replaces the reference."""
    roles = {c.role for recording in data for c in recording.channels}
    if gyroscope and {SENSOR, GYRO} <= roles:
        warn_ignored("channels", "`gyro_channels` names the gyroscope", ctx)
    if not gyroscope:
        warn_of_roles(data, [GYRO], ctx)
    if listed and REFERENCE in roles:
        warn_ignored("reference", f"`{listed}` stands in for it", ctx)


def warn_of_counts(data: Dataset, measured: bool, ctx: Context) -> None:
    """Warn that ``counts_per_rev`` goes unused, unless a reference that is ``measured`` counts."""
    references = [c for recording in data for c in with_role(recording, REFERENCE) if measured]
    if all(any(units.compatible(c.unit, unit) for unit in ("rad", "rad/s")) for c in references):
        why = f"the reference is in {references[0].unit}" if references else "no encoder is read"
        warn_ignored("counts_per_rev", why, ctx)
