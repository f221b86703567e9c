"""The ``position_fusion`` step."""

from dataclasses import replace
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
    UsageError,
    step,
)
from proofmass_plugins.motion import inputs, tracks, unused
from proofmass_plugins.motion.band import Band, was_resampled
from proofmass_plugins.motion.counting import Counting
from proofmass_plugins.motion.drift import scale_covariance
from proofmass_plugins.motion.fusion import blind, clock, fit, report, sources, timing
from proofmass_plugins.motion.fusion.axis import FitOptions, fuse_axis, noise_floors
from proofmass_plugins.motion.fusion.fit import TERMS, Model
from proofmass_plugins.motion.fusion.motion_band import MotionBand
from proofmass_plugins.motion.fusion.problem import Fixes, FusionInputs
from proofmass_plugins.motion.fusion.response import sensor_response
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsbs
from proofmass_plugins.toolkit.detection.spikes import without_spikes
from proofmass_plugins.toolkit.paged import paged_copy
from proofmass_plugins.toolkit.sections.stated import Stretches

_SCALE_U, _GATE = 0.01, 4.5  # the defaults
_INTERPOLATED_P = 1e-9  # innovations this far from white are not those of measured fixes
_LEAVE_OUT_RESAMPLING = "leave out `resample_hz`: fixes may come at any times"


@step(version=2)
def position_fusion(
    data: Dataset,
    ctx: Context,
    *,
    options: sources.ChannelOptions,
    model: Model = "auto",
    tune: Literal["likelihood", "reference"] = "likelihood",
    calibration: InputFile | None = None,
    warm_up: InputFile | None = None,
    noise: InputFile | None = None,
    white_noise: Positive | None = None,
    markov_noise: Positive | None = None,
    markov_time: Positive | None = None,
    fix_u: Positive | None = None,
    scale_u: NonNegative = _SCALE_U,
    start: list[float] | None = None,
    end: list[float] | None = None,
    outages: list[tuple[float, float]] | None = None,
    delay: float = 0.0,
    shared_clock: bool = False,
    gate: NonNegative = _GATE,
    stretches: Stretches,
) -> Estimate:
    """Fuse one to three accelerations with position fixes along the same axes.

    The sensor keeps its attitude. The fixes may be in another file, on a time base of their own.

    Parameters
    ----------
    model
        The accelerometer's error: `white`, `gauss-markov`, `both`, or `auto` for the likelier of
        white and both. `pva` has the acceleration as a state, beside a warm-up bias. `fixes` uses
        no accelerometer.
    tune
        Choose the noise that is not stated by the fixes' likelihood, or to fit the reference.
    calibration, warm_up, noise
        The accelerometer's saved calibration, warm-up model and noise model.
    white_noise
        The accelerometer's two-sided noise density in m/s²/√Hz.
    markov_noise, markov_time
        The Gauss-Markov process's standard deviation in m/s², and correlation time in seconds.
    fix_u
        A fix's standard uncertainty in metres, where no channel `<name>_u` gives it.
    scale_u
        The standard uncertainty of scale factors and cross-axis terms without a calibration.
    start, end
        Where the sensor rests at the first and at the last sample, in metres.
    outages
        Start and stop in seconds of stretches whose fixes are withheld, to test the bridging.
    delay
        The seconds by which the fixes' times are late. At 0, the offset and skew of another
        logger's clock are estimated from the motion, as is a lag within one file.
    shared_clock
        Take all times as they are, with no estimate of an offset, a skew or a lag.
    gate
        Reject a fix this many standard deviations from the path through the others; 0 keeps all.
    """
    chosen = sources.choose_channels(data, options, model != "fixes", bool(start and end), ctx)
    if tune == "reference" and chosen.reference is None:
        raise UsageError(
            "there is no reference to tune against", "name both `fixes` and `reference`"
        )
    given = {"white_noise": white_noise, "markov_noise": markov_noise, "markov_time": markov_time}
    filtered_u = fix_u and fix_u * sources.noise_ratio(chosen.fixes)
    fit_options = FitOptions(model, _stated(given, filtered_u, model), gate)
    names, band = tracks.axis_names(chosen.names), Band.of(chosen.clock)
    _check_band(band, bool(start or end), ctx)
    found = sources.positions(chosen.fixes, chosen, "fix_unit", ctx, delay)
    resampled = bool(chosen.fixes and was_resampled(chosen.fixes.recording))
    if resampled and not len(found.time):
        raise DataError("`resample_hz` leaves none of the fixes", _LEAVE_OUT_RESAMPLING)
    files = {"calibration": calibration, "warm_up": warm_up, "noise": noise}
    time, values, errors, noise_model = _accelerations(chosen, found, files, scale_u, ctx)
    counting = Counting.of(chosen.clock, stretches, ctx)
    ends = sources.known_ends(start, end, len(names))
    true = sources.positions(chosen.reference, chosen, "reference_unit", ctx)
    sensor, motion = _inputs(time, values, found, ends, ctx)
    values = sensor.acceleration  # frees the copy in memory
    time, count, scale_u = sensor.time, len(names), 0 if values is None else scale_u
    search = clock.ClockSearch(
        sensor,
        lambda at: counting.counts(at) & ~sources.withheld(at, outages or []),
        [scale_covariance(errors, axis, count, scale_u) for axis in range(count)],
        noise_floors(sensor, noise_model, band),
        gate,
    )
    fix_clock, lag, free_times = None, None, not (delay or shared_clock)
    if chosen.has_two_clocks and free_times:
        fix_clock, found, true = timing.on_one_clock(search, chosen, found, true, ctx)
    found, withheld = sources.usable(found, time, outages or [], counting, ends, ctx)
    _note_ignored(found, fit_options, delay, stretches, ctx)
    experiment = sensor.with_fixes(found)
    if values is not None:
        experiment = blind.without_handling(experiment, search.scales, search.floors, ctx)
        if free_times and not chosen.has_two_clocks:
            lag = timing.find_lag(replace(search, sensor=experiment), found, ctx)
    if lag:
        experiment, withheld = lag.removed(experiment), lag.moved(withheld)
    experiment = experiment.with_fixes(experiment.fixes, measured=model == "pva")
    true = sources.within(true, time, "reference's positions")
    alignment = lag or fix_clock
    fit_options = replace(
        fit_options,
        alignment=alignment.match if alignment else None,
        target=true if tune == "reference" else None,
    )
    floors = noise_floors(experiment, noise_model, band, lag.of_sensor if lag else 0.0)
    axes = [
        fuse_axis(experiment, axis, names[axis], search.scales[axis], floor, fit_options, ctx)
        for axis, floor in enumerate(ctx.progress(floors))
    ]
    response = {} if values is None else sensor_response(experiment, axes, names, motion, lag)
    if band.low:
        response.pop("offset", None)
    checks = report.Checks(withheld, true if chosen.reference else None, counting, fix_clock)
    estimate = report.estimate(experiment, axes, names, checks, response, ctx)
    if resampled and np.min(estimate.diagnostics.get("whiteness_p", 1.0)) < _INTERPOLATED_P:
        raise DataError(
            "after `resample_hz` the fixes' errors are not independent, so the band would be wrong",
            "the empty cells or the gaps between them were filled by interpolation",
            _LEAVE_OUT_RESAMPLING,
        )
    return estimate


def _inputs(
    time: Array, values: Array | None, fixes: Fixes, ends: Array, ctx: Context
) -> tuple[FusionInputs, MotionBand | None]:
    """Bridge the accelerations' gaps, and set apart their vibration above the motion's band."""
    if values is None:
        return FusionInputs(time, None, fixes, ends), None
    time, values, gaps = blind.bridged(time, values, ctx)
    sensor, motion = (
        FusionInputs(time, paged_copy(values), fixes, ends, blind=gaps),
        MotionBand.of(fixes),
    )
    vibration = motion.vibration(sensor) if motion else None
    return sensor if vibration is None else replace(sensor, vibration=vibration), motion


def _check_band(band: Band, has_ends: bool, ctx: Context) -> None:
    if band.low and has_ends:
        raise UsageError(
            "`start` and `end` cannot hold a path that `band_hz` has high-pass filtered",
            "make the band's low edge 0, or leave them out",
        )
    if band.low:
        ctx.warn(
            "high_passed",
            f"motion slower than {band.low:g} Hz, and with it any lasting shift, is removed from "
            "the path, which also lacks the ends where the filter has not settled",
        )


def _accelerations(
    chosen: sources.FusionChannels,
    fixes: Fixes,
    files: dict[str, InputFile | None],
    scale_u: float,
    ctx: Context,
) -> tuple[Array, Array | None, Array | None, inputs.SensorNoise | None]:
    """Give the path's times, and any accelerations with their covariance and noise model."""
    scale_given = {"scale_u": scale_u != _SCALE_U}
    if not (picked := chosen.accelerometer):
        unused.warn_if_given(files | scale_given, sources.NO_ACCELEROMETER, ctx)
        return sources.even_times(fixes), None, None, None
    time, sensor, model = inputs.accelerometer(
        picked.recording, ctx, **files, channels=picked.channels, long_gaps=True
    )
    if sensor.errors is not None:
        unused.warn_if_given(scale_given, "the calibration states its own uncertainty", ctx)
    band = Band.of(picked.recording)
    kept = band.settled(time, picked.recording.name) if band.low else slice(None)
    values, spikes = without_spikes(sensor.values[kept], lsbs(sensor.values))
    if spikes:
        ctx.warn(
            "spikes",
            f"{spikes:,} lone samples of {', '.join(sensor.names)} are spikes, and were bridged; "
            "check the wiring and the bus",
        )
    return time[kept], values, sensor.errors, model


def _note_ignored(
    fixes: Fixes, options: FitOptions, delay: float, stretches: Stretches, ctx: Context
) -> None:
    """Warn of the settings that these fixes give no use."""
    fix_u, gate = {"fix_u": "fix_u" in options.stated}, {"gate": options.gate not in (0, _GATE)}
    if not len(fixes.time):
        others = {"delay": delay, "sections": stretches.sections, "exclude": stretches.exclude}
        unused.warn_if_given(fix_u | gate | others, sources.NO_FIXES, ctx)
        return
    if np.all(fixes.u[np.isfinite(fixes.value)] > 0):
        unused.warn_if_given(fix_u, "every fix has its own uncertainty", ctx)
    if len(fixes.time) < fit.FEWEST_TO_REJECT:
        unused.warn_if_given(gate, "so few fixes cannot show which of them is wrong", ctx)


def _stated(given: dict[str, float | None], fix_u: float | None, model: str) -> dict[str, float]:
    stated = {name: value for name, value in given.items() if value}
    if unused := [name for name in stated if name not in TERMS.get(model, TERMS["both"])]:
        raise UsageError(
            f"the model {model} has no {unused[0]}", "leave it out, or use the model both"
        )
    return stated | ({"fix_u": fix_u} if fix_u else {})
