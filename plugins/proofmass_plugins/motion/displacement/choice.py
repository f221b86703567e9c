"""Which rests `displacement` uses, by its settings and by detection."""

from dataclasses import dataclass

import numpy as np

from proofmass import (
    Context,
    DataError,
    Recording,
    UsageError,
)
from proofmass_plugins.motion import numbered_rests, unused
from proofmass_plugins.motion.band import Band
from proofmass_plugins.motion.displacement.fit import Spans
from proofmass_plugins.motion.displacement.rests import Stillness, find_rests, first_tilted
from proofmass_plugins.motion.disturbances import Screened
from proofmass_plugins.motion.numbered_rests import Rests
from proofmass_plugins.toolkit import plots as figures
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sections.numbered import listing
from proofmass_plugins.toolkit.sections.stated import Stretches

SHORTEST_REST = 0.2  # seconds: the default
_STILL = 0.05  # m/s²: a stated rest may wander this far, as with 0.3° of tilt, and not be motion


@dataclass(frozen=True)
class RestOptions:
    """The options of `displacement` that decide the rests."""

    method: str
    rests: list[tuple[float, float]] | None
    shortest: float
    stretches: Stretches


def choose_rests(
    recording: Recording, time: Array, screened: Screened, options: RestOptions, ctx: Context
) -> tuple[Rests, int | None]:
    """Give the rests: those stated, or else those found, less what is excluded.

    Also gives the first sample at which the sensor is found steady in another attitude, if any.
    """
    if Band.of(recording).low:
        return _no_rests(recording, time, options, ctx), None
    sensor, tilted = screened.sensor, None
    values, rate = sensor.values, (len(time) - 1) / (time[-1] - time[0])
    stride, has_sections = Band.of(recording).stride(rate), options.stretches.sections is not None

    def detect() -> Spans:
        nonlocal tilted
        if options.rests:
            return _stated(time, options.rests)
        limits = Stillness(screened.lsb, stride, screened.lost)
        spans, others = find_rests(time, values, options.shortest, limits)
        tilted = first_tilted(time, values, spans, others)
        return spans

    rests = numbered_rests.number_rests(recording, time, detect, options.stretches, ctx)
    if has_sections and options.rests:
        warn_ignored("rests", "`sections` states the rests", ctx)
    if has_sections or options.rests:
        if options.shortest != SHORTEST_REST:
            warn_ignored("shortest_rest", "the rests are stated", ctx)
        lsb = float(np.linalg.norm(screened.lsb))
        moving = numbered_rests.moving(values, rests.spans, rate, stride, _STILL + lsb)
        numbered_rests.warn_of_moving([rests.owners[at] for at in moving], ctx)
    if not len(rests.spans) and options.method == "smoother":
        why = "none is left" if rests.sections else "none stands out from the motion"
        raise DataError(
            f"the smoother needs rests, and {why}",
            *listing(rests.sections, "rest")[:-1],
            f"state them with {ctx.setting('sections')}, or use the method chebyshev",
            plots=[figures.trace_plot(time - rests.zero, values, sensor.names, sensor.unit, [])],
        )
    return rests, tilted


def _stated(time: Array, stated: list[tuple[float, float]]) -> Spans:
    spans = np.searchsorted(time, sorted(stated))
    if np.any(np.diff(spans) < numbered_rests.FEWEST) or np.any(np.diff(spans.ravel()) < 0):
        raise UsageError(
            "a stated rest is empty, lies outside the record or overlaps another",
            f"give each as [start, stop], between {time[0]:g} and {time[-1]:g} s",
        )
    return spans


def _no_rests(recording: Recording, time: Array, options: RestOptions, ctx: Context) -> Rests:
    """Give a high-pass filtered record no rests, since its velocity is not zero in them."""
    why = "after the high-pass filter of `band_hz` the velocity is not zero at rest"
    if options.method == "smoother":
        raise UsageError(
            f"the smoother cannot be used, since {why}",
            "make the band's low edge 0, or use the method chebyshev",
        )
    given = {
        "rests": options.rests,
        "shortest_rest": options.shortest != SHORTEST_REST,
        "sections": options.stretches.sections is not None,
        "exclude": options.stretches.exclude,
    }
    unused.warn_if_given(given, why, ctx)
    none = np.zeros((0, 2), dtype=np.intp)
    return numbered_rests.number_rests(recording, time, lambda: none, Stretches(), ctx)
