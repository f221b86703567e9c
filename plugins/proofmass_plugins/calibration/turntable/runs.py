"""Splitting a dataset into runs of the table, each with its speed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from proofmass import Axis, Context, Dataset, Plot, Recording, Series
from proofmass_plugins.calibration.turntable.speed import (
    Speed,
    measured_speed,
    reference_channel,
    reference_for,
)
from proofmass_plugins.calibration.turntable.stretches import StretchMeans
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import start_offset
from proofmass_plugins.toolkit.detection.converter import FINE_STEP, lsbs
from proofmass_plugins.toolkit.detection.runs import label_runs
from proofmass_plugins.toolkit.detection.spikes import without_spikes
from proofmass_plugins.toolkit.poses.stretches import require_steady_part
from proofmass_plugins.toolkit.sample_clock import even_times
from proofmass_plugins.toolkit.sections.numbered import Section, section_spans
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
    """

    trial: str
    recording: Recording
    first: int
    raw: Array
    time: Array
    rate: float | None
    lsb: Array
    spikes: int = 0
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
        for section in self.sections:
            if section.number == stretch.number:
                return replace(section, start=start, stop=stop, start_s=times[0], stop_s=times[1])
        return Section(0, "", 0, "", start, stop, *times, ((start, stop),), False)

    def describe(self, stretch: StretchMeans) -> str:
        """Name a plateau for a message."""
        return self.section_of(stretch).describe("plateau")

    @cached_property
    def clock(self) -> Array:
        """When the samples were taken, without the jitter of their stamps."""
        return even_times(self.time) if self.recording.timebase.stamped else self.time

    @cached_property
    def timeline(self) -> Timeline:
        """The times of the recording's samples."""
        return Timeline(self.recording)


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
    readings = [sensor.readings(index) for index in range(len(sensor.recordings))]
    every = np.concatenate(readings)
    lsb = lsbs(every, FINE_STEP * max(full_range, widest_range(every)))
    # A channel that never leaves its code shows no step, but has that of the others.
    lsb = np.where(np.any(np.abs(np.diff(every, axis=0)) > 0, axis=0), lsb, lsb.max())
    for index, (recording, raw) in enumerate(zip(sensor.recordings, readings, strict=True)):
        require_steady_part(recording)
        check_readings(raw, sensor.channels[index], recording, ctx)
        rate = recording.rate
        time = recording.time() if rate else np.arange(len(raw), dtype=float)
        for trial, first, last in _trials(recording, len(raw), sensor, label):
            own, spikes = without_spikes(raw[first:last], lsb) if rate else (raw[first:last], 0)
            yield TableRun(trial, recording, first, own, time[first:last], rate, lsb, spikes)


def _trials(
    recording: Recording, samples: int, sensor: SensorData, label: str | None
) -> list[tuple[str, int, int]]:
    if label is not None:
        return [trial for trial in label_runs(recording[label]) if trial[0]]
    file = recording.metadata.get("file", recording.name)
    shared = sum(r.metadata.get("file") == file for r in sensor.recordings) > 1
    return [(recording.name if shared else file, 0, samples)]


def widest_range(raw: Array) -> float:
    """Give the widest range of a channel."""
    high, low = (extreme.reduce(raw, initial=np.nan) for extreme in (np.fmax, np.fmin))
    return float(np.nan_to_num(high - low).max())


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
    run: TableRun,
    sensor: SensorData,
    dataset: Dataset,
    counts_per_rev: float | None,
    sign: float,
    ctx: Context,
) -> None:
    """Give a run the speed that its encoder or speed channel shows."""
    reference = reference_for(run.recording, sensor.recordings, dataset)
    name, scale, is_angle = reference_channel(reference, counts_per_rev)
    if run.rate or is_angle or reference is not run.recording:
        run.rate = run.rate or run.recording.even_rate()
        rows = slice(run.first, run.first + len(run.raw))
        times = run.time - start_offset(reference, run.recording, ctx)
        at = rows if reference is run.recording else times
        run.speed = measured_speed(reference, at, counts_per_rev, sign)
    else:
        speed = sign * scale * reference[name][run.first : run.first + len(run.raw)]
        run.speed = Speed(speed, speed)


def run_plots(runs: Sequence[TableRun], sensor: SensorData) -> list[Plot]:
    """Plot the speed, if known, and the readings of all runs, with their numbered plateaus."""
    times, axis = _plot_times(runs)
    shaded: dict[str, list[tuple[Section, Array]]] = {}
    for run, time in zip(runs, times, strict=True):
        kinds = [(run.section_of(s), "disturbed" if s.flag else "used") for s in run.stretches]
        averaged = {section.number for section, _ in kinds}
        kinds += [
            (section, "found" if section.pieces else "excluded")
            for section in run.sections
            if section.number not in averaged
        ]
        for section, kind in kinds:
            if len(own := time[run.span(section)]):
                shaded.setdefault(kind if section.number else "ramp", []).append(
                    (section, own[[0, -1]])
                )
    spans = []
    for kind, pairs in shaded.items():
        ends = np.array([ends for _, ends in pairs])
        numbered = section_spans([section for section, _ in pairs], ends, kind)
        spans.append(
            Series(ends[:, 0], ends[:, 1], "used ramps", "spans") if kind == "ramp" else numbered
        )
    time, raw = np.concatenate(times), np.concatenate([run.raw for run in runs])
    traces = [Series(time, column, name) for name, column in zip(sensor.names, raw.T, strict=True)]
    caption = "Only the stretches shaded as used go into the fit."
    plots = [Plot("Raw traces", axis, Axis("reading", sensor.unit), [*traces, *spans], caption)]
    if not all(run.speed for run in runs):
        return plots
    speed = Series(time, np.concatenate([run.speed.smooth for run in runs if run.speed]) / RPM)
    return [Plot("Table speed", axis, Axis("speed", "rpm"), [speed, *spans], caption), *plots]


def _plot_times(runs: Sequence[TableRun]) -> tuple[list[Array], Axis]:
    """Give the times of one recording as `sections` counts them, and put several end to end."""
    if all(run.rate and run.recording is runs[0].recording for run in runs):
        return [run.time - runs[0].timeline.zero for run in runs], Axis("time", "s")
    own = [np.fmax.accumulate(run.time) - run.time[:1] for run in runs]
    lengths = [t.max(initial=0) + 1 / (run.rate or 1) for t, run in zip(own, runs, strict=True)]
    starts = np.cumsum([0, *lengths])
    times = [start + time for time, start in zip(own, starts, strict=False)]
    return times, Axis("time, with the runs end to end", "s")
