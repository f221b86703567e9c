"""The ``error_budget`` step."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from proofmass import (
    Axis,
    Context,
    Estimate,
    InputFile,
    NonNegative,
    Plot,
    Positive,
    Quantity,
    Series,
    Table,
    UsageError,
    step,
)
from proofmass_plugins.motion import inputs
from proofmass_plugins.motion.error_budget import sensor
from proofmass_plugins.motion.error_budget.sensor import Triad
from proofmass_plugins.motion.error_budget.trial import POINTS, Rig, trial
from proofmass_plugins.motion.inputs import Readings
from proofmass_plugins.motion.simulation.motions import hand_motion
from proofmass_plugins.motion.strapdown.mechanisation import Earth
from proofmass_plugins.motion.tracks import length
from proofmass_plugins.toolkit.gravity import local_gravity
from proofmass_plugins.toolkit.models.ieee1293_terms import coefficient_rows

Array = NDArray[np.float64]
Trials = Annotated[int, Field(ge=2, le=10_000)]
WHITE_NOISE = 4.4e-4  # m/s²/√Hz: 2 mg a sample at 2 kHz
_KINDS = ("uncompensated", "compensated")
_MOST_SAMPLES = 2_000_000


@step(version=1)
def error_budget(
    ctx: Context,
    *,
    calibration: InputFile | None = None,
    gyro_calibration: InputFile | None = None,
    warm_up: InputFile | None = None,
    noise: InputFile | None = None,
    white_noise: NonNegative = WHITE_NOISE,
    offset: float = 0.008,
    scale: float = 8e-4,
    misalignment_deg: float = 0.05,
    k2: float = -8e-5,
    k3: float = 4e-6,
    cross_coupling: float = 3e-5,
    gyro_white_noise: NonNegative = 1e-5,
    gyro_offset: float = 1e-4,
    gyro_scale: float = 1e-3,
    residual: NonNegative = 0.0,
    accuracy: Positive = 0.01,
    duration: Positive = 20.0,
    rate: Positive = 2000.0,
    bandwidth_hz: Positive = 12.0,
    acceleration: NonNegative = 3.3,
    angular_rate: NonNegative = 1.0,
    gravity: Positive | None = None,
    latitude_deg: float | None = None,
    height: float = 0.0,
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
        The accelerometer's, in m/s²/√Hz.
    offset
        In m/s².
    scale
        The scale factor's relative error.
    misalignment_deg
        The lean of each axis towards the next.
    k2, k3
        The second-order and third-order terms, per m/s² and per (m/s²)².
    cross_coupling
        The response to the product of an axis's input and each other's, per m/s².
    gyro_white_noise
        In rad/s/√Hz.
    gyro_offset
        In rad/s.
    gyro_scale
        The scale factor's relative error.
    residual
        Without a calibration, the rms share of each error that compensation leaves.
    accuracy
        The error in metres for which to say how long it holds.
    duration
        Of each motion, in seconds.
    rate
        The sample rate in Hz.
    bandwidth_hz
        The motion's highest frequency.
    acceleration, angular_rate
        The motion's rms on each axis, in m/s² and rad/s.
    gravity
        Local gravity in m/s².
    latitude_deg
        Without it the Earth is flat and does not turn.
    height
        In metres, to compute gravity.
    draws
        How many motions to simulate.
    """
    _check_size(duration, rate, bandwidth_hz)
    lean = np.radians(misalignment_deg)
    stated = coefficient_rows(
        3, O=offset, K=scale, K2=k2, K3=k3, delta_o=lean, Kip=cross_coupling, Kio=cross_coupling
    )
    turning = coefficient_rows(3, O=gyro_offset, K=gyro_scale)
    force, described = _triad(calibration, stated, residual, "m/s^2", 20.0, ctx)
    gyro, gyro_described = _triad(gyro_calibration, turning, residual, "rad/s", 3.0, ctx)
    model, warming = inputs.saved(noise, ctx), inputs.saved(warm_up, ctx)
    found = [inputs.noise_of(model, one) for one in (described, gyro_described)]
    inputs.warn_if_unused(model, found, ctx)
    time = np.arange(round(duration * rate) + 1) / rate
    rig = Rig(
        _with_noise(force, found[0], white_noise),
        _with_noise(gyro, found[1], gyro_white_noise),
        Earth(local_gravity(gravity, latitude_deg, height), latitude_deg),
        sensor.warm_up_drift(warming, described, time, ctx) if warming else None,
    )
    draw = partial(
        hand_motion, bandwidth_hz=bandwidth_hz, acceleration=acceleration, angular_rate=angular_rate
    )
    trials = [
        trial(draw(rng, duration, rate), rig, rng) for rng in ctx.progress(ctx.rng.spawn(draws))
    ]
    errors = {source: np.array([one[source] for one in trials]) for source in trials[0]}
    if any(np.isnan(error).any() for error in errors.values()):
        raise UsageError(
            "the sensor is so nonlinear that its readings cannot be inverted over this motion",
            "`k2` and `k3` are relative to the scale factor; check them, or lower `acceleration`",
        )
    return _estimate(duration * np.arange(1, POINTS + 1) / POINTS, errors, accuracy, rig)


def _check_size(duration: float, rate: float, bandwidth_hz: float) -> None:
    if rate < 4 * bandwidth_hz:
        raise UsageError(
            f"a rate of {rate:g} Hz is too slow for motion up to {bandwidth_hz:g} Hz",
            "make `rate` at least four times `bandwidth_hz`",
        )
    if not 10 <= duration * rate <= _MOST_SAMPLES or rate > 50_000 or bandwidth_hz < 0.2:
        raise UsageError(
            f"cannot simulate {duration:g} s at {rate:g} Hz with motion up to {bandwidth_hz:g} Hz",
            f"keep to 10 to {_MOST_SAMPLES:,} samples, at most 50 kHz, and at least 0.2 Hz of "
            f"motion",
        )


def _triad(
    file: InputFile | None, stated: Array, residual: float, unit: str, reach: float, ctx: Context
) -> tuple[Triad, Readings]:
    if calibration := inputs.saved(file, ctx):
        return sensor.from_calibration(calibration, stated, unit, reach, ctx)
    nameless = Readings([""] * 3, np.zeros((0, 3)), unit, None, np.ones(3))
    return Triad(stated, sensor.share_of(stated, residual)), nameless


def _with_noise(triad: Triad, known: inputs.Noise | None, white: float) -> Triad:
    if known is None:
        return replace(triad, white=white)
    white, walk = (float(np.sqrt(np.mean(term**2))) for term in (known.white, known.walk))
    return replace(triad, white=white, walk=walk)


def _holds(time: Array, errors: Array, accuracy: float) -> float:
    """Give the time until 5 % of the trials have left the accuracy, or else the whole duration."""
    edge = np.maximum.accumulate(np.quantile(errors, 0.95, axis=0, method="median_unbiased"))
    # Errors grow with about the square of time, so their root is the thing to interpolate.
    return float(np.interp(np.sqrt(accuracy), np.sqrt(np.r_[0, edge]), np.r_[0, time]))


def _estimate(time: Array, errors: dict[str, Array], accuracy: float, rig: Rig) -> Estimate:
    sources, worst = list(errors), np.array([error[:, :, -1] for error in errors.values()])
    draws = worst.shape[1]
    mean, u = worst.mean(axis=1), worst.std(axis=1, ddof=1) / np.sqrt(draws)
    holds = np.array(
        [[_holds(time, e[:, kind], accuracy) for kind in (0, 1)] for e in errors.values()]
    )
    columns: dict = {"source": sources}
    derived = {}
    curves = {
        "source": Quantity(np.repeat(sources, len(time))),
        "time": Quantity(np.tile(time, len(sources)), "s"),
    }
    for at, kind in enumerate(_KINDS):
        columns[kind] = Quantity(mean[:, at], "m", u[:, at])
        columns[f"holds_{kind}"] = Quantity(holds[:, at], "s")
        derived[kind] = Quantity(
            mean[-1, at], "m", u[-1, at], None, "mean worst error, all sources"
        )
        derived[f"holds_{kind}"] = Quantity(holds[-1, at], "s", description="in 95 % of motions")
        curves[kind] = Quantity(np.ravel([e[:, at].mean(axis=0) for e in errors.values()]), "m")
    single = [at for at, source in enumerate(sources) if source not in ("accelerometer", "all")]
    largest = [sources[single[at]] for at in mean[single].argmax(axis=0)]
    lasts = [
        f"{seconds:.2g} s" if seconds < time[-1] else "the whole time" for seconds in holds[-1]
    ]
    linear = np.abs(rig.accelerometer.errors * sensor.mask("K2", "K3", "Koq")).max() < 1e-12
    return Estimate(
        {},
        dof=draws - 1,
        derived=derived,
        diagnostics={
            "draws": draws,
            "white_noise": Quantity(rig.accelerometer.white, "m/s^2/Hz^0.5"),
        },
        tables={
            "sources": Table(columns, f"Mean worst error, and how long {length(accuracy)} holds"),
            "errors": Table(curves, "Mean error against time"),
        },
        plots=[_plot(time, errors, at, accuracy) for at in (0, 1)],
        title="Error budget (simulated)",
        verdict=f"Over {time[-1]:g} s of simulated hand motion the worst error averages "
        f"{length(mean[-1, 0])} uncompensated (largest source: {largest[0]}) and "
        f"{length(mean[-1, 1])} compensated ({largest[1]}). An accuracy of {length(accuracy)} "
        f"holds for {lasts[0]} and {lasts[1]}."
        + " The accelerometer is taken to be linear."
        * bool(linear),
    )


def _plot(time: Array, errors: dict[str, Array], kind: int, accuracy: float) -> Plot:
    floor = errors["perfect"][:, kind].mean(axis=0)
    series = [
        Series(time, curve, source, "dashed" if source == "all" else "line")
        for source, error in errors.items()
        if source != "accelerometer" and (curve := error[:, kind].mean(axis=0))[-1] > 2 * floor[-1]
    ]
    return Plot(
        f"Position error, {_KINDS[kind]}",
        Axis("time", "s", log=True),
        Axis("mean error", "m", log=True),
        [*series, Series(time[[0, -1]], [accuracy] * 2, "accuracy", "dashed")],
        "Each source alone, and all together. A slope of 1.5 is noise, 2 a bias, and 3 a "
        "gyroscope's bias. Sources that leave no error are not drawn.",
    )
