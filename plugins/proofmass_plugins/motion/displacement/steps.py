"""The ``displacement`` step."""

from typing import Literal

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Estimate,
    InputFile,
    NonNegative,
    Positive,
    Quantity,
    Recording,
    step,
    units,
)
from proofmass_plugins.motion import inputs, tracks, unused
from proofmass_plugins.motion.band import Band
from proofmass_plugins.motion.displacement import fit, report
from proofmass_plugins.motion.displacement.choice import SHORTEST_REST, RestOptions, choose_rests
from proofmass_plugins.motion.displacement.fit import Track
from proofmass_plugins.motion.drift import NoiseLevels, scale_covariance
from proofmass_plugins.motion.noise_floor import quiet_density, rest_density, rounding_density
from proofmass_plugins.motion.numbered_rests import Rests
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.channels import GYRO
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.loading import recording_of_sensor
from proofmass_plugins.toolkit.sensors.picking import Picked

_TURNED_DEG = 5.0  # such a tilt adds 0.85 m/s² across gravity
_ENDING = 0.5  # the seconds at the end of a record that show whether it is steady
_STEADY_RATIO = 2  # a steady ending scatters at most this many times as much as the first rest
_QUIETEST = 1e-6  # of the signal's rms, per √Hz: the integration error of a noise-free record
_CUTOFF_HZ, _SCALE_U = 0.3, 0.01  # the defaults


@step(version=2)
def displacement(
    recording: Recording | Dataset,
    ctx: Context,
    *,
    method: Literal["auto", "smoother", "chebyshev"] = "auto",
    calibration: InputFile | None = None,
    warm_up: InputFile | None = None,
    noise: InputFile | None = None,
    cutoff_hz: Positive = _CUTOFF_HZ,
    rests: list[tuple[float, float]] | None = None,
    shortest_rest: Positive = SHORTEST_REST,
    scale_u: NonNegative = _SCALE_U,
    stretches: Stretches,
) -> Estimate:
    """Integrate one to three accelerations twice, for a sensor that keeps its attitude.

    Parameters
    ----------
    method
        `smoother` applies zero-velocity updates (ZUPT). `chebyshev` high-pass filters before
        each integral. `auto` is the smoother if the record has rests.
    calibration, warm_up, noise
        The accelerometer's saved calibration, warm-up model and noise model.
    cutoff_hz
        The edge of the Chebyshev filters' pass band. Slower motion is lost.
    rests
        Start and stop of each rest on the record's own time axis, which `sections` count from
        the first sample. By default they are found.
    shortest_rest
        The seconds that a rest must last to be found.
    scale_u
        The standard uncertainty of scale factors and cross-axis terms without a calibration.
    """
    recording = recording_of_sensor(recording, ctx)
    time, sensor, model = inputs.accelerometer(recording, ctx, calibration, warm_up, noise)
    values, axes = sensor.values, len(sensor.names)
    rate = (len(time) - 1) / (time[-1] - time[0])
    _note_unused(recording, sensor, scale_u, ctx)
    band = Band.of(recording)
    options = RestOptions(method, rests, shortest_rest, stretches)
    numbered = choose_rests(recording, time, sensor, options, ctx)
    spans = numbered.spans
    _warn_of_turning(recording, time, values, numbered, ctx)
    seen = (
        rest_density([values[a:b] for a, b in spans], rate, band.stride(rate))
        if len(spans)
        else quiet_density(values, rate, band)
    )
    white = np.maximum(model.white if model else seen, _QUIETEST * values.std(axis=0).max() + 1e-12)
    white = np.maximum(white, rounding_density(values, rate))
    scales = [scale_covariance(sensor.errors, axis, axes, scale_u) for axis in range(axes)]

    found: dict[str, Track] = {}
    count = len({rest.number for rest in numbered.owners})
    diagnostics = {"rests": count, "white_noise": Quantity(white, "m/s^2/Hz^0.5")}
    if len(spans):
        walks = model.walk if model else np.zeros(axes)
        stated = [
            NoiseLevels(white_noise=w, random_walk=k) for w, k in zip(white, walks, strict=True)
        ]
        found["smoother"], tuned = fit.smoothed(time, values, spans, stated, scales)
        extra = [one.levels.motion_noise for one in tuned]
        diagnostics["motion_noise"] = Quantity(extra, "m/s^2/Hz^0.5")
        if not all(one.converged for one in tuned):
            ctx.warn("not_converged", "the tuning of the noise did not converge; check the rests")
    chosen = "smoother" if len(spans) and method != "chebyshev" else "chebyshev"
    if _can_filter(time, rate, cutoff_hz, chosen == "chebyshev", ctx):
        found["chebyshev"] = fit.chebyshev(time, values, cutoff_hz, spans, white, scales, ctx.rng)
    if chosen == "chebyshev":
        ctx.warn(
            "high_passed",
            f"motion slower than {max(cutoff_hz, band.low):g} Hz, and with it any lasting shift, "
            f"is removed; the band does not include that loss",
        )
    names = tracks.axis_names(sensor.names)
    return report.estimate(time, sensor, names, numbered, found, chosen, diagnostics)


def _note_unused(
    recording: Recording, sensor: inputs.Readings, scale_u: float, ctx: Context
) -> None:
    # A gyroscope that the user names serves to check that the sensor does not turn.
    used = [*map(recording.channel, sensor.names), *with_role(recording, GYRO)]
    unused.note_channels([recording], [Picked(recording, used)], ctx)
    if sensor.errors is not None and scale_u != _SCALE_U:
        warn_ignored("scale_u", "the calibration states its own uncertainty", ctx)


def _warn_of_turning(
    recording: Recording, time: Array, values: Array, rests: Rests, ctx: Context
) -> None:
    """Warn if a gyroscope shows rotation, or if the record ends steady but not at zero speed."""
    turn, spans = 0.0, rests.spans
    for channel in recording.channels:
        if units.compatible(channel.unit, "rad/s"):
            rate = units.convert(recording[channel.name], channel.unit, "deg/s")
            turned = np.nancumsum(rate - np.nanmedian(rate)) * np.ptp(time) / len(rate)
            turn = max(turn, np.ptp(turned))
    if turn > _TURNED_DEG:
        ctx.warn(
            "turned",
            f"by its gyroscope the sensor rotates through {turn:.0f}°, so gravity is mistaken for "
            f"acceleration and the result is wrong; use the recipe strapdown",
        )
    elif len(spans) and time[-1] - rests.zero - rests.sections[-1].stop_s > _ENDING:
        ending, first = values[time > time[-1] - _ENDING], values[slice(*spans[0])]
        if (
            np.linalg.norm(ending.std(axis=0))
            <= _STEADY_RATIO * np.linalg.norm(first.std(axis=0)) + 1e-9
        ):
            ctx.warn(
                "ends_moving",
                "the record ends steady, but by the integration the sensor has not stopped; if it "
                "has, it has also rotated or exceeded its range, and the result is wrong",
            )


def _can_filter(time: Array, rate: float, cutoff_hz: float, needed: bool, ctx: Context) -> bool:
    low, high = 0.5 / (time[-1] - time[0]), rate / 10
    if needed and not low <= cutoff_hz <= high:
        raise DataError(
            f"a cut-off of {cutoff_hz:g} Hz does not suit {np.ptp(time):.3g} s at {rate:g} Hz",
            f"choose one from {low:.2g} to {high:.2g} Hz, well below the motion's frequency, with "
            f"{ctx.setting('cutoff_hz')}",
        )
    if cutoff_hz != _CUTOFF_HZ and not low <= cutoff_hz <= high:
        warn_ignored("cutoff_hz", f"the filters need one from {low:.2g} to {high:.2g} Hz", ctx)
    return low <= cutoff_hz <= high
