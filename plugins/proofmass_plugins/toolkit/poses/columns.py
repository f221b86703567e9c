"""Sorting a tumble's channels into the sensor's and those that describe each position."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, DataError, Dataset, Recording, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunkwise
from proofmass_plugins.toolkit.sensors.channels import EXTRA, SENSOR, candidates
from proofmass_plugins.toolkit.sensors.choosing import first_guess, measured_in, named_like, require
from proofmass_plugins.toolkit.sensors.loading import (
    load_uncertainties,
    with_channels,
    with_stated_unit,
)
from proofmass_plugins.toolkit.streams import Block

POSITION = "<position>"
_GUESSES = {
    "angle": (r"angle|theta|^deg|θ", "rad"),
    "about": (r"^about|^(rotation|tumble)?[ _]?axis$|^mounting$", None),
    "temperature": (r"temp", "K"),
}
_REPEATED = 3  # rows with one angle that make a log rather than a table
_HELD = 20  # samples with one value that make any column a label
_MOST_ROWS = 5000  # a longer file is a log, not a table of means
# In a table the angle changes in most rows; in a log, only while the stage moves. A change counts
# if it is over a share of the range, which an encoder's noise is not.
_CHANGING_ROWS, _LEAST_CHANGE = 0.4, 1e-3
_SWEEP_KELVIN = 0.5  # a temperature that usually changes more between rows is not being sampled
_JUMP_KELVIN, _JUMP_CHANGES = 1.0, 8  # a jump exceeds both: this, and as many median changes
_PASSING = 20  # a run this many times shorter than usual is the stage passing through an angle
_HOTTEST_CELSIUS = 200  # a higher number is more likely in kelvin


def find_column(recording: Recording, what: str, given: Any) -> str | None:
    """Name the column that holds the angle, the axis or the temperature, if one does."""
    if given is not None:
        channel = recording.find(given) if isinstance(given, str) else None
        return channel.name if channel else None
    pattern, unit = _GUESSES[what]
    free = [c for c in recording.channels if c.role != SENSOR and not c.name.endswith("_u")]
    found = first_guess(free, named_like(pattern), measured_in(*filter(None, [unit])))
    if len(found) > 1 and what == "angle":
        require(found, recording, what, what)
    return found[0].name if found else None


def sensor_recordings(
    data: Dataset,
    others: Sequence[str],
    channels: Sequence[str] | None,
    unit: str | None,
    ctx: Context,
) -> Dataset:
    """Give the sensor's channels their role and unit. ``others`` are not the sensor's."""
    marked = []
    for recording in data:
        extras = [replace(recording.channel(name), role=EXTRA) for name in others]
        recording = with_channels(recording, list(dict.fromkeys(extras)))
        sensor = [recording.channel(key) for key in channels or ()] or candidates(recording)
        stated = [replace(with_stated_unit(recording, c, unit, ctx), role=SENSOR) for c in sensor]
        marked.append(with_channels(recording, stated))
    return Dataset(marked)


def layout(data: Dataset, angle: str, temperature: str | None) -> str:
    """Tell a "table" of means from a "labelled" log and from a log with a "measured" angle."""
    longest = max(data, key=lambda recording: recording.samples)
    values = longest[angle]
    short, finite = len(values) <= _MOST_ROWS, values[np.isfinite(values)]
    if len(finite) < 2:
        return "table"
    if _usual_run(values) >= _REPEATED:
        # One angle taken through all temperatures repeats too, but is not a log.
        swept = temperature and np.nanmedian(np.abs(np.diff(longest[temperature]))) > _SWEEP_KELVIN
        return "table" if short and swept else "labelled"
    steps = np.abs(np.diff(finite))
    jumps = len(values) < _HELD or np.mean(steps > _LEAST_CHANGE * np.ptp(finite)) > _CHANGING_ROWS
    still = len(data) > 1 and np.ptp(finite) < 1 and len(values) >= _HELD
    return "table" if short and jumps and not still else "measured"


def _usual_run(label: NDArray[Any]) -> float:
    """Give the length of the run that the median sample lies in. Missing values form no run."""
    return _median_run(np.diff(_edges(label[1:] != label[:-1])))


def _edges(changes: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Give the first sample of each run and the end of the last, from where neighbours differ."""
    return np.flatnonzero(np.r_[True, changes, True])


def _median_run(lengths: NDArray[np.intp]) -> float:
    """Give the length of the run that the median sample lies in."""
    distinct, runs = np.unique(lengths, return_counts=True)
    if not len(samples := np.cumsum(distinct * runs)):
        return np.nan
    middle = [(samples[-1] - 1) // 2, samples[-1] // 2]
    return float(distinct[np.searchsorted(samples, middle, "right")].mean())


def _held_runs(recording: Recording, labels: Mapping[str, str]) -> tuple[NDArray[np.intp], Array]:
    """Give the edges of the runs in which no label changes, and each position's number or NaN."""
    fewest = min(_usual_run(recording[labels["angle"]]), _HELD)
    changes, known = np.zeros(recording.samples - 1, bool), np.ones(recording.samples, bool)
    for what, name in labels.items():
        values = recording[name]
        if _usual_run(values) >= fewest:
            there = values == values
            changes |= (values[1:] != values[:-1]) & (there[1:] | there[:-1])
            known &= there
        if what == "temperature":  # a measured one is not a label, but its jumps end a position
            steps = chunkwise(
                lambda t: np.nan_to_num(np.abs(np.diff(t, prepend=np.nan))), values, 1
            )
            changes |= steps[1:] > max(_JUMP_KELVIN, _JUMP_CHANGES * np.median(steps))
    edges = _edges(changes)
    lengths, known = np.diff(edges), known[edges[:-1]]
    held = known & (lengths > _median_run(lengths[known]) / _PASSING)
    return edges, np.where(held, np.arange(len(lengths)), np.nan)


def with_positions(recording: Recording, labels: Mapping[str, str]) -> Recording:
    """Add the channel `POSITION`, which numbers the held positions and is empty between them."""
    edges, numbers = _held_runs(recording, labels)

    def source(names: Sequence[str]) -> Iterator[Block]:
        others, done = [name for name in names if name != POSITION] or [labels["angle"]], 0
        for block in recording.blocks(others):
            start, done = done, done + len(block[others[0]])
            if POSITION in names:
                runs = np.searchsorted(edges, np.arange(start, done), "right") - 1
                block = {**block, POSITION: numbers[runs]}
            yield block

    return recording.replace(
        channels=[*recording.channels, Channel(POSITION, role=EXTRA)],
        source=source,
        length=recording.samples,
    )


def stated_u(recording: Recording, channel: Channel) -> Array:
    """Give the standard uncertainties stated for a channel, in its unit, or zeros."""
    return np.nan_to_num(load_uncertainties(recording, [channel], channel.unit)[:, 0])


def celsius(values: Array, unit: str | None, ctx: Context) -> Array:
    """Convert temperatures. Those without a unit are taken as °C, with a warning."""
    if unit is None and np.nanmax(values) > _HOTTEST_CELSIUS:
        raise DataError(
            f"the temperatures reach {np.nanmax(values):.4g} and have no unit",
            "state it with --set temperature_unit=K, or degC",
        )
    if unit is None:
        ctx.warn(
            "unit_assumed",
            "the temperatures have no unit, and were taken as °C; state `temperature_unit` to "
            "confirm",
        )
    return units.convert(values, unit or "degC", "degC")
