"""The ``strapdown`` step."""

from dataclasses import replace

import numpy as np

from proofmass import (
    Context,
    Dataset,
    Estimate,
    InputFile,
    NonNegative,
    Positive,
    Recording,
    step,
)
from proofmass_plugins.motion import inputs, unused
from proofmass_plugins.motion.disturbances import warn_of_delay
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.noise_floor import quiet_density
from proofmass_plugins.motion.strapdown import alignment, fit, preparation, report, stance, validity
from proofmass_plugins.motion.strapdown.loops import DELAY, WALK
from proofmass_plugins.motion.strapdown.mechanisation import (
    STEP,
    first_state,
)
from proofmass_plugins.motion.strapdown.preparation import RestOptions, StartOptions, Triple
from proofmass_plugins.motion.strapdown.sensors import ImuRecord, load_imu
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.loading import recording_of_sensor

# The standard uncertainty of gravity in m/s², by what was stated.
_GRAVITY_U = {"gravity": 0.0, "latitude": 3e-4, "nothing": 0.015}
# Chi-squared of three axes' drift: it is allowed for at p < 0.05, and warned of at p < 0.0001.
_DRIFT_LIKELY, _DRIFT_CERTAIN = 7.8, 21.1
_LEAST_CHANGE = 1e-6  # in SI: less is no drift, even in a record without noise
_SCALE_U, _BIAS_U, _UPDATE_RATE_HZ = 0.005, 0.1, 500.0  # the defaults


@step(version=2)
def strapdown(
    recording: Recording | Dataset,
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
    update_rate_hz: Positive = _UPDATE_RATE_HZ,
    scale_u: NonNegative = _SCALE_U,
    bias_u: NonNegative = _BIAS_U,
    delay_u: NonNegative = 0.002,
    stance_rate: Positive = stance.STANCE_RATE,
    stance_force: Positive = stance.STANCE_FORCE,
    stance_window: Positive = stance.STANCE_WINDOW,
    lever: Positive = stance.LEVER,
    stretches: Stretches,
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
    source = recording_of_sensor(recording, ctx)
    start = StartOptions(site.gravity, site.latitude_deg, heading_deg, attitude_deg, velocity, rest)
    preparation.check_start(start)
    earth = Earth(site.local_gravity, site.latitude_deg)
    models = [inputs.saved(file, ctx) for file in (calibration, gyro_calibration, warm_up, noise)]

    def load() -> ImuRecord:
        imu = load_imu(source, ctx, *models[:3])
        unused.note_site(site, ctx)
        _note_ignored(imu, scale_u, bias_u, update_rate_hz, ctx)
        return imu

    detector = stance.StanceOptions(stance_rate, stance_force, stance_window, lever)
    options = RestOptions(zero_velocity, detector, stretches, update_rate_hz)
    ready, rests = preparation.prepare(source, load, earth, start, options, ctx)
    imu, earth, aligned = ready.imu, ready.earth, ready.aligned

    errors = _sensor_errors(imu, scale_u, bias_u, ready.sensed_gravity - earth.gravity)
    gravity_u = _GRAVITY_U[start.gravity_source]
    covariance = alignment.first_covariance(aligned, *errors, gravity_u, delay_u, lever)
    densities = _noise_densities(imu, ready.first, models[3], covariance, ctx)
    state = first_state(earth, aligned.attitude, velocity or (0, 0, 0))
    problem = fit.NavigationProblem(
        ready.steps,
        ready.still,
        ready.zupt_u,
        earth,
        state,
        covariance,
        densities,
        ready.disturbances(),
    )
    expected = zero_velocity and stretches == Stretches() and not ready.end_speed
    time, first, end_speed = imu.time[ready.edges], ready.first, ready.end_speed
    states = ready.storage
    del imu, ready  # the samples take more memory than the path that is to come
    problem = _tuned(problem, first, expected, ctx)
    solution = fit.solve(problem, states, ctx)
    solution = validity.qualified(time, problem, solution, rests.zero, ctx)
    solution = _with_open_end(time[solution.edges], end_speed, problem, solution, ctx)
    solution = _with_delay(time[solution.edges], first.delay if first else 0.0, solution, ctx)
    aiding = problem.aiding
    del problem
    return report.trajectory(time, aiding, solution, aligned, rests, ctx)


def _with_open_end(
    time: Array,
    end_speed: float,
    problem: fit.NavigationProblem,
    solution: fit.NavigationSolution,
    ctx: Context,
) -> fit.NavigationSolution:
    """Widen the band if the record ends in a glide, which may be a rest at a wrong speed."""
    if not end_speed:
        return solution
    rests = problem.epochs[2]
    # With no second rest, it may be the first that is the glide.
    since = time[rests >= 0][-1] if rests.max() > 0 else time[0]
    ctx.warn(
        "ends_moving",
        f"the record ends steady, but by the integration at {end_speed:.2g} m/s; it may "
        "have started in motion or exceeded the sensor's range, so the band is widened. If it "
        "does end in motion, state its rests with `sections`",
    )
    u = end_speed * np.vander(time - since, 2) * (time >= since)[:, None]
    return validity.widened(solution, np.repeat(u, 3, axis=1))


def _with_delay(
    time: Array, common: float, solution: fit.NavigationSolution, ctx: Context
) -> fit.NavigationSolution:
    """Widen the band by what the sensor moves in the ``common`` delay of its own filters.

    The path is also late by any delay of the accelerometer behind the gyroscope.
    """
    between = np.sqrt(solution.constants[DELAY] ** 2 + solution.covariance[DELAY, DELAY])
    states = solution.states[solution.edges, :6]
    position_u = np.sqrt(np.abs(solution.covariances[:, range(3), range(3)]))
    if common:
        warn_of_delay(common, states[:, 3:], position_u, ctx)
    change = np.hstack([states[:, 3:], np.gradient(states[:, 3:], time, axis=0)])
    return validity.widened(solution, np.hypot(common, np.nan_to_num(between)) * change)


def _note_ignored(
    imu: ImuRecord, scale_u: float, bias_u: float, update_rate_hz: float, ctx: Context
) -> None:
    known = [sensor.errors is not None for sensor in (imu.accelerometer, imu.gyroscope)]
    replaced = {
        "scale_u": all(known) and scale_u != _SCALE_U,
        "bias_u": known[0] and bias_u != _BIAS_U,
    }
    unused.warn_if_given(replaced, "the calibration states its own uncertainty", ctx)
    too_fast = update_rate_hz != _UPDATE_RATE_HZ and not round(imu.sample_rate / update_rate_hz)
    why = f"the sample rate is only {imu.sample_rate:.6g} Hz"
    unused.warn_if_given({"update_rate_hz": too_fast}, why, ctx)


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
    white = quiet_density(both, imu.sample_rate, imu.band)
    return alignment.noise_densities(white, known, covariance)


def _tuned(
    problem: fit.NavigationProblem,
    first: stance.InitialRest | None,
    rests_expected: bool,
    ctx: Context,
) -> fit.NavigationProblem:
    """Tune the noise if there are rests after the first; warn if ZUPTs find none."""
    if problem.epochs[2].max() > 0:
        return fit.tuned(problem)
    if first:
        problem = _with_drift(problem, first, ctx)
    if rests_expected and not problem.still.all():
        ctx.warn(
            "no_rests",
            f"no rest was found after the start, so the path is unaided; if there are some, "
            f"raise {ctx.setting('stance_rate')} or {ctx.setting('stance_force')}",
        )
    return problem


def _with_drift(
    problem: fit.NavigationProblem, rest: stance.InitialRest, ctx: Context
) -> fit.NavigationProblem:
    """Let the biases go on drifting as they did in the only rest."""
    densities, whole = problem.densities.copy(), problem.steps[:, STEP].sum()
    for at, (name, axes) in enumerate([("accelerometer", slice(3, 6)), ("gyroscope", slice(3))]):
        change, u = rest.change[axes], rest.change_u[axes]
        chi_squared = np.sum((change / (u + _LEAST_CHANGE)) ** 2)
        if chi_squared > _DRIFT_LIKELY:
            # The random walk that gets as far over the whole record as that trend would.
            walk = np.mean(change**2 - u**2) * whole / rest.duration**2
            densities[WALK + at] = max(densities[WALK + at], walk)
        if chi_squared > _DRIFT_CERTAIN:
            ctx.warn(
                "drift",
                f"the {name} drifts by {np.abs(change).max():.2g} {('m/s²', 'rad/s')[at]} in the "
                "initial rest, so the band is widened; let the sensor warm up, and keep it still",
            )
    return replace(problem, densities=densities)
