"""Where a sensor departs from the fitted response, and what that adds to the uncertainty.

A nonlinearity, or a gain that changes with frequency, moves all periods alike, so their scatter
does not show it. Each is fitted beside the response, and counts in full once it is significant.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy.fft import dct

from proofmass import Context
from proofmass.fitting import f_tail, t_tail
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.scatter import WIDEN_P
from proofmass_plugins.vibration.slide.fit import SlideRun, marked, powers
from proofmass_plugins.vibration.slide.regression import SlideResponse

_WARN_P = 0.003  # low, since three tests can raise a warning
_NEGLIGIBLE = 2e-5  # of the signal: the filters and the interpolation are no more exact
_MOST_GAIN_CHANGE = 0.5  # a larger one comes from a motion with too little beside its fundamental
_CUBIC = 3


@dataclass(frozen=True)
class Departures:
    """What one run, or the mean of several, shows beyond its response.

    Attributes
    ----------
    powers, powers_u
        The coefficients of a² and a³ in the readings' unit; 0 for one that is fitted or unknown.
    effects
        How much each adds to a line's offset and scale factor, shape (2 powers, 2).
    gain, gain_u
        The bounds of `SlideRun.gain_change`.
    scale, size
        The scale factor, and the rms acceleration in m/s².
    """

    powers: Array
    powers_u: Array
    effects: Array
    gain: Array
    gain_u: Array
    scale: float
    size: float
    dof: float

    @classmethod
    def pooled(cls, runs: Sequence["Departures"]) -> "Departures":
        """Average the runs of one sensor."""
        stacks = {name: np.array([vars(run)[name] for run in runs]) for name in vars(runs[0])}
        means = {name: stack.mean(axis=0) for name, stack in stacks.items()}
        for name in ("powers_u", "gain_u"):
            means[name] = np.linalg.norm(stacks[name], axis=0) / len(runs)
        return cls(**means | {"dof": stacks["dof"].sum()})

    @property
    def nonlinearity(self) -> Array:
        """Each power's share of the signal, at the rms acceleration."""
        return np.abs(self.powers / self.scale) * self.size ** np.array([1, 2])

    @property
    def nonlinear_p(self) -> float:
        """The p-value of there being no further power."""
        counts = self.nonlinearity > _NEGLIGIBLE
        scores = np.abs(self.powers[counts] / self.powers_u[counts])
        return 2 * t_tail(scores.max(initial=0), self.dof)

    @property
    def unmodelled_powers(self) -> Array:
        """The standard uncertainty of taking each power as absent."""
        if self.nonlinear_p < WIDEN_P:
            return np.hypot(self.powers, self.powers_u)
        return np.zeros(2)

    @property
    def gain_change(self) -> float:
        """The share of the gain that is due to the frequency; 0 unless beyond doubt."""
        for bound, u, sign in zip(self.gain, self.gain_u, (1, -1), strict=True):
            if sign * bound > _NEGLIGIBLE and t_tail(abs(bound) / u, self.dof) < _WARN_P:
                return float(bound)
        return 0.0

    def covariance(self) -> Array:
        """Give what to add to the covariance of the offset and the scale factor."""
        shifts = np.vstack(
            [self.unmodelled_powers[:, None] * self.effects, [0, self.gain_change * self.scale]]
        )
        return shifts.T @ shifts

    def sources(self) -> dict[str, Array]:
        """Split `covariance` by source."""
        by_gain = np.diag([0, (self.gain_change * self.scale) ** 2])
        return {"nonlinearity": self.covariance() - by_gain, "frequency response": by_gain}

    def warn(self, remedy: str, ctx: Context) -> None:
        """Name what is beyond doubt. ``remedy`` is that for a nonlinearity."""
        if self.nonlinear_p < _WARN_P:
            ctx.warn(
                "nonlinear",
                f"the response is nonlinear by {100 * self.nonlinearity.sum():.2g} %, so the "
                f"intervals were widened to hold for small accelerations too; {remedy}",
            )
        if change := self.gain_change:
            how = "rises, as below a resonance" if change > 0 else "falls, as in a low-pass filter"
            ctx.warn(
                "gain_not_flat",
                f"with frequency the gain {how}, so the scale factor at rest may differ by "
                f"{100 * abs(change):.2g} %, and its interval was widened; move more slowly, or "
                f"{'stiffen the mounting' if change > 0 else 'raise the bandwidth of the sensor'}",
            )


def find_departures(
    run: SlideRun, line: SlideResponse, has_harmonics: bool
) -> tuple[Departures, SlideResponse]:
    """Look beyond a fitted response. Also gives the fullest fit, whose zeros show drift best."""
    order, values, u = len(line.values) - 2, np.zeros(2), np.zeros(2)
    fullest = line
    if has_harmonics and order < _CUBIC:
        fullest = run.fit(powers(_CUBIC))
        values[order - 1 :] = fullest.values[order + 1 : -1]
        u[order - 1 :] = fullest.u[order + 1 : -1]
    effects, size = _effects(run)
    gain, gain_u = run.gain_change()
    gain = np.where(np.abs(gain) + gain_u < _MOST_GAIN_CHANGE, gain, 0)
    found = Departures(values, u, effects, gain, gain_u, line.values[1], size, line.dof)
    return found, fullest


def _effects(run: SlideRun) -> tuple[Array, float]:
    """Give the best lines through a² and a³, shape (2, 2), and the deviation of a itself."""
    sums = sum(polyvander(felt, 4).sum(axis=0) for felt in marked(run.acceleration, run.fitted))
    _, mean, square, cube, fourth = np.divide(sums, np.count_nonzero(run.fitted))
    lines = np.linalg.solve([[1, mean], [mean, square]], [[square, cube], [cube, fourth]])
    return np.asarray(lines.T, float), float(np.sqrt(square - mean**2))


def warn_if_drifting(line: SlideResponse, unit: str, ctx: Context) -> None:
    """Warn if the zero wanders: if its slowest changes far exceed its fastest."""
    power = dct(line.zeros * np.sqrt(line.counts), norm="ortho") ** 2
    slow, fast = power[1 : max(len(power) // 8, 1) + 1], power[len(power) // 2 :]
    if f_tail(slow.mean() / (fast.mean() + 1e-300), len(slow), len(fast)) < _WARN_P:
        rms = np.sqrt(np.average(line.zeros**2, weights=line.counts))
        ctx.warn(
            "drift",
            f"the zero drifts by {rms:.2g} {unit} rms; the offset is its mean, and the intervals "
            "allow for it; let the sensor warm up, and keep the temperature steady",
        )
