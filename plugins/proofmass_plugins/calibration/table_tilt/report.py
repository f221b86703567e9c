"""A table's tilt as an estimate, with its verdict, table and plot."""

from collections.abc import Sequence

import numpy as np

from proofmass import (
    Axis,
    Context,
    Estimate,
    Plot,
    Quantity,
    Series,
    Table,
)
from proofmass.fitting import coverage_factor, propagate
from proofmass_plugins.calibration.table_tilt.fit import TiltFit
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sections.numbered import Section, section_columns

_TURN = np.linspace(0, 2 * np.pi, 181)
_TWO_DIMENSIONS = 1.25  # a 95 % region in two dimensions is this much wider than in one


def estimate_of(fit: TiltFit, sections: Sequence[Section], ctx: Context) -> Estimate:
    """Give the tilt, and its direction if the tilt is significant."""
    solution = fit.solution
    slope = np.degrees(solution.values[:2])
    covariance = np.degrees(1) ** 2 * solution.covariance[:2, :2]
    size, high = np.hypot(*slope), np.degrees(np.arctan2(slope[1], slope[0]))

    def polar(slope: Array) -> list[float]:
        # The direction is taken from the estimate's own, so that it never wraps.
        direction = np.angle(complex(*slope) * np.exp(-1j * np.radians(high)))
        return [np.hypot(*slope), np.degrees(direction)]

    u = np.sqrt(np.diag(propagate(polar, slope, covariance)[1]))
    half = coverage_factor(solution.dof) * u[0]
    if size > _TWO_DIMENSIONS * half:
        least, side = size - half, high % 360
        verdict = (
            f"The table is tilted by {size:.3g}° ± {half:.2g}° (95 %), highest at {side:.0f}°."
        )
    else:
        least, side = 0.0, np.nan
        verdict = f"No tilt shows: the table is level to within {size + half:.2g}° (95 %)."
        ctx.warn(
            "undetermined",
            "the tilt is not significant, so it has no direction; if the plot still shows a "
            "sinusoid, check `clockwise` and `mounting`",
        )
    derived = {
        "tilt": Quantity(size, "deg", u[0], (least, size + half), "from level"),
        "high_side": Quantity(side, "deg", u[1], None, "where the sensor is highest"),
    }
    about = "the rise towards the sensor's place at these table angles"
    return Estimate(
        {"slope": Quantity(slope, "deg", description=about, labels=["0°", "90°"])},
        covariance,
        solution.dof,
        derived,
        {"rests": len(fit.angles)},
        {"rests": _table(sections, fit.angles, fit.horizontal)},
        [_plot(fit.angles, fit.horizontal - solution.values[2:], fit.curves(_TURN))],
        "Tilt of the table",
        verdict,
    )


def _table(sections: Sequence[Section], angles: Array, horizontal: Array) -> Table:
    columns = {"angle": angles, "inward": horizontal[:, 0], "forward": horizontal[:, 1]}
    slopes = {name: Quantity(np.degrees(values), "deg") for name, values in columns.items()}
    return Table(section_columns(sections) | slopes, "Rests")


def _plot(angles: Array, horizontal: Array, curves: Array) -> Plot:
    series = []
    for name, points, curve in zip(("inward", "forward"), horizontal.T, curves, strict=True):
        series.append(Series(np.degrees(angles) % 360, np.degrees(points), name, "points"))
        series.append(Series(np.degrees(_TURN), np.degrees(curve), name))
    return Plot(
        "Slope around the turn",
        Axis("table angle", "deg"),
        Axis("slope at the sensor, minus its mean", "deg"),
        series,
        "A tilted table gives two equal sinusoids a quarter turn apart. Other shapes mean a "
        "wobbling bearing, drift, or a wrong `mounting` or `clockwise`.",
    )
