"""Figures described as data, so that no estimator imports a plotting library."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.data.quantity import frozen
from proofmass.data.shown import Shown
from proofmass.lazy import resolve

Kind = Literal["line", "dashed", "points", "bars", "band", "spans", "image", "path"]
_MOST_POINTS = 2000
_PIECE_POINTS = 1 << 17  # are thinned at a time, so that no copy is made of a long series


@dataclass(frozen=True)
class Axis:
    """An axis of a plot.

    Parameters
    ----------
    label
        The quantity that it shows.
    unit
        The unit of the values, if they have one.
    log
        Whether the scale is logarithmic.
    """

    label: str
    unit: str | None = None
    log: bool = False


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Series:
    """One set of marks. A long one is thinned to about 2,000 points that keep its peaks.

    Parameters
    ----------
    x, y
        Equally long. Text in ``x`` names categories.
    label
        The legend's entry. Series with the same label share a colour and one entry.
    kind
        ``line`` or ``dashed``, with a band if ``low`` and ``high`` are given; ``points`` or
        ``bars``, with error bars from them; ``band``, the band alone; ``spans``, shading from
        each ``x`` to its ``y`` along the x axis, numbered by ``z`` if that is given;
        ``image``, with ``z`` of shape (len(y), len(x));
        ``path``, a line through x, y and z in three dimensions.
    low, high
        The ends of the band or the error bars, in the shape and unit of ``y``.
    z
        The values of an image, or the third coordinate of a path.
    """

    x: NDArray[Any]
    y: NDArray[Any]
    label: str
    kind: Kind
    low: NDArray[np.float64] | None
    high: NDArray[np.float64] | None
    z: NDArray[np.float64] | None

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        label: str = "",
        kind: Kind = "line",
        *,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        z: ArrayLike | None = None,
    ) -> None:
        if kind not in get_args(Kind):
            raise ValueError(f"a series is one of {get_args(Kind)}, not {kind!r}")
        given = {"x": x, "y": y, "low": low, "high": high, "z": z}
        parts = {name: frozen(part) for name, part in given.items() if part is not None}
        if kind != "image" and len({part.shape for part in parts.values()}) > 1:
            raise ValueError(f"the arrays of series {label!r} differ in shape")
        if kind not in ("image", "spans") and len(parts["x"]) > _MOST_POINTS + 2:
            keep = _thinned([part for name, part in parts.items() if name != "x"])
            parts = {name: frozen(part[keep]) for name, part in parts.items()}
        self.__dict__.update(dict.fromkeys(given), **parts, label=label, kind=kind)

    def __repr__(self) -> str:
        return f"<Series {self.label!r}, {self.kind}, {len(self.x):,} points>"


def _thinned(curves: list[NDArray[np.float64]]) -> NDArray[np.intp]:
    """Index the samples to keep: the ends, and the extremes of each curve in equal bins."""
    count = len(curves[0])
    width = -(-2 * len(curves) * count // _MOST_POINTS)
    extremes = (extreme_indices(curve, width) for curve in curves)
    return np.unique(np.concatenate([[0, count - 1], *extremes]))


def extreme_indices(values: NDArray[np.float64], width: int) -> NDArray[np.intp]:
    """Index the minimum and the maximum in each bin of ``width`` samples, ignoring NaN."""
    width = min(width, len(values))
    size = width * max(_PIECE_POINTS // width, 1)
    pieces = range(0, len(values), size)
    return np.concatenate([at + _extremes_of_bins(values[at : at + size], width) for at in pieces])


def _extremes_of_bins(values: NDArray[np.float64], width: int) -> NDArray[np.intp]:
    starts, found = np.arange(0, len(values), width), []
    for pick, filler in ((np.argmin, np.inf), (np.argmax, -np.inf)):
        padded = np.full(len(starts) * width, filler)
        np.copyto(padded[: len(values)], values, where=~np.isnan(values))
        found.append(starts + pick(padded.reshape(-1, width), axis=1))
    return np.union1d(*found)


@dataclass(frozen=True, eq=False, repr=False)
class Plot(Shown):
    """A figure.

    Parameters
    ----------
    title
        A heading.
    x, y
        The axes, which give the units of every series.
    series
        What is drawn, in order.
    caption
        A sentence on how to read it.
    z
        The colour scale of an image, or the third axis of a path.
    equal
        Draw x and y to the same scale.
    secondary
        It only helps to diagnose, so a report folds it away.
    """

    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    caption: str = ""
    z: Axis | None = None
    equal: bool = False
    secondary: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "series", tuple(self.series))

    def draw(self, axes: Any = None) -> Any:
        """Draw it with matplotlib, and give the axes.

        Parameters
        ----------
        axes
            By default those of a new pyplot figure. A ``path`` needs ``projection="3d"``.
        """
        return resolve("proofmass.interactive.notebook:draw")(self, axes)
