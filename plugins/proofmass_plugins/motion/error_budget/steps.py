"""The ``error_budget`` and ``fusion_sweeps`` steps."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from proofmass import (
    Context,
    Estimate,
    InputFile,
    NonNegative,
    OptionGroup,
    Positive,
    UsageError,
    step,
)
from proofmass_plugins.motion import inputs, unused
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.error_budget import report, sensor, sweeps
from proofmass_plugins.motion.error_budget.sensor import Triad
from proofmass_plugins.motion.error_budget.sweeps import FixScenario
from proofmass_plugins.motion.error_budget.trial import POINTS, SimulatedImu, trial
from proofmass_plugins.motion.inputs import Readings
from proofmass_plugins.motion.simulation.motions import SLOWEST_HZ, TrueMotion, hand_motion
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.models.ieee1293_terms import coefficient_rows

Trials = Annotated[int, Field(ge=2, le=10_000)]
WHITE_NOISE = 4.4e-4  # m/s²/√Hz, two-sided: 2 mg per sample at 2 kHz
_GYRO_WHITE_NOISE = 1e-5  # rad/s/√Hz, two-sided
_FIX_RATE_HZ, _FIX_U = 10.0, 0.01  # the defaults
_MOST_SAMPLES, _MOST_FIXES, _FASTEST_HZ = 2_000_000, 100_000, 50_000  # to bound time and memory
_OVERSAMPLING = 4  # samples per period of the fastest motion
_FORCE_RANGE, _RATE_RANGE = 20.0, 3.0  # m/s² and rad/s: about the most that a hand motion reaches


@dataclass(frozen=True)
class _SensorOptions:
    """One triad's calibration, and the errors and the white noise that are stated for it."""

    calibration: InputFile | None
    errors: Array
    white_noise: float
    unit: str
    input_range: float


@dataclass(frozen=True, kw_only=True)
class AccelerometerErrors(OptionGroup):
    """The accelerometer's errors, each the same on all three axes.

    Parameters
    ----------
    offset
        The accelerometer's offset in m/s².
    scale
        The scale factor's relative error.
    misalignment_deg
        The tilt of each axis towards the next.
    k2, k3
        The second-order and third-order terms, per m/s² and per (m/s²)².
    cross_coupling
        The response to the product of an axis's input and each other's, per m/s².
    """

    offset: float = 0.008
    scale: float = 8e-4
    misalignment_deg: float = 0.05
    k2: float = -8e-5
    k3: float = 4e-6
    cross_coupling: float = 3e-5

    def coefficients(self) -> Array:
        """Give them as rows of the IEEE 1293 model."""
        return coefficient_rows(
            3,
            O=self.offset,
            K=self.scale,
            K2=self.k2,
            K3=self.k3,
            delta_o=np.radians(self.misalignment_deg),
            Kip=self.cross_coupling,
            Kio=self.cross_coupling,
        )


@dataclass(frozen=True, kw_only=True)
class MotionOptions(OptionGroup):
    """The simulated motions.

    Parameters
    ----------
    duration
        Of each motion, in seconds.
    rate
        The sample rate in Hz.
    bandwidth_hz
        The motion's highest frequency.
    acceleration, angular_rate
        The motion's rms on each axis, in m/s² and rad/s.
    """

    duration: Positive = 20.0
    rate: Positive = 2000.0
    bandwidth_hz: Positive = 12.0
    acceleration: NonNegative = 3.3
    angular_rate: NonNegative = 1.0


@step(version=2)
def error_budget(
    ctx: Context,
    *,
    calibration: InputFile | None = None,
    gyro_calibration: InputFile | None = None,
    warm_up: InputFile | None = None,
    noise: InputFile | None = None,
    white_noise: NonNegative = WHITE_NOISE,
    accelerometer_errors: AccelerometerErrors,
    gyro_white_noise: NonNegative = _GYRO_WHITE_NOISE,
    gyro_offset: float = 1e-4,
    gyro_scale: float = 1e-3,
    residual: NonNegative = 0.0,
    accuracy: Positive = 0.01,
    motion: MotionOptions,
    site: Site,
    draws: Trials = 40,
) -> Estimate:
    """Simulate how far each error of the sensors lets a hand-held strapdown system drift.

    It reads no data. Each stated error is the same on all three axes.

    Parameters
    ----------
    calibration, gyro_calibration
        Saved calibrations. Each gives its sensor's nonlinear terms, and its covariance is what
        compensation leaves.
    warm_up
        The accelerometer's saved warm-up model, for a motion that starts at power-on.
    noise
        A saved noise model, in place of the stated white noise.
    white_noise
        The accelerometer's two-sided noise density (velocity random walk), in m/s²/√Hz.
    gyro_white_noise
        The gyroscope's two-sided noise density (angle random walk), in rad/s/√Hz.
    gyro_offset
        The gyroscope's offset in rad/s.
    gyro_scale
        The scale factor's relative error.
    residual
        Without a calibration, the rms fraction of each error that compensation leaves.
    accuracy
        A position error in metres. The result says how long the error stays below it.
    draws
        How many motions to simulate.
    """
    duration, rate = motion.duration, motion.rate
    _check_size(duration, rate, motion.bandwidth_hz)
    stated = accelerometer_errors.coefficients()
    gyro_errors = coefficient_rows(3, O=gyro_offset, K=gyro_scale)
    accelerometer = _SensorOptions(calibration, stated, white_noise, "m/s^2", _FORCE_RANGE)
    gyroscope = _SensorOptions(
        gyro_calibration, gyro_errors, gyro_white_noise, "rad/s", _RATE_RANGE
    )
    unused.note_site(site, ctx)
    if calibration:
        _note_replaced(accelerometer_errors, residual if gyro_calibration else 0.0, ctx)
    triads, described = _triads([accelerometer, gyroscope], noise, residual, ctx)
    drift = None
    if model := inputs.saved(warm_up, ctx):
        time = np.arange(round(duration * rate) + 1) / rate
        drift = sensor.warm_up_drift(model, described[0], time, ctx)
    earth = Earth(site.local_gravity, site.latitude_deg)
    imu = SimulatedImu(triads[0], triads[1], earth, drift)
    errors = _run_trials(imu, partial(hand_motion, **asdict(motion)), draws, ctx)
    time = duration * np.arange(1, POINTS + 1) / POINTS
    return report.budget_estimate(time, errors, accuracy, imu)


def _note_replaced(stated: AccelerometerErrors, residual: float, ctx: Context) -> None:
    """Warn of the stated errors that calibrations replace."""
    given = {
        name: getattr(stated, name) != getattr(AccelerometerErrors(), name)
        for name in ("k2", "k3", "cross_coupling")
    }
    unused.warn_if_given(given, "the calibration gives the nonlinear terms", ctx)
    why = "the calibrations' covariances are what compensation leaves"
    unused.warn_if_given({"residual": residual}, why, ctx)


def _run_trials(
    imu: SimulatedImu,
    draw_motion: Callable[[np.random.Generator], TrueMotion],
    draws: int,
    ctx: Context,
) -> dict[str, Array]:
    """Give each source's errors, shape (draws, 2, POINTS)."""
    trials = [trial(draw_motion(rng), imu, rng) for rng in ctx.progress(ctx.rng.spawn(draws))]
    errors = {source: np.array([one[source] for one in trials]) for source in trials[0]}
    if any(np.isnan(error).any() for error in errors.values()):
        raise UsageError(
            "the sensor is so nonlinear that its readings cannot be inverted over this motion",
            "`k2` and `k3` are relative to the scale factor; check them, or lower `acceleration`",
        )
    return errors


def _check_size(duration: float, rate: float, bandwidth_hz: float) -> None:
    if rate < _OVERSAMPLING * bandwidth_hz:
        raise UsageError(
            f"a rate of {rate:g} Hz is too slow for motion up to {bandwidth_hz:g} Hz",
            "make `rate` at least four times `bandwidth_hz`",
        )
    too_large = duration * rate > _MOST_SAMPLES or rate > _FASTEST_HZ
    if too_large or duration * rate < 10 or bandwidth_hz < SLOWEST_HZ:
        raise UsageError(
            f"cannot simulate {duration:g} s at {rate:g} Hz with motion up to {bandwidth_hz:g} Hz",
            f"keep to 10 to {_MOST_SAMPLES:,} samples, at most {_FASTEST_HZ // 1000} kHz, and at "
            f"least {SLOWEST_HZ} Hz of motion",
        )


def _triads(
    options: list[_SensorOptions], noise: InputFile | None, residual: float, ctx: Context
) -> tuple[list[Triad], list[Readings]]:
    """Give each sensor with its noise, and its channels' names, units and gains."""
    triads, described = zip(*(_triad(one, residual, ctx) for one in options), strict=True)
    model = inputs.saved(noise, ctx)
    found = [inputs.noise_of(model, one) for one in described]
    inputs.warn_if_unused(model, found, ctx)
    whites = [one.white_noise for one in options]
    replaced = {
        "white_noise": found[0] and whites[0] != WHITE_NOISE,
        "gyro_white_noise": found[1] and whites[1] != _GYRO_WHITE_NOISE,
    }
    unused.warn_if_given(replaced, "the noise model gives it", ctx)
    return list(map(_with_noise, triads, found, whites)), list(described)


def _triad(options: _SensorOptions, residual: float, ctx: Context) -> tuple[Triad, Readings]:
    errors, unit = options.errors, options.unit
    if calibration := inputs.saved(options.calibration, ctx):
        return sensor.from_calibration(calibration, errors, unit, options.input_range, ctx)
    nameless = Readings([""] * 3, np.zeros((0, 3)), unit, None, np.ones(3))
    return Triad(errors, sensor.relative_modes(errors, residual)), nameless


def _with_noise(triad: Triad, known: inputs.SensorNoise | None, white: float) -> Triad:
    if known is None:
        return replace(triad, white=white)
    white, walk = (float(np.sqrt(np.mean(term**2))) for term in (known.white, known.walk))
    return replace(triad, white=white, walk=walk)


@step(version=1)
def fusion_sweeps(
    ctx: Context,
    budget: Estimate | None = None,
    *,
    white_noise: Positive | None = None,
    fix_rate_hz: Positive = _FIX_RATE_HZ,
    fix_u: Positive = _FIX_U,
    fix_rates_hz: tuple[Positive, ...] = (1, 2, 4, 10, 20, 50),
    fix_us: tuple[Positive, ...] = (0.001, 0.003, 0.01, 0.03),
    outages: tuple[Positive, ...] = (1, 3, 5, 10, 20),
    draws: Trials = 100,
) -> Estimate:
    """Simulate the error of position fusion against fix rate, fix noise and outage length.

    Parameters
    ----------
    white_noise
        The accelerometer's two-sided noise density in m/s²/√Hz. By default the budget's.
    fix_rate_hz, fix_u
        The fixes' rate and standard uncertainty in metres, wherever they are not swept.
    fix_rates_hz, fix_us, outages
        The values to sweep, in Hz, metres and seconds.
    draws
        How many records to simulate for each.
    """
    if white_noise is None:
        known = budget.diagnostics.get("white_noise") if budget else None
        white_noise = WHITE_NOISE if known is None else float(known.value)
    base = FixScenario(fix_rate_hz, fix_u)
    only_swept = {
        "fix_rate_hz": fix_rate_hz != _FIX_RATE_HZ and not (fix_us or outages),
        "fix_u": fix_u != _FIX_U and not (fix_rates_hz or outages),
    }
    unused.warn_if_given(only_swept, "nothing else is swept", ctx)
    swept = {"fix_rate_hz": fix_rates_hz, "fix_u": fix_us, "outage": outages}
    cases = [
        (name, replace(base, **{name: value})) for name in swept for value in sorted(swept[name])
    ]
    fix_counts = [case.fix_rate_hz * (case.outage + 3 * sweeps.MARGIN) for _, case in cases]
    if not cases or max(fix_counts) > _MOST_FIXES:
        raise UsageError(
            "nothing is swept, or a record would be too long", f"keep to {_MOST_FIXES:,} fixes"
        )
    summaries = [
        sweeps.error_summary(*sweeps.bridge(case, white_noise, draws, ctx.rng))
        for _, case in ctx.progress(cases)
    ]
    return report.sweeps_estimate(cases, np.array(summaries), base, white_noise)
