"""The plots of the turns, and the sentence about their tilt."""

import numpy as np

from proofmass import Axis, Plot, Series
from proofmass_plugins.calibration.two_step.turns import BodyTurns
from proofmass_plugins.calibration.two_step.uncertainty import expanded_degrees


def tilt_sentence(tilt: float, basis: str) -> str:
    if basis != "stated" and expanded_degrees(tilt) < 1e-5:
        return "The turns show no tilt beyond the noise of the readings."
    source = ", as the scatter of the turns shows" * (basis != "stated")
    return f"The body axes allow for a tilt of ±{expanded_degrees(tilt):.2g}° in each pose{source}."


def wobble_plot(turns: BodyTurns) -> Plot:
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
