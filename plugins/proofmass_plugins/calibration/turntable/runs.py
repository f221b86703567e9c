"""Splitting a dataset into runs of the table, and each run into stretches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from proofmass import Axis, Context, DataError, Dataset, Plot, Recording, Series
from proofmass_plugins.calibration.turntable import commanded
from proofmass_plugins.calibration.turntable.mountings import first_few
from proofmass_plugins.calibration.turntable.speed import (
    Speed,
    measured_speed,
    reference_channel,
    reference_for,
)
from proofmass_plugins.calibration.turntable.stretches import StretchMeans, plateau, ramp_pieces
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import start_offset
from proofmass_plugins.toolkit.detection.converter import FINE_STEP, lsbs
from proofmass_plugins.toolkit.detection.plateaus import find_plateaus
from proofmass_plugins.toolkit.detection.runs import label_runs
from proofmass_plugins.toolkit.plots import trace_plot
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR, Kind
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.loading import SensorData, find_sensor

RPM = 2 * np.pi / 60
_FEWEST_SAMPLES = 4  # for a plateau's mean to have an uncertainty
_MOST_MEANS = 200  # more rows are samples, whose rate must be stated
# Of the readings' range, tried in turn. A table that holds its speed loosely, or is not level,
# needs a wider band than noise does.
_BANDS = (0.0, 0.01, 0.03)


@dataclass
class TableRun:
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
    stretches: list[StretchMeans] = field(default_factory=list)


def sensor_on_table(dataset: Dataset, gyroscope: bool) -> SensorData:
    """Find one to three channels. A gyroscope's may be named as `gyro_channels` or `channels`."""
    named = gyroscope and any(with_role(recording, GYRO) for recording in dataset)
    kind: Kind = "gyroscope" if gyroscope else "accelerometer"
    return find_sensor(dataset, kind, (1, 2, 3), GYRO if named else SENSOR)


def split_runs(sensor: SensorData, label: str | None) -> Iterator[TableRun]:
    """Give a run for each recording, or for each unbroken stretch of one label."""
    for index, recording in enumerate(sensor.recordings):
        raw, rate = sensor.readings(index), recording.rate
        time = recording.time() if rate else np.arange(len(raw), dtype=float)
        if label is None:
            trial = recording.metadata.get("file", recording.name)
            shared = sum(r.metadata.get("file") == trial for r in sensor.recordings) > 1
            yield TableRun(recording.name if shared else trial, recording, 0, raw, time, rate)
            continue
        for trial, first, last in label_runs(recording[label]):
            if trial:
                yield TableRun(trial, recording, first, raw[first:last], time[first:last], rate)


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
        times = run.time - start_offset(reference, run.recording, ctx)
        run.speed = measured_speed(reference, times, counts_per_rev, sign)
    else:
        speed = sign * scale * reference[name][run.first : run.first + len(run.raw)]
        run.speed = Speed(speed, speed)


def find_stretches(run: TableRun, min_duration: float, ramps: bool) -> None:
    """Average a run's plateaus of measured speed, and its ramps if they are wanted."""
    assert run.speed
    if run.rate is None:
        run.stretches = _rows(run, run.speed.measured)
        return
    spans = find_plateaus(run.speed.smooth, run.rate, min_duration)
    run.stretches = _plateaus(run, run.speed, spans)
    if ramps:
        pieces = ramp_pieces(run.raw, run.speed, run.rate, run.stretches)
        run.stretches = sorted([*run.stretches, *pieces], key=lambda stretch: stretch.start)


def _plateaus(run: TableRun, speed: Speed, spans: Sequence[tuple[int, int]]) -> list[StretchMeans]:
    assert run.rate
    full_range = _widest_range(run.raw)
    lsb = lsbs(run.raw, FINE_STEP * full_range)
    spans = [span for span in spans if span[1] - span[0] >= _FEWEST_SAMPLES]
    return [plateau(run.raw, speed, run.rate, span, full_range, lsb) for span in spans]


def _widest_range(raw: Array) -> float:
    """Give the widest range of a channel."""
    return float(np.nan_to_num(np.fmax.reduce(raw) - np.fmin.reduce(raw)).max())


def _rows(run: TableRun, speeds: Array) -> list[StretchMeans]:
    """Take each row of a table of means as a plateau of unknown noise."""
    if len(speeds) > _MOST_MEANS:
        run.recording.even_rate()  # raises the error that asks for it
    unknown = np.full(run.raw.shape[1], np.nan)
    return [
        StretchMeans(row, row + 1, reading, unknown, speed, 0.0, speed**2, still=float(speed == 0))
        for row, (reading, speed) in enumerate(zip(run.raw, speeds.tolist(), strict=True))
        if np.isfinite([*reading, speed]).all()
    ]


def command(
    runs: Sequence[TableRun], sensor: SensorData, speeds: Array, power: int, min_duration: float
) -> None:
    """Find plateaus in the readings, and give them the commanded speeds, in rad/s."""
    along = [commanded.response(run.raw) for run in runs]
    full_range = _widest_range(np.concatenate([run.raw for run in runs]))
    first = None
    for band in _BANDS:
        spans = [
            commanded.steady_readings(level, run.rate, min_duration, band * full_range)
            for run, level in zip(runs, along, strict=True)
        ]
        first = first or spans
        levels = [
            np.array([np.nanmedian(level[start:stop]) for start, stop in found])
            for level, found in zip(along, spans, strict=True)
        ]
        if assigned := commanded.match_speeds(levels, speeds, power) if all(spans) else None:
            break
    if assigned is None:
        spans = first or spans
        counts = [f"{len(found)} in {run.trial}" for run, found in zip(runs, spans, strict=True)]
        raise DataError(
            f"the {len(speeds)} commanded speeds do not match the plateaus in the readings",
            f"plateaus found: {first_few(counts)}",
            "list one speed for each plateau in order, with 0 for a rest; or set `min_duration`",
            plots=[
                trace_plot(run.time, run.raw, sensor.names, sensor.unit, found)
                for run, found in list(zip(runs, spans, strict=True))[:4]
            ],
        )
    for run, found, values in zip(runs, spans, assigned, strict=True):
        speed = np.full(len(run.raw), np.nan)
        for (start, stop), value in zip(found, values, strict=True):
            speed[start:stop] = value
        run.speed = Speed(speed, speed)
        run.stretches = _plateaus(run, run.speed, found) if run.rate else _rows(run, speed)


def run_plots(runs: Sequence[TableRun], sensor: SensorData) -> list[Plot]:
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
