"""Splitting a dataset into runs of the table, each with its speed."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from proofmass import Context, Dataset, Recording
from proofmass_plugins.calibration.turntable.speed import (
    Speed,
    measured_speed,
    reference_channel,
    reference_for,
)
from proofmass_plugins.calibration.turntable.stretches import StretchMeans
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import start_offset
from proofmass_plugins.toolkit.detection import converter
from proofmass_plugins.toolkit.detection.runs import recorded_label_runs
from proofmass_plugins.toolkit.detection.spikes import without_spikes
from proofmass_plugins.toolkit.poses.stretches import require_steady_part
from proofmass_plugins.toolkit.sample_clock import even_times, is_even
from proofmass_plugins.toolkit.sections.numbered import Section
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR, Kind
from proofmass_plugins.toolkit.sensors.checks import check_readings
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.loading import SensorData, find_sensor
from proofmass_plugins.toolkit.uncertainty.history import History

RPM = 2 * np.pi / 60


@dataclass
class TableRun:
    """The samples of one file, or of one label in it. Without ``rate``, each row is a mean.

    ``trial`` is the file's name or the label, and ``first`` its first sample in the recording.
    ``sections`` are its plateaus, excluded ones too, and ``stretches`` the means of the others.
    ``lsb`` is each channel's converter step, and ``spikes`` counts those that were bridged.
    ``even_stamps`` is the `clock` of all samples, if it does not follow from the rate.
    """

    trial: str
    recording: Recording
    first: int
    raw: Array
    timeline: Timeline
    rate: float | None
    lsb: Array
    spikes: int = 0
    even_stamps: Array | None = None
    speed: Speed | None = None
    sections: list[Section] = field(default_factory=list)
    stretches: list[StretchMeans] = field(default_factory=list)

    def span(self, section: Section) -> slice:
        """Give a section's samples within the run."""
        return slice(section.start - self.first, section.stop - self.first)

    def section_of(self, stretch: StretchMeans) -> Section:
        """Give a stretch's section, with the times of the samples that were averaged."""
        start, stop = self.first + stretch.start, self.first + stretch.stop
        times = self.timeline.seconds(start), self.timeline.seconds(stop)
        at = bisect_left(self.sections, stretch.number, key=lambda section: section.number)
        for section in self.sections[at : at + 1]:
            if section.number == stretch.number:
                return replace(section, start=start, stop=stop, start_s=times[0], stop_s=times[1])
        return Section(0, "", 0, "", start, stop, *times, ((start, stop),), False)

    def describe(self, stretch: StretchMeans) -> str:
        """Name a plateau for a message."""
        return self.section_of(stretch).describe("plateau")

    def clock(self, start: int, stop: int) -> Array:
        """Give when some samples were taken, without the jitter of their stamps."""
        if self.even_stamps is not None:
            return self.even_stamps[start:stop]
        samples = np.arange(self.first + start, self.first + stop, dtype=float)
        if self.rate:
            samples /= self.rate
            samples += self.recording.timebase.t0
        return samples


def sensor_on_table(dataset: Dataset, gyroscope: bool) -> SensorData:
    """Find one to three channels. A gyroscope's may be named as `gyro_channels` or `channels`."""
    named = gyroscope and any(with_role(recording, GYRO) for recording in dataset)
    kind: Kind = "gyroscope" if gyroscope else "accelerometer"
    return find_sensor(dataset, kind, (1, 2, 3), GYRO if named else SENSOR)


def split_runs(
    sensor: SensorData, label: str | None, ctx: Context, full_range: float = 0.0
) -> Iterator[TableRun]:
    """Give a run for each recording, or for each unbroken stretch of one label.

    The converter's step is a small part of ``full_range``, or of the readings' if that is wider.
    """
    readings = [sensor.readings(index, "F") for index in range(len(sensor.recordings))]
    lsb = _converter_steps(readings, converter.FINE_STEP * max(full_range, widest_range(*readings)))
    for index, (recording, raw) in enumerate(zip(sensor.recordings, readings, strict=True)):
        require_steady_part(recording)
        check_readings(raw, sensor.channels[index], recording, ctx)
        rate, timeline = recording.rate, Timeline(recording)
        stamps = _uneven_stamps(recording)
        for trial, first, last in _trials(recording, len(raw), sensor, label):
            own, spikes = without_spikes(raw[first:last], lsb) if rate else (raw[first:last], 0)
            times = None if stamps is None else even_times(stamps[first:last])
            yield TableRun(trial, recording, first, own, timeline, rate, lsb, spikes, times)


def _uneven_stamps(recording: Recording) -> Array | None:
    """Give the samples' times, unless they follow from the rate."""
    if not (recording.rate and recording.timebase.stamped):
        return None
    stamps = recording.time()
    return None if is_even(stamps, 1 / recording.rate) else stamps


def _converter_steps(readings: Sequence[Array], largest: float) -> Array:
    steps, moves = [], []
    for parts in zip(*(raw.T for raw in readings), strict=True):
        column = np.concatenate(parts) if len(parts) > 1 else parts[0]
        steps.append(converter.lsb(column, largest))
        moves.append(np.any(column[1:] > column[:-1]) or np.any(column[1:] < column[:-1]))
    # A channel that never leaves its code shows no step, but has that of the others.
    return np.where(moves, steps, max(steps))


def _trials(
    recording: Recording, samples: int, sensor: SensorData, label: str | None
) -> list[tuple[str, int, int]]:
    if label is not None:
        return [trial for trial in recorded_label_runs(recording, [label]) if trial[0]]
    file = recording.metadata.get("file", recording.name)
    shared = sum(r.metadata.get("file") == file for r in sensor.recordings) > 1
    return [(recording.name if shared else file, 0, samples)]


def widest_range(*parts: Array) -> float:
    """Give the widest range of a channel, over readings of shape (samples, channels)."""
    high, low = (
        np.array([[extreme.reduce(column, initial=np.nan) for column in p.T] for p in parts])
        for extreme in (np.fmax, np.fmin)
    )
    return float(np.nan_to_num(np.fmax.reduce(high) - np.fmin.reduce(low)).max())


def warn_of_spikes(runs: Sequence[TableRun], ctx: Context) -> None:
    """Warn once of the spikes in all runs."""
    if count := sum(run.spikes + sum(s.spikes for s in run.stretches) for run in runs):
        ctx.warn(
            "spikes",
            f"{count:,} lone samples are spikes, and were left out of the means; check the wiring "
            "and the bus",
        )


def history_of(stretches: Sequence[tuple[TableRun, StretchMeans]], sensor: SensorData) -> History:
    """Say when each stretch was taken, and how its readings changed meanwhile."""
    spans = [
        (sensor.recordings.index(run.recording), run.first + s.start, run.first + s.stop)
        for run, s in stretches
    ]
    width = len(sensor.names)
    change = [np.broadcast_to(s.change, width) for _, s in stretches]
    change_u = [np.broadcast_to(s.change_u, width) for _, s in stretches]
    return History.of(sensor.recordings, spans, change, change_u)


def measure(
    runs: Sequence[TableRun],
    sensor: SensorData,
    dataset: Dataset,
    counts_per_rev: float | None,
    sign: float,
    ctx: Context,
    with_angle: bool = False,
) -> None:
    """Give each run the speed that its encoder or speed channel shows, and perhaps the angle."""
    by_recording = [(key, list(own)) for key, own in groupby(runs, lambda run: run.recording)]
    for recording, own in ctx.progress(by_recording):
        reference = reference_for(recording, sensor.recordings, dataset)
        speed = _speed_of(own[0], reference, counts_per_rev, sign, with_angle, ctx)
        for run in own:
            run.speed = speed.take(slice(run.first, run.first + len(run.raw)))


def _speed_of(
    run: TableRun,
    reference: Recording,
    counts_per_rev: float | None,
    sign: float,
    with_angle: bool,
    ctx: Context,
) -> Speed:
    """Give the speed at every sample of the recording that holds a run."""
    recording = run.recording
    name, scale, is_angle = reference_channel(reference, counts_per_rev)
    if not (recording.rate or is_angle) and reference is recording:
        speed = sign * scale * reference[name]
        return Speed(speed, speed)
    if not recording.rate:
        recording.even_rate()  # raises the error that asks for it
    offset = start_offset(reference, recording, ctx)
    times = None if reference is recording else recording.time() - offset
    clock = run.even_stamps if len(run.raw) == recording.samples else None
    return measured_speed(reference, times, counts_per_rev, sign, with_angle, clock)
