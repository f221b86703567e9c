"""Finding a warm-up and steady cycles in a record, where a random walk is the rival explanation.

Each candidate is fitted by generalised least squares to the cosine components of the averaged
record, and the noise is fitted again without it. It counts if the likelihood gains enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from proofmass_plugins.noise.averages import Averages
from proofmass_plugins.noise.bands import bands_of, noise_shapes
from proofmass_plugins.noise.bandwidth import lowest_filter
from proofmass_plugins.noise.cosine_transform import cosines
from proofmass_plugins.noise.likelihood import fit_powers
from proofmass_plugins.toolkit.arrays import Array

_MOST_TRENDS = 4
_KEPT_GRIDS = 12  # the two that each search starts with outlast those around its peaks
_FEWEST_AVERAGES = 64
_EDGE = 8  # a decay within so many averages must exceed their changes as many times
_SLOW_ORDERS = (32, 256)  # the fewest and most components that the noise terms are fitted to
_BLOCK = 128  # faster components, whose common level is taken from their upper quartile
_UPPER_QUARTILE = 1.323  # of a chi-square with one degree of freedom
_FEWEST_PERIODS, _FEW_PERIODS = 0.8, 8.0  # in the record: less is no cycle, and more is no drift
# The deviance that makes a trend possible, and certain. Noise alone reaches the second in a few
# records of a thousand; it rises with the number of shapes that are tried.
_WARM_UP, _SLOW_CYCLE, _FAST_CYCLE = (4.0, 14.0), (8.0, 22.0), (32.0, 32.0)


@dataclass(frozen=True)
class Trend:
    """An exponential of the time since ``start``, or if ``periodic`` a sine.

    ``seconds`` is its time constant or period, and ``sizes`` are the factors of its `basis`.
    """

    periodic: bool
    seconds: float
    start: float
    sizes: tuple[float, ...] = ()

    @property
    def amplitude(self) -> float:
        """The size of the exponential at its start, or the sine's peak."""
        return float(np.linalg.norm(self.sizes))

    def basis(self, at: Averages) -> Array:
        """Give the curves that it is a sum of, shape (1 or 2, averages)."""
        at = replace(at, time=at.time - self.start)
        return at.waves(1 / self.seconds) if self.periodic else at.decay(np.log(self.seconds))[None]

    def curve(self, at: Averages) -> Array:
        """Give its values."""
        return np.array(self.sizes) @ self.basis(at)

    def derivative(self, at: Averages) -> Array:
        """Give the change of its values with the logarithm of ``seconds``."""
        longer, shorter = (replace(self, seconds=self.seconds * (1 + d)) for d in (1e-6, -1e-6))
        return (longer.curve(at) - shorter.curve(at)) / 2e-6

    def separated(self, starts: Array, offsets: Array) -> tuple[Array, Array]:
        """Give ``factors`` and ``basis``: at start + offset, its value is ``factors.T @ basis``."""
        since, later = (starts - self.start) / self.seconds, offsets / self.seconds
        if not self.periodic:
            return self.sizes[0] * np.exp(-since)[None], np.exp(-later)[None]
        phasors = complex(*self.sizes) * np.exp(-2j * np.pi * since)
        basis = np.array([np.cos(2 * np.pi * later), np.sin(2 * np.pi * later)])
        return np.array([phasors.real, phasors.imag]), basis


_Grid = tuple[Sequence[Trend], Array]  # candidates, and the components of their bases


@dataclass(frozen=True)
class _Fit:
    """Trends, the components that they leave, and the noise that those show."""

    trends: list[Trend]
    residuals: Array
    variances: Array
    slow_deviance: float
    drifts: bool


def find_trends(averages: Averages) -> tuple[list[Trend], list[Trend]]:
    """Give the trends that are certain, and all of a second reading with one more, if any."""
    if len(averages.time) < _FEWEST_AVERAGES:
        return [], []
    search = _Search(averages)
    fits, margins = [search.fitted([], np.ones(len(search.data)))], [0.0]
    while len(fits) <= _MOST_TRENDS and (trials := search.extensions(fits[-1])):
        margin, fit = max(trials, key=lambda trial: trial[0])
        fits.append(fit)
        margins.append(margins[-1] + margin)
    # One trend can hide another, so a weak one stays if those after it make up for it.
    best = int(np.argmax(margins))
    return search.needed(fits[best]), fits[best + 1].trends if fits[best + 1 :] else []


class _Search:
    def __init__(self, averages: Averages) -> None:
        self.averages, self.count = averages, len(averages.time)
        self.step = averages.interval * averages.width
        self.start = averages.time[0] - (self.step - averages.interval) / 2
        self.span = float(np.ptp(averages.time)) + self.step
        self.data, self.ramp = cosines(averages.values), cosines(averages.time / self.span)
        unfiltered = 2 * self.count * averages.width * lowest_filter(1 / averages.interval)
        self.slow = int(min(np.clip(unfiltered, *_SLOW_ORDERS), len(self.data)))
        self.shapes = noise_shapes(np.arange(1.0, self.slow + 1), self.count)
        self.known: dict[tuple[bool, float], Array] = {}
        self.decays = self._grid(False, np.geomspace(*self._limits(False), 16))
        self.cycles = self._grid(True, self.span / np.arange(_FEWEST_PERIODS, _FEW_PERIODS, 0.35))

    def _limits(self, periodic: bool) -> tuple[float, float]:
        if periodic:
            return 2.1 * self.step, self.span / _FEWEST_PERIODS
        return 2 * self.step, self.span

    def _grid(self, periodic: bool, seconds: Array) -> _Grid:
        within = np.clip(seconds, *self._limits(periodic))
        trends = tuple(Trend(periodic, float(each), self.start) for each in within)
        at = self.averages
        return trends, _grid_components(trends, at.time.tobytes(), at.width, at.interval)

    def _thresholds(self, trend: Trend) -> tuple[float, float]:
        if not trend.periodic:
            return _WARM_UP
        return _SLOW_CYCLE if self.span / trend.seconds < _FEW_PERIODS else _FAST_CYCLE

    def _design(self, trends: Sequence[Trend]) -> Array:
        return np.vstack([self.ramp, *map(self._components, trends)])

    def _components(self, trend: Trend) -> Array:
        if (key := (trend.periodic, trend.seconds)) not in self.known:
            self.known[key] = cosines(trend.basis(self.averages))
        return self.known[key]

    def _solve(self, trends: Sequence[Trend], variances: Array) -> tuple[list[Trend], Array]:
        """Fit the sizes, and give the residual components."""
        design = self._design(trends)
        sizes = _least_squares(design, self.data, variances)
        parts = np.split(sizes, np.cumsum([1, *(1 + trend.periodic for trend in trends)]))[1:-1]
        sized = [replace(t, sizes=tuple(part)) for t, part in zip(trends, parts, strict=True)]
        return sized, self.data - sizes @ design

    def _refine(self, trends: Sequence[Trend], variances: Array) -> tuple[list[Trend], Array]:
        """Fit the time constants and periods too, by Gauss-Newton steps."""
        trends, residuals = self._solve(trends, variances)
        for _ in range(8 if trends else 0):
            slopes = cosines(np.array([trend.derivative(self.averages) for trend in trends]))
            steps = _least_squares(np.vstack([slopes, self._design(trends)]), residuals, variances)
            trial, left = self._solve(list(map(self._moved, trends, steps)), variances)
            gain = (residuals**2 - left**2) @ (1 / variances)
            if gain > 0:
                trends, residuals = trial, left
            if gain < 0.05:
                break
        return trends, residuals

    def _moved(self, trend: Trend, step: float) -> Trend:
        most = 0.2 * trend.seconds / self.span if trend.periodic else 0.4
        seconds = trend.seconds * np.exp(np.clip(step, -most, most))
        return replace(trend, seconds=float(np.clip(seconds, *self._limits(trend.periodic))))

    def fitted(self, trends: Sequence[Trend], variances: Array) -> _Fit:
        """Fit the trends with these weights, and then the noise that they leave."""
        trends, residuals = self._refine(trends, variances)
        bands = bands_of(np.array([self.ramp, residuals])[:, : self.slow], self.count)
        bands.products[:, -1, -1] += (1e-7 * np.abs(self.data).max()) ** 2 * bands.count
        noise = fit_powers(bands)
        white = fit_powers(replace(bands, shapes=bands.shapes[:, :2]))
        slow, fast = self.shapes @ noise.powers, residuals[self.slow :] ** 2
        blocks = np.array_split(fast, len(fast) // _BLOCK + 1) if len(fast) else []
        levels = [np.full(len(b), np.sort(b)[3 * len(b) // 4] / _UPPER_QUARTILE) for b in blocks]
        variances = np.concatenate([slow, *(np.maximum(level, slow[-1]) for level in levels)])
        drifts = white.deviance - noise.deviance > _WARM_UP[0]
        return _Fit(trends, residuals, variances, noise.deviance, drifts)

    def extensions(self, fit: _Fit) -> list[tuple[float, _Fit]]:
        """Give the possible fits with one more trend, each with its deviance beyond certainty."""
        found = []
        for grid in (self.decays, self.cycles, self._around_peak(fit)):
            trend, chi2 = self._best(grid, fit)
            possible, certain = self._thresholds(trend)
            # Noise terms that were fitted to a trend make it look smaller than it is.
            if chi2 < (possible / 2 if fit.drifts else max(possible, certain / 2)):
                continue
            trial = self.fitted([*fit.trends, trend], fit.variances)
            trial = self.fitted(trial.trends, trial.variances)
            fast = ((fit.residuals**2 - trial.residuals**2) / trial.variances)[self.slow :].sum()
            if (
                gain := fit.slow_deviance - trial.slow_deviance + fast
            ) > possible and not self._is_edge(trial.trends[-1]):
                found.append((gain - certain, trial))
        return found

    def _is_edge(self, trend: Trend) -> bool:
        """Say whether a decay is only the first swing of a fast oscillation."""
        swing = np.diff(self.averages.values[_EDGE:]).std()
        return (
            not trend.periodic
            and trend.seconds < _EDGE * self.step
            and trend.amplitude < _EDGE * swing
        )

    def _around_peak(self, fit: _Fit) -> _Grid:
        excess = np.convolve(fit.residuals**2 / fit.variances, np.ones(3), "same")
        first = int(2 * _FEW_PERIODS)
        periods = (first + 1 + np.argmax(excess[first:])) / 2 * self.span / (self.count * self.step)
        return self._grid(True, self.span / (periods + np.linspace(-0.9, 0.9, 7)))

    def _best(self, grid: _Grid, fit: _Fit) -> tuple[Trend, float]:
        """Give the candidate that removes the most chi-square, and that chi-square."""
        weights = fit.variances**-0.5
        known = np.linalg.qr((self._design(fit.trends) * weights).T)[0]
        curves = grid[1] * weights
        curves -= curves @ known @ known.T
        sums = curves @ (fit.residuals * weights)
        inverse = np.linalg.pinv(curves @ curves.transpose(0, 2, 1), 1e-10)
        chi2 = np.einsum("gi,gij,gj->g", sums, inverse, sums)
        return grid[0][int(np.argmax(chi2))], float(chi2.max())

    def needed(self, fit: _Fit) -> list[Trend]:
        """Drop the trends that later ones have made needless."""
        for trend in fit.trends if len(fit.trends) > 1 else ():
            others, left = self._refine([t for t in fit.trends if t is not trend], fit.variances)
            if (left**2 - fit.residuals**2) @ (1 / fit.variances) < self._thresholds(trend)[1]:
                return self.needed(replace(fit, trends=others, residuals=left))
        return fit.trends


@lru_cache(maxsize=_KEPT_GRIDS)
def _grid_components(trends: tuple[Trend, ...], time: bytes, width: int, interval: float) -> Array:
    """Give the components of each trend's basis, which all channels at these times share."""
    at = Averages(np.frombuffer(time), np.zeros(0), width, interval)
    return cosines(np.array([trend.basis(at) for trend in trends]))


def _least_squares(design: Array, data: Array, variances: Array) -> Array:
    """Give the factors of the rows of ``design``."""
    weighted = design / variances
    normal = weighted @ design.T
    lengths = np.sqrt(np.diag(normal)) + 1e-300
    scaled = normal / lengths / lengths[:, None]
    return np.linalg.lstsq(scaled, weighted @ data / lengths, rcond=1e-13)[0] / lengths
