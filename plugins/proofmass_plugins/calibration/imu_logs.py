"""Logs of an accelerometer and a gyroscope on one time base, for the gyroscope methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass import Context, Dataset, Estimate, Plot, Recording, Series, Table
from proofmass_plugins.calibration.pose_tables import Span
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsbs
from proofmass_plugins.toolkit.detection.spikes import without_spikes
from proofmass_plugins.toolkit.plots import sections_plot
from proofmass_plugins.toolkit.sections.numbered import Section, section_maker
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.channels import GYRO, find_channels
from proofmass_plugins.toolkit.sensors.checks import check_readings
from proofmass_plugins.toolkit.sensors.loading import common_unit, load

_PAUSE_INTERVALS = 20  # a longer step is a pause, not the jitter of time stamps


@dataclass(frozen=True)
class ImuLog:
    """A paired recording's readings, each of shape (n, 3), and the time of each in seconds.

    The gyroscope's ``spikes`` are bridged, and ``gyro_lsb`` holds its converter's steps.
    """

    name: str
    time: Array
    accel: Array
    gyro: Array
    recording: Recording
    gyro_lsb: Array
    spikes: int


def load_logs(data: Dataset, ctx: Context) -> tuple[list[ImuLog], list[str], str | None]:
    """Load what `pair_sensors` gives. Also give the gyroscope's channels and their unit."""
    gyros = [find_channels(recording, "gyroscope", role=GYRO) for recording in data]
    accels = [find_channels(recording) for recording in data]
    gyro_unit = common_unit([channel for triad in gyros for channel in triad])
    unit = common_unit([channel for triad in accels for channel in triad])
    logs = []
    for recording, accel, gyro in zip(data, accels, gyros, strict=True):
        uneven = recording.timebase.uneven and recording.rate
        time = recording.time() if uneven else np.arange(recording.samples) / recording.even_rate()
        force, rates = load(recording, accel, unit), load(recording, gyro, gyro_unit)
        check_readings(rates, gyro, recording, ctx)
        lsb = lsbs(rates)
        rates, spikes = without_spikes(rates, lsb)
        name = recording.metadata.get("file", recording.name)
        logs.append(ImuLog(name, time, force, rates, recording, lsb, spikes))
    names = [channel.metadata.get("own_name", channel.name) for channel in gyros[0]]
    return logs, names, gyro_unit


def mask_excluded(logs: Sequence[ImuLog], poses: Table) -> None:
    """Blank the gyroscope's readings at the times that were excluded from a table of poses."""
    for index, start, stop in poses.metadata.get("excluded", ()):
        logs[index].gyro[start:stop] = np.nan


def section_at(logs: Sequence[ImuLog], span: Span, number: int, label: str = "") -> Section:
    """Give a part of a log as a section, with its times."""
    make = section_maker([log.recording for log in logs], span[0], Stretches())
    return make(number, label, *span[1:], False)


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


def sample_traces(readings: Sequence[Array]) -> list[list[Series]]:
    """Give each log's channels against their sample numbers, for `sections_plot`."""
    return [[Series(np.arange(len(column)), column) for column in own.T] for own in readings]


def gyro_plot(
    logs: Sequence[ImuLog],
    turns: Sequence[Section],
    names: list[str],
    unit: str | None,
    remark: str = "",
) -> Plot:
    """Plot the gyroscope's readings, with the logs end to end and the turns shaded."""
    traces = sample_traces([log.gyro for log in logs])
    plot = sections_plot([log.recording for log in logs], traces, names, unit, turns, "turns used")
    caption = f"Each shaded turn should begin and end at rest, and have no flat top. {remark}"
    return replace(plot, title="Gyroscope traces", caption=caption.strip())
