"""A table's tilt as an estimate, with its verdict, table and plot."""

from collections.abc import Sequence

import numpy as np

from proofmass import (
    Axis,
    Context,
    DataError,
    Estimate,
    Plot,
    Quantity,
    Series,
    Table,
)
from proofmass_plugins.calibration.table_tilt.fit import TiltFit
from proofmass_plugins.calibration.turntable.rows import ASSUMED_TILT_DEG
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import with_headline
from proofmass_plugins.toolkit.sections.numbered import Section, section_columns

_TURN = np.linspace(0, 2 * np.pi, 181)
_TWO_DIMENSIONS = 1.25  # a 95 % region in two dimensions is this much wider than in one
_ASSUMED = (
    f"The sensor is assumed to point within ±{ASSUMED_TILT_DEG:g}° of its mounting, and its scale "
    "to be exact."
)

_HEADLINE = {"tilt": ("tilt",), "high side": ("high_side",)}


def estimate_of(fit: TiltFit, sections: Sequence[Section], ctx: Context) -> Estimate:
    """Give the tilt, and its direction if the tilt is significant."""
    _require_variation(fit)
    slope, covariance = np.degrees(fit.slope), np.degrees(1) ** 2 * fit.covariance
    size, high = np.hypot(*slope), np.arctan2(slope[1], slope[0])
    along, across = np.array([[np.cos(high), np.sin(high)], [-np.sin(high), np.cos(high)]])
    derivatives = np.array([along, np.degrees(across) / (size or 1), *np.eye(2)])
    u = np.sqrt(np.sum(derivatives @ covariance * derivatives, axis=1))
    half, side_half, *slope_halves = np.degrees(fit.half_widths(derivatives))
    if fit.unresolved:
        ctx.warn(
            "poorly_determined",
            "the tilt moves the readings by less than a step of the converter, so the intervals "
            "were widened; use a finer range, or a sensor with more noise than one step",
        )
    if size > _TWO_DIMENSIONS * half:
        least, side = size - half, np.degrees(high) % 360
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
        "high_side": Quantity(
            side, "deg", u[1], (side - side_half, side + side_half), "where the sensor is highest"
        ),
    }
    about = "the rise towards the sensor's place at these table angles"
    ends = slope - slope_halves, slope + slope_halves
    estimate = Estimate(
        {"slope": Quantity(slope, "deg", u[2:], ends, about, ["0°", "90°"])},
        covariance,
        fit.test.dof,
        derived,
        {"rests": len(fit.angles)},
        {"rests": _table(sections, fit.angles, fit.horizontal)},
        [_plot(fit.angles, fit.horizontal - fit.offsets, fit.curves(_TURN))],
        "Tilt of the table",
        f"{verdict} {_ASSUMED}",
    )
    return with_headline(estimate, _HEADLINE)


def _require_variation(fit: TiltFit) -> None:
    if not np.ptp(fit.horizontal, axis=0).any() and not fit.unresolved:
        raise DataError(
            "the horizontal readings never change, so the tilt is under a converter step of "
            "unknown size",
            "check the sensor, or use a finer range",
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
