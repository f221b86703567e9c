"""The ``displacement`` step."""

from typing import Literal

import numpy as np

from proofmass import (
    Context,
    DataError,
    Estimate,
    InputFile,
    NonNegative,
    Positive,
    Quantity,
    Recording,
    UsageError,
    step,
    units,
)
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.motion import inputs, tracks
from proofmass_plugins.motion.displacement import fit, report
from proofmass_plugins.motion.displacement.fit import Spans, Track
from proofmass_plugins.motion.displacement.rests import find_rests
from proofmass_plugins.motion.drift import NoiseLevels, scale_covariance
from proofmass_plugins.motion.noise_floor import quiet_density, rest_density, rounding_density
from proofmass_plugins.toolkit import plots as figures
from proofmass_plugins.toolkit.arrays import Array

_TURNED_DEG = 5.0  # such a tilt adds 0.85 m/s² across gravity
_GRAVITY_TOLERANCE = 0.02  # a steady reading this close to 1 g is a rest in some attitude
_ENDING = 0.5  # the seconds at the end of a record that show whether it is steady
_STEADY_RATIO = 2  # a steady ending scatters at most this many times as much as the first rest
_QUIETEST = 1e-6  # of the signal's rms, per √Hz: the integration error of a noise-free record


@step(version=2)
def displacement(
    recording: Recording,
    ctx: Context,
    *,
    method: Literal["auto", "smoother", "chebyshev"] = "auto",
    calibration: InputFile | None = None,
    warm_up: InputFile | None = None,
    noise: InputFile | None = None,
    cutoff_hz: Positive = 0.3,
    rests: list[tuple[float, float]] | None = None,
    shortest_rest: Positive = 0.2,
    scale_u: NonNegative = 0.01,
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
        Start and stop of each rest in seconds. By default they are found.
    shortest_rest
        The seconds that a rest must last to be found.
    scale_u
        The standard uncertainty of scale factors and cross-axis terms without a calibration.
    """
    time, sensor, model = inputs.accelerometer(recording, ctx, calibration, warm_up, noise)
    values, axes = sensor.values, len(sensor.names)
    rate = (len(time) - 1) / (time[-1] - time[0])
    spans = _rests(time, sensor, rests, shortest_rest, method, ctx)
    _warn_of_turning(recording, time, values, spans, ctx)
    seen = (
        rest_density([values[a:b] for a, b in spans], rate)
        if len(spans)
        else quiet_density(values, rate)
    )
    white = np.maximum(model.white if model else seen, _QUIETEST * values.std(axis=0).max() + 1e-12)
    white = np.maximum(white, rounding_density(values, rate))
    scales = [scale_covariance(sensor.errors, axis, axes, scale_u) for axis in range(axes)]

    found: dict[str, Track] = {}
    diagnostics = {"rests": len(spans), "white_noise": Quantity(white, "m/s^2/Hz^0.5")}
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
            f"motion slower than {cutoff_hz:g} Hz, and with it any lasting shift, is removed; the "
            f"band does not include that loss",
        )
    names = tracks.axis_names(sensor.names)
    return report.estimate(time, sensor, names, spans, found, chosen, diagnostics)


def _rests(
    time: Array,
    sensor: inputs.Readings,
    stated: list[tuple[float, float]] | None,
    shortest: float,
    method: str,
    ctx: Context,
) -> Spans:
    if stated:
        spans = np.searchsorted(time, sorted(stated))
        if np.any(np.diff(spans) < 3) or np.any(np.diff(spans.ravel()) < 0):
            raise UsageError(
                "a stated rest is empty, lies outside the record or overlaps another",
                f"give each as [start, stop], between {time[0]:g} and {time[-1]:g} s",
            )
        return spans
    spans, others = find_rests(time, sensor.values, shortest)
    if not len(spans) and method == "smoother":
        raise DataError(
            "the smoother needs rests, and none stands out from the motion",
            f"state them with {ctx.setting('rests')}, or use the method chebyshev",
            plots=[figures.trace_plot(time, sensor.values, sensor.names, sensor.unit, [])],
        )
    sizes = [np.linalg.norm(sensor.values[a:b].mean(axis=0)) for a, b in others]
    if any(abs(size / STANDARD_GRAVITY - 1) < _GRAVITY_TOLERANCE for size in sizes):
        ctx.warn(
            "turned",
            "the sensor seems to rest in more than one attitude, so gravity is mistaken for "
            "acceleration and the result is wrong; with a gyroscope, use the recipe strapdown",
        )
    return spans


def _warn_of_turning(
    recording: Recording, time: Array, values: Array, spans: Spans, ctx: Context
) -> None:
    """Warn if a gyroscope shows rotation, or if the record ends steady but not at zero speed."""
    turn = 0.0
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
    elif len(spans) and time[-1] - time[spans[-1, 1] - 1] > _ENDING:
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
    return low <= cutoff_hz <= high
