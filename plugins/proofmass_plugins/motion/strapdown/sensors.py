"""Loading the accelerometer and the gyroscope as specific force and angular rate, in SI."""

from dataclasses import dataclass, replace

import numpy as np

from proofmass import Channel, Context, DataError, Estimate, Recording, units
from proofmass_plugins.motion import inputs, unused
from proofmass_plugins.motion.band import GAP_INTERVALS, Band
from proofmass_plugins.motion.disturbances import Impulses, lost_in_timing, screen
from proofmass_plugins.motion.inputs import Readings
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sensors import channels
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR
from proofmass_plugins.toolkit.sensors.picking import Picked

_MOST_HELD = 1_000_000  # samples; more are read again, rather than held beside their readings


@dataclass(frozen=True)
class ImuRecord:
    """Both sensors at the same times.

    Attributes
    ----------
    averaged
        Whether the file held increments.
    lsb
        The converters' steps in SI, shape (6,), with the gyroscope first.
    lost
        What gaps and clipping hide of the velocity, and of the attitude.
    """

    time: Array
    accelerometer: Readings
    gyroscope: Readings
    averaged: bool
    band: Band
    lsb: Array
    lost: tuple[Impulses, Impulses]

    @property
    def sample_rate(self) -> float:
        """The mean rate in Hz."""
        return (len(self.time) - 1) / (self.time[-1] - self.time[0])

    def since(self, sample: int) -> "ImuRecord":
        """Leave out the samples before one."""
        force, rate = (
            replace(one, values=one.values[sample:]) for one in (self.accelerometer, self.gyroscope)
        )
        return replace(self, time=self.time[sample:], accelerometer=force, gyroscope=rate)

    def without_readings(self) -> "ImuRecord":
        """Keep the times and all that is known of the sensors, but none of their readings."""
        force, rate = (
            replace(one, values=np.zeros((0, 3))) for one in (self.accelerometer, self.gyroscope)
        )
        return replace(self, accelerometer=force, gyroscope=rate)


def load_imu(
    recording: Recording,
    ctx: Context,
    calibration: Estimate | None,
    gyro_calibration: Estimate | None,
    warm_up: Estimate | None,
) -> ImuRecord:
    """Find, correct and load both sensors, leaving out the samples that are not usable."""
    accelerometer = _triad(recording, "accelerometer", SENSOR, "m/s")
    gyroscope = _triad(recording, "gyroscope", GYRO, "rad")
    unused.note_channels([recording], [Picked(recording, accelerometer + gyroscope)], ctx)
    source, recording = recording, recording.loaded()
    warm = warm_up.settings if warm_up else {}
    named = {*warm.get("channels", ())}
    for_gyro = units.compatible(warm.get("input_unit"), "rad/s") or gyroscope[0].name in named
    for_force = not for_gyro or accelerometer[0].name in named
    warmed = [warm_up if wanted else None for wanted in (for_force, for_gyro)]
    sensors = [
        inputs.readings(recording, accelerometer, ("m/s^2", "m/s"), ctx, calibration, warmed[0]),
        inputs.readings(recording, gyroscope, ("rad/s", "rad"), ctx, gyro_calibration, warmed[1]),
    ]
    averaged = sensors[0].unit == "m/s"
    if averaged != (sensors[1].unit == "rad"):
        raise DataError(
            f"the accelerometer gives {sensors[0].unit} but the gyroscope {sensors[1].unit}",
            "both must give rates or both increments; check `unit` and `gyro_unit`",
        )
    time, band = recording.time(), Band.of(recording)
    _check_band(band, averaged, recording.rate or 0.0, ctx)
    if len(time) > _MOST_HELD:
        recording = source
    kept = inputs.usable_samples(time, [sensor.values for sensor in sensors], recording, ctx)
    time, sensors = time[kept], [replace(s, values=s.values[kept]) for s in sensors]
    if averaged:
        force, rate = (_as_rates(time, sensor) for sensor in sensors)
        lost = lost_in_timing(time, force.values), lost_in_timing(time, rate.values)
        # Such a sensor carries what it rounds off into the next increment.
        return ImuRecord(time, force, rate, averaged, band, np.zeros(6), lost)
    first, second = (screen(_own(recording, sensor), time, sensor, ctx) for sensor in sensors)
    lsb, lost = np.r_[second.lsb, first.lsb], (first.lost, second.lost)
    return ImuRecord(time, first.sensor, second.sensor, averaged, band, lsb, lost)


def _own(recording: Recording, sensor: Readings) -> Recording:
    """Load one sensor's raw channels in one pass."""
    return recording.replace(channels=[recording.channel(name) for name in sensor.names]).loaded()


def _check_band(band: Band, averaged: bool, rate: float, ctx: Context) -> None:
    if band.low:
        raise DataError(
            "gravity is missing from the acceleration",
            "the high-pass filter of `band_hz` has removed it, and the slow turns with it",
            "make the band's low edge 0",
        )
    if averaged and band != Band():
        raise DataError(
            "increments of velocity and angle cannot be filtered or resampled as rates are",
            "leave out `band_hz` and `resample_hz`; `trajectory.update_rate_hz` thins the path",
        )
    if band.high < rate / 2 or rate < band.source_rate < np.inf:
        ctx.warn(
            "low_passed",
            f"motion faster than {min(band.high, rate / 2):g} Hz is removed, and with it any "
            "coning and sculling that it causes; the band does not include that loss",
        )


def _triad(recording: Recording, kind: channels.Kind, role: str, increment: str) -> list[Channel]:
    """Find a sensor's channels. Increments are known by their unit."""
    by_unit = [c for c in recording.channels if units.compatible(c.unit, increment)]
    named = channels.with_role(recording, role)
    if len(by_unit) == 3 and not named and len(channels.candidates(recording, kind, role)) != 3:
        return sorted(by_unit, key=lambda channel: channels.axis_of(channel.name) or 0)
    return channels.find_channels(recording, kind, (3,), role)


def _as_rates(time: Array, sensor: Readings) -> Readings:
    """Divide increments by their intervals. Those lost in a gap are taken to equal the next."""
    spans = np.diff(time, prepend=2 * time[0] - time[1])
    usual = float(np.median(spans))
    values = sensor.values / np.where(spans > GAP_INTERVALS * usual, usual, spans)[:, None]
    return replace(sensor, values=values, unit=f"{sensor.unit}/s", errors=None)
