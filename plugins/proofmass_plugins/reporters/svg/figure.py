"""A whole figure: the legend above, and the axes around the marks."""

from dataclasses import replace

import numpy as np

from proofmass import Plot
from proofmass_plugins.reporters import appearance
from proofmass_plugins.reporters.appearance import Trace, axis_title, categories, short
from proofmass_plugins.reporters.svg import marks, space
from proofmass_plugins.reporters.svg.elements import (
    FONT_SIZE,
    GRID_COLOUR,
    LETTER,
    TOP,
    Stroke,
    element,
    lines,
    text,
)
from proofmass_plugins.reporters.svg.heat_map import HeatMap
from proofmass_plugins.reporters.svg.scales import Scale, Ticks
from proofmass_plugins.toolkit.arrays import Array

# All in points.
_WIDTH, _HEIGHT, _SQUARE_HEIGHT = 547.0, 180.0, 238.0
_LEFT, _RIGHT, _ABOVE = 68.0, 22.0, 16.0
_LINE = 14.0  # from one line of text to the next
_NAME_HEIGHT = 10.0  # of each name along the y axis
_TICK, _TO_LABEL = 3.5, 7.0
_TICKS_APART = 52.0, 20.0  # at least, along x and y
_COLOUR_ROOM, _COLOUR_BAR = 90.0, 11.0
_FONTS = "'DejaVu Sans', Verdana, Arial, sans-serif"


def svg(plot: Plot) -> str:
    """Give an ``<svg>`` element. It has no ids, so any number of them can share a page."""
    with np.errstate(all="ignore"):
        traces = appearance.traces_of(plot)
        legend, top = _legend(traces)
        if appearance.is_spatial(plot):
            body = space.box(plot, traces, (_WIDTH / 2, top + space.HEIGHT / 2 - _ABOVE))
            height = top + space.HEIGHT - _ABOVE
        else:
            body, height = _flat(plot, traces, top + _ABOVE)
    return element(
        "svg",
        legend + body,
        xmlns="http://www.w3.org/2000/svg",
        width=f"{_WIDTH:g}pt",
        height=f"{height:.0f}pt",
        viewBox=f"0 0 {_WIDTH:g} {height:.0f}",
        role="img",
        aria_label=short(plot.title, 200),
        font_family=_FONTS,
        font_size=FONT_SIZE,
        font_weight="normal",
        stroke_linejoin="round",
        style="background:#fff",
    )


def _widest(labels: list[str]) -> float:
    return max(map(len, labels), default=0) * LETTER


def _legend(traces: list[Trace]) -> tuple[str, float]:
    """Give the entries in rows, and their height."""
    entries: dict[str, Trace] = {}
    for trace in traces:
        if trace.label and trace.series.kind != "image":
            entries.setdefault(trace.label, trace)
    indent = marks.SAMPLE_WIDTH + _TO_LABEL
    column = indent + _widest(list(entries)) + _LINE
    across = max(1, min(len(entries), int((_WIDTH - _LEFT) / column)))
    parts = []
    for at, (label, trace) in enumerate(entries.items()):
        left, middle = _WIDTH - column * (across - at % across), _LINE * (at // across + 0.6)
        parts += [marks.sample(trace, left, middle), text(label, left + indent, middle, "start")]
    return "".join(parts), _LINE * -(-len(entries) // across)


def _flat(plot: Plot, traces: list[Trace], top: float) -> tuple[str, float]:
    """Give the axes with all their marks, and where the figure ends."""
    images = [HeatMap.of(trace, plot) for trace in traces if trace.series.kind == "image"]
    traces = [trace for trace in traces if trace.series.kind != "image"]
    x, y = _placed(plot, *_limits(plot, traces, images), top, bool(images))
    across = x.ticks(min((x.end - x.start) / _TICKS_APART[0], 9))
    up = y.ticks(min(abs(y.end - y.start) / _TICKS_APART[1], 9))
    x_axis, height = _x_axis(x, y, across, axis_title(plot.x))
    parts = [image.cells(x, y) for image in images] or [_grid(x, y, across, up)]
    parts += [marks.under(trace, x, y) for trace in traces]
    parts += [marks.over(trace, x, y) for trace in traces]
    parts += [x_axis, _y_axis(y, up, axis_title(plot.y), x.start, -1)]
    if images:
        parts.append(_colour_bar(images[-1], axis_title(plot.z), x.end + _LINE, y))
    return "".join(parts), height


def _limits(plot: Plot, traces: list[Trace], images: list[HeatMap]) -> tuple[Scale, Scale]:
    along: list[Array] = [image.x_edges for image in images]
    up: list[Array] = [image.y_edges for image in images]
    for trace in traces:
        kind = trace.series.kind
        along += [trace.x - trace.bar_width / 2, trace.x + trace.bar_width / 2]
        along += [trace.y] * (kind == "spans")
        up += [*(trace.ends or ()), *[trace.y] * (kind not in ("spans", "band"))]
        up += [np.zeros(1)] * (kind == "bars")
    tight = {"margin": 0.0} if images else {}
    x = Scale.around(along, plot.x.log, categories(plot, "x"), **tight)
    y = Scale.around(up, plot.y.log, categories(plot, "y"), **tight)
    if not y.log and y.low < 0 and not any(np.any(values < 0) for values in up):
        y = replace(y, low=0.0) if any(t.series.kind == "bars" for t in traces) else y
    if appearance.needs_headroom(plot):
        y = replace(y, high=y.high + appearance.HEADROOM * y.range)
    return x, y


def _placed(plot: Plot, x: Scale, y: Scale, top: float, image: bool) -> tuple[Scale, Scale]:
    """Leave room for the labels, and for equal scales widen one's limits or narrow the image."""
    left = max(_LEFT, _widest(y.ticks(9).labels) + _TO_LABEL + 2 * _LINE)
    width = _WIDTH - left - (_COLOUR_ROOM if image else _RIGHT)
    height = max(
        _SQUARE_HEIGHT if plot.equal else _HEIGHT,
        _NAME_HEIGHT * len(y.names),
        0.9 * _widest([axis_title(plot.y)]) - 2 * _ABOVE,
    )
    if plot.equal:
        per_point = max(x.range / width, y.range / height)
        if image:
            spare, width, height = width, x.range / per_point, y.range / per_point
            left += (spare - width) / 2
        else:
            x, y = x.widened(per_point * width), y.widened(per_point * height)
    # Names are read from the top down.
    ends = (top, top + height) if y.names else (top + height, top)
    return x.between(left, left + width), y.between(*ends)


def _grid(x: Scale, y: Scale, across: Ticks, up: Ticks) -> str:
    upright: list[Stroke] = [(at, [y.start, y.end]) for at in x.clipped(across.values)]
    level: list[Stroke] = [([x.start, x.end], at) for at in y.clipped(up.values)]
    return lines(upright + level, GRID_COLOUR)


def _x_axis(x: Scale, y: Scale, ticks: Ticks, title: str) -> tuple[str, float]:
    """Give the axis, and where its title ends. Names that would touch stand upright."""
    base, places, widest = max(y.start, y.end), x.clipped(ticks.values), _widest(ticks.labels)
    upright = bool(x.names) and widest * len(places) > x.end - x.start - 2 * _LINE
    strokes: list[Stroke] = [(at, [base, base + _TICK]) for at in places]
    parts = [lines([([x.start, x.end], base), *strokes], "#000")]
    for label, at in zip(ticks.labels, places, strict=True):
        below = base + _TO_LABEL
        parts.append(
            text(label, at, below, "end", turn=-90) if upright else text(label, at, below, drop=TOP)
        )
    middle = base + _TO_LABEL + (widest if upright else FONT_SIZE) + 0.75 * _LINE
    parts += [text(title, (x.start + x.end) / 2, middle), text(ticks.note, x.end, middle, "end")]
    return "".join(parts), middle + 0.75 * _LINE


def _y_axis(y: Scale, ticks: Ticks, title: str, at: float, side: int) -> str:
    """Give an upright axis whose labels stand to the left (-1) or the right (1)."""
    places, anchor = y.clipped(ticks.values), "end" if side < 0 else "start"
    strokes: list[Stroke] = [([at, at + side * _TICK], place) for place in places]
    parts = [lines([(at, [y.start, y.end]), *strokes], "#000")]
    for label, place in zip(ticks.labels, places, strict=True):
        parts.append(text(label, at + side * _TO_LABEL, place, anchor))
    beside = at + side * (_TO_LABEL + _widest(ticks.labels) + _LINE)
    parts.append(text(title, beside, (y.start + y.end) / 2, turn=-90))
    parts.append(text(ticks.note, at, min(y.start, y.end) - _ABOVE / 2, "start"))
    return "".join(parts)


def _colour_bar(image: HeatMap, title: str, left: float, y: Scale) -> str:
    top, bottom = sorted([y.start, y.end])
    scale, right = image.scale.between(bottom, top), left + _COLOUR_BAR
    return image.bar(left, right, top, bottom) + _y_axis(scale, scale.ticks(8), title, right, 1)
