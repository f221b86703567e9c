"""What the bursts show directly: each one's step in the mean, and the harmonics of the largest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from proofmass import Quantity, Table
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.sections.numbered import section_columns
from proofmass_plugins.vibration.burst.fit import BurstFit
from proofmass_plugins.vibration.burst.rows import BurstRows
from proofmass_plugins.vibration.burst.solution import FittedPolynomial
from proofmass_plugins.vibration.burst.survey import BurstSurvey
from proofmass_plugins.vibration.burst.weights import baseline, smooth_window
from proofmass_plugins.vibration.pairs import ACCELERATION

_FULL_POWER = 0.9  # of a burst's peak power; this leaves out its rise and its fall
_UNBROKEN = 0.999  # of the weight; any gap within the periods would bias their mean
_AS_LARGE = 0.95  # of the largest amplitude; of such bursts the longest has the least noise
_PERIODS_PER_TERM, _SWEEP_DEGREE = 30, 6  # of the polynomial that follows the phase of a sweep
_SHORTEST_REST = 16  # rows; a shorter window is not smooth enough to reject differentiated noise


@dataclass(frozen=True)
class SteadyPeriods:
    """Whole periods of a burst at full amplitude, with weights that sum to 1 and cycles per row."""

    rows: slice
    weights: Array
    cycles: float
    amplitude: float


@dataclass
class SensorErrors:
    """The sensor's error in each row, in m/s², before and after compensation.

    A sensor that reads in m/s² keeps its own scale; other readings are scaled by the slope at rest.
    ``full_order`` has every term that the data show; ``solution`` is that reduced to ``order``,
    or by default to the highest order that plain powers hold without rounding error.
    """

    rows: BurstRows
    survey: BurstSurvey
    fit: BurstFit
    full_order: FittedPolynomial
    order: int | None
    physical: bool

    def __post_init__(self) -> None:
        rows, still = self.rows, self.survey.quiet & (self.fit.weights > 0)
        self.sensed = np.nan_to_num(self.full_order.compensated(rows))
        self.level = float(np.mean(self.sensed[still if still.any() else self.fit.weights > 0]))
        reach = float(np.abs(self.full_order.centred()([-1, 1]) - self.level).min())
        self.amplitude = max((steady.amplitude for steady in self.steady if steady), default=reach)
        sines = self.level, min(self.amplitude, 1.01 * reach)
        self.solution = self.full_order.lowered(self.order or self.full_order.order, *sines)
        while not self.order and self.solution.order > 2 and self._rounds_off():
            self.solution = self.full_order.lowered(self.solution.order - 1, *sines)
        self.sensed, model = np.nan_to_num(self.solution.compensated(rows)), self.solution.centred()
        resting = float(model.readings(self.level))
        slope, half = float(model.slope(resting)), np.ptp(rows.plan.domain) / 2
        self.gain = half if self.physical else slope  # m/s² for a half range of readings
        linear = (self.sensed - self.level) / slope
        self.distortion = np.nan_to_num(self.gain * (rows.terms[0] - resting - linear))
        self.after = -np.nan_to_num(self.solution.residuals(rows) + self.fit.mismatch)
        self.rounding = self.survey.rounding * abs(self.gain) / half
        self.before = self.distortion + self.after * self.gain / slope

    def _rounds_off(self) -> bool:
        return self.solution.rounding > np.sqrt(self.solution.covariance[0, 0])

    @cached_property
    def steady(self) -> list[SteadyPeriods | None]:
        """For each burst, or for the whole record if it is one vibration."""
        used = np.flatnonzero(self.fit.weights > 0)
        spans = self.survey.bursts or [(used[0], used[-1])]
        return [self._steady(max(start, used[0]), min(stop, used[-1])) for start, stop in spans]

    def _steady(self, start: int, stop: int) -> SteadyPeriods | None:
        if self.survey.cut and len(whole := np.flatnonzero(self.fit.weights[start:stop] == 1)):
            start, stop = start + whole[0], start + whole[-1] + 1
        deviation = self.sensed[start:stop] - self.level
        if len(deviation) < 8:
            return None
        period = 1 / _frequency(deviation)
        power = uniform_filter1d(deviation**2, max(round(period), 2), mode="constant")
        full = np.flatnonzero(power >= _FULL_POWER * power.max())
        periods = int(min(max((full[-1] - full[0]) / period, 2), len(deviation) / period + 0.25))
        if periods < 2:
            return None
        middle, half = start + (full[0] + full[-1]) / 2, periods * period / 2
        span = slice(max(int(middle - half) + 1, 0), min(int(middle + half) + 1, len(self.rows)))
        weights = np.cos(np.pi / 2 * (np.arange(span.start, span.stop) - middle) / half) ** 2
        weights /= weights.sum()
        if weights @ self.fit.weights[span] < _UNBROKEN:
            return None
        amplitude = np.sqrt(2 * weights @ (self.sensed[span] - self.level) ** 2)
        return SteadyPeriods(
            span, weights * (self.fit.weights[span] > 0), 1 / period, float(amplitude)
        )

    def burst_table(self) -> Table:
        """Give each burst's mean error relative to the rests beside it."""
        lines, shown, step = [], [], self.rows.plan.step
        each = zip(self.survey.sections, self.survey.bursts, self.steady, strict=False)
        for section, (start, stop), steady in each:
            if steady and (contrast := self._contrast(start, stop, steady)):
                span, weights = contrast
                shown.append(section)
                timing = [section.stop_s - section.start_s, steady.cycles / step]
                drift = weights @ self.fit.fast_drift[span]
                means = [
                    weights @ self.before[span] + drift,
                    weights @ self.distortion[span],
                    weights @ self.after[span] + drift,
                ]
                lines.append([*timing, steady.amplitude, *means, self.fit.noise.variance(weights)])
        *columns, variance = np.array(lines, dtype=float).reshape(-1, 7).T
        u = np.sqrt(variance + self.rounding**2)
        layout = {
            "duration": ("s", None),
            "frequency": ("Hz", None),
            "amplitude": (ACCELERATION, None),
            "vre_measured": (ACCELERATION, u),
            "vre_predicted": (ACCELERATION, None),
            "vre_left": (ACCELERATION, u),
        }
        named = zip(layout.items(), columns, strict=True)
        leading = section_columns(shown)
        if not shown:
            leading |= {"start": Quantity([], "s"), "stop": Quantity([], "s")}
        if any(section.label for section in shown):
            leading["label"] = Quantity(np.array([section.label for section in shown]))
        found = {name: Quantity(column, *rest) for (name, rest), column in named}
        return Table(leading | found, "Bursts")

    def _contrast(self, start: int, stop: int, steady: SteadyPeriods) -> tuple[slice, Array] | None:
        """Give weights for a burst minus its rests, so placed that a steady drift cancels."""
        reach = stop - start + 2 * self.rows.plan.reach
        span = slice(max(start - reach, 0), min(stop + reach, len(self.rows)))
        index = np.arange(span.start, span.stop)
        still = self.survey.quiet[span] & (self.fit.weights[span] > 0)
        runs = true_runs(still)
        runs = runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_REST]
        rests = []
        for first, last in [
            *runs[index[runs[:, 0]] < start][-1:],
            *runs[index[runs[:, 0]] > start][:1],
        ]:
            rests.append(np.pad(smooth_window(last - first), (first, len(index) - last)))
            rests[-1] /= rests[-1].sum()
        if not rests:
            return None
        weights = np.zeros(len(index))
        weights[steady.rows.start - span.start : steady.rows.stop - span.start] = steady.weights
        share = np.interp(weights @ index, [rest @ index for rest in rests], [0, 1][: len(rests)])
        return span, weights - weights.sum() * ((1 - share) * rests[0] + share * rests[-1])

    def harmonic_table(self) -> Table:
        """Give the amplitudes of the error's harmonics in the largest burst, and of the noise."""
        lines = []
        if found := [steady for steady in self.steady if steady]:
            top = max(steady.amplitude for steady in found)
            best = max(
                (s for s in found if s.amplitude > _AS_LARGE * top), key=lambda s: len(s.weights)
            )
            phase = _phase(self.sensed[best.rows] - self.level, best.cycles)
            for k in range(2, min(int(self.rows.plan.edge / best.cycles), 15) + 1):
                probe = 2 * best.weights * np.exp(1j * k * phase)
                sizes = [
                    abs(probe @ (part[best.rows] - best.weights @ part[best.rows]))
                    for part in (self.before, self.after)
                ]
                noise = np.sqrt(sum(map(self.fit.noise.variance, (probe.real, probe.imag))))
                lines.append([k, k * best.cycles / self.rows.plan.step, *sizes, noise])
        names = {"harmonic": "1", "frequency": "Hz"}
        names |= dict.fromkeys(("before", "after", "noise"), ACCELERATION)
        named = zip(names.items(), np.reshape(lines, (-1, 5)).T, strict=True)
        return Table({name: Quantity(column, unit) for (name, unit), column in named}, "Harmonics")

    def staircase(self, drift: Array) -> tuple[Array, Array]:
        """Integrate the errors to velocity without the drift, smoothing the ripple of a period."""
        weights, plan = self.fit.weights, self.rows.plan
        found = [steady for steady in self.steady if steady]
        width = round(1 / max(found, key=lambda s: s.amplitude).cycles if found else plan.period)
        after = np.cumsum((self.after + drift) * weights)
        rise = np.cumsum(self.distortion * np.isfinite(self.rows.terms[0]))
        before, after = (
            uniform_filter1d(uniform_filter1d(part * plan.step, width), width)
            for part in (after + rise, after)
        )
        return before, after

    def bias(self) -> Array:
        """Give the slow part of the compensated sensor's error."""
        return baseline(self.after, self.fit.weights, self.rows.plan)


def _phase(deviation: Array, cycles: float) -> Array:
    """Give the phase of a burst in each row. It follows a sweep, but not the harmonics."""
    spectrum = np.fft.fft(deviation * np.hanning(len(deviation) + 2)[1:-1], 2 * len(deviation))
    spectrum[len(deviation) :] = 0
    phase = np.unwrap(np.angle(np.fft.ifft(spectrum)[: len(deviation)]))
    index = np.arange(len(deviation))
    degree = min(int(len(deviation) * cycles / _PERIODS_PER_TERM) + 1, _SWEEP_DEGREE)
    return np.polynomial.Chebyshev.fit(index, phase, degree, w=np.hanning(len(index)))(index)


def _frequency(deviation: Array) -> float:
    """Give a burst's frequency in cycles per row, from a parabola through its spectrum's peak."""
    size = 1 << (4 * len(deviation)).bit_length()
    logs = np.log(
        np.abs(np.fft.rfft((deviation - deviation.mean()) * np.hanning(len(deviation)), size))
        + 1e-300
    )
    peak = 1 + int(np.argmax(logs[1:-1]))
    below, at, above = logs[peak - 1 : peak + 2]
    return (
        peak + np.clip((above - below) / (2 * (2 * at - below - above) + 1e-300), -0.5, 0.5)
    ) / size
