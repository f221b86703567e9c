"""The skew between a result's clock and its reference's."""

from dataclasses import dataclass, replace

import numpy as np

from proofmass import Quantity
from proofmass.fitting import coverage_factor
from proofmass_plugins.motion.compare import fit
from proofmass_plugins.motion.compare.fit import Trace
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clock_match import ClockMatch, match_clocks

# Of its 95 % half-width. A smaller skew is not removed, lest that hide a part of the error.
_SIGNIFICANT = 1.5


@dataclass(frozen=True)
class Skew:
    """How much faster the result's clock runs. The first clock of ``match`` is the reference's."""

    match: ClockMatch

    @property
    def applied(self) -> bool:
        """Whether the signals show that the clocks run at different rates."""
        u = np.sqrt(self.match.covariance[1, 1])
        return bool(abs(self.match.skew) > _SIGNIFICANT * coverage_factor(self.match.dof) * u)

    def removed(self, trace: Trace) -> Trace:
        """Let the result's times run at the reference's rate, but keep their offset."""
        return Trace(self.match.on_first_clock(trace.time) + self.match.offset, trace.values)

    def time_u(self, time: Array, delay_u: float) -> Array:
        """Give the standard uncertainty of the alignment at the reference's times."""
        variance = self.match.covariance[1, 1] if self.applied else 0.0
        return np.sqrt(delay_u**2 + variance * (time - self.match.centre) ** 2)

    def quantities(self, delay: float, delay_u: float) -> dict[str, Quantity]:
        """Give `clock_skew`, and as `clock_offset` the delay that all channels together give."""
        found = self.match.quantities()
        about = found["clock_offset"].description
        return found | {"clock_offset": Quantity(delay, "s", delay_u, None, about)}


def find_skew(signal: Trace, reference: Trace, delay: float, turn: bool) -> Skew | None:
    """Match the two along the direction in which the reference moves most, from a rough delay."""
    _, values, wanted = fit.paired(signal, reference, delay)
    angle = fit.best_rotation(values, wanted) if turn and len(values) else 0.0
    known = reference.values[np.isfinite(reference.values).all(axis=1)]
    if len(known) < 2:
        return None
    direction = np.linalg.eigh(np.atleast_2d(np.cov(known.T)))[1][:, -1]
    turned = fit.rotated(signal.values, angle)
    ours, theirs = (
        part @ direction if len(direction) > 1 else part[:, 0]
        for part in (turned, reference.values)
    )
    match = match_clocks(reference.time + delay, theirs, signal.time, ours)
    if match is None or match.correlation < 0:
        return None
    return Skew(replace(match, offset=match.offset + delay, centre=match.centre - delay))
