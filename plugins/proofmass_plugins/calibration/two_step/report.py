"""The plots of the turns, and the sentence about their tilt."""

import numpy as np

from proofmass import Axis, Plot, Series
from proofmass_plugins.calibration.two_step.turns import BodyTurns
from proofmass_plugins.calibration.two_step.uncertainty import OrientationErrors
from proofmass_plugins.toolkit.poses.directions import expanded_degrees

_NO_TILT_DEG = 1e-5  # a fitted excess is never exactly zero


def tilt_sentence(errors: OrientationErrors) -> str:
    """Say what tilt the intervals allow for."""
    tilt_deg, widened = expanded_degrees(errors.tilt), errors.test.widened
    if widened and tilt_deg < _NO_TILT_DEG:
        return "The turns show no tilt beyond the noise of the readings."
    source = ", as the scatter of the turns shows" if widened else ""
    return f"The body axes allow for a tilt of ±{tilt_deg:.2g}° in each pose{source}."


def wobble_plot(turns: BodyTurns) -> Plot:
    """Plot how far each pose lies off the plane of its turn."""
    body, heights = turns.points @ turns.rotation.T, np.degrees(turns.heights(turns.rotation))
    series = []
    for index, axis in enumerate("xyz"):
        own = turns.which == index
        angles = np.degrees(np.arctan2(body[own, index - 1], body[own, index - 2]))
        series.append(Series(angles, heights[own], f"turn about {axis}", "points"))
    return Plot(
        "Wobble of the turns",
        Axis("angle round the turn", "deg"),
        Axis("tilt out of the turn's plane", "deg"),
        series,
        "The scatter is how steadily each axis was held. One wave round a turn means that its axis "
        "is not perpendicular to the others.",
    )
