"""The lines of an alignment series, with what the runs share: drift, and the sensor's flaws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from proofmass import Context, Dataset
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sections.numbered import Section
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.vibration.pairs import Pair
from proofmass_plugins.vibration.slide.departures import Departures, find_departures
from proofmass_plugins.vibration.slide.fit import SlideRun
from proofmass_plugins.vibration.slide.regression import FEWEST_PERIODS, SlideResponse

UNMODELLED = "unmodelled"  # its key in the table's metadata


@dataclass(frozen=True)
class RunLine:
    """One run's offset and scale factor, and how far each changes from its start to its end."""

    values: Array
    u: Array
    change: Array
    change_u: Array
    departures: Departures

    @classmethod
    def of(cls, run: SlideRun, pair: Pair) -> "RunLine":
        """Fit a run."""
        line = run.fit()
        # Its few degrees of freedom would otherwise give some runs too much weight.
        u = line.u[:2] * np.sqrt(line.dof / (line.dof - 2))
        departures, fullest = find_departures(run, line, "band_hz" not in pair.recording.metadata)
        change, change_u = _changes(run, u, fullest)
        if pair.clocks:
            u[1] = np.hypot(u[1], 2 * line.values[1] * pair.clocks.u_skew)
        return cls(line.values[:2], u, change, change_u, departures)


def _changes(run: SlideRun, u: Array, fullest: SlideResponse) -> tuple[Array, Array]:
    """Give the rise of a line through the periods' zeros, and of the scale factor by halves."""
    half = len(fullest.zeros) // 2
    if half < FEWEST_PERIODS:
        return np.full(2, np.nan), np.full(2, np.nan)
    early, late = (run.fit(periods=part) for part in (slice(half + 1), slice(half, None)))
    shares = (np.cumsum(fullest.counts) - fullest.counts / 2) / fullest.counts.sum()
    (rise, _), covariance = np.polyfit(shares, fullest.zeros, 1, w=fullest.counts**0.5, cov=True)
    # The middles of the halves are half a run apart, and each is √2 times less certain than all.
    change = [rise, 2 * (late.values[1] - early.values[1])]
    return np.array(change), np.array([np.sqrt(covariance[0, 0]), 4 * u[1]])


def shared_errors(
    lines: Sequence[RunLine], sections: Sequence[Section], data: Dataset, ctx: Context
) -> dict[str, Any]:
    """Warn of what the runs show together, and give it as metadata for their table."""
    if not lines:
        return {}
    departures = Departures.pooled([line.departures for line in lines])
    departures.warn("use gentler strokes, or lower `max_acceleration`", ctx)
    change, change_u = np.array([[line.change, line.change_u] for line in lines]).swapaxes(0, 1)
    spans = [(s.recording, s.pieces[0][0], s.pieces[-1][1]) for s in sections]
    history = History.of(list(data), spans, change, change_u)
    offset_u, scale_u = np.sqrt(np.diag(departures.covariance())).tolist()
    quadratic = float(departures.unmodelled_powers[0] / abs(departures.scale))
    return {
        **history.as_metadata([section.number for section in sections]),
        UNMODELLED: {"offset": offset_u, "scale_factor": scale_u, "quadratic": quadratic},
    }
