"""The ``displacement`` step."""

import math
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
)
from proofmass_plugins.motion import inputs, tracks, unused
from proofmass_plugins.motion.band import Band
from proofmass_plugins.motion.displacement import fit, report
from proofmass_plugins.motion.displacement.chebyshev import chebyshev
from proofmass_plugins.motion.displacement.choice import SHORTEST_REST, RestOptions, choose_rests
from proofmass_plugins.motion.displacement.fit import Track
from proofmass_plugins.motion.displacement.unchecked import Checks
from proofmass_plugins.motion.disturbances import Screened, screen, warn_of_delay
from proofmass_plugins.motion.drift import NoiseLevels, scale_covariance
from proofmass_plugins.motion.noise_floor import (
    filter_lag,
    independent_stride,
    quiet_density,
    rest_density,
    undithered_u,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.channels import GYRO
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.loading import recording_of_sensor
from proofmass_plugins.toolkit.sensors.picking import Picked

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
    recording = recording_of_sensor(recording, ctx).loaded()
    time, sensor, model = inputs.accelerometer(recording, ctx, calibration, warm_up, noise)
    _note_unused(recording, sensor, scale_u, ctx)
    screened, band = screen(recording, time, sensor, ctx), Band.of(recording)
    sensor, values = screened.sensor, screened.sensor.values
    rate = (len(time) - 1) / (time[-1] - time[0])
    options = RestOptions(method, rests, shortest_rest, stretches)
    numbered, tilted = choose_rests(recording, time, screened, options, ctx)
    spans = numbered.spans
    errors, delay = _errors(screened, spans, rate, band, model, scale_u)
    white = np.array([levels.white_noise for levels in errors.noise])
    checks = Checks(time, values, numbered, math.hypot(*white), math.hypot(*screened.lsb))
    turned = checks.first_turned(recording, tilted, ctx)
    del recording  # frees the raw samples
    chosen = "smoother" if len(spans) and method != "chebyshev" else "chebyshev"

    found: dict[str, Track] = {}
    count = len({rest.number for rest in numbered.owners})
    diagnostics = {"rests": count, "white_noise": Quantity(white, "m/s^2/Hz^0.5")}
    if len(spans):
        stated = bool(rests) or stretches.sections is not None
        found["smoother"], extra = _smoothed(checks, errors, turned, stated, ctx)
        diagnostics["motion_noise"] = Quantity(extra, "m/s^2/Hz^0.5")
    if _can_filter(time, rate, cutoff_hz, chosen == "chebyshev", ctx):
        found["chebyshev"] = chebyshev(
            time, values, cutoff_hz, spans, white, errors.scales, ctx.rng
        )
        # The filters run both ways, and so spread a fault over the record.
        if screened.is_clipped or turned is not None:
            found["chebyshev"].withhold(slice(None))
    if chosen == "chebyshev":
        ctx.warn(
            "high_passed",
            f"motion slower than {max(cutoff_hz, band.low):g} Hz, and with it any lasting shift, "
            f"is removed; the band does not include that loss",
        )
    warn_of_delay(delay, found[chosen].value[:, 1], found[chosen].u[:, 0], ctx)
    for track in found.values():
        track.allow_for_delay(time, delay)
    names = tracks.axis_names(sensor.names)
    return report.estimate(time, sensor, names, numbered, found, chosen, diagnostics)


def _errors(
    screened: Screened,
    rests: fit.Spans,
    rate: float,
    band: Band,
    model: inputs.SensorNoise | None,
    scale_u: float,
) -> tuple[fit.SensorErrors, float]:
    """Give the sensor's errors, and the seconds by which its own filter delays it."""
    values, axes = screened.sensor.values, len(screened.lsb)
    resting, stride = [values[start:stop] for start, stop in rests], band.stride(rate)
    lag, rounding = 0.0, np.zeros(axes)
    if resting:
        # The filter of `band_hz` has no delay, and hides the sensor's.
        lag = filter_lag(resting, rate, screened.lsb) if stride == 1 else 0.0
        seen = rest_density(resting, rate, max(stride, independent_stride(lag)))
        rounding = undithered_u(max(resting, key=len), screened.lsb)
    else:
        seen = quiet_density(values, rate, band)
    white = np.maximum(model.white if model else seen, _QUIETEST * values.std(axis=0).max() + 1e-12)
    white = np.maximum(white, screened.lsb / np.sqrt(12 * rate))
    walks = model.walk if model else np.zeros(axes)
    noise = [NoiseLevels(white_noise=w, random_walk=k) for w, k in zip(white, walks, strict=True)]
    scales = [scale_covariance(screened.sensor.errors, at, axes, scale_u) for at in range(axes)]
    return fit.SensorErrors(noise, scales, screened.lost, rounding), lag / rate


def _smoothed(
    checks: Checks, errors: fit.SensorErrors, turned: int | None, stated: bool, ctx: Context
) -> tuple[Track, list[float]]:
    """Give the smoother's track, with no narrow band where no rest checks it, and its noise."""
    origin = checks.origin(ctx)
    track, tuned = fit.smoothed(checks.time, checks.values, checks.rests.spans, errors, origin)
    if not all(one.converged for one in tuned):
        ctx.warn("not_converged", "the tuning of the noise did not converge; check the rests")
    if turned is None:
        checks.widen_open_end(track, stated, ctx)
    else:
        track.withhold(slice(turned, None))
    return track, [one.levels.motion_noise for one in tuned]


def _note_unused(
    recording: Recording, sensor: inputs.Readings, scale_u: float, ctx: Context
) -> None:
    # A gyroscope that the user names serves to check that the sensor does not turn.
    used = [*map(recording.channel, sensor.names), *with_role(recording, GYRO)]
    unused.note_channels([recording], [Picked(recording, used)], ctx)
    if sensor.errors is not None and scale_u != _SCALE_U:
        warn_ignored("scale_u", "the calibration states its own uncertainty", ctx)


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
