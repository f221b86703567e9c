"""Values as pandas' DataFrames. A frame's ``attrs["units"]`` gives its columns' units."""

from collections.abc import Iterator, Mapping
from functools import singledispatch
from typing import Any

import numpy as np

from proofmass.data.estimate import Estimate
from proofmass.data.plot import Plot
from proofmass.data.quantity import Quantity
from proofmass.data.recording import Dataset, Recording
from proofmass.data.result import Result
from proofmass.data.table import Table
from proofmass.errors import UsageError

_SCALAR_COLUMNS = ["value", "u", "low95", "high95", "unit"]


def _pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise UsageError("`to_pandas` needs pandas", "install it: pip install pandas") from None
    return pandas


@singledispatch
def to_pandas(value: Any) -> Any:
    """Give a value as a DataFrame."""
    raise TypeError(f"a {type(value).__name__} is no table")


def _with_units(frame: Any, units: Mapping[str, Any]) -> Any:
    frame.attrs["units"] = {name: unit for name, unit in units.items() if unit}
    return frame


@to_pandas.register
def _(recording: Recording) -> Any:
    timed = recording.timebase.stamped or recording.rate is not None
    index = _pandas().Index(recording.time(), name="time (s)") if timed else None
    frame = _pandas().DataFrame(dict(recording.read()), index, copy=True)
    return _with_units(frame, {channel.name: channel.unit for channel in recording.channels})


@to_pandas.register
def _(dataset: Dataset) -> Any:
    frames = [to_pandas(recording) for recording in dataset]
    units = [frame.attrs["units"] for frame in frames]
    # A column whose unit differs between the recordings has none that could be stated.
    common = {n: u for own in units for n, u in own.items() if all(o.get(n, u) == u for o in units)}
    joined = _pandas().concat(frames, keys=[r.name for r in dataset], names=["recording"])
    return _with_units(joined, common)


@to_pandas.register
def _(table: Table) -> Any:
    columns, units = {}, {}
    for name, column in table.flattened().columns.items():
        parts = {name: column.value, f"{name}_u": column.u}
        if column.interval95:
            parts[f"{name}_low95"], parts[f"{name}_high95"] = column.interval95
        for heading, values in parts.items():
            if values is not None and (heading == name or heading not in table):
                columns[heading], units[heading] = values, column.unit
    return _with_units(_pandas().DataFrame(columns, copy=True), units)


def _scalars(quantities: Mapping[str, Quantity]) -> Iterator[tuple[str, list[Any]]]:
    for name, quantity in quantities.items():
        for label, scalar in quantity.elements(name):
            low, high = scalar.interval95 or (np.nan, np.nan)
            numbers = [np.nan if scalar.u is None else scalar.u, low, high]
            yield label, [scalar.value.item(), *map(float, numbers), scalar.unit]


def _scalar_frame(quantities: Mapping[str, Quantity]) -> Any:
    rows = list(_scalars(quantities))
    index = _pandas().Index([label for label, _ in rows], name="quantity")
    return _pandas().DataFrame([row for _, row in rows], index, _SCALAR_COLUMNS)


@to_pandas.register
def _(quantity: Quantity) -> Any:
    return _scalar_frame({"": quantity})


@to_pandas.register
def _(estimate: Estimate) -> Any:
    return _scalar_frame({**estimate.parameters, **estimate.derived})


@to_pandas.register
def _(result: Result) -> Any:
    found = {k: to_pandas(v) for k, v in result.results.items() if isinstance(v, Estimate)}
    found = {step: frame for step, frame in found.items() if len(frame)}
    return _pandas().concat(found, names=["step"]) if found else _scalar_frame({})


@to_pandas.register
def _(plot: Plot) -> Any:
    frames = []
    for series in plot.series:
        parts = {name: getattr(series, name) for name in ("x", "y", "z", "low", "high")}
        if series.kind == "image":
            parts["x"], parts["y"] = np.meshgrid(series.x, series.y)
        given = {name: np.ravel(part) for name, part in parts.items() if part is not None}
        frames.append(_pandas().DataFrame({"series": series.label, **given}))
    frame = _pandas().concat(frames, ignore_index=True) if frames else _pandas().DataFrame()
    units = {"x": plot.x.unit, **dict.fromkeys(("y", "low", "high"), plot.y.unit)}
    return _with_units(frame, units | {"z": plot.z and plot.z.unit})
