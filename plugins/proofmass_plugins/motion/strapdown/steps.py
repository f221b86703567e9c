"""The ``strapdown`` step."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Channel,
    Context,
    DataError,
    Estimate,
    InputFile,
    NonNegative,
    Positive,
    Recording,
    UsageError,
    step,
    units,
)
from proofmass_plugins.motion import inputs
from proofmass_plugins.motion.inputs import Readings
from proofmass_plugins.motion.noise_floor import quiet_density
from proofmass_plugins.motion.strapdown import aiding, alignment, checks, report, stance
from proofmass_plugins.motion.strapdown.mechanisation import (
    PUSH,
    STEP,
    TURN,
    Earth,
    first_state,
    increments,
    update_edges,
)
from proofmass_plugins.motion.unit_check import require_gravity
from proofmass_plugins.toolkit import plots
from proofmass_plugins.toolkit.gravity import local_gravity
from proofmass_plugins.toolkit.sensors import channels
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR

Array = NDArray[np.float64]
Triple = tuple[float, float, float]
_GYRO_BIAS_U = 0.01  # rad/s, of a MEMS gyroscope whose bias no rest shows
# The standard uncertainty of gravity in m/s², by what was stated.
_GRAVITY_U = {"gravity": 0.0, "latitude": 3e-4, "nothing": 0.015}


@step(version=1)
def strapdown(
    recording: Recording,
    ctx: Context,
    *,
    zero_velocity: bool = False,
    calibration: InputFile | None = None,
    gyro_calibration: InputFile | None = None,
    warm_up: InputFile | None = None,
    noise: InputFile | None = None,
    gravity: Positive | None = None,
    latitude_deg: float | None = None,
    height: float = 0.0,
    heading_deg: float | None = None,
    attitude_deg: Triple | None = None,
    velocity: Triple | None = None,
    rest: Positive | None = None,
    update_rate_hz: Positive = 500.0,
    scale_u: NonNegative = 0.005,
    bias_u: NonNegative = 0.1,
    delay_u: NonNegative = 0.002,
    stance_rate: Positive = stance.STANCE_RATE,
    stance_force: Positive = stance.STANCE_FORCE,
    stance_window: Positive = stance.STANCE_WINDOW,
    lever: Positive = stance.LEVER,
) -> Estimate:
    """Integrate a gyroscope and an accelerometer to attitude, velocity and position.

    Their units say whether they give rates or increments. The path starts at the origin, with z up.

    Parameters
    ----------
    zero_velocity
        Use every rest, such as a foot's stances, and not only the first.
    calibration, gyro_calibration
        The saved calibration of the accelerometer, and of the gyroscope.
    warm_up
        A saved warm-up model of either sensor, for a record that starts at power-on.
    noise
        A saved noise model. By default the noise is that of the initial rest.
    gravity
        Local gravity in m/s². By default that of the latitude, or else what the rest shows.
    latitude_deg
        Where the path starts. Without it the Earth is flat and does not turn.
    height
        The start's height in metres, to compute gravity.
    heading_deg
        The bearing of the sensor's x axis at the start, clockwise from north. Then x is east.
    attitude_deg
        Roll, pitch and yaw at the start, taken as exact, in place of levelling.
    velocity
        The velocity at the start in m/s, for a record with no initial rest. Needs `attitude_deg`.
    rest
        The initial rest's length in seconds. By default it is found.
    update_rate_hz
        The rate of the attitude update and of the path. Coning and sculling use every sample.
    scale_u
        The standard uncertainty of scale factors and cross-axis terms without a calibration.
    bias_u
        That of the accelerometer's bias without a calibration, in m/s².
    delay_u
        That of the delay between the two sensors, in seconds.
    stance_rate
        The rms rate in rad/s that ends a stance.
    stance_force
        The rms departure from gravity in m/s² that ends a stance.
    stance_window
        The seconds over which both are taken, and the shortest stance.
    lever
        How far the sensor is from where the foot rolls, in metres.
    """
    _check_start(latitude_deg, heading_deg, attitude_deg, velocity)
    earth = Earth(local_gravity(gravity, latitude_deg, height), latitude_deg)
    files = [inputs.saved(file, ctx) for file in (calibration, gyro_calibration, warm_up, noise)]
    time, sensors, averaged = _sensors(recording, ctx, *files[:3])
    force, rate = (sensor.values for sensor in sensors)
    require_gravity(force[time <= time[0] + 0.5], 1.5)
    checks.require_upright_gravity(time, rate, force)

    first = None if velocity else _first_rest(time, sensors, rest, attitude_deg is None, ctx)
    weight = float(np.linalg.norm(first.mean[3:])) if first else earth.gravity
    stated = "gravity" if gravity else "nothing" if latitude_deg is None else "latitude"
    if stated == "nothing":
        earth = Earth(float(np.clip(weight, *alignment.GRAVITY_RANGE)))
    angles = None if attitude_deg is None else np.radians(attitude_deg)
    yaw = None if heading_deg is None else np.radians(90 - heading_deg)
    aligned = alignment.align(first, earth, angles, yaw, _GYRO_BIAS_U)
    _warn_of_start(earth, aligned, first, ctx)

    sample_rate = (len(time) - 1) / (time[-1] - time[0])
    edges = update_edges(len(time), max(round(sample_rate / update_rate_hz), 1))
    steps = increments(time, rate - aligned.bias, force, edges, averaged)
    means = (steps[:, at : at + 3] / steps[:, [STEP]] for at in (TURN, PUSH))
    limits = (stance_rate, stance_force)
    still, slack = stance.find_stances(
        next(means), next(means), sample_rate / edges[1], weight, limits, stance_window, lever
    )
    still = (still & zero_velocity) | (edges[1:] < (first.samples if first else 0))
    still[0] &= velocity is None

    typical = alignment.typical_errors(scale_u, bias_u)
    accelerometer, gyroscope = (typical if s.errors is None else s.errors for s in sensors)
    # What the rest's weight is off by shows how far the bias has moved since the calibration.
    accelerometer = accelerometer + alignment.typical_errors(0, weight - earth.gravity)
    models = [inputs.noise_of(files[3], sensor) for sensor in sensors]
    inputs.warn_if_unused(files[3], models, ctx)
    white = first.white if first else quiet_density(np.hstack([rate, force]), sample_rate)
    covariance = alignment.first_covariance(
        aligned, accelerometer, gyroscope, _GRAVITY_U[stated], delay_u, lever
    )
    problem = aiding.Problem(
        steps,
        still,
        slack,
        earth,
        first_state(earth, aligned.attitude, velocity or (0, 0, 0)),
        covariance,
        alignment.noise_densities(white, models, covariance),
    )
    if problem.epochs[2].max() > 0:
        problem = aiding.tuned(problem)
    elif zero_velocity and not still.all():
        ctx.warn(
            "no_rests",
            f"no rest was found after the start, so the path is unaided; if there are some, "
            f"raise {ctx.setting('stance_rate')} or {ctx.setting('stance_force')}",
        )
    return report.trajectory(time[edges], problem, aiding.solve(problem), aligned, ctx)


def _check_start(
    latitude: float | None, heading: float | None, attitude: Triple | None, velocity: Triple | None
) -> None:
    if velocity and not attitude:
        raise UsageError(
            "a start in motion cannot be levelled", "give `attitude_deg` with `velocity`"
        )
    if attitude and heading is not None:
        raise UsageError("`attitude_deg` and `heading_deg` both give the heading", "leave one out")
    if latitude is not None and 89.9 < abs(latitude) <= 90:
        raise UsageError("east and north are not defined at a pole", "give `gravity` instead")


def _triad(recording: Recording, kind: channels.Kind, role: str, increment: str) -> list[Channel]:
    """Find a sensor's channels. Increments are known by their unit."""
    by_unit = [c for c in recording.channels if units.compatible(c.unit, increment)]
    named = channels.with_role(recording, role)
    if len(by_unit) == 3 and not named and len(channels.candidates(recording, kind, role)) != 3:
        return sorted(by_unit, key=lambda channel: channels.axis_of(channel.name) or 0)
    return channels.find_channels(recording, kind, (3,), role)


def _sensors(
    recording: Recording,
    ctx: Context,
    calibration: Estimate | None,
    gyro_calibration: Estimate | None,
    warm_up: Estimate | None,
) -> tuple[Array, list[Readings], bool]:
    """Give the time, the accelerometer and the gyroscope, and whether they gave increments."""
    accelerometer = _triad(recording, "accelerometer", SENSOR, "m/s")
    gyroscope = _triad(recording, "gyroscope", GYRO, "rad")
    recording = recording.loaded()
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
    time = recording.time()
    kept = inputs.usable_samples(time, [sensor.values for sensor in sensors], recording, ctx)
    time, sensors = time[kept], [replace(s, values=s.values[kept]) for s in sensors]
    return time, [_as_rates(time, sensor) for sensor in sensors] if averaged else sensors, averaged


def _as_rates(time: Array, sensor: Readings) -> Readings:
    """Divide increments by their intervals. Across a gap, the lost ones are like the next."""
    spans = np.diff(time, prepend=2 * time[0] - time[1])
    usual = float(np.median(spans))
    values = sensor.values / np.where(spans > 1.5 * usual, usual, spans)[:, None]
    return replace(sensor, values=values, unit=f"{sensor.unit}/s", errors=None)


def _first_rest(
    time: Array, sensors: list[Readings], stated: float | None, needed: bool, ctx: Context
) -> stance.Rest | None:
    force, rate = (sensor.values for sensor in sensors)
    if stated is None:
        samples = stance.initial_rest(time, rate, force)
    else:
        samples = max(int(np.searchsorted(time, time[0] + stated)), 4)
    if samples:
        rest = stance.Rest.of(time, rate, force, samples)
        require_gravity(rest.mean[None, 3:], 0.1)
        return rest
    early = time < time[0] + 5
    raise DataError(
        "the record does not start with a rest",
        "levelling and the gyroscope's bias need half a second at rest, but the sensor moves"
        if needed
        else "the velocity at the start is therefore unknown",
        f"`trim` the record to start in one, state its length with {ctx.setting('rest')}, or give "
        f"both `attitude_deg` and `velocity`",
        plots=[
            plots.trace_plot(time[early], s.values[early], s.names, s.unit, []) for s in sensors
        ],
    )


def _warn_of_start(
    earth: Earth, aligned: alignment.Alignment, rest: stance.Rest | None, ctx: Context
) -> None:
    if earth.latitude_deg is not None and not aligned.north:
        ctx.warn(
            "heading_unknown",
            f"the gyroscope is too coarse to find north, so the Earth's rate is only partly "
            f"removed and x is not east; state the bearing with {ctx.setting('heading_deg')}",
        )
    if rest is None:
        ctx.warn(
            "bias_unknown",
            f"with no initial rest the gyroscope's bias is taken as 0 ± {_GYRO_BIAS_U} rad/s",
        )
