"""Figures that many estimators show."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from proofmass import Axis, Plot, Recording, Series, units
from proofmass.fitting import MonteCarlo
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsb
from proofmass_plugins.toolkit.sections.numbered import Section, section_spans
from proofmass_plugins.toolkit.sections.timeline import Timeline

_ONE_STRETCH = 200  # samples; later ones may be about another mean, which shifts their codes


def trace_plot(
    time: Array,
    values: Array,
    names: Sequence[str],
    unit: str | None,
    used: Sequence[tuple[int, int]],
) -> Plot:
    """Plot channels, shape (n, channels), against seconds, shading the sample ranges ``used``."""
    series = [Series(time, column, name) for name, column in zip(names, values.T, strict=True)]
    if used:
        starts, stops = np.array(used).T
        series.append(Series(time[starts], time[stops - 1], "used", "spans"))
    caption = "Only the shaded stretches are used." if used else "No stretch could be used."
    return Plot("Raw traces", Axis("time", "s"), Axis("reading", unit), series, caption)


def sample_traces(values: Array) -> list[Series]:
    """Give channels, shape (n, channels), against their sample numbers, for `sections_plot`."""
    numbers = np.arange(float(len(values)))
    return [Series(numbers, column) for column in values.T]


def sections_plot(
    recordings: Sequence[Recording],
    traces: Sequence[Sequence[Series]],
    names: Sequence[str],
    unit: str | None,
    used: Sequence[Section],
    label: str = "used",
) -> Plot:
    """Plot recordings end to end, shading and numbering the samples of ``used`` that count.

    ``traces`` holds each recording's channels against their sample numbers.
    """
    timelines = [Timeline(recording) for recording in recordings]
    timed = all(timeline.is_timed for timeline in timelines)

    def at(index: int, samples: ArrayLike) -> Array:
        return timelines[index].times(samples) if timed else np.asarray(samples, dtype=float)

    ends = np.array([at(index, [0, r.samples]) for index, r in enumerate(recordings)])
    shifts = np.cumsum([0, *(ends[:-1, 1] - ends[1:, 0])])
    series = [
        Series(
            np.concatenate([shifts[i] + at(i, own[axis].x) for i, own in enumerate(traces)]),
            np.concatenate([own[axis].y for own in traces]),
            name,
        )
        for axis, name in enumerate(names)
    ]
    pieces = [(section, piece) for section in used for piece in section.pieces]
    spans = [shifts[s.recording] + at(s.recording, piece) for s, piece in pieces]
    joined = "The files are drawn end to end. " if len(recordings) > 1 else ""
    return Plot(
        "Raw traces",
        Axis("time", "s") if timed else Axis("sample"),
        Axis("reading", unit),
        [*series, section_spans([section for section, _ in pieces], spans, label)],
        f"{joined}Only the shaded stretches are used; each should be flat.",
    )


def histogram_plot(deviations: Array, names: Sequence[str], unit: str | None) -> Plot:
    """Plot the distribution of noise, shape (n, channels), beside a normal curve."""
    reach = 5 * deviations.std(axis=0).max() or 1.0
    series = []
    for name, column in zip(names, deviations.T, strict=True):
        # Bins are whole LSBs wide, or they would hold unequal numbers of codes.
        step = lsb(column[:_ONE_STRETCH], largest=np.inf)
        width = max(reach / 20, 1e-300)
        width = np.ceil(width / step) * step if step else width
        edges = (np.arange(-int(reach / width) - 1, int(reach / width) + 3) - 0.5) * width
        density = np.histogram(column, edges)[0] / len(column) / width
        series.append(Series(edges[:-1] + width / 2, density, name, "points"))
        if sigma := column.std():
            x = np.linspace(-reach, reach, 200)
            series.append(
                Series(x, np.exp(-((x / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi)), name)
            )
    return Plot(
        "Noise histogram",
        Axis("deviation from the mean", unit),
        Axis("probability density", units.divide("1", unit)),
        series,
        "Points are the data, and lines a normal distribution with the same standard deviation. "
        "Heavy tails mean shocks; two peaks mean hum or vibration.",
        secondary=True,
    )


def convergence_plot(draws: MonteCarlo) -> Plot:
    """Plot how the Monte Carlo uncertainties settled."""
    counts, stds = draws.history
    varying = stds[-1] > 0
    change = 100 * (stds[:, varying] / stds[-1, varying] - 1)
    series = Series(
        counts,
        np.median(change, axis=1),
        "median and range over all results",
        low=change.min(axis=1),
        high=change.max(axis=1),
    )
    return Plot(
        "Monte Carlo convergence",
        Axis("draws"),
        Axis("change from the final uncertainty", "%"),
        [series],
        "The band should narrow to about 1 % well before the last draw; if it does not, use more "
        "draws.",
        secondary=True,
    )
