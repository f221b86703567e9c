"""The ``strapdown`` step."""

from dataclasses import dataclass

import numpy as np

from proofmass import (
    Context,
    DataError,
    Estimate,
    InputFile,
    NonNegative,
    Positive,
    Recording,
    UsageError,
    step,
)
from proofmass_plugins.motion import inputs
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.noise_floor import quiet_density
from proofmass_plugins.motion.strapdown import alignment, checks, fit, report, stance
from proofmass_plugins.motion.strapdown.mechanisation import (
    DELTA_ANGLE,
    DELTA_VELOCITY,
    STEP,
    first_state,
    increments,
    update_edges,
)
from proofmass_plugins.motion.strapdown.sensors import ImuRecord, load_imu
from proofmass_plugins.motion.unit_check import require_gravity
from proofmass_plugins.toolkit import plots
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import Site

Triple = tuple[float, float, float]
_GYRO_BIAS_U = 0.01  # rad/s, of a MEMS gyroscope whose bias no rest shows
# The standard uncertainty of gravity in m/s², by what was stated.
_GRAVITY_U = {"gravity": 0.0, "latitude": 3e-4, "nothing": 0.015}
# How far the force may be from gravity, relatively: at a start that may move, and in a rest.
_START_TOLERANCE, _REST_TOLERANCE = 1.5, 0.1
_POLE_DEG = 89.9  # beyond this latitude the transport rate about the vertical diverges


@dataclass(frozen=True)
class _StartOptions:
    """What the user states of the start: the options of `strapdown` with these names."""

    gravity: float | None
    latitude_deg: float | None
    heading_deg: float | None
    attitude_deg: Triple | None
    velocity: Triple | None
    rest: float | None

    @property
    def gravity_source(self) -> str:
        """What gravity is known from: a key of `_GRAVITY_U`."""
        if self.gravity:
            return "gravity"
        return "nothing" if self.latitude_deg is None else "latitude"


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
    site: Site,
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
        Apply zero-velocity updates (ZUPT) in every rest, such as a foot's stances.
    calibration, gyro_calibration
        The saved calibration of the accelerometer, and of the gyroscope.
    warm_up
        A saved warm-up model of either sensor, for a record that starts at power-on.
    noise
        A saved noise model. By default the noise is that of the initial rest.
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
        The standard uncertainty of the accelerometer's bias without a calibration, in m/s².
    delay_u
        The standard uncertainty of the delay between the two sensors, in seconds.
    stance_rate
        The rms rate in rad/s that ends a stance.
    stance_force
        The rms departure from gravity in m/s² that ends a stance.
    stance_window
        The seconds over which both are taken, and the shortest stance.
    lever
        How far the sensor is from where the foot rolls, in metres.
    """
    start = _StartOptions(
        site.gravity, site.latitude_deg, heading_deg, attitude_deg, velocity, rest
    )
    _check_start(start)
    earth = Earth(site.local_gravity, site.latitude_deg)
    models = [inputs.saved(file, ctx) for file in (calibration, gyro_calibration, warm_up, noise)]
    imu = load_imu(recording, ctx, *models[:3])
    time, force, rate = imu.time, imu.accelerometer.values, imu.gyroscope.values
    require_gravity(force[time <= time[0] + 0.5], _START_TOLERANCE)
    checks.require_upright_gravity(time, rate, force)

    first = _first_rest(imu, start, ctx)
    sensed_gravity = float(np.linalg.norm(first.mean[3:])) if first else earth.gravity
    if start.gravity_source == "nothing":
        earth = Earth(float(np.clip(sensed_gravity, *alignment.GRAVITY_RANGE)))
    aligned = _align(first, earth, start, ctx)

    edges = update_edges(len(time), max(round(imu.sample_rate / update_rate_hz), 1))
    steps = increments(time, rate - aligned.bias, force, edges, imu.averaged)
    detector = stance.StanceOptions(stance_rate, stance_force, stance_window, lever)
    still, zupt_u = _stances(steps, imu.sample_rate / edges[1], sensed_gravity, detector)
    still = (still & zero_velocity) | (edges[1:] < (first.samples if first else 0))
    still[0] &= velocity is None

    errors = _sensor_errors(imu, scale_u, bias_u, sensed_gravity - earth.gravity)
    gravity_u = _GRAVITY_U[start.gravity_source]
    covariance = alignment.first_covariance(aligned, *errors, gravity_u, delay_u, lever)
    densities = _noise_densities(imu, first, models[3], covariance, ctx)
    state = first_state(earth, aligned.attitude, velocity or (0, 0, 0))
    problem = fit.NavigationProblem(steps, still, zupt_u, earth, state, covariance, densities)
    problem = _tuned(problem, zero_velocity, ctx)
    return report.trajectory(time[edges], problem, fit.solve(problem), aligned, ctx)


def _check_start(start: _StartOptions) -> None:
    if start.velocity and not start.attitude_deg:
        raise UsageError(
            "a start in motion cannot be levelled", "give `attitude_deg` with `velocity`"
        )
    if start.attitude_deg and start.heading_deg is not None:
        raise UsageError("`attitude_deg` and `heading_deg` both give the heading", "leave one out")
    if start.latitude_deg is not None and _POLE_DEG < abs(start.latitude_deg) <= 90:
        raise UsageError("east and north are not defined at a pole", "give `gravity` instead")


def _first_rest(imu: ImuRecord, start: _StartOptions, ctx: Context) -> stance.InitialRest | None:
    if start.velocity:
        return None
    time, force, rate = imu.time, imu.accelerometer.values, imu.gyroscope.values
    if start.rest is None:
        samples = stance.initial_rest(time, rate, force)
    else:
        samples = max(int(np.searchsorted(time, time[0] + start.rest)), 4)
    if samples:
        rest = stance.InitialRest.of(time, rate, force, samples)
        require_gravity(rest.mean[None, 3:], _REST_TOLERANCE)
        return rest
    early = time < time[0] + 5
    raise DataError(
        "the record does not start with a rest",
        "levelling and the gyroscope's bias need half a second at rest, but the sensor moves"
        if start.attitude_deg is None
        else "the velocity at the start is therefore unknown",
        f"`trim` the record to start in one, state its length with {ctx.setting('rest')}, or give "
        f"both `attitude_deg` and `velocity`",
        plots=[
            plots.trace_plot(time[early], s.values[early], s.names, s.unit, [])
            for s in (imu.accelerometer, imu.gyroscope)
        ],
    )


def _align(
    rest: stance.InitialRest | None, earth: Earth, start: _StartOptions, ctx: Context
) -> alignment.Alignment:
    angles = None if start.attitude_deg is None else np.radians(start.attitude_deg)
    yaw = None if start.heading_deg is None else np.radians(90 - start.heading_deg)
    aligned = alignment.align(rest, earth, angles, yaw, _GYRO_BIAS_U)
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
    return aligned


def _stances(
    steps: Array, update_rate: float, gravity: float, options: stance.StanceOptions
) -> tuple[stance.Mask, Array]:
    rate, force = (steps[:, at : at + 3] / steps[:, [STEP]] for at in (DELTA_ANGLE, DELTA_VELOCITY))
    return stance.find_stances(rate, force, update_rate, gravity, options)


def _sensor_errors(
    imu: ImuRecord, scale_u: float, bias_u: float, gravity_misfit: float
) -> tuple[Array, Array]:
    """Give the covariances of the accelerometer's and the gyroscope's errors."""
    typical = alignment.typical_errors(scale_u, bias_u)
    accelerometer, gyroscope = (
        typical if one.errors is None else one.errors for one in (imu.accelerometer, imu.gyroscope)
    )
    # The misfit of gravity at rest shows how far the bias has moved since the calibration.
    return accelerometer + alignment.typical_errors(0, gravity_misfit), gyroscope


def _noise_densities(
    imu: ImuRecord,
    rest: stance.InitialRest | None,
    model: Estimate | None,
    covariance: Array,
    ctx: Context,
) -> Array:
    known = [inputs.noise_of(model, sensor) for sensor in (imu.accelerometer, imu.gyroscope)]
    inputs.warn_if_unused(model, known, ctx)
    if rest:
        return alignment.noise_densities(rest.white, known, covariance)
    both = np.hstack([imu.gyroscope.values, imu.accelerometer.values])
    return alignment.noise_densities(quiet_density(both, imu.sample_rate), known, covariance)


def _tuned(
    problem: fit.NavigationProblem, zero_velocity: bool, ctx: Context
) -> fit.NavigationProblem:
    """Tune the noise if there are rests after the first; warn if ZUPTs find none."""
    if problem.epochs[2].max() > 0:
        return fit.tuned(problem)
    if zero_velocity and not problem.still.all():
        ctx.warn(
            "no_rests",
            f"no rest was found after the start, so the path is unaided; if there are some, "
            f"raise {ctx.setting('stance_rate')} or {ctx.setting('stance_force')}",
        )
    return problem
