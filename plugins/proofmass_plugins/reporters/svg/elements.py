"""SVG elements, in points from the top left corner."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

FONT_SIZE = 9
LETTER = 5.4  # about the width of one, since only the browser knows
GRID_COLOUR = "#e6e6e6"
# From a line of text's anchor to its baseline, in units of its size.
TOP, MIDDLE = 0.8, 0.35
Stroke = tuple[ArrayLike, ArrayLike]


def element(tag: str, markup: str = "", **attributes: Any) -> str:
    """Write an element. ``stroke_width`` is spelt "stroke-width", and None is left out."""
    written = "".join(
        f' {name.replace("_", "-")}="{_value(value)}"'
        for name, value in attributes.items()
        if value is not None
    )
    return f"<{tag}{written}>{markup}</{tag}>" if markup else f"<{tag}{written}/>"


def _value(value: Any) -> str:
    return escape(value) if isinstance(value, str) else f"{round(float(value), 2):g}"


def text(
    words: str,
    x: float,
    y: float,
    anchor: str = "middle",
    drop: float = MIDDLE,
    turn: float = 0,
    size: float = FONT_SIZE,
) -> str:
    """Write one line, turned clockwise about its anchor by ``turn`` degrees."""
    if not words or not np.isfinite([x, y]).all():
        return ""
    return element(
        "text",
        escape(words),
        x=x,
        y=y + drop * size,
        text_anchor=anchor,
        transform=f"rotate({turn:.0f} {x:.1f} {y:.1f})" if turn else None,
        font_size=None if size == FONT_SIZE else size,
    )


def pairs(x: ArrayLike, y: ArrayLike) -> list[str]:
    """Write points to a tenth of a point, which is finer than a screen."""
    across, down = (np.round(each, 1).tolist() for each in np.broadcast_arrays(x, y))
    return [f"{a:g} {b:g}" for a, b in zip(across, down, strict=True)]


def outline(strokes: Sequence[Stroke]) -> str:
    """Give the path data of lines through points."""
    return "".join("M" + " ".join(pairs(x, y)) for x, y in strokes)


def lines(strokes: Sequence[Stroke], colour: str, width: float = 0.8, **style: Any) -> str:
    """Draw open lines."""
    if not strokes:
        return ""
    data = outline(strokes)
    return element("path", d=data, fill="none", stroke=colour, stroke_width=width, **style)


def areas(strokes: Sequence[Stroke], colour: str, opacity: float | None = None) -> str:
    """Fill polygons."""
    return element("path", d=outline(strokes), fill=colour, opacity=opacity) if strokes else ""


def rectangle(left: float, right: float, top: float, bottom: float) -> Stroke:
    """Give the corners."""
    return [left, right, right, left], [top, top, bottom, bottom]
