"""The still stretches of a dataset, however they were recorded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Axis, Context, DataError, Dataset, Plot, Recording, Series
from proofmass.fitting import mean_uncertainty
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import NOISE_PILE_UP, clipped_levels
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.detection.runs import label_runs
from proofmass_plugins.toolkit.plots import histogram_plot
from proofmass_plugins.toolkit.sensors.channels import Kind
from proofmass_plugins.toolkit.sensors.loading import find_sensor, load_uncertainties

_MOVING = 4.0  # a stretch this many times noisier than the others is moving
_MOST_MEANS = 60  # an untimed table up to this long may be a table of means
POSE_JUMP = 0.05  # of the readings' extent, or about 6°: rows this far apart are different poses
_JUMPING_ROWS = 0.25  # most rows of a table jump; in a log only the few between poses do
_KEPT_SAMPLES = 20_000  # of a stretch's noise: enough for its histogram
_STILL = 2e-3  # of the poses' radius, or about 0.1°: a stretch that varies less is not moving
_FEWEST_RESTS, _POSES_APART = 3, 20.0  # a log has this many rests, this many noise levels apart
_FEWEST_LEVELS = 5  # noise of fewer codes has no tails, and may stay on one code by itself
_CLIPPED_SHARE = 0.01  # fewer clipped samples hardly bias a mean
_FEWEST_FOR_DRIFT = 50  # samples: with fewer, the noise is too poorly known to test a slope
# A drift is reported beyond `_DRIFT_STDS + _DRIFT_FEW_DOF / dof` standard uncertainties. Like
# Student's t, that rises as the noise is less well known. It is high, as every channel is tested.
_DRIFT_STDS, _DRIFT_FEW_DOF = 4.5, 30.0


@dataclass(frozen=True)
class Stretch:
    """The samples of one pose, and each channel's statistics over them.

    ``u`` is the standard uncertainty of the mean, ``std`` the standard deviation of a sample, and
    ``noise`` some of the samples' deviations from the mean.
    """

    name: str
    recording: int
    start: int
    stop: int
    mean: Array
    u: Array
    std: Array
    noise: Array
    clipped: NDArray[np.bool_]
    drift: Array
    note: str = ""


@dataclass(frozen=True)
class FoundPoses:
    """The stretches that were found, and the traces that they were found in."""

    channels: list[str]
    unit: str | None
    recordings: list[Recording]
    stretches: list[Stretch]
    traces: list[list[Series]]

    def plot(self, used: Sequence[Stretch]) -> Plot:
        """Plot the recordings end to end, shading the stretches that are used."""
        timed = all(recording.rate for recording in self.recordings)
        steps = np.array([1 / r.rate if timed and r.rate else 1.0 for r in self.recordings])
        starts = np.cumsum(
            [0, *((t[0].x[-1] + 1) * s for t, s in zip(self.traces, steps, strict=True))]
        )
        series = [
            Series(
                np.concatenate(
                    [starts[i] + t[axis].x * steps[i] for i, t in enumerate(self.traces)]
                ),
                np.concatenate([trace[axis].y for trace in self.traces]),
                name,
            )
            for axis, name in enumerate(self.channels)
        ]
        ends = [
            [starts[s.recording] + at * steps[s.recording] for at in (s.start, s.stop)]
            for s in used
        ]
        spans = np.array(ends).reshape(-1, 2)
        joined = "The files are drawn end to end. " if len(self.traces) > 1 else ""
        return Plot(
            "Raw traces",
            Axis("time", "s") if timed else Axis("sample"),
            Axis("reading", self.unit),
            [*series, Series(spans[:, 0], spans[:, 1], "used", "spans")],
            f"{joined}Only the shaded stretches are used; each should be flat.",
        )

    def show(self, used: Sequence[Stretch], ctx: Context) -> None:
        """Show the traces and the noise, and warn of what is wrong with the used stretches."""
        noise = np.concatenate([stretch.noise for stretch in used])
        if len(noise) > 2 * len(used):
            ctx.show(self.plot(used))
            if noise.any():
                ctx.show(histogram_plot(noise, self.channels, self.unit))
        means, stds = np.array([s.mean for s in used]), np.array([s.std for s in used])
        # A channel that is noisy elsewhere, and constant at its extreme, is saturated.
        extreme = (means == means.max(axis=0)) | (means == means.min(axis=0))
        levels = np.array([[len(np.unique(column[:500])) for column in s.noise.T] for s in used])
        stuck = extreme & (stds == 0) & (np.median(levels, axis=0) >= _FEWEST_LEVELS)
        if notes := [f"{stretch.name}: {stretch.note}" for stretch in used if stretch.note]:
            more = f"; and so for {len(notes) - 3} more poses" if len(notes) > 3 else ""
            ctx.warn("trimmed", "; ".join(notes[:3]) + more)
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
    min_duration: float = 1.0,
    rows: bool = False,
) -> FoundPoses:
    """Find the poses: by ``label`` channels, one a file, one a row, or as the rests of a log.

    Nothing is dropped yet: `still_poses` tells which of them move. ``rows`` forces one pose a row.
    """
    sensor = find_sensor(dataset, kind, counts)
    recordings, unit = sensor.recordings, sensor.unit
    stretches, traces = [], []
    for index, recording in enumerate(ctx.progress(recordings)):
        values = sensor.readings(index)
        if not len(values):
            raise DataError(
                f"{recording.name} holds no samples", "leave it out, or record it again"
            )
        segmenter = _Segmenter(recording, index, values, min_duration)
        if label:
            parts = segmenter.by_label([recording[name] for name in label], named=len(label) == 1)
        elif rows or (len(recordings) == 1 and segmenter.is_table()):
            parts = [
                segmenter.stretch(f"row {row + 1}", row, row + 1) for row in range(len(values))
            ]
        else:
            parts = segmenter.by_rests(alone=len(recordings) == 1)
        if any(part.stop - part.start == 1 for part in parts):
            u = load_uncertainties(recording, sensor.channels[index], unit)
            parts = [replace(p, u=u[p.start]) if p.stop - p.start == 1 else p for p in parts]
        stretches += parts
        traces.append([Series(np.arange(len(values)), column) for column in values.T])
    return FoundPoses(sensor.names, unit, recordings, stretches, traces)


def still_poses(stretches: Sequence[Stretch], ctx: Context) -> list[Stretch]:
    """Leave out, with a warning, the stretches that move or hold no numbers."""
    whole = [stretch for stretch in stretches if np.isfinite(stretch.mean).all()]
    stds = np.array([np.linalg.norm(stretch.std) for stretch in whole])
    radius = np.ptp([stretch.mean for stretch in whole], axis=0).max() / 2 if whole else 0.0
    usual = np.quantile(stds, 0.4) if whole else 0.0
    kept = []
    for stretch in stretches:
        std = np.linalg.norm(stretch.std)
        if not np.isfinite(stretch.mean).all():
            ctx.warn(
                "missing_samples", f"{stretch.name} holds no complete sample, and was left out"
            )
        elif std > max(_MOVING * usual, _STILL * radius):
            ctx.warn(
                "moving", f"{stretch.name} is not still, and was left out; record it again at rest"
            )
        else:
            kept.append(stretch)
    return kept


def jumps_between_poses(values: Array, extent: float) -> bool:
    """Say whether readings, shape (n, channels), jump from row to row, as in a table of poses."""
    jumps = np.abs(np.diff(values, axis=0)).max(axis=1)
    return bool(np.mean(jumps > POSE_JUMP * extent) > _JUMPING_ROWS)


@dataclass(frozen=True)
class _Segmenter:
    recording: Recording
    index: int
    values: Array
    min_duration: float

    def is_table(self) -> bool:
        """Tell a short list of means, which jump from row to row, from a short log."""
        if self.recording.rate or not 1 < len(self.values) <= _MOST_MEANS:
            return False
        return jumps_between_poses(self.values, np.ptp(self.values, axis=0).max())

    def by_label(self, labels: list[NDArray[Any]], named: bool) -> list[Stretch]:
        return [
            self.trimmed(text if named else f"row {start + 1}", start, stop)
            for text, start, stop in label_runs(*labels)
            if text
        ]

    def by_rests(self, alone: bool) -> list[Stretch]:
        rests = find_rests(self.values, self.recording.rate, self.min_duration)
        means = np.array([self.values[start:stop].mean(axis=0) for start, stop in rests])
        std = max((self.values[start:stop].std(axis=0).max() for start, stop in rests), default=0)
        # Among several files, each is one pose unless it is plainly a log of many.
        if not alone and (
            len(rests) < _FEWEST_RESTS or np.ptp(means, axis=0).max() < _POSES_APART * std
        ):
            return [
                self.trimmed(
                    self.recording.metadata.get("file", self.recording.name), 0, len(self.values)
                )
            ]
        source = "" if alone else f" of {self.recording.name}"
        return [self.stretch(f"rest {n}{source}", *rest) for n, rest in enumerate(rests, 1)]

    def trimmed(self, name: str, start: int, stop: int) -> Stretch:
        """Take the stretch whole if it is still, else its longest rest if that is most of it."""
        part = self.values[start:stop]
        if np.isfinite(part).all() and find_rests(part, self.recording.rate, 0, settle=False) != [
            (0, len(part))
        ]:
            first, last = max(find_rests(part, self.recording.rate, 0), key=np.ptp, default=(0, 0))
            if last - first >= len(part) / 3:
                kept = f"samples {start + first + 1} to {start + last}"
                note = f"it moves or settles, so only {kept} are used"
                return replace(self.stretch(name, start + first, start + last), note=note)
        return self.stretch(name, start, stop)

    def stretch(self, name: str, start: int, stop: int) -> Stretch:
        part = self.values[start:stop]
        part = part[np.isfinite(part).all(axis=1)]
        lost = stop - start - len(part)
        mean = part.mean(axis=0) if len(part) else np.full(part.shape[1], np.nan)
        noise = np.where(np.ptp(part, axis=0) > 0, part - mean, 0) if len(part) else part
        std = noise.std(axis=0, ddof=1) if len(part) > 1 else np.zeros_like(mean)
        u = mean_uncertainty(part)[0]
        clipped = np.array([_is_clipped(column) for column in part.T])
        note = f"{lost} samples are missing or not finite, and were left out" if lost else ""
        kept = noise[:: len(noise) // _KEPT_SAMPLES + 1]
        return Stretch(
            name,
            self.index,
            int(start),
            int(stop),
            mean,
            u,
            std,
            kept,
            clipped,
            _drift(noise),
            note,
        )


def _is_clipped(samples: Array) -> bool:
    """Noise thins out toward its extremes; clipped noise piles up at one."""
    piles = clipped_levels(samples, NOISE_PILE_UP)
    has_tails = len(np.unique(samples)) >= _FEWEST_LEVELS
    return has_tails and any(count > _CLIPPED_SHARE * len(samples) for _, count in piles)


def _drift(noise: Array) -> Array:
    """Give each channel's change from start to end where it is beyond doubt, else zero."""
    if len(noise) < _FEWEST_FOR_DRIFT:
        return np.zeros(noise.shape[1])
    ramp = np.linspace(-0.5, 0.5, len(noise))
    change = ramp @ noise / (ramp @ ramp)
    u, dof = mean_uncertainty(noise - np.outer(ramp, change))
    change_u = np.sqrt(12) * u
    return np.where(np.abs(change) > (_DRIFT_STDS + _DRIFT_FEW_DOF / dof) * change_u, change, 0)
