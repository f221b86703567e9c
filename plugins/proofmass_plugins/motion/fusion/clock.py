"""Relating the fixes' clock to the accelerometer's, and what that adds to the band.

`match_clocks` finds the place, from the second differences of both positions. The filter's
likelihood refines it, since it weighs the fixes' noise and the drift rightly and rejects outliers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass import Context
from proofmass.fitting import chi2_tail
from proofmass_plugins.motion.drift import VELOCITY, DriftModel, NoiseLevels
from proofmass_plugins.motion.fusion import fit
from proofmass_plugins.motion.fusion.fit import FusedAxis, NoisePrior
from proofmass_plugins.motion.fusion.problem import FEWEST_TO_CHECK, Fixes, FusionInputs
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clock_match import ClockMatch, match_clocks
from proofmass_plugins.toolkit.clocks import interpolate

_CLEAR, _VISIBLE = 5.0, 1.5  # second differences this many times their noise: ample, and the least
_MOST_WIDTHS = 6  # that are tried; noisy fixes match at some widths only
_WIDEST = 0.05  # of the record: the half-width of a second difference, which is lost at each end
_IMPOSSIBLE = 2.0  # times the accelerometer's largest second difference: that of an outlier
_MOST_OUTLIERS = 0.25  # of the second differences; more mean a wrong unit
_OFFSET_U, _SKEW_U = 1.0, 0.02  # the priors of a step in the offset (s), and of an RC clock's skew
_NO_SKEW_U = 1e-12
_LAG_STDS, _LONGEST_LAG = 3.3, 0.5  # in one file a lag counts at p < 0.001, and up to these seconds
_MOST_STEPS = 8
_SETTLED_STDS = 0.3  # a smaller step changes nothing that the uncertainty lets one see
_SAME_CLOCK_P = 0.01  # the stated times stand unless the signals contradict them at this level
_SAMPLING_STDS = 3.0  # noise alone does not part the even and the odd samples' clocks this far
_SAME_PHASE = 0.01  # of a period: time axes that agree this well do not do so by chance


@dataclass(frozen=True)
class FixClock:
    """The fixes' clock against the accelerometer's. It is ``applied`` if they differ."""

    match: ClockMatch
    applied: bool

    def moved(self, fixes: Fixes) -> Fixes:
        """Put positions from the fixes' logger on the accelerometer's clock."""
        return replace(fixes, time=self.match.on_first_clock(fixes.time)) if self.applied else fixes


@dataclass(frozen=True)
class _Differences:
    """One axis's second differences over ``width`` seconds each way, and their rms over noise."""

    axis: int
    width: float
    values: Array
    clarity: float


@dataclass(frozen=True)
class _Solution:
    """A relation of the clocks, and the negative log-likelihood per fix that it leaves."""

    match: ClockMatch
    cost: float


@dataclass(frozen=True)
class ClockSearch:
    """What the clock of some fixes is found from.

    Attributes
    ----------
    sensor
        The accelerations. Its fixes are not used.
    counts
        Marks the times, on the accelerometer's clock, at which fixes may be used.
    scales, floors
        For each axis, the covariance of its scale factors and its least noise.
    skew_u
        The skew's prior standard uncertainty.
    """

    sensor: FusionInputs
    counts: Callable[[Array], NDArray[np.bool_]]
    scales: Sequence[Array]
    floors: Sequence[NoiseLevels]
    gate: float
    skew_u: float = _SKEW_U

    def clock_of(self, fixes: Fixes, ctx: Context) -> FixClock | None:
        """Estimate the offset and the skew. ``None`` if the fixes show no motion to go by."""
        if np.isfinite(fixes.value).sum(axis=0).min() < FEWEST_TO_CHECK:
            return None
        differences = _second_differences(fixes)
        rough = next(filter(None, (self._rough(fixes, one) for one in differences)), None)
        if not rough and differences[0].clarity < _VISIBLE:
            return None
        ends = self.sensor.time[[0, -1]]
        starts = [rough] if rough else []
        if not rough or np.abs(rough.on_other_clock(ends) - ends).max() > differences[0].width / 2:
            starts.append(self._as_stated)
        # A repeated or faint motion can match in the wrong place, so the likelihood decides.
        tried = [found for start in starts if (found := self._step(fixes, start))]
        if not tried:
            return None
        match = self._refined(fixes, min(tried, key=lambda found: found.cost).match)
        if match is None:
            ctx.warn(
                "clock_not_found",
                "the motion does not show how the two files' clocks differ, so their times are "
                f"taken as they are; check the fixes, or state {ctx.setting('delay')}",
            )
            return None
        match = self._with_sampling_error(fixes, match)
        departure = np.array([match.offset, match.skew])
        chi2 = departure @ np.linalg.solve(match.covariance, departure)
        applied = bool(chi2_tail(chi2, 2) < _SAME_CLOCK_P)
        if not applied or abs(match.offset) < _SAME_PHASE * match.period:
            match = replace(match, period=0.0)
        return FixClock(match, applied)

    def lag_of(self, fixes: Fixes) -> ClockMatch | None:
        """Estimate the offset of fixes on the sensor's own clock. ``None`` unless it is clear."""

        def is_clear(match: ClockMatch) -> bool:
            return _LAG_STDS * np.sqrt(match.covariance[0, 0]) < abs(match.offset) < _LONGEST_LAG

        search = replace(self, skew_u=_NO_SKEW_U)
        if not ((first := search._step(fixes, self._as_stated)) and is_clear(first.match)):
            return None
        if not (match := search._refined(fixes, first.match)):
            return None
        match = search._with_sampling_error(fixes, match)
        return match if is_clear(match) else None

    @property
    def _as_stated(self) -> ClockMatch:
        middle = float(self.sensor.time[[0, -1]].mean())
        return ClockMatch(0.0, 0.0, middle, np.zeros((2, 2)), np.inf, 1.0, 0.0)

    def _rough(self, fixes: Fixes, differences: _Differences) -> ClockMatch | None:
        """Match the fixes' second differences to the acceleration under the same triangle."""
        axis, width, theirs = differences.axis, differences.width, differences.values
        first, last = self.sensor.time[[0, -1]]
        time = np.arange(first + width, last - width, float(np.median(np.diff(fixes.time))))
        if len(time) < FEWEST_TO_CHECK:
            return None
        before, at, after = (
            self.sensor.integrals(time + k * width)[:, 0, axis] for k in (-1, 0, 1)
        )
        ours = before - 2 * at + after
        wild = np.abs(theirs) > _IMPOSSIBLE * np.abs(ours).max()
        if wild.mean() < _MOST_OUTLIERS:
            theirs = np.where(wild, np.nan, theirs)
        counts = self.counts(time - width) & self.counts(time) & self.counts(time + width)
        return match_clocks(time, np.where(counts, ours, np.nan), fixes.time, theirs)

    def _refined(self, fixes: Fixes, match: ClockMatch) -> ClockMatch | None:
        """Take Gauss-Newton steps until they are small. ``None`` if they never are."""
        for _ in range(_MOST_STEPS):
            if not (found := self._step(fixes, match)):
                return None
            new = found.match
            step = [new.on_other_clock(new.centre) - match.on_other_clock(new.centre)]
            step.append(new.skew - match.skew)
            if np.all(np.abs(step) < _SETTLED_STDS * np.sqrt(np.diag(new.covariance))):
                return new
            match = new
        return None

    def _with_sampling_error(self, fixes: Fixes, match: ClockMatch) -> ClockMatch:
        """Allow for jumps of the acceleration, whose time is known only to a sample.

        Such a jump lies elsewhere for the even samples than for the odd ones.
        """
        sensor, halves = self.sensor, []
        assert sensor.acceleration is not None
        for part in (slice(0, None, 2), slice(1, None, 2)):
            fast = None if sensor.vibration is None else sensor.vibration[part]
            half = replace(
                sensor,
                time=sensor.time[part],
                acceleration=sensor.acceleration[part],
                vibration=fast,
            )
            if not (found := replace(self, sensor=half)._step(fixes, match)):
                return match
            halves.append([found.match.on_other_clock(match.centre), found.match.skew])
        stds = np.max(np.ptp(halves, axis=0) / 2 / np.sqrt(np.diag(match.covariance)))
        if stds < _SAMPLING_STDS:
            return match
        return replace(match, covariance=match.covariance * (1 + stds**2))

    def _step(self, fixes: Fixes, match: ClockMatch) -> _Solution | None:
        """Regress the filter's innovations on how they change with the offset and the skew."""
        time, (first, last) = match.on_first_clock(fixes.time), self.sensor.time[[0, -1]]
        used = replace(fixes, time=time)[(time >= first) & (time <= last) & self.counts(time)]
        if np.isfinite(used.value).sum(axis=0).min() < FEWEST_TO_CHECK:
            return None
        experiment = self.sensor.with_fixes(used)
        information = np.diag([_OFFSET_U**-2, self.skew_u**-2])
        score, cost, count = information @ [0, -match.skew], 0.0, 0
        for axis in range(len(self.floors)):
            slopes, innovations, own_cost = self._regression(experiment, axis, match.centre)
            information += slopes @ slopes.T
            score += slopes @ innovations
            cost, count = cost + own_cost, count + len(innovations)
        covariance = np.linalg.inv(information)
        offset, skew = np.array([match.offset, match.skew]) + covariance @ score
        # About this time the errors of the offset and the skew are independent.
        shift = -covariance[0, 1] / covariance[1, 1]
        covariance = np.diag([covariance[0, 0] + shift * covariance[0, 1], covariance[1, 1]])
        match = replace(match, offset=offset + skew * shift, skew=skew, centre=match.centre + shift)
        return _Solution(replace(match, covariance=covariance, dof=count), cost / count)

    def _regression(
        self, experiment: FusionInputs, axis: int, centre: float
    ) -> tuple[Array, Array, float]:
        """Give one axis's Jacobian and innovations, both whitened, and its tuning's cost."""
        problem, rows = fit.sparse(*experiment.drift(axis, self.scales[axis]))
        own_u = {} if np.isnan(problem.variances[rows, 0]).any() else {"fix_u": 0.0}
        prior = NoisePrior(self.floors[axis], own_u)
        fused = fit.fuse(problem, rows, "white", prior, self.gate, with_covariance=False)
        responses, found = _clock_errors(experiment, problem, fused, axis, centre), fused.solution
        seen = np.isfinite(found.innovations)
        weights = found.innovation_variances[seen] ** -0.5
        slopes = np.array([one.innovations(fused.tuned.levels)[seen] for one in responses])
        return slopes * weights, found.innovations[seen] * weights, fused.tuned.cost


def _second_differences(fixes: Fixes) -> list[_Differences]:
    """List those worth matching: first the narrowest that are clear of noise, then the clearest."""
    known = np.isfinite(fixes.value)
    noise = [
        np.sqrt(6) * fit.local_std(fixes.time[own], column[own]) + 1e-300
        for column, own in zip(fixes.value.T, known.T, strict=True)
    ]
    interval, found = float(np.median(np.diff(fixes.time))), []
    most = max(_WIDEST * np.ptp(fixes.time) / interval, 1)
    for width in interval * np.unique(np.geomspace(1, most, 2 * _MOST_WIDTHS).round()):
        before, after = (
            interpolate(fixes.time, fixes.value, fixes.time + k * width) for k in (-1, 1)
        )
        values = before - 2 * fixes.value + after
        sizes = np.sqrt(np.mean(np.nan_to_num(values) ** 2, axis=0))
        clarity = np.minimum(sizes / noise, _CLEAR)
        axis = int(np.argmax(clarity * sizes))
        found.append(_Differences(axis, width, values[:, axis], clarity[axis]))
    return sorted(found, key=lambda one: -one.clarity)[:_MOST_WIDTHS]


def _clock_errors(
    experiment: FusionInputs, problem: DriftModel, fused: FusedAxis, axis: int, centre: float
) -> list[DriftModel]:
    """Give the problems whose only data are the fixes' errors from a unit offset, and skew."""
    rows = fused.fixes[~fused.outliers]
    time = problem.time[rows]
    velocity = (
        experiment.inertial(time)[:, 1, axis] + fused.solution.smoothed.states[rows, VELOCITY]
    )
    found = []
    for errors in (-velocity, -velocity * (time - centre)):
        measured = 0 * fit.without(problem, fused.fixes[fused.outliers]).measured
        measured[rows, 0] = errors
        found.append(replace(problem, measured=measured))
    return found


def widened(
    experiment: FusionInputs, problem: DriftModel, fused: FusedAxis, axis: int, match: ClockMatch
) -> FusedAxis:
    """Add the uncertainty of the offset and the skew to an axis's variances."""
    filtered, smoothed = fused.solution.filtered, fused.solution.smoothed
    responses = _clock_errors(experiment, problem, fused, axis, match.centre)
    for variance in np.diag(match.covariance):
        response = responses.pop(0).smooth(fused.tuned.levels)
        filtered = filtered.widened(response.filtered, variance)
        smoothed = smoothed.widened(response.smoothed, variance)
    return replace(fused, solution=replace(fused.solution, filtered=filtered, smoothed=smoothed))
