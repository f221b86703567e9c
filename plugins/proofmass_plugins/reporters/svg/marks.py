"""The marks of each kind of series, and their samples in the legend."""

import numpy as np

from proofmass_plugins.reporters.appearance import (
    BAND_OPACITY,
    MOST_SPAN_NUMBERS,
    SPAN_OPACITY,
    Trace,
)
from proofmass_plugins.reporters.svg import elements
from proofmass_plugins.reporters.svg.elements import Stroke, areas, element, lines, rectangle
from proofmass_plugins.reporters.svg.scales import Scale
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import true_runs

# Corners about a marker's centre, in half its size. Any other marker is a dot.
_SHAPES = {
    "s": ([-1, 1, 1, -1], [-1, -1, 1, 1]),
    "^": ([-1.1, 1.1, 0], [1, 1, -1.1]),
    "D": ([0, 1.3, 0, -1.3], [-1.3, 0, 1.3, 0]),
    "v": ([-1.1, 1.1, 0], [-1, -1, 1.1]),
}
_MOST_SHAPES = 100  # in a larger crowd markers are too small to tell apart, and dots are shorter
_OPACITY = {"band": BAND_OPACITY, "spans": SPAN_OPACITY, "bars": None}
_SPAN_NUMBER_SIZE = 6.3
SAMPLE_WIDTH = 18


def under(trace: Trace, x: Scale, y: Scale) -> str:
    """Draw what is filled, which no line may lie beneath."""
    if trace.series.kind == "spans":
        return _spans(trace, x, y)
    if trace.series.kind == "bars":
        left, right = (x.clipped(trace.x + side * trace.bar_width / 2) for side in (-1, 1))
        boxes = _known(left, right, y.clipped(trace.y))
        base = float(y.clipped(0))
        return areas([rectangle(box[0], box[1], box[2], base) for box in boxes], trace.colour)
    if trace.ends and trace.series.kind != "points":
        runs = _runs(x(trace.x), *map(y.clipped, trace.ends))
        bands = [(np.r_[at, at[::-1]], np.r_[low, high[::-1]]) for at, low, high in runs]
        return areas(bands, trace.colour, BAND_OPACITY)
    return ""


def over(trace: Trace, x: Scale, y: Scale) -> str:
    """Draw lines, markers, error bars and numbers."""
    kind = trace.series.kind
    if kind == "spans":
        return "".join(
            elements.text(
                number,
                float(x(middle)),
                y.start + height * (y.end - y.start),
                drop=elements.TOP,
                size=_SPAN_NUMBER_SIZE,
            )
            for middle, height, number in trace.span_numbers()
        )
    errors = ""
    if trace.ends and kind in ("points", "bars"):
        bars = _known(x(trace.x), *map(y.clipped, trace.ends))
        errors = lines([(at, ends) for at, *ends in bars], trace.error_colour, 1)
    return errors + ("" if kind in _OPACITY else through(trace, x(trace.x), y(trace.y)))


def through(trace: Trace, across: Array, down: Array) -> str:
    """Draw a series' markers or its line through places on the page."""
    if trace.series.kind == "points":
        return _markers(trace, np.array(_known(across, down)).reshape(-1, 2))
    dashes = "4 1.8" if trace.series.kind == "dashed" else None
    strokes: list[Stroke] = [(run[0], run[1]) for run in _runs(across, down)]
    return lines(strokes, trace.colour, trace.line_width, stroke_dasharray=dashes)


def sample(trace: Trace, left: float, middle: float) -> str:
    """Draw what stands before a label in the legend."""
    if (kind := trace.series.kind) in _OPACITY:
        box = rectangle(left, left + SAMPLE_WIDTH, middle - 3.2, middle + 3.2)
        return areas([box], trace.colour, _OPACITY[kind])
    across = left + SAMPLE_WIDTH * np.array([0.5] if kind == "points" else [0.0, 1.0])
    return through(trace, across, np.full(len(across), middle))


def _markers(trace: Trace, centres: Array) -> str:
    if not len(centres):
        return ""
    if trace.marker in _SHAPES and len(trace.x) < _MOST_SHAPES:
        across, down = np.array(_SHAPES[trace.marker]) * trace.marker_size / 2
        return areas([(x + across, y + down) for x, y in centres], trace.colour)
    dots = "".join(f"M{place}h0" for place in dict.fromkeys(elements.pairs(*centres.T)))
    size = trace.marker_size
    return element("path", d=dots, stroke=trace.colour, stroke_width=size, stroke_linecap="round")


def _spans(trace: Trace, x: Scale, y: Scale) -> str:
    spans = _known(x.clipped(trace.x), x.clipped(trace.y))
    boxes = [rectangle(left, right, y.start, y.end) for left, right in spans]
    # A white edge parts spans that touch.
    edges = [at for span in spans for at in span] if len(spans) <= MOST_SPAN_NUMBERS else []
    parting = lines([(at, [y.start, y.end]) for at in edges], "#fff", 0.9)
    return areas(boxes, trace.colour, SPAN_OPACITY) + parting


def _known(*columns: Array) -> list[list[float]]:
    """Give the rows in which nothing is missing."""
    rows = np.column_stack(columns)
    return rows[np.isfinite(rows).all(axis=1)].tolist()


def _runs(*columns: Array) -> list[Array]:
    """Cut columns where one is missing, into arrays of shape (columns, points)."""
    stacked = np.array(columns)
    runs = true_runs(np.asarray(np.isfinite(stacked).all(axis=0)))
    return [stacked[:, start:stop] for start, stop in runs if stop - start > 1]
