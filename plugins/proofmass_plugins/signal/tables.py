"""Tables of statistics: a row for each segment, or for each channel."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, DataError, Dataset, Quantity, Recording, Table, step, units
from proofmass.fitting import coverage_factor
from proofmass_plugins.signal.statistics import (
    FIELDS,
    RunningStatistics,
    RunStatistics,
    run_statistics,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.signals import in_unit_of, uncertainties
from proofmass_plugins.toolkit.streams import Block, piece_size

Keyed = Iterable[tuple[NDArray[Any], Block]]
_OWN = ("recording", "start", "end", "samples")


def segment_table(recording: Recording, keyed: Keyed, ctx: Context, label: str = "") -> Table:
    """Give a row for each run of one key. The keys go into the column ``label``, if it is named."""
    if (runs := run_statistics(keyed)) is None:
        return Table({})
    columns, stated = _extent(recording, runs), uncertainties(recording)
    for channel in recording.channels:
        name = f"{channel.name}_channel" if channel.name in _OWN else channel.name
        if channel.name == label:
            columns[name] = Quantity(runs.keys, channel.unit)
        elif channel.text:
            columns[name] = Quantity(runs.channels[channel.name])
        elif channel not in stated.values():
            fields, u = _fields(runs, channel.name), stated.get(channel.name)
            common = _fields(runs, u.name)["mean"] * in_unit_of(u, channel) if u else 0.0
            columns |= _statistics(name, channel.unit, fields, common)
            _report_missing(recording, channel, fields["count"], runs, ctx)
    return Table(columns)


def _fields(runs: RunStatistics, name: str) -> dict[str, Array]:
    return dict(zip(FIELDS, runs.channels[name].T, strict=True))


def _extent(recording: Recording, runs: RunStatistics) -> dict[str, Quantity]:
    timebase, samples = recording.timebase, {"samples": Quantity(runs.lengths)}
    if timebase.stamped:
        start, end = (_fields(runs, Recording.TIME)[field] for field in ("first", "last"))
    elif timebase.rate:
        start, end = (
            timebase.t0 + np.array([runs.starts, runs.starts + runs.lengths - 1]) / timebase.rate
        )
    else:
        return samples
    return {
        "start": Quantity(start, "s", description="the first sample's time"),
        "end": Quantity(end, "s", description="the last sample's time"),
        **samples,
    }


def _statistics(
    name: str, unit: str | None, fields: Mapping[str, Array], common: Array | float
) -> dict[str, Quantity]:
    """Combine the mean's Type A uncertainty with the stated one, taken as fully correlated."""
    mean, count = fields["mean"], np.maximum(fields["count"], 1)
    dofs, which = np.unique(np.nan_to_num(fields["dof"]), return_inverse=True)
    factors = np.array([coverage_factor(dof) for dof in dofs.tolist()])[which]
    half = np.hypot(factors * fields["u"], coverage_factor() * common)
    rms = np.sqrt(mean**2 + np.nan_to_num(fields["std"]) ** 2 * (count - 1) / count)
    return {
        name: Quantity(mean, unit, np.hypot(fields["u"], common), (mean - half, mean + half)),
        f"{name}_std": Quantity(fields["std"], unit),
        f"{name}_min": Quantity(fields["min"], unit),
        f"{name}_max": Quantity(fields["max"], unit),
        f"{name}_rms": Quantity(rms, unit),
    }


def _report_missing(
    recording: Recording, channel: Channel, counts: Array, runs: RunStatistics, ctx: Context
) -> None:
    if missing := int(np.sum(runs.lengths - counts)):
        ctx.warn(
            "missing_samples",
            f"the statistics of '{channel.name}' in {recording.name} leave out {missing:,} missing "
            f"samples",
        )
    if np.any(counts < 2):
        ctx.warn(
            "too_few_samples",
            f"some segments of {recording.name} have fewer than two samples, so their standard "
            "deviation and uncertainty are unknown",
        )


def stacked(tables: Sequence[Table], data: Dataset, title: str) -> Table:
    """Join the tables of a dataset's recordings. A column that one lacks is blank in its rows."""
    if len(tables) == 1:
        return Table(tables[0].columns, title)
    names = np.repeat([recording.name for recording in data], [len(table) for table in tables])
    columns = {"recording": Quantity(names)}
    for name in dict.fromkeys(name for table in tables for name in table.columns):
        first = next(table[name] for table in tables if name in table)
        parts = [_part(table, name, first) for table in tables]
        value, u, low, high = (np.concatenate(part) for part in zip(*parts, strict=True))
        uncertainty = () if first.u is None else (u, (low, high))
        columns[name] = Quantity(value, first.unit, *uncertainty)
    return Table(columns, title)


def _part(table: Table, name: str, first: Quantity) -> list[NDArray[Any]]:
    """Give a column's values, uncertainties and interval in the unit of ``first``."""
    unknown = np.full(len(table), np.nan)
    if name not in table:
        return [
            np.full(len(table), "") if first.value.dtype.kind == "U" else unknown,
            *[unknown] * 3,
        ]
    own = table[name]
    parts = [own.value, unknown if own.u is None else own.u, *(own.interval95 or [unknown] * 2)]
    if own.unit == first.unit:
        return parts
    unit, to = str(own.unit or "an unknown unit"), str(first.unit or "an unknown unit")
    # Temperature scales differ by more than a factor, which would spoil the rms.
    if not units.compatible(unit, to) or units.convert(0, unit, to):
        raise DataError(
            f"'{name}' is in {to} in one recording, and in {unit} in another",
            "bring them to one unit with `convert_units` or --set unit=...",
        )
    return [part * units.factor(unit, to) for part in parts]


@step(version=1)
def summarise(data: Dataset, ctx: Context) -> Table:
    """List each numeric channel with its samples, rate, mean, standard deviation and range."""
    rows = [row for recording in ctx.progress(data) for row in _summaries(recording)]
    each_unit = [row.pop("unit") for row in rows]
    headings = ("recording", "channel", "samples", "missing", "rate", "mean", "std", "min", "max")
    unit_of = {"rate": "Hz"} | dict.fromkeys(headings[5:], each_unit)
    columns = {key: Quantity([row[key] for row in rows], unit_of.get(key)) for key in headings}
    return Table(columns, "Channels")


def _summaries(recording: Recording) -> Iterator[dict[str, Any]]:
    running = {channel: RunningStatistics() for channel in recording.channels if not channel.text}
    samples = 0
    for block in recording.blocks([c.name for c in running] or None, piece_size(recording)):
        samples += len(next(iter(block.values())))
        for channel, statistics in running.items():
            statistics.add(block[channel.name])
    for channel, statistics in running.items():
        fields = dict(zip(FIELDS, statistics.result(), strict=True))
        yield fields | {
            "recording": recording.name,
            "channel": channel.name,
            "unit": channel.unit,
            "samples": samples,
            "missing": samples - fields["count"],
            "rate": recording.rate or np.nan,
        }
