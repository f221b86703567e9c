"""Choosing among the ways in which two records line up, and stating the result."""

from dataclasses import dataclass, replace
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from proofmass import Context, Quantity
from proofmass.fitting import coverage_factor
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clock_match.refine import Alignment, refined
from proofmass_plugins.toolkit.clock_match.search import LONGEST_SEARCH, Line, first_guesses
from proofmass_plugins.toolkit.clock_match.traces import Trace, common_traces

_RANKING_SAMPLES, _FINAL_SAMPLES = 1 << 15, 1 << 20
_MOST_HOPS = 20
_TIED_STDS = 4.0  # unexplained shares this close cannot be ranked
_TIED_SHARE = 1e-6  # nor can those that differ by no more than interpolation may cause
_RIVAL_ENERGY = 0.75  # an offset that pairs less of the motion than this is no rival
_INVERTED_PENALTY = 10  # of tied offsets, one that inverts the sign must be this much nearer 0
# Unrelated records reach none of these at their best lag: the share of variance explained, and
# either twice the log-likelihood ratio or, for a motion too short for that, a close likeness.
_LEAST_EXPLAINED, _LEAST_EVIDENCE, _CLOSE_LIKENESS = 0.3, 30.0, 0.97


@dataclass(frozen=True)
class ClockMatch:
    """What happens at t on the first clock is at ``t + offset + skew * (t - centre)`` on the other.

    Attributes
    ----------
    offset, skew
        In seconds, and as a ratio: positive if the other clock is ahead, and if it runs fast.
    centre
        The middle of the shared motion on the first clock, where the offset is known best.
    covariance, dof
        Of the offset and the skew, shape (2, 2), and its degrees of freedom.
    correlation
        Of the two once aligned, in the band that they share. Negative if one is inverted.
    period
        The seconds to another offset that fits as well, or 0 if there is none.
    """

    offset: float
    skew: float
    centre: float
    covariance: Array
    dof: float
    correlation: float
    period: float

    @overload
    def on_other_clock(self, time: float) -> float: ...
    @overload
    def on_other_clock(self, time: Array) -> Array: ...
    def on_other_clock(self, time: Array | float) -> Array | float:
        """Give times of the first clock as the other shows them."""
        return time + self.offset + self.skew * (time - self.centre)

    @overload
    def on_first_clock(self, time: float) -> float: ...
    @overload
    def on_first_clock(self, time: Array) -> Array: ...
    def on_first_clock(self, time: Array | float) -> Array | float:
        """Give times of the other clock as the first shows them."""
        return self.centre + (time - self.offset - self.centre) / (1 + self.skew)

    def quantities(self) -> dict[str, Quantity]:
        """Give `clock_offset` in s and `clock_skew` in ppm, to report as derived quantities."""
        u_offset, u_skew = np.sqrt(np.diag(self.covariance))

        def stated(value: float, unit: str, u: float, about: str) -> Quantity:
            half = coverage_factor(self.dof) * u
            return Quantity(value, unit, u, (value - half, value + half), about)

        return {
            "clock_offset": stated(
                self.offset,
                "s",
                np.nan if self.period else u_offset,
                "between the two clocks, in the middle of the motion",
            ),
            "clock_skew": stated(
                1e6 * self.skew, "ppm", 1e6 * u_skew, "the difference in the two clocks' rates"
            ),
        }

    def warn_if_ambiguous(self, ctx: Context) -> None:
        """Warn if the motion repeats, so that another offset fits as well."""
        if self.period:
            ctx.warn(
                "offset_ambiguous",
                f"the motion repeats, so the offset between the two clocks, taken as "
                f"{self.offset:.6g} s, may be wrong by a multiple of {self.period:.4g} s; let both "
                "loggers record the start of the motion, or a tap",
            )


def match_clocks(
    time: ArrayLike, values: ArrayLike, other_time: ArrayLike, other: ArrayLike
) -> ClockMatch | None:
    """Relate two clocks by two records of one quantity. None if they share no motion.

    The records, shape (samples,) with times in seconds, may differ in gain, sign, offset, drift,
    rate and length, hold NaN, and be unevenly sampled. Skews up to 600 ppm are found, and up to
    2 % while they add up to less than ten periods. A sensor's own delay is part of the offset.

    Of offsets that fit equally well the one nearest 0 is taken, so apply the start times first.
    One that inverts the sign must be much nearer. If the time axes do not overlap, it is the one
    that pairs the most motion.
    """
    traces = common_traces(*(np.asarray(part, float) for part in (time, values, other_time, other)))
    return match_traces(traces)


def match_traces(traces: tuple[Trace, Trace, int] | None) -> ClockMatch | None:
    """Do as `match_clocks` with what `common_traces` gave, once long records have been let go."""
    if traces is None:
        return None
    first, second, drift = traces
    candidates = _Candidates(first, second, drift)
    candidates.explore()
    if not candidates.found or not _is_related(candidates.best()):
        return None
    chosen, rivals = candidates.choice()
    samples = _spread_over(first, _FINAL_SAMPLES)
    overlap = refined(first, second, samples, chosen.line, drift, 1e-3 / len(samples))
    if overlap is None:
        return None
    line, (covariance, dof) = overlap.alignment.line, overlap.covariance()
    # In a sweep, each tied offset has a skew of its own.
    covariance[1, 1] += max(((r.line.skew - chosen.line.skew) ** 2 for r in rivals), default=0)
    alike = [r for r in rivals if r.correlation * chosen.correlation > 0] or rivals
    period = min((abs(r.line.lag_at(line.centre) - line.lag) for r in alike), default=0)
    return ClockMatch(
        float(second.start - first.start + line.lag * first.step),
        float(line.skew),
        float(first.start + line.centre * first.step),
        covariance * np.outer([first.step, 1], [first.step, 1]),
        dof,
        overlap.alignment.correlation,
        float(period * first.step),
    )


class _Candidates:
    """The peaks of the correlation, over the lag and the skew, that have been found so far."""

    def __init__(self, first: Trace, second: Trace, drift: int) -> None:
        self.first, self.second, self.drift = first, second, drift
        self.samples = _spread_over(first, _RANKING_SAMPLES)
        self.stated_lag = (first.start - second.start) / first.step
        self.axes_overlap = -len(first) < self.stated_lag < len(second)
        self.found: list[Alignment] = []

    def explore(self) -> None:
        """Refine the first guesses, then move from peak to peak while the fit gets better."""
        motions = self.first.motion(self.drift), self.second.motion(self.drift)
        guesses = first_guesses(*motions, self.stated_lag)
        del motions
        for line in guesses:
            self._add(self._settled_nearby(line))
        visited: list[Alignment] = []
        while self.found and len(visited) < _MOST_HOPS and _is_related(best := self.best()):
            if any(_fits_as_well(earlier, best) for earlier in visited):
                break
            visited.append(best)
            self._add_around(best.line, best.period)
        if visited:
            if self.axes_overlap:
                self._climb(replace(best.line, lag=self.stated_lag), best.period)
            self._add_around(self.choice()[0].line, best.period)

    def _climb(self, line: Line, period: float) -> None:
        """Move from a line to better peaks nearby. Gaps may hide the true one from the search."""
        reached = None
        for _ in range(_MOST_HOPS):
            self._add_around(line, period)
            near = [one for one in self.found if abs(one.line.lag - line.lag) < 1.25 * period]
            top = min(near, key=lambda one: one.unexplained, default=None)
            if top is None or not _is_related(top) or (reached and _fits_as_well(reached, top)):
                return
            reached, line = top, top.line

    def best(self) -> Alignment:
        """Give the closest fit among the plausible ones."""
        return min(self._plausible(), key=lambda one: one.unexplained)

    def choice(self) -> tuple[Alignment, list[Alignment]]:
        """Give the alignment to take, and the others that fit as well."""
        best = self.best()
        tied = [one for one in self._plausible() if _fits_as_well(one, best)]

        def cost(one: Alignment) -> tuple[float, ...]:
            if not self.axes_overlap:
                return one.correlation < 0, -one.energy
            penalty = _INVERTED_PENALTY if one.correlation < 0 else 1
            return (penalty * abs(one.line.lag - self.stated_lag),)

        chosen = min(tied, key=cost)
        return chosen, [one for one in tied if one is not chosen]

    def _plausible(self) -> list[Alignment]:
        """Keep those that pair most of the motion, or that agree with the time axes."""
        strongest = max(self.found, key=lambda one: -one.energy * np.log(one.unexplained))
        return [
            one
            for one in self.found
            if one.energy >= _RIVAL_ENERGY * strongest.energy
            or (abs(one.line.lag - self.stated_lag) < one.period and _is_related(one))
        ]

    def _settled_nearby(self, line: Line) -> Line:
        """Refine a guess where it was searched for, before it is extended to a longer record."""
        if len(self.first) <= LONGEST_SEARCH:
            return line
        near = self.samples[np.abs(self.samples - line.centre) < LONGEST_SEARCH / 2]
        overlap = refined(self.first, self.second, near, line, self.drift, 1e-2)
        return overlap.alignment.line if overlap else line

    def _add_around(self, line: Line, period: float) -> None:
        for periods in (0, -0.5, 0.5, -1, 1):
            self._add(replace(line, lag=line.lag + periods * period))

    def _add(self, line: Line) -> None:
        if self._is_known(line):
            return
        overlap = refined(self.first, self.second, self.samples, line, self.drift, 1e-3)
        if overlap and not self._is_known(overlap.alignment.line):
            self.found.append(overlap.alignment)

    def _is_known(self, line: Line) -> bool:
        """Say whether a line stays within a fifth of a period of a peak, all through the motion."""
        return any(
            abs(line.lag_at(one.line.centre) - one.line.lag) < one.period / 5
            and abs(line.skew - one.line.skew) * one.periods < 2 / 5
            for one in self.found
        )


def _spread_over(trace: Trace, most: int) -> Array:
    """Choose known samples, unevenly if few, so that they do not keep to one phase of a sine."""
    known = np.flatnonzero(trace.known)
    if len(known) <= 2 * most:
        return known[:: 1 if len(known) <= most // 8 else 2].astype(float)
    index = np.arange(most)
    places = (index + index**2 * np.sqrt(2) % 1) * (len(known) / most)
    return known[places.astype(np.intp)].astype(float)


def _fits_as_well(one: Alignment, best: Alignment) -> bool:
    # Each period holds two independent residuals, whose mean square then has this relative std.
    relative_std = 1 / np.sqrt(min(best.periods, _RANKING_SAMPLES / 2))
    return bool(one.unexplained <= best.unexplained * (1 + _TIED_STDS * relative_std) + _TIED_SHARE)


def _is_related(one: Alignment) -> bool:
    evidence, explained = -2 * one.periods * np.log(one.unexplained), one.correlation**2
    return bool(
        explained > _CLOSE_LIKENESS or (explained > _LEAST_EXPLAINED and evidence > _LEAST_EVIDENCE)
    )
