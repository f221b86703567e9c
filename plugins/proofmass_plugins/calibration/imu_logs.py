"""Logs of an accelerometer and a gyroscope on one time base, for the gyroscope methods."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from proofmass import Context, Dataset, Estimate, Plot, Recording, Series, Table
from proofmass_plugins.calibration.pose_tables import Span, extremes
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsbs
from proofmass_plugins.toolkit.detection.spikes import bridged, spike_rows
from proofmass_plugins.toolkit.plots import sample_traces, sections_plot
from proofmass_plugins.toolkit.poses.layout import finite_rows
from proofmass_plugins.toolkit.sections.numbered import Section, section_maker
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.channels import GYRO, find_channels
from proofmass_plugins.toolkit.sensors.checks import check_readings
from proofmass_plugins.toolkit.sensors.loading import common_unit, load

_PAUSE_INTERVALS = 20  # a longer step is a pause, not the jitter of time stamps


@dataclass(frozen=True)
class ImuLog:
    """A paired recording's readings, each of shape (n, 3).

    The gyroscope's ``spikes`` are bridged, and ``gyro_lsb`` holds its converter's steps.
    ``stamps`` are the samples' times if those are uneven.
    """

    name: str
    stamps: Array | None
    accel: Array
    gyro: Array
    recording: Recording
    gyro_lsb: Array
    spikes: int

    @property
    def samples(self) -> int:
        """How many there are."""
        return len(self.gyro)

    def times(self, start: int, stop: int) -> Array:
        """Give the times of some samples, in seconds."""
        if self.stamps is not None:
            return self.stamps[start:stop]
        return np.arange(start, min(stop, self.samples)) / self.recording.even_rate()

    @cached_property
    def interval(self) -> float:
        """The usual time from one sample to the next."""
        steps = np.diff(self.times(0, 2000))
        usual = (steps >= 0) & (steps <= _PAUSE_INTERVALS * np.median(steps[steps > 0]))
        return float(steps[usual].mean())


def load_logs(data: Dataset, ctx: Context) -> tuple[list[ImuLog], list[str], str | None]:
    """Load what `pair_sensors` gives. Also give the gyroscope's channels and their unit."""
    gyros = [find_channels(recording, "gyroscope", role=GYRO) for recording in data]
    accels = [find_channels(recording) for recording in data]
    gyro_unit = common_unit([channel for triad in gyros for channel in triad])
    unit = common_unit([channel for triad in accels for channel in triad])
    logs = []
    for recording, accel, gyro in zip(data, accels, gyros, strict=True):
        stamps, rates = _uneven_stamps(recording), load(recording, gyro, gyro_unit, "F")
        check_readings(rates, gyro, recording, ctx)
        lsb = lsbs(rates)
        spikes = sum(map(_bridge_spikes, rates.T, lsb))
        force = load(recording, accel, unit, "F")
        name = recording.metadata.get("file", recording.name)
        logs.append(ImuLog(name, stamps, force, rates, recording, lsb, spikes))
    names = [channel.metadata.get("own_name", channel.name) for channel in gyros[0]]
    return logs, names, gyro_unit


def _uneven_stamps(recording: Recording) -> Array | None:
    if recording.timebase.uneven and recording.rate:
        return recording.time()
    recording.even_rate()  # refuses a recording without one
    return None


def _bridge_spikes(column: Array, lsb: float) -> int:
    """Mend a channel in place, and count its spikes."""
    rows = spike_rows(column, lsb)
    column[rows] = bridged(column, rows)
    return len(rows)


def mask_excluded(logs: Sequence[ImuLog], poses: Table) -> None:
    """Blank the gyroscope's readings at the times that were excluded from a table of poses."""
    for index, start, stop in poses.metadata.get("excluded", ()):
        logs[index].gyro[start:stop] = np.nan


def sections_at(logs: Sequence[ImuLog], parts: Iterable[tuple[Span, int, str]]) -> list[Section]:
    """Give parts of the logs, each a span with its number and label, as sections with times."""
    recordings = [log.recording for log in logs]
    makers = [section_maker(recordings, index, Stretches()) for index in range(len(logs))]
    return [makers[span[0]](number, label, *span[1:], False) for span, number, label in parts]


def specific_force(raw: Array, accelerometer: Estimate) -> Array:
    """Calibrate an accelerometer's readings, shape (n, 3)."""
    return (accelerometer["A"].value @ (raw - accelerometer["offset"].value).T).T


def complete_rows(values: Array) -> Array:
    """Keep the complete rows of readings, or one row of zeros if there are none."""
    whole = finite_rows(values)
    return whole if len(whole) else np.zeros((1, values.shape[1]))


@dataclass(frozen=True)
class GyroOutline:
    """What checks and figures need of the gyroscope's logs, so that the samples can be let go.

    ``extremes`` holds each channel's least and greatest reading, and ``rate`` is the first log's.
    """

    recordings: list[Recording]
    names: list[str]
    unit: str | None
    traces: list[list[Series]]
    extremes: list[list[float]]
    rate: float
    spikes: int

    @classmethod
    def of(cls, logs: Sequence[ImuLog], names: list[str], unit: str | None) -> "GyroOutline":
        """Sum up the logs as they are now."""
        recordings, readings = [log.recording for log in logs], [log.gyro for log in logs]
        traces, spikes = list(map(sample_traces, readings)), sum(log.spikes for log in logs)
        return cls(
            recordings, names, unit, traces, extremes(readings), 1 / logs[0].interval, spikes
        )

    def plot(self, turns: Sequence[Section], remark: str = "") -> Plot:
        """Plot the readings, with the logs end to end and the turns shaded."""
        plot = sections_plot(
            self.recordings, self.traces, self.names, self.unit, turns, "turns used"
        )
        caption = f"Each shaded turn should begin and end at rest, and have no flat top. {remark}"
        return replace(plot, title="Gyroscope traces", caption=caption.strip())
