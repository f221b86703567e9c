"""Positions against time: the table, the figures and the file that all motion steps give."""

from collections.abc import Sequence

from proofmass import Axis, Context, Estimate, Plot, Quantity, Series, Table, step
from proofmass.fitting import coverage_factor
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.file_writers import Format, write_files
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


def banded(table: Table, name: str, label: str | None = None) -> Series:
    """Give a column against time, with its 95 % band."""
    value, half = table[name].value, coverage_factor() * table.uncertainties([name])[:, 0]
    return Series(table["time"].value, value, label or name, low=value - half, high=value + half)


def time_plot(title: str, axis: Axis, series: Sequence[Series], caption: str) -> Plot:
    """Plot series against seconds."""
    return Plot(title, Axis("time", "s"), axis, series, caption)


def band_plot(table: Table, names: Sequence[str], caption: str, *more: Series) -> Plot:
    """Plot the half-widths of the position's 95 % band."""
    time, factor = table["time"].value, 1e3 * coverage_factor()
    series = [Series(time, factor * table.uncertainties([name])[:, 0], name) for name in names]
    return time_plot("Uncertainty", Axis("95 % half-width", "mm"), [*series, *more], caption)


def path_plot(position: Array, *more: Series) -> Plot:
    """Draw a path, shape (n, 3), in three dimensions."""
    x, y, z = position[:: len(position) // 2000 + 1].T
    ends = [
        Series(point[:1], point[1:2], label, "points", z=point[2:])
        for label, point in (("start", position[0]), ("end", position[-1]))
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
