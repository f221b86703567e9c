"""Putting the accelerations, the fixes and the reference on one time axis."""

from dataclasses import dataclass, replace

import numpy as np

from proofmass import Context, Quantity
from proofmass_plugins.motion.fusion.clock import ClockSearch, FixClock
from proofmass_plugins.motion.fusion.problem import Fixes, FusionInputs
from proofmass_plugins.motion.fusion.sources import FusionChannels
from proofmass_plugins.toolkit.clock_match import ClockMatch


def on_one_clock(
    search: ClockSearch, chosen: FusionChannels, fixes: Fixes, true: Fixes, ctx: Context
) -> tuple[FixClock | None, Fixes, Fixes]:
    """Give the fixes' clock, and the fixes and the reference on the accelerometer's."""
    found = search.clock_of(fixes, ctx)
    if not (found and found.applied):
        return found, fixes, true
    sensors, fixes_own, references = chosen.clocks
    if references == fixes_own:
        true = found.moved(true)
    elif references not in (None, sensors) and (third := search.clock_of(true, ctx)):
        true = third.moved(true)
    return found, found.moved(fixes), true


@dataclass(frozen=True)
class Lag:
    """A delay between the accelerations and the fixes of one recording.

    Neither can be early, so the later of the two is moved.
    """

    match: ClockMatch

    @property
    def of_sensor(self) -> float:
        """The seconds by which the accelerations are late, or 0 if the fixes are."""
        return max(-self.match.offset, 0.0)

    @property
    def quantity(self) -> Quantity:
        """The result `lag`."""
        u = np.sqrt(self.match.covariance[0, 0])
        return Quantity(-self.match.offset, "s", u, None, "of the acceleration behind the fixes")

    def moved(self, fixes: Fixes) -> Fixes:
        """Give fixes at their true times."""
        return replace(fixes, time=fixes.time - max(self.match.offset, 0.0))

    def removed(self, experiment: FusionInputs) -> FusionInputs:
        """Give the accelerations, and the fixes within their span, at their true times."""
        late, fixes = self.of_sensor, self.moved(experiment.fixes)
        time = experiment.time - late
        blind = [
            replace(one, start=one.start - late, stop=one.stop - late) for one in experiment.blind
        ]
        inside = fixes[(fixes.time >= time[0]) & (fixes.time <= time[-1])]
        return replace(experiment, time=time, fixes=inside, blind=blind)


def find_lag(search: ClockSearch, fixes: Fixes, ctx: Context) -> Lag | None:
    """Find a lag that is beyond doubt, and say that it is corrected."""
    if not (match := search.lag_of(fixes)):
        return None
    late = "acceleration lags the fixes" if match.offset < 0 else "fixes lag the acceleration"
    ctx.warn(
        "lag",
        f"the {late} by {1e3 * abs(match.offset):.3g} ms, as behind a low-pass filter, which was "
        "corrected; to take the times as they are, use --set shared_clock=true",
    )
    return Lag(match)
