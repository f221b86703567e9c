"""From the readings to what the filter needs: the start, the increments and the rests."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Context,
    DataError,
    Recording,
    UsageError,
)
from proofmass_plugins.motion import numbered_rests, unused
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.numbered_rests import Rests
from proofmass_plugins.motion.strapdown import alignment, checks, stance, translation
from proofmass_plugins.motion.strapdown.fit import Disturbances
from proofmass_plugins.motion.strapdown.mechanisation import (
    STATE,
    increments,
    update_edges,
)
from proofmass_plugins.motion.strapdown.sensors import ImuRecord
from proofmass_plugins.motion.unit_check import require_gravity
from proofmass_plugins.toolkit import plots
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import Spans, true_runs
from proofmass_plugins.toolkit.sections.numbered import listing
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sections.timeline import Timeline

Triple = tuple[float, float, float]
_GYRO_BIAS_U = 0.01  # rad/s, of a MEMS gyroscope whose bias no rest shows
# How far the force may be from gravity, relatively: at a start that may move, and in a rest.
_START_TOLERANCE, _REST_TOLERANCE = 1.5, 0.1
_POLE_DEG = 89.9  # beyond this latitude the transport rate about the vertical diverges
_LONG_REST = 1.0  # seconds: long enough for the filter to learn a bias from it
_FEWEST_FIRST = 4  # samples of the initial rest; fewer give no noise


@dataclass(frozen=True)
class StartOptions:
    """What the user states of the start: the options of `strapdown` with these names."""

    gravity: float | None
    latitude_deg: float | None
    heading_deg: float | None
    attitude_deg: Triple | None
    velocity: Triple | None
    rest: float | None

    @property
    def gravity_source(self) -> str:
        """What gravity is known from: `gravity`, `latitude` or `nothing`."""
        if self.gravity:
            return "gravity"
        return "nothing" if self.latitude_deg is None else "latitude"


@dataclass(frozen=True)
class RestOptions:
    """Which rests get zero-velocity updates (ZUPT), and the rate in Hz at which that is decided."""

    zero_velocity: bool
    detector: stance.StanceOptions
    stretches: Stretches
    update_rate_hz: float


@dataclass(frozen=True)
class Summed:
    """A record from where its path starts, with the alignment and the increments.

    Attributes
    ----------
    sensed_gravity
        The size of the force in the initial rest, in m/s².
    edges
        The samples between which each of the increments ``steps`` is summed.
    storage
        The increments, in an array of the states' shape, which the states will overwrite.
    """

    imu: ImuRecord
    first: stance.InitialRest | None
    sensed_gravity: float
    earth: Earth
    aligned: alignment.Alignment
    edges: NDArray[np.int64]
    storage: Array

    @property
    def steps(self) -> Array:
        """The increments."""
        return self.storage[:-1]


@dataclass(frozen=True)
class Prepared(Summed):
    """The increments with their rests.

    Attributes
    ----------
    still, zupt_u
        For each increment: whether it is at rest, and its velocity's standard deviation if so.
    end_speed
        That of a glide with which the record ends, or else 0.
    """

    still: stance.Mask
    zupt_u: Array
    end_speed: float = 0.0

    def disturbances(self) -> Disturbances:
        """Give the variances that each increment adds to velocity, attitude and the two biases."""
        time = self.imu.time[self.edges]
        rows, added = [], []
        for column, lost in zip(np.eye(4), self.imu.lost, strict=False):
            variances = lost.within(time)[1:]
            rows.append(np.flatnonzero(variances))
            added.append(np.where(column, variances[rows[-1], None], 0))
        if self.first and self.first.rounding.any():
            # A rest shows each bias only with its rounding, which motion then dithers away.
            rests = true_runs(self.still)
            ends = rests[(np.diff(time[rests])[:, 0] > _LONG_REST) | (rests[:, 0] == 0)].ravel()
            rate, force = self.first.rounding.reshape(2, 3).max(axis=1)
            rows.append(ends[(ends > 0) & (ends < len(self.steps))])
            added.append(np.tile([0, 0, force**2, rate**2], (len(rows[-1]), 1)))
        return Disturbances(np.concatenate(rows), np.concatenate(added))


def check_start(start: StartOptions) -> None:
    """Refuse statements of the start that contradict each other."""
    if start.velocity and not start.attitude_deg:
        raise UsageError(
            "a start in motion cannot be levelled", "give `attitude_deg` with `velocity`"
        )
    if start.attitude_deg and start.heading_deg is not None:
        raise UsageError("`attitude_deg` and `heading_deg` both give the heading", "leave one out")
    if start.latitude_deg is not None and _POLE_DEG < abs(start.latitude_deg) <= 90:
        raise UsageError("east and north are not defined at a pole", "give `gravity` instead")


def prepare(
    recording: Recording,
    load: Callable[[], ImuRecord],
    earth: Earth,
    start: StartOptions,
    options: RestOptions,
    ctx: Context,
) -> tuple[Prepared, Rests]:
    """Number the rests, level in the first, and mark the increments that lie in any.

    The readings are freed once they are summed, unless stated rests must be checked against them.
    They are loaded again if `exclude` changes the initial rest.
    """
    imu = load()
    _check_units(imu)
    _note_ignored(start, options, ctx)
    if options.stretches.sections is None:
        imu = _after_handling(recording, imu, start, ctx)
    prepared, samples, found = None, 0, np.zeros((0, 2), dtype=np.intp)
    end_speed = 0.0
    if options.stretches.sections is None:
        samples = _initial_samples(imu, start, ctx)
        summed = _summed(imu, samples, earth, start, options, ctx)
        if samples and start.rest is None:
            imu = imu.without_readings()
            summed = replace(summed, imu=imu)
        prepared = _with_stances(summed, options.detector)
        del summed
        found, end_speed = _detected(prepared, samples, options.zero_velocity)
    rests = numbered_rests.number_rests(recording, imu.time, lambda: found, options.stretches, ctx)
    begin, end = (0, 0) if start.velocity else _initial_span(rests, ctx)
    end = end if prepared is None else min(end, samples)
    if prepared is None or (begin, end) != (0, samples):
        if end - begin < _FEWEST_FIRST and not start.velocity:
            raise _no_initial_rest(rests)
        del prepared  # before the next takes as much memory
        if not len(imu.gyroscope.values):
            imu = _after_handling(recording, load(), start, ctx)
        summed = _summed(imu.since(begin), end - begin, earth, start, options, ctx)
        prepared = _with_stances(summed, options.detector)
    _warn_of_moving(imu, rests, start, options, ctx)
    edges, still = prepared.edges + begin, np.zeros(len(prepared.steps), dtype=bool)
    for first, stop in np.searchsorted(edges, rests.spans):
        still[first : max(stop - 1, 0)] = True
    still[0] &= start.velocity is None
    return replace(prepared, still=still, end_speed=end_speed), rests


def _check_units(imu: ImuRecord) -> None:
    time, force, rate = imu.time, imu.accelerometer.values, imu.gyroscope.values
    require_gravity(force[time <= time[0] + 0.5], _START_TOLERANCE)
    checks.require_upright_gravity(time, rate, force)


def _note_ignored(start: StartOptions, options: RestOptions, ctx: Context) -> None:
    stated = options.stretches.sections is not None
    if start.velocity or stated:
        why = "`velocity` states a start in motion" if start.velocity else "`sections` states it"
        unused.warn_if_given({"rest": start.rest}, why, ctx)
    if not options.zero_velocity and not stated:
        limits = {
            "stance_rate": options.detector.rate != stance.STANCE_RATE,
            "stance_force": options.detector.force != stance.STANCE_FORCE,
        }
        unused.warn_if_given(limits, "`zero_velocity` is not set", ctx)


def _after_handling(
    recording: Recording, imu: ImuRecord, start: StartOptions, ctx: Context
) -> ImuRecord:
    """Leave out the motion before the first rest, unless something is stated of the start."""
    if start.rest or start.attitude_deg or start.heading_deg is not None:
        return imu
    begin = stance.first_rest_start(
        imu.time, imu.gyroscope.values, imu.accelerometer.values, imu.lsb
    )
    if not begin:
        return imu
    ctx.warn(
        "starts_later",
        f"the sensor moves at first, as when it is handled, so the path starts at "
        f"{imu.time[begin] - Timeline(recording).zero:.6g} s, in its first rest, since levelling "
        "needs a rest",
    )
    return imu.since(begin)


def _initial_samples(imu: ImuRecord, start: StartOptions, ctx: Context) -> int:
    """Count the samples of the initial rest: as `rest` states, or as the readings show."""
    time, force, rate = imu.time, imu.accelerometer.values, imu.gyroscope.values
    if start.velocity:
        return 0
    if start.rest is not None:
        return max(int(np.searchsorted(time, time[0] + start.rest)), _FEWEST_FIRST)
    if samples := stance.initial_rest(time, rate, force, imu.lsb):
        return samples
    early = time < time[0] + 5
    raise DataError(
        "the record does not start with a rest",
        "levelling and the gyroscope's bias need half a second at rest, but the sensor moves"
        if start.attitude_deg is None
        else "the velocity at the start is therefore unknown",
        f"start in one with `during`, state its length with {ctx.setting('rest')}, or give "
        f"both `attitude_deg` and `velocity`",
        plots=[
            plots.trace_plot(time[early], s.values[early], s.names, s.unit, [])
            for s in (imu.accelerometer, imu.gyroscope)
        ],
    )


def _summed(
    imu: ImuRecord,
    samples: int,
    earth: Earth,
    start: StartOptions,
    options: RestOptions,
    ctx: Context,
) -> Summed:
    """Level in the first ``samples``, and sum the increments."""
    time, force, rate = imu.time, imu.accelerometer.values, imu.gyroscope.values
    first, gravity = None, earth.gravity
    if samples:
        stride = imu.band.stride(imu.sample_rate)
        first = stance.InitialRest.of(time, rate, force, samples, stride, imu.lsb)
        require_gravity(first.mean[None, 3:], _REST_TOLERANCE)
        gravity = float(np.linalg.norm(first.mean[3:]))
    if start.gravity_source == "nothing":
        earth = Earth(float(np.clip(gravity, *alignment.GRAVITY_RANGE)))
    aligned = _align(first, earth, start, ctx)
    edges = update_edges(len(time), max(round(imu.sample_rate / options.update_rate_hz), 1))
    storage = np.zeros((len(edges), STATE))
    increments(time, rate, force, edges, imu.averaged, aligned.bias, storage[:-1])
    return Summed(imu, first, gravity, earth, aligned, edges, storage)


def _with_stances(summed: Summed, detector: stance.StanceOptions) -> Prepared:
    imu, update_rate = summed.imu, summed.imu.sample_rate / summed.edges[1]
    still, zupt_u = stance.find_stances(
        summed.steps, update_rate, summed.sensed_gravity, detector, imu.lsb
    )
    return Prepared(**vars(summed), still=still, zupt_u=zupt_u)


def _align(
    rest: stance.InitialRest | None, earth: Earth, start: StartOptions, ctx: Context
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


def _detected(prepared: Prepared, samples: int, zero_velocity: bool) -> tuple[Spans, float]:
    """Give the sample ranges of the initial rest of so many ``samples``, and of the stances.

    Also gives the speed of a glide with which the record ends.
    """
    edges, speed = prepared.edges, 0.0
    still = edges[1:] < samples
    still[0] = bool(samples)
    if zero_velocity:
        still, speed = _without_translation(prepared, still)
    spans = edges[true_runs(still)] + np.arange(2)
    spans[:1, 1] = np.maximum(spans[:1, 1], samples)
    return spans, speed


def _without_translation(prepared: Prepared, initial: stance.Mask) -> tuple[stance.Mask, float]:
    """Add to the ``initial`` rest the stances in which the sensor neither speeds up nor glides."""
    imu, first = prepared.imu, prepared.first
    time, still = imu.time[prepared.edges[1:]], prepared.still | initial
    still[0] = initial[0]
    if not first:  # in motion from the start, only the filter knows the speed
        return still, 0.0
    force, rate = translation.level_force(prepared.steps, prepared.aligned.attitude, prepared.earth)
    step, white = (float(np.linalg.norm(part[3:])) for part in (imu.lsb, first.white))
    still = translation.without_accelerations(time, force, rate, still, step, white) | initial
    return translation.without_glides(
        time, force, rate, still, first.white, imu.lost[0].within(time)
    )


def _initial_span(rests: Rests, ctx: Context) -> tuple[int, int]:
    """Give the samples of the first rest, with which the path starts."""
    numbers = [rest.number for rest in rests.owners]
    if not numbers or not (numbers[0] == 1 or rests.owners[0].stated):
        raise _no_initial_rest(rests)
    begin, end = rests.spans[0].tolist()
    if begin:
        ctx.warn(
            "starts_later",
            f"the path starts at {rests.ends[0, 0] - rests.zero:.6g} s, in "
            f"{rests.owners[0].describe('rest')}, since levelling needs a rest",
        )
    return begin, end


def _no_initial_rest(rests: Rests) -> DataError:
    return DataError(
        "no initial rest is left, which levelling and the gyroscope's bias need",
        *listing(rests.sections, "rest")[:-1],
        "keep the first rest, start in a later one with `during`, or give both `attitude_deg` and "
        "`velocity`",
    )


def _warn_of_moving(
    imu: ImuRecord, rests: Rests, start: StartOptions, options: RestOptions, ctx: Context
) -> None:
    """Check the stated rests. A stance may roll, but the rest that gives the level may not."""
    stated = options.stretches.sections is not None
    if not stated and (start.velocity or start.rest is None):
        return
    initial = rests.spans[: 0 if start.velocity else 1].copy()
    if start.rest and not stated:
        initial[:, 1] = np.minimum(initial[:, 1], _initial_samples(imu, start, ctx))
    limits = options.detector.rate, options.detector.force
    rate, moving = imu.sample_rate, set()
    for spans, allowed in ((initial, stance.UNSTEADY), (rests.spans, limits))[: 1 + stated]:
        for sensor, limit in zip((imu.gyroscope, imu.accelerometer), allowed, strict=True):
            moving.update(
                numbered_rests.moving(sensor.values, spans, rate, imu.band.stride(rate), limit)
            )
    numbered_rests.warn_of_moving([rests.owners[at] for at in sorted(moving)], ctx)
