"""The still stretches of a dataset, however they were recorded."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import groupby, pairwise
from operator import attrgetter

import numpy as np

from proofmass import Channel, Context, DataError, Dataset, Plot, Recording, Series
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.plots import histogram_plot, sample_traces, sections_plot
from proofmass_plugins.toolkit.poses.layout import MIN_DURATION, Layout, Place, extent_of
from proofmass_plugins.toolkit.poses.measuring import (
    KEPT_SAMPLES,
    Stretch,
    measure,
    source_of,
    with_rounding,
)
from proofmass_plugins.toolkit.poses.pose_faults import (
    FEWEST_LEVELS,
    is_only_noisier,
    usual_wander,
)
from proofmass_plugins.toolkit.sections.numbered import (
    Found,
    Section,
    counted,
    listing,
    number_sections,
    without_excluded,
)
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.sensors.channels import Kind
from proofmass_plugins.toolkit.sensors.checks import check_readings, note_unused
from proofmass_plugins.toolkit.sensors.loading import SensorData, find_sensor, load_uncertainties
from proofmass_plugins.toolkit.uncertainty.history import History

_MOVING = 4.0  # a stretch this many times noisier than the others may be moving
_STILL = 2e-3  # of the poses' radius, or about 0.1°: a stretch that varies less is not moving
_SHARED_SAMPLES = 1  # two sections may share the sample at their boundary
_HISTOGRAM_SAMPLES = 500_000  # of all stretches together: more would not change the figure
_HELD_SAMPLES = 1_000_000  # files with no more in all are loaded once, and stay in memory
_NONE_STATED = Stretches()


@dataclass(frozen=True)
class FoundPoses:
    """The stretches that count, all ``sections`` with the excluded ones, and the traces.

    ``what`` is the word for a section in messages: "rest", "row" or "pose". ``sources`` holds
    that of each section, as a `Stretch` has it.
    """

    channels: list[str]
    unit: str | None
    recordings: list[Recording]
    stretches: list[Stretch]
    traces: list[list[Series]]
    sections: list[Section]
    what: str = "pose"
    sources: Sequence[str] = ()

    def plot(self, used: Sequence[Stretch]) -> Plot:
        """Plot the recordings end to end, shading and numbering the stretches that are used."""
        sections = [stretch.section for stretch in used]
        return sections_plot(self.recordings, self.traces, self.channels, self.unit, sections)

    def history(self, used: Sequence[Stretch]) -> History:
        """Say when the stretches were recorded, and how their readings changed meanwhile."""
        spans = [(s.recording, s.start, s.stop) for s in used]
        changes = [s.change for s in used], [s.change_u for s in used]
        return History.of(self.recordings, spans, *changes)

    def listing(self) -> list[str]:
        """List the sections for an error about their count, and name a filter that hides rests."""
        filtered = any(
            "band_hz" in r.metadata or Timeline(r).origin.get("rate", r.rate) != r.rate
            for r in self.recordings
        )
        hint = "a low `band_hz` or `resample_hz` spreads each move into the rests; raise it"
        return [*([hint] if filtered else []), *listing(self.sections, self.what)]

    def show(self, used: Sequence[Stretch], ctx: Context) -> None:
        """Show the traces and the noise, and warn of what is wrong with the used stretches."""
        stride = sum(len(stretch.kept) for stretch in used) // _HISTOGRAM_SAMPLES + 1
        noise = np.concatenate([s.noise[: -(-len(s.kept) // stride)] for s in used])
        if len(noise) > 2 * len(used):
            ctx.show(self.plot(used))
            if noise.any():
                ctx.show(histogram_plot(noise, self.channels, self.unit))
        means, stds = np.array([s.mean for s in used]), np.array([s.std for s in used])
        # A channel that is noisy elsewhere, and constant at its extreme, is saturated.
        extreme = (means == means.max(axis=0)) | (means == means.min(axis=0))
        if (stuck := extreme & (stds == 0)).any():
            levels = [[len(np.unique(column[:500])) for column in s.kept.T] for s in used]
            stuck &= np.median(levels, axis=0) >= FEWEST_LEVELS
        if notes := [f"{stretch.name}: {stretch.note}" for stretch in used if stretch.note]:
            more = f"; and so for {len(notes) - 3} more poses" if len(notes) > 3 else ""
            ctx.warn("trimmed", "; ".join(notes[:3]) + more)
        if spikes := sum(stretch.spikes for stretch in used):
            ctx.warn(
                "spikes",
                f"{spikes:,} lone samples are spikes, and were left out of the means; check the "
                "wiring and the bus",
            )
        for stretch, at_rail in zip(used, stuck, strict=True):
            for axis in np.flatnonzero(stretch.clipped | at_rail):
                ctx.warn(
                    "clipped",
                    f"{stretch.name}: '{self.channels[axis]}' is clipped, so its mean is biased; "
                    "record it again with a wider input range",
                )
            for axis in np.flatnonzero(stretch.drift):
                ctx.warn(
                    "drift",
                    f"{stretch.name}: '{self.channels[axis]}' drifts by {stretch.drift[axis]:.2g} "
                    f"{self.unit or 'raw units'}; let the sensor warm up and the rig settle",
                )


def find_poses(
    dataset: Dataset,
    ctx: Context,
    *,
    kind: Kind = "accelerometer",
    counts: Sequence[int] = (3,),
    label: Sequence[str] = (),
    min_duration: float = MIN_DURATION,
    rows: bool | Sequence[bool] = False,
    stretches: Stretches = _NONE_STATED,
    groups: bool = False,
    also_used: Sequence[Channel] = (),
    between: bool = False,
    readings: Sequence[Array] = (),
) -> FoundPoses:
    """Find the poses: as stated, by ``label`` channels, one a file, one a row, or as rests.

    Only the excluded ones are dropped yet: `still_poses` tells which of the others move.

    Parameters
    ----------
    rows
        True forces one pose a row. A list says for each recording whether it is a table.
    groups
        Whether a label or a stated section may hold many poses, which are then its rests.
    also_used
        The channels of other sensors that the run uses.
    between
        Whether the run also uses the motion between the poses.
    readings
        The sensor's in each recording, if they are loaded already.
    """
    sensor = find_sensor(dataset, kind, counts)
    recordings = sensor.recordings
    for recording in recordings:
        require_steady_part(recording)
    note_unused(dataset, [*(c for own in sensor.channels for c in own), *also_used], ctx)
    places: dict[tuple[int, int], Place] = {}
    if not readings and sum(recording.samples for recording in recordings) <= _HELD_SAMPLES:
        readings = [sensor.readings(index, "F") for index in range(len(recordings))]

    def load(index: int) -> Array:
        return readings[index] if readings else sensor.readings(index, "F")

    # A gyroscope reads alike in all poses, so they say nothing of its range.
    extent = _extent(sensor, load) if len(recordings) > 1 and kind != "gyroscope" else 0.0

    @lru_cache(maxsize=None if readings else 1)
    def layout(index: int) -> Layout:
        if not recordings[index].samples:
            raise DataError(
                f"{recordings[index].name} holds no samples", "leave it out, or record it again"
            )
        return Layout(load(index), recordings[index].rate, min_duration, extent)

    def noted(index: int, found: list[Place]) -> Found:
        places.update({(index, place.start): place for place in found})
        return [(place.label, place.start, place.stop) for place in found]

    def detect(index: int) -> Found:
        own, alone = layout(index), len(recordings) == 1
        if isinstance(rows, Sequence) and rows[index]:
            return noted(index, own.rows())
        if label:
            return noted(index, own.labelled(recordings[index], label, groups))
        if rows is True or (rows is False and alone and own.is_table()):
            return noted(index, own.rows())
        return noted(index, own.rests() if alone else own.among_files())

    def divide(index: int, text: str, start: int, stop: int) -> Found:
        return noted(index, layout(index).group(text, start, stop)) if groups else ()

    sections = number_sections(recordings, detect, stretches, ctx, divide)
    sections = without_excluded(sections, stretches, ctx, between)
    warn_of_overlaps(sections, ctx)
    kinds = ["pose" if s.stated else places[s.recording, s.start].kind for s in sections]
    found, traces, steps = [], [], []
    sections_of = {at: list(own) for at, own in groupby(counted(sections), attrgetter("recording"))}
    for index, recording in enumerate(ctx.progress(recordings) if recordings[1:] else recordings):
        values = layout(index).values
        check_readings(values, sensor.channels[index], recording, ctx)
        parts = [
            measure(section, kinds[section.number - 1], layout(index), recording, len(label) > 1)
            for section in _shown(sections_of.get(index, []), len(recordings), ctx)
        ]
        if any(part.samples == 1 for part in parts):
            u = load_uncertainties(recording, sensor.channels[index], sensor.unit)
            parts = [replace(p, u=u[p.start]) if p.samples == 1 else p for p in parts]
        found += parts
        steps.append(layout(index).lsb)
        traces.append(sample_traces(values))
    found = with_rounding(found, np.array(steps))
    what = kinds[0] if len(set(kinds)) == 1 else "pose"
    sources = [
        source_of(section, own, recordings[section.recording], len(label) > 1)
        for section, own in zip(sections, kinds, strict=True)
    ]
    return FoundPoses(sensor.names, sensor.unit, recordings, found, traces, sections, what, sources)


def _shown(sections: list[Section], files: int, ctx: Context) -> Iterable[Section]:
    """Show the progress through the sections of a single file, where that of files says nothing."""
    return ctx.progress(sections) if files == 1 else sections


def _extent(sensor: SensorData, load: Callable[[int], Array]) -> float:
    """Give the range of the readings over all files, which spikes do not widen."""
    ends = [np.zeros((0, len(sensor.names)))]
    for index, recording in enumerate(sensor.recordings):
        if recording.samples:
            some = load(index)[:: recording.samples // KEPT_SAMPLES + 1]
            ordered = np.sort(some[np.isfinite(some).all(axis=1)], axis=0)
            tail = len(ordered) // 20
            ends.append(ordered[[tail, -1 - tail]] if len(ordered) else ordered)
    return extent_of(np.concatenate(ends))


def warn_of_overlaps(sections: Sequence[Section], ctx: Context) -> None:
    """Warn of sections that share samples, whose poses are then not independent."""
    for one, other in pairwise(counted(sections)):
        if one.recording == other.recording and other.start < one.stop - _SHARED_SAMPLES:
            ctx.warn(
                "sections_overlap",
                f"{one.describe()} and {other.describe()} overlap, so their common samples count "
                "twice; check their times in `sections`",
            )


def require_steady_part(recording: Recording) -> None:
    """Refuse a recording whose mean a high-pass filter has removed."""
    low, high = recording.metadata.get("band_hz", (0, 0))
    if low:
        raise DataError(
            f"`band_hz` starts at {low:g} Hz, which removes the steady reading of each pose",
            f'let it start at 0, as in --set "band_hz=[0, {high:g}]", or leave it out',
        )


def still_poses(stretches: Sequence[Stretch], ctx: Context) -> list[Stretch]:
    """Leave out, with a warning, the stretches that hold no numbers, or move and are not stated."""
    whole = [stretch for stretch in stretches if np.isfinite(stretch.mean).all()]
    stds = [np.linalg.norm(stretch.std) for stretch in whole if stretch.samples > 1]
    radius = np.ptp([stretch.mean for stretch in whole], axis=0).max() / 2 if whole else 0.0
    most = max(_MOVING * np.quantile(stds, 0.4) if stds else 0.0, _STILL * radius)
    quiet = (stretch.noise for stretch in whole if np.linalg.norm(stretch.std) <= most)
    kept, usual = [], cache(lambda: usual_wander(quiet))
    for stretch in stretches:
        noisy = np.linalg.norm(stretch.std) > max(most, stretch.lsb)
        moves = noisy and not is_only_noisier(stretch.noise, usual(), radius)
        if not np.isfinite(stretch.mean).all():
            ctx.warn(
                "missing_samples", f"{stretch.name} holds no complete sample, and was left out"
            )
        elif moves and not stretch.section.stated:
            ctx.warn(
                "moving", f"{stretch.name} is not still, and was left out; record it again at rest"
            )
        else:
            kept.append(stretch)
            if moves:
                ctx.warn(
                    "moving",
                    f"{stretch.name} is not still, but is used as stated; check its times in "
                    "`sections`",
                )
    return kept
