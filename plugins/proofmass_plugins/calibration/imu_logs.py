"""Logs of an accelerometer and a gyroscope on one time base, for the gyroscope methods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proofmass import Axis, Dataset, Estimate, Plot, Series, Table
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sensors.channels import GYRO, find_channels
from proofmass_plugins.toolkit.sensors.loading import common_unit, load

Span = tuple[int, int, int]  # the log's index, and the start and stop sample
_PAUSE_INTERVALS = 20  # a longer step is a pause, not the jitter of time stamps


@dataclass(frozen=True)
class ImuLog:
    """A paired recording's readings, each of shape (n, 3), and the time of each in seconds."""

    name: str
    time: Array
    accel: Array
    gyro: Array


def load_logs(data: Dataset) -> tuple[list[ImuLog], list[str], str | None]:
    """Load what `pair_sensors` gives. Also give the gyroscope's channels and their unit."""
    gyros = [find_channels(recording, "gyroscope", role=GYRO) for recording in data]
    accels = [find_channels(recording) for recording in data]
    gyro_unit = common_unit([channel for triad in gyros for channel in triad])
    unit = common_unit([channel for triad in accels for channel in triad])
    logs = []
    for recording, accel, gyro in zip(data, accels, gyros, strict=True):
        uneven = recording.timebase.uneven and recording.rate
        time = recording.time() if uneven else np.arange(recording.samples) / recording.even_rate()
        readings = load(recording, accel, unit), load(recording, gyro, gyro_unit)
        logs.append(ImuLog(recording.metadata.get("file", recording.name), time, *readings))
    names = [channel.metadata.get("own_name", channel.name) for channel in gyros[0]]
    return logs, names, gyro_unit


def spans_of(poses: Table) -> list[Span]:
    """Give where each pose of a table lies in the dataset."""
    rows = poses.array(["recording", "first_sample", "samples"]).astype(int).tolist()
    return [(log - 1, first - 1, first - 1 + count) for log, first, count in rows]


def specific_force(raw: Array, accelerometer: Estimate) -> Array:
    """Calibrate an accelerometer's readings, shape (n, 3)."""
    return (raw - accelerometer["offset"].value) @ accelerometer["A"].value.T


def complete_rows(values: Array) -> Array:
    """Keep the complete rows of readings, or one row of zeros if there are none."""
    whole = values[np.isfinite(values).all(axis=1)]
    return whole if len(whole) else np.zeros((1, values.shape[1]))


def sample_interval(log: ImuLog) -> float:
    """Give a log's usual time from one sample to the next."""
    steps = np.diff(log.time[:2000])
    return float(
        steps[(steps >= 0) & (steps <= _PAUSE_INTERVALS * np.median(steps[steps > 0]))].mean()
    )


def gyro_plot(
    logs: Sequence[ImuLog], turns: Sequence[Span], names: list[str], unit: str | None
) -> Plot:
    """Plot the gyroscope's readings, with the logs end to end and the turns shaded."""
    times = [log.time - log.time[0] for log in logs]
    starts = np.cumsum([0, *(time[-1] for time in times)])
    time = np.concatenate([start + time for start, time in zip(starts, times, strict=False)])
    values = np.concatenate([log.gyro for log in logs])
    spans = np.reshape([starts[log] + times[log][[a, b - 1]] for log, a, b in turns], (-1, 2))
    traces = [Series(time, column, name) for name, column in zip(names, values.T, strict=True)]
    return Plot(
        "Gyroscope traces",
        Axis("time", "s"),
        Axis("reading", unit),
        [*traces, Series(spans[:, 0], spans[:, 1], "turns used", "spans")],
        "Each shaded turn should begin and end at rest, and have no flat top.",
    )
