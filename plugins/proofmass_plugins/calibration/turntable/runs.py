"""Splitting a dataset into runs of the table, and each run into stretches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from proofmass import Axis, Channel, DataError, Dataset, Plot, Recording, Series, units
from proofmass_plugins.calibration.turntable import commanded
from proofmass_plugins.calibration.turntable.speed import (
    Speed,
    measured_speed,
    reference_channel,
    reference_for,
)
from proofmass_plugins.calibration.turntable.stretches import (
    Stretch,
    converter_steps,
    plateau,
    ramp_pieces,
)
from proofmass_plugins.toolkit.detection.plateaus import find_plateaus
from proofmass_plugins.toolkit.plots import trace_plot
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR, Kind, find_channels, holding
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.loading import common_unit

Array = NDArray[np.float64]
RPM = 2 * np.pi / 60
_FEWEST_SAMPLES = 4


@dataclass
class Run:
    """The samples of one file, or of one label in it. Without ``rate``, each row is a mean.

    ``trial`` is the file's name or the label, and ``first`` its first sample in the recording.
    """

    trial: str
    recording: Recording
    first: int
    raw: Array
    time: Array
    rate: float | None
    speed: Speed | None = None
    stretches: list[Stretch] = field(default_factory=list)


@dataclass(frozen=True)
class Sensor:
    """The recordings that hold a sensor, its channels in each, and the unit that they share."""

    recordings: list[Recording]
    channels: list[list[Channel]]
    unit: str | None

    @classmethod
    def find(cls, dataset: Dataset, kind: Kind) -> "Sensor":
        """Find one to three channels, the same number in every recording."""
        named = kind == "gyroscope" and any(with_role(recording, GYRO) for recording in dataset)
        role = GYRO if named else SENSOR
        recordings = holding(dataset, kind, role)
        count = len(find_channels(recordings[0], kind, (1, 2, 3), role))
        channels = [find_channels(recording, kind, (count,), role) for recording in recordings]
        return cls(recordings, channels, common_unit([c for group in channels for c in group]))

    @property
    def names(self) -> list[str]:
        """The channels' names in the first recording."""
        return [channel.name for channel in self.channels[0]]

    def readings(self, index: int) -> Array:
        """Load one recording's channels, shape (samples, channels)."""
        channels = self.channels[index]
        scales = [units.factor(c.unit, self.unit) if self.unit else 1.0 for c in channels]
        raw = self.recordings[index].array([c.name for c in channels]) * scales
        return np.where(np.isfinite(raw), raw, np.nan)


def split_runs(sensor: Sensor, label: str | None) -> Iterator[Run]:
    """Give a run for each recording, or for each unbroken stretch of one label."""
    for index, recording in enumerate(sensor.recordings):
        raw, rate = sensor.readings(index), recording.rate
        time = recording.time() if rate else np.arange(len(raw), dtype=float)
        if label is None:
            trial = recording.metadata.get("file", recording.name)
            shared = sum(r.metadata.get("file") == trial for r in sensor.recordings) > 1
            yield Run(recording.name if shared else trial, recording, 0, raw, time, rate)
            continue
        labels = recording[label]
        if labels.dtype.kind != "U":
            labels = np.where(np.isnan(labels), "", np.char.mod("%g", labels))
        edges = np.r_[0, np.flatnonzero(labels[1:] != labels[:-1]) + 1, len(labels)]
        for first, last in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
            if last > first and (trial := str(labels[first]).strip()):
                yield Run(trial, recording, first, raw[first:last], time[first:last], rate)


def measure(
    run: Run, sensor: Sensor, dataset: Dataset, counts_per_rev: float | None, sign: float
) -> None:
    """Give a run the speed that its encoder or speed channel shows."""
    holder = reference_for(run.recording, sensor.recordings, dataset)
    name, scale, is_angle = reference_channel(holder, counts_per_rev)
    if run.rate or is_angle or holder is not run.recording:
        run.rate = run.rate or run.recording.even_rate()
        run.speed = measured_speed(holder, run.time, counts_per_rev, sign)
    else:
        speed = sign * scale * holder[name][run.first : run.first + len(run.raw)]
        run.speed = Speed(speed, speed)


def find_stretches(run: Run, min_duration: float, ramps: bool) -> None:
    """Average a run's plateaus of measured speed, and its ramps if they are wanted."""
    assert run.speed
    if run.rate is None:
        run.stretches = _rows(run, run.speed.exact)
        return
    spans = find_plateaus(run.speed.smooth, run.rate, min_duration)
    run.stretches = _plateaus(run, run.speed, spans)
    if ramps:
        pieces = ramp_pieces(run.raw, run.speed, run.rate, run.stretches)
        run.stretches = sorted([*run.stretches, *pieces], key=lambda stretch: stretch.start)


def _plateaus(run: Run, speed: Speed, spans: Sequence[tuple[int, int]]) -> list[Stretch]:
    assert run.rate
    reach = _reach(run.raw)
    quantum = converter_steps(run.raw, reach)
    spans = [span for span in spans if span[1] - span[0] >= _FEWEST_SAMPLES]
    return [plateau(run.raw, speed, run.rate, span, reach, quantum) for span in spans]


def _reach(raw: Array) -> float:
    """Give the widest range of a channel."""
    return float(np.nan_to_num(np.fmax.reduce(raw) - np.fmin.reduce(raw)).max())


def _rows(run: Run, speeds: Array) -> list[Stretch]:
    """Take each row of a table of means as a plateau of unknown noise."""
    if len(speeds) > 200:
        run.recording.even_rate()  # so many rows are samples, whose rate must be stated
    unknown = np.full(run.raw.shape[1], np.nan)
    return [
        Stretch(row, row + 1, reading, unknown, speed, 0.0, speed**2, still=float(speed == 0))
        for row, (reading, speed) in enumerate(zip(run.raw, speeds.tolist(), strict=True))
        if np.isfinite([*reading, speed]).all()
    ]


def command(
    runs: Sequence[Run], sensor: Sensor, speeds: Array, power: int, min_duration: float
) -> None:
    """Find plateaus in the readings, and give them the commanded speeds, in rad/s."""
    along = [commanded.response(run.raw) for run in runs]
    reach = _reach(np.concatenate([run.raw for run in runs]))
    # A table that holds its speed loosely, or is not level, needs a wider band than noise does.
    first = None
    for tolerance in (0.0, 0.01 * reach, 0.03 * reach):
        spans = [
            commanded.steady_readings(level, run.rate, min_duration, tolerance)
            for run, level in zip(runs, along, strict=True)
        ]
        first = first or spans
        levels = [
            np.array([np.nanmedian(level[start:stop]) for start, stop in found])
            for level, found in zip(along, spans, strict=True)
        ]
        if dealt := commanded.match_speeds(levels, speeds, power) if all(spans) else None:
            break
    if dealt is None:
        spans = first or spans
        counts = [f"{len(found)} in {run.trial}" for run, found in zip(runs, spans, strict=True)]
        raise DataError(
            f"the {len(speeds)} commanded speeds do not match the plateaus in the readings",
            f"plateaus found: {', '.join(counts[:12])}{', ...' * (len(counts) > 12)}",
            "list one speed for each plateau in order, with 0 for a rest; or set `min_duration`",
            plots=[
                trace_plot(run.time, run.raw, sensor.names, sensor.unit, found)
                for run, found in list(zip(runs, spans, strict=True))[:4]
            ],
        )
    for run, found, values in zip(runs, spans, dealt, strict=True):
        speed = np.full(len(run.raw), np.nan)
        for (start, stop), value in zip(found, values, strict=True):
            speed[start:stop] = value
        run.speed = Speed(speed, speed)
        run.stretches = _plateaus(run, run.speed, found) if run.rate else _rows(run, speed)


def run_plots(runs: Sequence[Run], sensor: Sensor) -> list[Plot]:
    """Plot the speed and the readings of all runs, end to end, with the stretches used."""
    lengths = [len(run.raw) / (run.rate or 1) for run in runs]
    times = [
        start + np.arange(len(run.raw)) / (run.rate or 1)
        for run, start in zip(runs, np.cumsum([0, *lengths]), strict=False)
    ]
    spans = []
    for label, flagged in (("used", False), ("disturbed", True)):
        ends = [
            (time[s.start], time[s.stop - 1])
            for run, time in zip(runs, times, strict=True)
            for s in run.stretches
            if bool(s.flag) == flagged
        ]
        if ends:
            starts, stops = np.array(ends).T
            spans.append(Series(starts, stops, label, "spans"))
    time, axis = np.concatenate(times), Axis("time, with the runs end to end", "s")
    speed = np.concatenate([run.speed.smooth for run in runs if run.speed]) / RPM
    raw = np.concatenate([run.raw for run in runs])
    traces = [Series(time, column, name) for name, column in zip(sensor.names, raw.T, strict=True)]
    caption = "Only the stretches shaded as used go into the fit."
    return [
        Plot("Table speed", axis, Axis("speed", "rpm"), [Series(time, speed), *spans], caption),
        Plot("Raw traces", axis, Axis("reading", sensor.unit), [*traces, *spans], caption),
    ]
