"""The figures of a noise analysis. Channels of one unit share a figure."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from proofmass import Axis, Plot, Series, units
from proofmass_plugins.noise.allan.confidence import expected_variances, interval
from proofmass_plugins.noise.allan.deviations import Kind, log_spaced
from proofmass_plugins.noise.allan.fit import ChannelNoise
from proofmass_plugins.noise.terms import UNITS
from proofmass_plugins.toolkit.plots import histogram_plot

TITLES = {
    "overlapping": "Overlapping Allan deviation",
    "plain": "Allan deviation",
    "modified": "Modified Allan deviation",
    "hadamard": "Hadamard deviation",
    "overlapping-hadamard": "Overlapping Hadamard deviation",
}


def noise_plots(found: Sequence[ChannelNoise], kept: NDArray[np.bool_], kind: Kind) -> list[Plot]:
    """Plot the deviations, the spectra, the drift and the histograms."""
    plots = []
    for unit, rate in dict.fromkeys((channel.unit, channel.rate) for channel in found):
        group = [channel for channel in found if (channel.unit, channel.rate) == (unit, rate)]
        fewest = min(len(channel.some_samples) for channel in group)
        samples = np.array([channel.some_samples[:fewest] for channel in group]).T
        plots += [
            _allan_plot(group, kept, kind),
            _spectrum_plot(group),
            _drift_plot(group),
            histogram_plot(samples, [channel.name for channel in group], unit),
        ]
    return plots


def _allan_plot(group: Sequence[ChannelNoise], kept: NDArray[np.bool_], kind: Kind) -> Plot:
    rate, factors, series = group[0].rate, group[0].factors, []
    smooth = log_spaced(int(factors[kept].max()), 50)
    for channel in group:
        deviation = channel.deviation[kept]
        low, high = interval(deviation, channel.dof[kept], 0.95)
        parts = np.array(
            [expected_variances(channel.terms.best**2, m, kind) for m in smooth.tolist()]
        )
        series += [
            Series(factors[kept] / rate, deviation, channel.name, "points", low=low, high=high),
            Series(smooth / rate, np.sqrt(parts.sum(axis=1)), channel.name),
        ]
    for name, part, shown in zip(UNITS, parts.T, group[0].terms.shown, strict=True):
        seen = part > parts.sum(axis=1).min() / 10
        if len(group) == 1 and shown and seen.any():
            label = name.replace("_", " ")
            series.append(Series(smooth[seen] / rate, np.sqrt(part[seen]), label, "dashed"))
    return Plot(
        TITLES[kind],
        Axis("averaging time τ", "s", log=True),
        Axis("deviation", group[0].unit, log=True),
        series,
        "Points are measured, with 95 % intervals, and solid lines are the fit. The errors of "
        "neighbouring points are correlated. A filter in the sensor pulls the first points below "
        "the line, and hum or vibration lifts them above it.",
    )


def _spectrum_plot(group: Sequence[ChannelNoise]) -> Plot:
    series = [Series(*channel.spectrum.thinned(), channel.name) for channel in group]
    marks: dict[str, list[tuple[float, float]]] = {}
    for channel in group:
        for line in channel.lines:
            at = np.abs(channel.spectrum.frequency - line.frequency).argmin()
            peak = line.frequency, np.sqrt(channel.spectrum.density[at])
            marks.setdefault(line.source.partition(",")[0].partition(" of ")[0], []).append(peak)
    for source, peaks in marks.items():
        frequency, height = np.array(peaks).T
        series.append(Series(frequency, height, source, "points"))
    return Plot(
        "Welch spectrum",
        Axis("frequency", "Hz", log=True),
        Axis("one-sided amplitude density", units.multiply(group[0].unit, "1/Hz^0.5"), log=True),
        series,
        "The flat part lies at √2 times the white noise, which is a two-sided density. Points mark "
        "lines, which the fit leaves out.",
    )


def _drift_plot(group: Sequence[ChannelNoise]) -> Plot:
    return Plot(
        "Drift",
        Axis("time", "s"),
        Axis("short averages minus the mean", group[0].unit),
        [Series(*channel.drift, channel.name) for channel in group],
        "Steps, shocks or a bend at the start are not noise: leave them out with `exclude`.",
    )
