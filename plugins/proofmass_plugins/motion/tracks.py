"""Positions against time: the table, the figures and the file that all motion steps give."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from proofmass import Axis, Context, Estimate, Plot, Quantity, Series, Table, step
from proofmass.fitting import coverage_factor
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.file_writers import Format, write_files
from proofmass_plugins.toolkit.paged import gathered, pages
from proofmass_plugins.toolkit.sensors.channels import axis_of

PATH = "path"


def axis_names(channels: Sequence[str]) -> list[str]:
    """Name the axes x, y and z: as the channels' names say, or else in order."""
    axes = [axis_of(name) for name in channels]
    if None in axes or len(set(axes)) < len(axes):
        return list("xyz"[: len(channels)])
    return ["xyz"[axis or 0] for axis in axes]


def columns(names: Sequence[str], values: Array, unit: str, u: Array | None) -> dict[str, Quantity]:
    """Make a table's columns from arrays of shape (rows, names)."""
    return {
        name: Quantity(values[:, at], unit, None if u is None else u[:, at])
        for at, name in enumerate(names)
    }


def from_first_sample(table: Table, zero: float) -> Table:
    """Count a table's times from the file's first sample, as figures and `exclude` do."""
    return Table({**table.columns, "time": Quantity(table["time"].value - zero, "s")})


def long_series(count: int, part: Callable[[slice], Series]) -> Series:
    """Join the series of each chunk of ``count`` rows, so that none of its arrays is made whole."""
    parts = [part(rows) for rows in pages(count)]
    names = [name for name in ("x", "y", "low", "high") if getattr(parts[0], name) is not None]
    arrays: dict[str, Any] = {n: np.concatenate([getattr(p, n) for p in parts]) for n in names}
    return replace(parts[0], **arrays)


def half_width(table: Table, name: str, rows: slice) -> Array:
    """Give that of a column's 95 % band in some rows, or NaN if it has none."""
    column = table[name]
    return coverage_factor() * (np.nan * column.value[rows] if column.u is None else column.u[rows])


def banded(table: Table, name: str, label: str | None = None) -> Series:
    """Give a column against time, with its 95 % band."""

    def part(rows: slice) -> Series:
        time, value = table["time"].value[rows], table[name].value[rows]
        half = half_width(table, name, rows)
        return Series(time, value, label or name, low=value - half, high=value + half)

    return long_series(len(table), part)


def time_plot(title: str, axis: Axis, series: Sequence[Series], caption: str) -> Plot:
    """Plot series against seconds."""
    return Plot(title, Axis("time", "s"), axis, series, caption)


def band_plot(table: Table, names: Sequence[str], caption: str, *more: Series) -> Plot:
    """Plot the half-widths of the position's 95 % band."""

    def part(name: str, rows: slice) -> Series:
        return Series(table["time"].value[rows], 1e3 * half_width(table, name, rows), name)

    series = [long_series(len(table), partial(part, name)) for name in names]
    return time_plot("Uncertainty", Axis("95 % half-width", "mm"), [*series, *more], caption)


def path_plot(position: Array, *more: Series) -> Plot:
    """Draw a path, shape (n, 3), in three dimensions."""
    rows = np.arange(0, len(position), len(position) // 2000 + 1)
    x, y, z = (gathered(column, rows) for column in position.T)
    ends = [
        Series(point[:1], point[1:2], label, "points", z=point[2:])
        for label, point in zip(("start", "end"), position[[0, -1]], strict=True)
    ]
    return Plot(
        "Path",
        Axis("x", "m"),
        Axis("y", "m"),
        [Series(x, y, "path", "path", z=z), *ends, *more],
        "The path in three dimensions, with its two ends marked.",
        z=Axis("z", "m"),
        equal=True,
    )


def length(metres: float) -> str:
    """Write a length for a verdict."""
    for size, unit in ((1e3, "km"), (1, "m"), (1e-3, "mm")):
        if abs(metres) >= size:
            return f"{metres / size:.3g} {unit}"
    return f"{metres * 1e6:.3g} µm"


@step(version=1)
def write_path(track: Estimate, ctx: Context, *, format: Format = "csv", name: str = PATH) -> None:
    """Write the path that a motion step found, with its uncertainties as columns `<name>_u`.

    Parameters
    ----------
    format
        The kind of file.
    name
        The file's name, without its suffix.
    """
    if PATH in track.tables:
        write_files(track.tables[PATH], ctx, format, name)
    else:
        ctx.warn("no_path", "the step before this one gave no path, so none is written")
