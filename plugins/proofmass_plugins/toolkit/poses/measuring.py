"""The statistics of one still stretch."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass import Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import common_lsb
from proofmass_plugins.toolkit.poses.layout import Layout, finite_rows
from proofmass_plugins.toolkit.poses.pose_faults import (
    drift_of,
    is_clipped,
)
from proofmass_plugins.toolkit.sections.numbered import (
    Section,
)
from proofmass_plugins.toolkit.uncertainty.means import SteadyMean, sound, steady_mean

KEPT_SAMPLES = 20_000  # of a stretch's noise: enough for its histogram


@dataclass(frozen=True)
class Stretch:
    """The samples of one pose, and each channel's statistics over them.

    Attributes
    ----------
    name, source
        What messages call it, with its number and times; and its label, file, row or rest alone.
    section
        Its number and times. ``section.take`` gives just the samples that are used.
    mean, u, std
        The mean, its standard uncertainty, and the standard deviation of a sample.
    kept
        Some of the samples, with the mean for a spike. It may be a view of the readings.
    change, change_u
        As in `SteadyMean`.
    spikes
        How many samples were spikes, which count for nothing.
    lsb
        The largest of the channels' converter steps, or 0 if none shows.
    rounding
        The part of ``u`` that is rounding.
    """

    name: str
    source: str
    section: Section
    mean: Array
    u: Array
    std: Array
    kept: Array
    clipped: NDArray[np.bool_]
    drift: Array
    change: Array
    change_u: Array
    spikes: int = 0
    note: str = ""
    lsb: float = 0.0
    rounding: Array | float = 0.0

    @property
    def noise(self) -> Array:
        """The deviations of those samples from the mean."""
        return self.kept - self.mean

    @property
    def recording(self) -> int:
        """The index of its recording."""
        return self.section.recording

    @property
    def start(self) -> int:
        """The first sample that is used."""
        return self.section.pieces[0][0]

    @property
    def stop(self) -> int:
        """The sample after the last that is used."""
        return self.section.pieces[-1][1]

    @property
    def samples(self) -> int:
        """How many samples are used: fewer than it spans, if a time within it is excluded."""
        return sum(stop - start for start, stop in self.section.pieces)


def with_rounding(stretches: list[Stretch], steps: Array) -> list[Stretch]:
    """Give constant readings the rounding of a converter whose step shows only in other files."""
    constant = np.array([(s.u == 0) & (s.samples > 1) for s in stretches], dtype=bool)
    if not constant.any():
        return stretches
    means = np.array([stretch.mean for stretch in stretches])
    levels = [column[own] for column, own in zip(means.T, constant.T, strict=True)]
    lsb = float(np.median(steps[steps > 0])) if steps.any() else common_lsb(levels)
    return [
        replace(
            s,
            u=np.where(own, lsb / np.sqrt(12), s.u),
            rounding=np.where(own, lsb / np.sqrt(12), s.rounding),
            change_u=s.change_u + own * lsb,
        )
        for s, own in zip(stretches, constant, strict=True)
    ]


def measure(
    section: Section, kind: str, layout: Layout, recording: Recording, by_row: bool = False
) -> Stretch:
    """Give a section's statistics. A "pose" that is not stated is first trimmed to its rest.

    ``by_row`` names a pose that has no label by its first row, rather than by its file.
    """
    source, note = source_of(section, kind, recording, by_row), ""
    name = source if kind == "row" and not section.file else section.describe(kind)
    may_move = kind == "pose" and not section.stated
    if may_move and (still := layout.still_part(section.take(layout.values))):
        first, last = section.sample(still[0]), section.sample(still[1] - 1)
        section = section.within(first, last + 1)
        note = f"it moves or settles, so only samples {first + 1} to {last + 1} are used"
    taken = section.take(layout.values)
    part = finite_rows(taken)
    if lost := len(taken) - len(part):
        note = f"{lost} samples are missing or not finite, and were left out"
    mean = steady_mean(part, layout.lsb)
    return Stretch(
        name,
        source,
        section,
        mean.value,
        mean.u,
        mean.std,
        _kept(part, mean),
        np.array([is_clipped(sound(part, mean.spikes, at)) for at in range(part.shape[1])]),
        drift_of(mean.noise, layout.lsb, mean.trend),
        mean.change,
        mean.change_u,
        int(mean.spikes[1:-1].sum()),  # one at either end may be the last of a move
        note,
        float(layout.lsb.max()),
        mean.rounding,
    )


def _kept(samples: Array, mean: SteadyMean) -> Array:
    if len(samples) < KEPT_SAMPLES and not mean.spikes.any():
        return samples
    some = slice(None, None, len(samples) // KEPT_SAMPLES + 1)
    return np.where(mean.spikes[some], mean.value, samples[some])


def source_of(section: Section, kind: str, recording: Recording, by_row: bool) -> str:
    """Name a section by its label, file, row or rest alone."""
    file = recording.metadata.get("file", recording.name)
    if kind == "rest":
        whole = section.label or (file if section.file else "")
        return f"rest {section.number} of {whole}" if whole else f"rest {section.number}"
    if section.label or section.stated:
        return section.label or f"pose {section.number}"
    if kind == "row" or by_row:
        return f"row {section.start + 1}" + (f" of {file}" if section.file else "")
    return str(file)
