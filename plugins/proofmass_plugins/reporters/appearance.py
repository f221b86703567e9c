"""How a `Plot` looks, whether it is written as SVG or drawn by matplotlib."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from proofmass import Axis, Plot, Series
from proofmass_plugins.reporters.cells import SUPERSCRIPTS, with_unit
from proofmass_plugins.toolkit.arrays import Array

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#555555",
    "#7f3c8d",
    "#999933",
    "#882255",
)
_GREY = 6
_MARKERS = "os^Dv"
_LONGEST = 30  # letters in a label
_BARS_SHARE = 0.7  # of the distance between neighbouring places
MOST_SPAN_NUMBERS = 80  # as many as fit across a figure
_ONE_ROW = 12  # so few numbers need no second row
HEADROOM = 0.11  # of the traces' height: room above them for two rows of those numbers
BAND_OPACITY, SPAN_OPACITY = 0.22, 0.15


@dataclass(frozen=True)
class Trace:
    """A series with its categories as numbers, beside any others that share its places."""

    series: Series
    x: Array
    y: Array
    bar_width: float
    colour: str
    marker: str

    @property
    def label(self) -> str:
        """The legend's entry."""
        return short(self.series.label, 60)

    @property
    def ends(self) -> tuple[Array, Array] | None:
        """The ends of its band or error bars."""
        low, high = self.series.low, self.series.high
        return None if low is None or high is None else (low, high)

    @property
    def line_width(self) -> float:
        """In points; a dense trace is thinner."""
        return 1.1 if len(self.x) < 600 else 0.7

    @property
    def marker_size(self) -> float:
        """In points; a crowd is smaller."""
        return 4.5 if len(self.x) < 100 else 2

    @property
    def error_colour(self) -> str:
        """An error bar must show against its bar."""
        return "#222" if self.series.kind == "bars" else self.colour

    def span_numbers(self) -> list[tuple[float, float, str]]:
        """Give each number's x, its top as a share of the height, and its text.

        Rows alternate, so that neighbours stay apart.
        """
        if (numbers := self.series.z) is None:
            return []
        every, rows = -(-len(numbers) // MOST_SPAN_NUMBERS) or 1, 1 + (len(numbers) > _ONE_ROW)
        shown = zip((self.x + self.y)[::every] / 2, numbers[::every], strict=True)
        return [(x, 0.99 - 0.05 * (at % rows), f"{n:g}") for at, (x, n) in enumerate(shown)]


def traces_of(plot: Plot) -> list[Trace]:
    """Place and colour every series. Those with one label share a colour."""
    columns, rows = categories(plot, "x"), categories(plot, "y")
    keys = list(dict.fromkeys(s.label for s in plot.series if s.kind not in ("spans", "image")))
    side_by_side = [s for s in plot.series if s.kind == "bars" or (columns and s.kind == "points")]
    traces = []
    for series in plot.series:
        x, y, width = _places(series.x, columns), _places(series.y, rows), 0.0
        if series in side_by_side:
            steps = np.diff(np.unique(x[np.isfinite(x)]))
            width = _BARS_SHARE * (steps.min() if len(steps) else 1) / len(side_by_side)
            x = x + width * (side_by_side.index(series) - (len(side_by_side) - 1) / 2)
        key = keys.index(series.label) if series.label in keys else _GREY
        style = _COLOURS[key % len(_COLOURS)], _MARKERS[key % len(_MARKERS)]
        traces.append(Trace(series, x, y, width, *style))
    return traces


def categories(plot: Plot, part: str) -> list[str]:
    """Give the names along the axis "x" or "y", if it has names."""
    arrays = [getattr(series, part) for series in plot.series]
    return list(dict.fromkeys(str(n) for array in arrays if array.dtype.kind == "U" for n in array))


def _places(values: Any, names: list[str]) -> Array:
    if values.dtype.kind != "U":
        return np.asarray(values, float)
    place = {name: at for at, name in enumerate(names)}
    return np.array([place[name] for name in values], float)


def is_spatial(plot: Plot) -> bool:
    """Say whether it has three dimensions."""
    return any(series.kind == "path" for series in plot.series)


def needs_headroom(plot: Plot) -> bool:
    """Say whether numbers stand above the traces."""
    return not plot.y.log and any(s.kind == "spans" and s.z is not None for s in plot.series)


def signed_reach(plot: Plot, z: Array) -> float | None:
    """Give the limit of an image's colours either side of zero, if its sign matters."""
    known = z[np.isfinite(z)]
    if (plot.z and plot.z.log) or not len(known) or not (known.min() < 0 or plot.equal):
        return None
    return float(np.abs(known).max())


def short(text: str, most: int = _LONGEST) -> str:
    """Give one line of at most so many letters."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def axis_title(axis: Axis | None) -> str:
    """Give the label with its unit."""
    return short(with_unit(axis.label, axis.unit), 70) if axis else ""


def power_of_ten(exponent: int) -> str:
    """Write 10⁻⁶."""
    return "10" + str(exponent).translate(SUPERSCRIPTS)


def log_label(value: float) -> str:
    """Write a tick of a logarithmic axis in plain text."""
    mantissa, exponent = f"{value:.2e}".split("e")
    if -3 <= int(exponent) < 5:
        return f"{value:g}"
    return f"{float(mantissa):g}×".removeprefix("1×") + power_of_ten(int(exponent))
