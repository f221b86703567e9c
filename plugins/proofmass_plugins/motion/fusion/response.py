"""The accelerometer's scale factor and offset, as the fixes show them."""

from collections.abc import Sequence

import numpy as np

from proofmass import Quantity
from proofmass_plugins.motion.drift import BIAS, MARKOV, SCALES, VELOCITY
from proofmass_plugins.motion.fusion.fit import FusedAxis
from proofmass_plugins.motion.fusion.motion_band import MotionBand
from proofmass_plugins.motion.fusion.problem import FusionInputs
from proofmass_plugins.motion.fusion.timing import Lag


def sensor_response(
    experiment: FusionInputs,
    axes: Sequence[FusedAxis],
    names: list[str],
    band: MotionBand | None,
    lag: Lag | None,
) -> dict[str, Quantity]:
    """Give ``scale_factor``, ``offset`` and any ``lag``."""
    scale, scale_u = np.transpose([_scale(fused, axis) for axis, fused in enumerate(axes)])
    if band:
        # A lag may be a first-order filter's, which takes this much off the motion.
        loss = (2 * np.pi * band.rms_hz * lag.of_sensor) ** 2 / 2 if lag else 0.0
        scale_u = np.hypot(scale_u, np.hypot(band.resonance_gain(experiment), loss))
    bias, offset_u = np.transpose([_mean_bias(experiment, fused) for fused in axes])
    offset = experiment.mean + (bias if experiment.measured else -scale * bias)
    return {
        "scale_factor": Quantity(
            scale, "1", scale_u, None, "the reading per acceleration, in the motion's band", names
        ),
        "offset": Quantity(
            offset, "m/s^2", offset_u, None, "the mean reading at rest, with gravity", names
        ),
    } | ({"lag": lag.quantity} if lag else {})


def _scale(fused: FusedAxis, axis: int) -> tuple[float, float]:
    at = SCALES + axis
    scale = 1 / (1 + fused.solution.smoothed.states[-1, at])
    return scale, scale**2 * np.sqrt(max(fused.solution.smoothed.variances[-1, at], 0))


def _mean_bias(experiment: FusionInputs, fused: FusedAxis) -> tuple[float, float]:
    """Give the bias's mean over the record, and its standard uncertainty.

    That is the change of the velocity's error over each stretch of known acceleration, less the
    noise. The velocities' uncertainties add linearly, since their correlation is not kept.
    """
    points, smoothed = experiment.points, fused.solution.smoothed
    bias = np.trapezoid(smoothed.states[:, [MARKOV, BIAS]].sum(axis=1), points) / np.ptp(points)
    known = experiment.blind_densities(0)[:-1] == 0
    ends = np.flatnonzero(np.diff(np.r_[False, known, False]))
    velocities = np.sqrt(np.abs(smoothed.variances[ends, VELOCITY])).sum()
    seconds = np.diff(points)[known].sum()
    noise = fused.tuned.levels.white_noise / np.sqrt(seconds)
    return float(bias), float(np.hypot(velocities / seconds, noise))
