"""Least squares for the lag and skew between two traces, and their covariance. In samples."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.blockwise import blockwise
from proofmass_plugins.toolkit.clock_match.search import Line
from proofmass_plugins.toolkit.clock_match.traces import FEWEST_SAMPLES, Trace
from proofmass_plugins.toolkit.detection.chunks import chunks

_DIFFERENCE_STEP = 1e-3
_MOST_ITERATIONS = 12
_LARGEST_SKEW = 0.05  # beyond this a sample rate is wrong, or the motions only look alike
_LARGEST_STEP = 0.7  # radians of the motion; further on, its slope is no guide
_LEAST_CURVATURE = 0.3  # of that without noise, which bounds a step far from the peak
_FEWEST_BLOCKS, _MOST_BLOCKS = 8, 32
_BLOCK_PERIODS = 3  # the errors of blocks this long are nearly independent


@dataclass(frozen=True)
class Alignment:
    """A line, and how well the traces agree along it.

    Attributes
    ----------
    energy
        Of the motion that the two share, per sample of the first trace that was looked at.
    period
        Of the motion, from its rms frequency.
    periods
        How many of them the motion lasts, without its rests.
    """

    line: Line
    correlation: float
    energy: float
    period: float
    periods: float

    @property
    def unexplained(self) -> float:
        """The share of one trace's variance that the other does not explain."""
        return max(1 - self.correlation**2, 1e-16)


class Overlap:
    """Samples of the first trace beside the second along a line, with their slopes and no drift."""

    def __init__(self, first: Trace, second: Trace, samples: Array, line: Line, drift: int) -> None:
        self.samples = samples[blockwise(lambda some: second.covers(line.positions(some)), samples)]
        if len(self.samples) < FEWEST_SAMPLES:
            raise np.linalg.LinAlgError("the traces do not overlap")
        rows, self.centre = _rows(first, second, self.samples, line)
        _remove_drift(rows, self.samples, drift)
        self.other, own = rows[:2]
        energies = own @ own, self.other @ self.other
        if not min(energies) > 0:
            raise np.linalg.LinAlgError("nothing moves where the traces overlap")
        energy = np.sqrt(energies[0] * energies[1])
        correlation = float(np.clip(own @ self.other / energy, -1, 1))
        # Scaled to the second trace. The gain is fitted, so what looks like one is removed.
        rows[1:4] *= np.copysign(np.sqrt(energies[1] / energies[0]), correlation)
        for row in rows[1:]:
            row -= row @ self.other / energies[1] * self.other
        self.residuals, self.own_slopes, self.slopes = rows[1], rows[2:4], rows[4:]
        period = 2 * np.pi * np.sqrt(energies[1] / (self.slopes[0] @ self.slopes[0] + 1e-300))
        moving = 1.5 * energies[1] ** 2 / np.sum((self.other**2) ** 2)  # all samples, for a sine
        periods = moving * (samples[-1] - samples[0]) / len(samples) / period
        centred = Line(line.lag_at(self.centre), line.skew, self.centre)
        self.alignment = Alignment(centred, correlation, energy / len(samples), period, periods)

    def step(self) -> tuple[Array, float]:
        """Give Newton's step in the lag and the skew, and its rms size in radians of the motion."""
        normal = self.slopes @ self.slopes.T
        # Taking one slope from each trace keeps their noise out of the curvature.
        curvature = max(self.own_slopes[0] @ self.slopes[0] / normal[0, 0], _LEAST_CURVATURE)
        step = np.linalg.solve(normal, self.slopes @ self.residuals) / curvature
        size = float(np.sqrt(abs(step @ normal @ step) / (self.other @ self.other)))
        return step * min(1, _LARGEST_STEP / (size + 1e-300)), size

    def covariance(self) -> tuple[Array, float]:
        """Give the covariance of the lag and the skew, and its degrees of freedom.

        It is a jackknife over blocks of equal information, so it holds for residuals that are
        coloured, or larger during the motion.
        """
        count = int(np.clip(self.alignment.periods / _BLOCK_PERIODS, _FEWEST_BLOCKS, _MOST_BLOCKS))
        information = np.cumsum(self.slopes[0] ** 2)
        edges = np.searchsorted(information, information[-1] * np.arange(1, count) / count)
        blocks = [slice(*ends) for ends in pairwise([0, *edges, len(information)])]
        curvatures = np.array([self.slopes[:, b] @ self.own_slopes[:, b].T for b in blocks])
        scores = np.array([self.slopes[:, b] @ self.residuals[b] for b in blocks])
        changes = np.linalg.solve(curvatures.sum(axis=0) - curvatures, scores[..., None])[..., 0]
        # The outer blocks decide the skew, so it has fewer degrees of freedom than blocks.
        shares = np.array([self.slopes[1, b] @ self.slopes[1, b] for b in blocks])
        dof = shares.sum() ** 2 / (shares @ shares)
        return changes.T @ changes * (count - 1) / count, float(dof)


def refined(
    first: Trace, second: Trace, samples: Array, line: Line, drift: int, tolerance: float
) -> Overlap | None:
    """Follow a line to the nearest peak of the correlation, if there is one.

    It stops once a step would change the unexplained share by less than ``tolerance`` of itself.
    """
    try:
        for _ in range(_MOST_ITERATIONS):
            overlap = None  # before the next takes as much memory
            overlap = Overlap(first, second, samples, line, drift)
            (lag, skew), size = overlap.step()
            if size**2 < tolerance * overlap.alignment.unexplained + 1e-16:
                return overlap
            line = overlap.alignment.line
            line = Line(line.lag + lag, line.skew + skew, line.centre)
            if not abs(line.skew) < _LARGEST_SKEW:
                return None
    except np.linalg.LinAlgError:
        return None
    return overlap


def _rows(first: Trace, second: Trace, samples: Array, line: Line) -> tuple[Array, float]:
    """Give both traces, the second first, then the slopes of each by the lag and by the skew.

    Also gives the centre of the motion, about which the skew acts.
    """
    rows = np.empty((6, len(samples)))
    for part in chunks(len(samples), len(rows)):
        index = samples[part].astype(np.intp)
        near = {k: first.values.take(index + k, mode="clip") for k in range(-2, 3)}
        steps = -_DIFFERENCE_STEP, _DIFFERENCE_STEP
        before, after = second.at(line.positions(samples[part]), steps)
        rows[0, part], rows[4, part] = (before + after) / 2, (after - before) / np.ptp(steps)
        rows[1, part], rows[2, part] = near[0], (8 * (near[1] - near[-1]) - near[2] + near[-2]) / 12
    centre = float(rows[4] ** 2 @ samples / (rows[4] @ rows[4] + 1e-300))
    np.multiply(rows[2::2], samples - centre, out=rows[3::2])
    return rows, centre


def _remove_drift(rows: Array, samples: Array, drift: int) -> None:
    """Remove a straight line from each row in each stretch of about ``drift`` samples."""
    count = max(int((samples[-1] - samples[0]) / drift), 1)
    edges = np.linspace(samples[0], samples[-1], count + 1)[:-1]
    starts = np.unique(np.searchsorted(samples, edges))
    sizes = np.diff(starts, append=len(samples))
    time = samples - np.repeat(np.add.reduceat(samples, starts) / sizes, sizes)
    squares = np.add.reduceat(time**2, starts) + 1e-300
    for row in rows:
        row -= np.repeat(np.add.reduceat(row, starts) / sizes, sizes)
        row -= time * np.repeat(np.add.reduceat(row * time, starts) / squares, sizes)
