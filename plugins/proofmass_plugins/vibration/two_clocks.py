"""The clocks of a sensor and its reference: start times, then offset and skew from the signals."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from proofmass import Context, Quantity
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.blockwise import blockwise
from proofmass_plugins.toolkit.clock_match import ClockMatch
from proofmass_plugins.toolkit.clock_match.match import match_traces
from proofmass_plugins.toolkit.clock_match.traces import common_traces
from proofmass_plugins.toolkit.detection.bursts import dominant_frequency
from proofmass_plugins.toolkit.kernels import apply_kernel

_FEWEST_SAMPLES = 64
_SIGMAS_PER_PERIOD = 24  # of the smoothing, which keeps the motion and not differentiated noise
_GOOD_MATCH = 0.95  # a correlation above which no other smoothing is tried
_OTHER_FREQUENCY = 1.5  # times the first; a nearer one would smooth much the same
# A sensor's own delay changes with frequency, so in a sweep it changes with time, as under a skew.
_OWN_PHASE = 0.02  # rad: the standard uncertainty of its phase, per unit of log frequency
_STEEPEST_DELAY = 3.0  # its delay goes as at most this power of the frequency, below resonance
_LONGEST_OWN_DELAY = 2.0  # periods; a longer lag is that of a clock
# In one file a skew needs strong evidence: a delay that differs from burst to burst, with their
# amplitude, reaches some 15 standard uncertainties. A weaker skew hardly changes a result.
_CLEAR_SKEW_STDS = 20.0
_LEAST_SLIP = 1e-3  # rad over the motion


@dataclass(frozen=True)
class Signal:
    """Even samples from the time ``start``: an acceleration, integrated 0 to 2 times."""

    values: Array
    start: float
    rate: float
    integrations: int = 0

    @cached_property
    def frequency(self) -> float:
        """That of the strongest oscillation, in Hz."""
        return dominant_frequency(self.values, self.rate)

    def acceleration(self, frequency: float) -> tuple[Array, Array]:
        """Give times and accelerations, smoothed and thinned to suit a motion at a frequency."""
        sigma = self.rate / frequency / _SIGMAS_PER_PERIOD
        group = max(int(sigma / 2), 1)
        values = self.values[: len(self.values) // group * group]
        if group > 1:
            values = values.reshape(-1, group).mean(axis=1)
        reach = int(4 * sigma / group)
        kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * group / sigma) ** 2)
        values = blockwise(partial(apply_kernel, kernel=kernel / kernel.sum()), values, reach=reach)
        values = np.diff(values, self.integrations)
        time = np.arange(len(values), dtype=float)
        time *= group / self.rate
        time += self.start + (group * self.integrations + group - 1) / 2 / self.rate
        return time, values


@dataclass(frozen=True)
class TwoClocks:
    """The reference's clock against the sensor's, and how the reference was retimed.

    Attributes
    ----------
    match
        From the sensor's clock to the reference's, once ``stated`` seconds are added to that.
    first
        The time of the sensor's first sample, at which the stated times hold.
    shift
        The part of the offset that retiming removes. It is whole samples, since a fit of the
        delay finds the rest.
    """

    match: ClockMatch
    stated: float
    first: float
    shift: float

    def reference_times(self, time: Array) -> Array:
        """Give the times at which to take the reference for those of the sensor."""
        return replace(self.match, offset=self.shift).on_other_clock(time) - self.stated

    @property
    def removed_delay(self) -> float:
        """What retiming took off the sensor's lag at its first sample, in seconds."""
        return self.match.skew * (self.match.centre - self.first) - self.shift

    @property
    def u_skew(self) -> float:
        """The skew's standard uncertainty, as a ratio."""
        return float(np.sqrt(self.match.covariance[1, 1]))

    def covariance(self, by_skew: Array) -> Array:
        """Give what the skew adds to the covariance of some parameters and, last, the delay."""
        effect = np.r_[by_skew, self.match.centre - self.first] * self.u_skew
        return np.outer(effect, effect)

    def quantities(self) -> dict[str, Quantity]:
        """Give `clock_offset` and `clock_skew`."""
        about = {
            "clock_offset": "how far the reference's clock is ahead of the sensor's, mid-motion",
            "clock_skew": "how much faster the reference's clock runs than the sensor's",
        }
        return {
            name: Quantity(q.value, q.unit, q.u, q.interval95, about[name])
            for name, q in self.match.quantities().items()
        }


def of_two_loggers(
    sensor: Signal, reference: Signal, first: float, by_start_times: float, ctx: Context
) -> TwoClocks | None:
    """Relate two files. ``by_start_times`` is what their start times add to the reference's times.

    Loggers that share a trigger agree by their time axes instead, whatever their computers' clocks
    say. The signals tell which of the two holds.
    """
    stated = by_start_times
    if (match := _match(sensor, _later(reference, stated))) is None:
        return None
    if stated:
        by_axes: ClockMatch | None = replace(match, offset=match.offset - stated)
        if match.period:
            by_axes = _match(sensor, reference)
        # One sample is as well as a start time says when a logger started.
        if by_axes and _lag(by_axes, first) + 1 / sensor.rate < _lag(match, first) / 2:
            ctx.warn(
                "clocks_differ",
                f"the files' start times are {abs(stated):.6g} s apart, but the signals show that "
                "the loggers started together, so the start times are ignored",
            )
            match, stated = by_axes, 0.0
    sweep = _Sweep.of(sensor)
    unexplained = 0.0 if sweep.rules_out_phase_lag(match) else match.skew
    match = _widened(match, np.hypot(sweep.u_skew, unexplained))
    match.warn_if_ambiguous(ctx)
    return TwoClocks(match, stated, first, round(match.offset * sensor.rate) / sensor.rate)


def of_one_file(sensor: Signal, reference: Signal, first: float, ctx: Context) -> TwoClocks | None:
    """Relate two channels of one file, if they clearly come from two clocks."""
    if (match := _match(sensor, reference)) is None:
        return None
    sweep = _Sweep.of(sensor)
    match = _widened(match, sweep.u_skew)
    if not (
        abs(match.skew) > _CLEAR_SKEW_STDS * np.sqrt(match.covariance[1, 1])
        and abs(match.skew) * sweep.seconds * 2 * np.pi * sweep.frequency > _LEAST_SLIP
        and sweep.rules_out_phase_lag(match)
    ):
        return None
    ctx.warn(
        "clock_skew",
        f"the sensor and the reference are in one file, but their clocks differ in rate by "
        f"{abs(match.skew) * 1e6:.3g} ppm; the reference was retimed to the sensor's clock",
    )
    match.warn_if_ambiguous(ctx)
    return TwoClocks(match, 0.0, first, round(match.offset * sensor.rate) / sensor.rate)


@dataclass(frozen=True)
class _Sweep:
    """The seconds from the first to the last third of the motion, and its change of frequency."""

    seconds: float
    frequency: float
    log_ratio: float

    @classmethod
    def of(cls, sensor: Signal) -> "_Sweep":
        frequency = sensor.frequency
        time, values = sensor.acceleration(frequency)
        # Slopes, so that a drift or a steady load does not count as motion.
        energy = np.diff(values)
        energy[np.isnan(energy)] = 0
        np.cumsum(np.square(energy, out=energy), out=energy)
        edges = np.searchsorted(energy, energy[-1] * np.array([0.01, 1, 2, 4, 5, 5.99]) / 6)
        seconds = max(time[edges[4]] - time[edges[1]], 1 / frequency)
        thirds = values[edges[0] : edges[2]], values[edges[3] : edges[5]]
        if min(map(len, thirds)) < _FEWEST_SAMPLES:
            return cls(seconds, frequency, 0.0)
        early, late = (dominant_frequency(third, 1.0) for third in thirds)
        resolution = 0.5 / (early * len(thirds[0])) + 0.5 / (late * len(thirds[1]))
        return cls(seconds, frequency, max(abs(np.log(late / early)) - resolution, 0))

    @property
    def u_skew(self) -> float:
        """The skew that a usual sensor's phase lag may pass for."""
        return _OWN_PHASE * self.log_ratio / (2 * np.pi * self.frequency * self.seconds)

    def rules_out_phase_lag(self, match: ClockMatch) -> bool:
        """Say whether the lag changes by more than the change of frequency can explain."""
        change = abs(match.skew) * self.seconds
        lag = abs(match.offset) + change / 2
        too_long = lag * self.frequency > _LONGEST_OWN_DELAY
        return too_long or change > _STEEPEST_DELAY * lag * self.log_ratio


def _match(sensor: Signal, reference: Signal) -> ClockMatch | None:
    """Match the accelerations, smoothed for the faster of the two signals, or else the slower."""
    if min(len(sensor.values), len(reference.values)) < _FEWEST_SAMPLES:
        return None
    low, high = sorted((sensor.frequency, reference.frequency))
    match = _match_at(high, sensor, reference)
    if high < _OTHER_FREQUENCY * low or (match and abs(match.correlation) > _GOOD_MATCH):
        return match
    slower = _match_at(low, sensor, reference)
    return max(filter(None, (match, slower)), key=lambda m: abs(m.correlation), default=None)


def _match_at(frequency: float, sensor: Signal, reference: Signal) -> ClockMatch | None:
    traces = common_traces(*sensor.acceleration(frequency), *reference.acceleration(frequency))
    return match_traces(traces)


def _later(signal: Signal, seconds: float) -> Signal:
    return replace(signal, start=signal.start + seconds)


def _lag(match: ClockMatch, time: float) -> float:
    return abs(match.on_other_clock(time) - time)


def _widened(match: ClockMatch, u_skew: float) -> ClockMatch:
    return replace(match, covariance=match.covariance + np.diag([0, u_skew**2]))
