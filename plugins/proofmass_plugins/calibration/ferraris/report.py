"""The table and the plot of the turns."""

import numpy as np

from proofmass import Axis, Estimate, Plot, Quantity, Series, Table, units
from proofmass_plugins.calibration.ferraris.fit import KnownTurn
from proofmass_plugins.calibration.turn_bias import TurnBias
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.datasheet import with_improvement
from proofmass_plugins.toolkit.sections.numbered import section_columns


def turn_table(turns: list[KnownTurn], matrix: Array, unit: str | None) -> Table:
    """Tabulate each turn's stated and calibrated angle."""
    raw = units.multiply(unit or "raw", "s")
    columns = {
        "duration": Quantity([turn.seconds.sum() for turn in turns], "s"),
        "integral": Quantity([turn.integral[turn.axis] for turn in turns], raw),
        "stated": Quantity(np.degrees([turn.angle for turn in turns]), "deg"),
        "calibrated": Quantity(np.degrees([matrix[t.axis] @ t.integral for t in turns]), "deg"),
    }
    sections = [turn.section for turn in turns]
    names = [section.label for section in sections]
    return Table({**section_columns(sections), "turn": names, **columns}, "Turns")


def angle_plot(turns: list[KnownTurn], matrix: Array) -> Plot:
    """Plot the calibrated angle through each turn."""
    series = [
        Series(
            np.cumsum(turn.seconds),
            np.degrees(np.cumsum(turn.seconds * (turn.rates @ matrix[turn.axis]))),
            f"{turn.section.number}: about {'xyz'[turn.axis]}",
        )
        for turn in turns
    ]
    return Plot(
        "Angle through each turn",
        Axis("time from the section's start", "s"),
        Axis("calibrated angle", "deg"),
        series,
        "Each curve should be flat at both ends. One that still climbs at an end was cut short.",
    )


def with_angle_errors(calibration: Estimate, turns: list[KnownTurn], bias: TurnBias) -> Estimate:
    """Add the rms error of the turns' angles, before and after calibration."""
    axes, angles = [turn.axis for turn in turns], np.array([turn.angle for turn in turns])
    integrals, exposures = (
        np.array([t.integral for t in turns]),
        np.array([t.exposure for t in turns]),
    )
    seconds, own = exposures[:, :1], (np.arange(len(turns)), axes)
    means = (integrals + exposures @ bias.at_rest.terms.T) / seconds + bias.shifts
    return with_improvement(
        calibration,
        lambda nominal: np.degrees((nominal(means) * seconds)[own] - angles),
        np.degrees((integrals @ calibration["A"].value.T)[own] - angles),
        len(turns) - 3,
        "deg",
    )
