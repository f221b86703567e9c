"""Drawing a `Plot` with matplotlib."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from proofmass import Axis, Plot, Series, UsageError
from proofmass_plugins.reporters.cells import SUPERSCRIPTS, with_unit

_MOST_SPAN_NUMBERS = 80  # as many as fit across a figure
_HEADROOM = 0.11  # of the traces' height: room above them for two rows of those numbers
_ONE_ROW = 12  # so few numbers need no second row
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = [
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
]
_MARKERS = "os^Dv"
_STYLE = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "proofmass",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.offset_threshold": 6,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
}
_WIDTH, _HEIGHT, _LETTER = 7.6, 2.5, 0.075  # inches: the figure, its axes' height, one letter
_LONGEST = 30  # letters in a label
_MOST_VECTOR_POINTS = 500  # more are drawn as a bitmap, which keeps the page small


@contextmanager
def _styled() -> Iterator[None]:
    """Ignore the user's own matplotlib settings. The browser, not our font, draws the letters."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        yield


def svg(plot: Plot, prefix: str) -> str:
    """Give an ``<svg>`` element whose ids start with ``prefix``."""
    with _styled():
        text = io.StringIO()
        _figure(plot).savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    markup = text.getvalue()
    markup = markup[markup.index("<svg") :]
    # Only inside tags: a channel's name may look like an attribute.
    return re.sub(
        r"<[^>]*>",
        lambda tag: re.sub(r'( id="|url\(#|href="#)', rf"\g<1>{prefix}-", tag[0]),
        markup,
    )


def save(plots: Sequence[Plot], path: Path) -> None:
    """Write plots, one above the other, to an image file."""
    with _styled():
        figure = Figure(figsize=(_WIDTH + 1.4, _HEIGHT * len(plots)), layout="constrained")
        for index, plot in enumerate(plots):
            on_axes(
                plot, figure.add_subplot(len(plots), 1, index + 1, projection=_projection(plot))
            )
        figure.savefig(path, dpi=120)


def on_axes(plot: Plot, axes: Any = None) -> Any:
    """Draw a plot with its title and legend on some axes, or on those of a new pyplot figure."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained").add_subplot(projection=_projection(plot))
    elif _projection(plot) and axes.name != "3d":
        raise UsageError(f"'{plot.title}' has three dimensions", 'give axes of projection="3d"')
    with matplotlib.rc_context({"text.parse_math": False}):
        if (mesh := _draw(axes, plot)) is not None:
            axes.figure.colorbar(mesh, ax=axes, label=_title(plot.z) if plot.z else "")
        axes.set_title(_short(plot.title, 80), loc="left")
        if entries := _legend_entries(axes):
            axes.legend(entries.values(), entries.keys(), loc="upper left", bbox_to_anchor=(1, 1))
    return axes


def _projection(plot: Plot) -> str | None:
    return "3d" if any(series.kind == "path" for series in plot.series) else None


def _short(text: str, most: int = _LONGEST) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _categories(plot: Plot, part: str) -> list[str]:
    arrays = [getattr(series, part) for series in plot.series]
    return list(
        dict.fromkeys(str(name) for array in arrays if array.dtype.kind == "U" for name in array)
    )


def _figure(plot: Plot) -> Figure:
    """Set margins from the labels' lengths: a layout engine would draw everything twice."""
    names = [_short(name) for name in _categories(plot, "x")]
    longest = max(map(len, names), default=0) * _LETTER
    upright = longest * len(names) > _WIDTH - 2.2
    labels = {series.label for series in plot.series if series.label}
    widest = max((len(_short(label, 60)) for label in labels), default=0) * _LETTER + 0.6
    across = max(1, min(len(labels), int((_WIDTH - 1) / widest)))
    image = any(series.kind == "image" for series in plot.series)
    left = max(
        0.95, 0.5 + max((len(_short(n)) for n in _categories(plot, "y")), default=0) * _LETTER
    )
    bottom = 0.35 + (longest + 0.1 if upright else 0.2)
    top = 0.25 + 0.2 * -(-len(labels) // across)
    rows = 0.14 * len(_categories(plot, "y"))
    inner = max(
        4.2 if _projection(plot) else 3.3 if plot.equal else _HEIGHT,
        rows,
        len(_title(plot.y)) * 0.068 - 0.4,
    )
    height = inner + top + bottom
    figure = Figure(figsize=(_WIDTH, height))
    box = (
        left / _WIDTH,
        bottom / height,
        1 - (left + (1.25 if image else 0.3)) / _WIDTH,
        inner / height,
    )
    axes = figure.add_axes(box, projection=_projection(plot))
    mesh = _draw(axes, plot)
    if upright:
        axes.tick_params(axis="x", labelrotation=90)
    if mesh is not None:
        bar = figure.add_axes((1 - 1.1 / _WIDTH, box[1], 0.15 / _WIDTH, box[3]))
        figure.colorbar(mesh, cax=bar, label=_title(plot.z) if plot.z else "")
        if plot.z and plot.z.log:
            _log_ticks(bar.yaxis)
    if entries := _legend_entries(axes):
        figure.legend(
            entries.values(), entries.keys(), loc="upper right", ncols=across, borderaxespad=0.1
        )
    return figure


def _title(axis: Axis) -> str:
    return _short(with_unit(axis.label, axis.unit), 70)


def _legend_entries(axes: Any) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
        entries.setdefault(label, handle)
    return entries


def _number_spans(axes: Any, middles: Any, numbers: Any) -> None:
    """Write each span's number at its top, in rows that alternate so that neighbours stay apart."""
    every = -(-len(numbers) // _MOST_SPAN_NUMBERS) or 1
    for at, (middle, number) in enumerate(zip(middles[::every], numbers[::every], strict=True)):
        height = 0.99 - 0.05 * (at % 2 if len(numbers) > _ONE_ROW else 0)
        place = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "top"}
        axes.text(middle, height, f"{number:g}", fontsize="x-small", clip_on=True, **place)


def _draw(axes: Any, plot: Plot) -> Any:
    """Draw every series, and give the image's mesh if there is one."""
    columns, rows = _categories(plot, "x"), _categories(plot, "y")
    keys = list(dict.fromkeys(s.label for s in plot.series if s.kind not in ("spans", "image")))
    side_by_side = [s for s in plot.series if s.kind == "bars" or (columns and s.kind == "points")]
    mesh = None
    for series in plot.series:
        x, y = _places(series.x, columns), _places(series.y, rows)
        if series.kind == "image":
            mesh = _image(axes, x, y, series, plot)
            continue
        width = (
            0.7
            * (np.diff(np.unique(x)).min() if len(np.unique(x)) > 1 else 1)
            / max(len(side_by_side), 1)
        )
        if series in side_by_side:
            x = x + width * (side_by_side.index(series) - (len(side_by_side) - 1) / 2)
        _marks(axes, x, y, series, keys.index(series.label) if series.label in keys else 6, width)
    for name, axis, names in (("x", plot.x, columns), ("y", plot.y, rows)):
        getattr(axes, f"set_{name}label")(_title(axis))
        if names:
            getattr(axes, f"set_{name}ticks")(range(len(names)), [_short(text) for text in names])
        elif axis.log:
            getattr(axes, f"set_{name}scale")("log")
            _log_ticks(getattr(axes, f"{name}axis"))
    if _projection(plot):
        axes.set_zlabel(_title(plot.z) if plot.z else "")
        axes.locator_params(nbins=5)
    elif rows:
        axes.invert_yaxis()
    if not plot.y.log and any(s.kind == "spans" and s.z is not None for s in plot.series):
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + _HEADROOM * (high - low))
    if plot.equal:
        axes.set_aspect("equal", adjustable="box" if mesh is not None else "datalim")
    axes.grid(mesh is None)
    return mesh


def _log_ticks(axis: Any) -> None:
    """Label a logarithmic axis in plain text, since mathtext is slow and is switched off."""
    low, high = sorted(axis.get_view_interval())

    def label(value: float, position: int) -> str:
        mantissa, exponent = f"{value:.2e}".split("e")
        if -3 <= int(exponent) < 5:
            return f"{value:g}"
        return (
            f"{float(mantissa):g}×".removeprefix("1×")
            + "10"
            + str(int(exponent)).translate(SUPERSCRIPTS)
        )

    def minor(value: float, position: int) -> str:
        return label(value, position) if high < 3 * low or f"{value:.0e}"[0] in "25" else ""

    axis.set_major_formatter(label)
    if high < 30 * low:
        axis.set_minor_formatter(minor)
    else:
        axis.set_ticks([], minor=True)


def _places(values: Any, names: list[str]) -> Any:
    return (
        np.array([names.index(name) for name in values], float)
        if values.dtype.kind == "U"
        else values
    )


def _marks(axes: Any, x: Any, y: Any, series: Series, index: int, width: float) -> None:
    # matplotlib hides a label that starts with an underscore.
    label = re.sub("^_", "\u200b_", _short(series.label, 60)) or None
    style = {"color": _COLOURS[index % len(_COLOURS)], "label": label}
    ranged = series.low is not None and series.high is not None
    if series.kind == "spans":
        bars = list(zip(x, y - x, strict=True))
        axes.broken_barh(
            bars, (0, 1), transform=axes.get_xaxis_transform(), alpha=0.15, lw=0, **style
        )
        if len(x) <= _MOST_SPAN_NUMBERS:  # a white edge parts spans that touch
            place = {"transform": axes.get_xaxis_transform(), "zorder": 1.5}
            axes.vlines(np.r_[x, y], 0, 1, color="white", lw=0.9, **place)
        if series.z is not None:
            _number_spans(axes, (x + y) / 2, series.z)
    elif series.kind == "path" or axes.name == "3d":
        marks = {"ls": "", "marker": "o"} if series.kind == "points" else {"lw": 1}
        axes.plot(x, y, 0 * x if series.z is None else series.z, **marks, **style)
    elif series.kind in ("points", "bars"):
        if series.kind == "bars":
            axes.bar(x, y, width, **style)
        else:
            size = 4.5 if len(x) < 100 else 2
            axes.plot(
                x,
                y,
                _MARKERS[index % len(_MARKERS)],
                ms=size,
                mew=0,
                rasterized=len(x) > _MOST_VECTOR_POINTS,
                **style,
            )
        if ranged:
            axes.vlines(
                x,
                series.low,
                series.high,
                color="#222" if series.kind == "bars" else style["color"],
                lw=1,
            )
    else:
        if ranged:
            band = style if series.kind == "band" else {"color": style["color"]}
            axes.fill_between(x, series.low, series.high, alpha=0.22, lw=0, **band)
        if series.kind != "band":
            axes.plot(
                x,
                y,
                "--" if series.kind == "dashed" else "-",
                lw=1.1 if len(x) < 600 else 0.7,
                **style,
            )


def _image(axes: Any, x: Any, y: Any, series: Series, plot: Plot) -> Any:
    z = np.ma.masked_invalid(series.z if series.z is not None else [[np.nan]])
    reach = float(np.abs(z).max()) if z.count() else 1.0
    colours: dict[str, Any] = {"cmap": "viridis"}
    if plot.z and plot.z.log:
        colours["norm"] = "log"
    elif z.count() and (z.min() < 0 or plot.equal):
        colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    return axes.pcolormesh(x, y, z, shading="nearest", rasterized=True, **colours)
