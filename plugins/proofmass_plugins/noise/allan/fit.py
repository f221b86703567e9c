"""Analysing one channel: its spectrum, its noise terms and its Allan deviation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass import Context
from proofmass_plugins.noise import spectrum
from proofmass_plugins.noise.allan import confidence, deviations
from proofmass_plugins.noise.allan.markov import fit_markov
from proofmass_plugins.noise.model import fit_noise
from proofmass_plugins.noise.record import Record
from proofmass_plugins.noise.spectrum import SpectralLine, Spectrum
from proofmass_plugins.noise.terms import RAMP, Terms, length_to_show
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.moving_mean import window_means

_HISTOGRAM_SAMPLES = 200_000
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class ChannelNoise:
    """One channel's results. ``needed`` is the seconds that each bounded term would take."""

    name: str
    unit: str | None
    rate: float
    samples: int
    duration: float
    mean: float
    std: float
    moving: bool
    around: list[str]
    doubt: str
    some_samples: Array
    drift: tuple[Array, Array]
    spectrum: Spectrum
    lines: list[SpectralLine]
    terms: Terms
    needed: Array
    markov: tuple[Array, bool] | None
    factors: Indices
    deviation: Array
    counts: NDArray[np.int64]
    dof: Array


@dataclass(frozen=True)
class AllanOptions:
    """The averaging factors, the kind of deviation, Welch's segment length and the fit's band."""

    factors: Indices
    kind: deviations.Kind
    segment: int
    bandwidth_hz: float | None


def analyse_channel(
    record: Record, options: AllanOptions, lsb: float, ctx: Context
) -> ChannelNoise:
    """Analyse one channel. Its samples are integrated in place, so they serve only once.

    ``lsb`` is the step of a converter that the noise does not dither, or 0.
    """
    samples, span = len(record.values), record.duration * record.rate
    welch = spectrum.welch(record.values, record.rate, options.segment)
    lines = spectrum.find_lines(welch, record.rate)
    fit = fit_noise(record, lines, ctx, options.bandwidth_hz, lsb)
    terms = fit.terms
    std = float(np.sqrt(record.values @ record.values / (samples - 1)))
    drift, some = _drift_and_noise(record)

    needed = [
        np.nan if shown else length_to_show(terms, at, span) for at, shown in enumerate(terms.shown)
    ]

    deviations.integrate(record.padded)
    deviation, counts = deviations.deviations(
        record.padded, options.factors, options.kind, record.runs
    )
    return ChannelNoise(
        name=record.name,
        unit=record.unit,
        rate=record.rate,
        samples=samples,
        duration=record.duration,
        mean=record.mean,
        std=std,
        moving=fit.moving,
        around=fit.around,
        doubt=fit.doubt,
        some_samples=some,
        drift=drift,
        spectrum=welch,
        lines=lines,
        terms=terms,
        needed=np.array(needed) / record.rate,
        markov=None if fit.moving or lsb else fit_markov(fit.bands),
        factors=options.factors,
        deviation=deviation,
        counts=counts,
        dof=_degrees_of_freedom(terms, options, counts),
    )


def _drift_and_noise(record: Record) -> tuple[tuple[Array, Array], Array]:
    """Give short averages at their times, and some samples' deviations from that drift."""
    width = len(record.values) // 1000 + 1
    windows = record.values[: len(record.values) // width * width].reshape(-1, width)
    means = window_means(record.values, width)
    some = windows[:, : max(_HISTOGRAM_SAMPLES // len(windows), 1)]
    # The mean of a short window is itself noise.
    some = some - (means[:, None] if width >= 100 else 0)
    return (record.ticks(np.arange(len(means)) * width) / record.rate, means), some.ravel()


def _degrees_of_freedom(terms: Terms, options: AllanOptions, counts: Indices) -> Array:
    # A ramp adds no scatter, so only as much of it counts as is significant.
    powers = np.r_[terms.best[:RAMP], terms.low[RAMP]] ** 2
    # Above the fitted band a filter ties samples together, so shorter averages gain nothing.
    shortest = int(0.5 / terms.fit.bands.frequency[-1])
    dof = []
    for factor, count in zip(options.factors.tolist(), counts.tolist(), strict=True):
        longer = max(factor, shortest)
        terms_left = (
            count
            * deviations.stride(factor, options.kind)
            // deviations.stride(longer, options.kind)
        )
        dof.append(confidence.degrees_of_freedom(powers, longer, max(terms_left, 1), options.kind))
    return np.array(dof)
