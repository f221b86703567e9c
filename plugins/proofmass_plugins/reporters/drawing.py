"""Drawing a `Plot` with matplotlib: on a user's axes, or into an image file."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from proofmass import Plot, UsageError
from proofmass_plugins.reporters import appearance
from proofmass_plugins.reporters.appearance import Trace, axis_title, categories, log_label, short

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
_WIDTH, _HEIGHT = 9.0, 2.5  # inches, of each plot in an image
_MOST_VECTOR_POINTS = 500  # more are drawn as a bitmap, which keeps the file small


@contextmanager
def _styled() -> Iterator[None]:
    """Ignore the user's own matplotlib settings."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        yield


def save(plots: Sequence[Plot], path: Path) -> None:
    """Write plots, one above the other, to an image file."""
    with _styled():
        figure = Figure(figsize=(_WIDTH, _HEIGHT * len(plots)), layout="constrained")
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
            axes.figure.colorbar(mesh, ax=axes, label=axis_title(plot.z))
        axes.set_title(short(plot.title, 80), loc="left")
        if entries := _legend_entries(axes):
            axes.legend(entries.values(), entries.keys(), loc="upper left", bbox_to_anchor=(1, 1))
    return axes


def _projection(plot: Plot) -> str | None:
    return "3d" if appearance.is_spatial(plot) else None


def _legend_entries(axes: Any) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
        entries.setdefault(label, handle)
    return entries


def _draw(axes: Any, plot: Plot) -> Any:
    """Draw every series, and give the image's mesh if there is one."""
    mesh = None
    for trace in appearance.traces_of(plot):
        if trace.series.kind == "image":
            mesh = _image(axes, trace, plot)
        else:
            _marks(axes, trace)
    for name, axis in (("x", plot.x), ("y", plot.y)):
        getattr(axes, f"set_{name}label")(axis_title(axis))
        if names := categories(plot, name):
            getattr(axes, f"set_{name}ticks")(range(len(names)), [short(text) for text in names])
        elif axis.log:
            getattr(axes, f"set_{name}scale")("log")
            _log_ticks(getattr(axes, f"{name}axis"))
    if _projection(plot):
        axes.set_zlabel(axis_title(plot.z))
        axes.locator_params(nbins=5)
    elif categories(plot, "y"):
        axes.invert_yaxis()
    if appearance.needs_headroom(plot):
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + appearance.HEADROOM * (high - low))
    if plot.equal:
        axes.set_aspect("equal", adjustable="box" if mesh is not None else "datalim")
    axes.grid(mesh is None)
    return mesh


def _log_ticks(axis: Any) -> None:
    """Label a logarithmic axis in plain text, since mathtext is slow and is switched off."""
    low, high = sorted(axis.get_view_interval())

    def minor(value: float, position: int) -> str:
        return log_label(value) if high < 3 * low or f"{value:.0e}"[0] in "25" else ""

    axis.set_major_formatter(lambda value, position: log_label(value))
    if high < 30 * low:
        axis.set_minor_formatter(minor)
    else:
        axis.set_ticks([], minor=True)


def _marks(axes: Any, trace: Trace) -> None:
    x, y, kind = trace.x, trace.y, trace.series.kind
    # matplotlib hides a label that starts with an underscore.
    style = {"color": trace.colour, "label": re.sub("^_", "\u200b_", trace.label) or None}
    if kind == "spans":
        _spans(axes, trace, style)
    elif axes.name == "3d":
        marks = {"ls": "", "marker": "o"} if kind == "points" else {"lw": 1}
        axes.plot(x, y, 0 * x if trace.series.z is None else trace.series.z, **marks, **style)
    elif kind in ("points", "bars"):
        if kind == "bars":
            axes.bar(x, y, trace.bar_width, **style)
        else:
            many = len(x) > _MOST_VECTOR_POINTS
            axes.plot(x, y, trace.marker, ms=trace.marker_size, mew=0, rasterized=many, **style)
        if trace.ends:
            axes.vlines(x, *trace.ends, color=trace.error_colour, lw=1)
    else:
        if trace.ends:
            band = style if kind == "band" else {"color": trace.colour}
            axes.fill_between(x, *trace.ends, alpha=appearance.BAND_OPACITY, lw=0, **band)
        if kind != "band":
            axes.plot(x, y, "--" if kind == "dashed" else "-", lw=trace.line_width, **style)


def _spans(axes: Any, trace: Trace, style: dict[str, Any]) -> None:
    x, y, across = trace.x, trace.y, {"transform": axes.get_xaxis_transform()}
    bars = list(zip(x, y - x, strict=True))
    axes.broken_barh(bars, (0, 1), alpha=appearance.SPAN_OPACITY, lw=0, **across, **style)
    if len(x) <= appearance.MOST_SPAN_NUMBERS:  # a white edge parts spans that touch
        axes.vlines(np.r_[x, y], 0, 1, color="white", lw=0.9, zorder=1.5, **across)
    for place in trace.span_numbers():
        axes.text(*place, fontsize="x-small", clip_on=True, ha="center", va="top", **across)


def _image(axes: Any, trace: Trace, plot: Plot) -> Any:
    z = np.array([[np.nan]]) if trace.series.z is None else trace.series.z
    colours: dict[str, Any] = {"cmap": "viridis", "norm": "log" if plot.z and plot.z.log else None}
    if (reach := appearance.signed_reach(plot, z)) is not None:
        colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    cells = trace.x, trace.y, np.ma.masked_invalid(z)
    return axes.pcolormesh(*cells, shading="nearest", rasterized=True, **colours)
