"""Fitting the five terms of one record around its warm-up, cycles, humps and filter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass import Context
from proofmass_plugins.noise import stillness
from proofmass_plugins.noise.averages import Averages
from proofmass_plugins.noise.bands import measure
from proofmass_plugins.noise.bandwidth import top_of_fit
from proofmass_plugins.noise.humps import (
    Peak,
    find_broad_hump,
    with_skirts,
    without_lines,
    without_peaks,
)
from proofmass_plugins.noise.labels import duration_text
from proofmass_plugins.noise.likelihood import Bands
from proofmass_plugins.noise.record import Record
from proofmass_plugins.noise.spectrum import SpectralLine, may_alias_mains
from proofmass_plugins.noise.terms import RAMP, WHITE, Terms, fit_terms
from proofmass_plugins.noise.trends import Trend, find_trends
from proofmass_plugins.toolkit.arrays import Array

_FEWEST_BANDS = 6
_MOST_PERIODS = 100  # in the record; the table of lines has cycles from about here
_LINE_SHARE = 0.5  # of a peak's variance: with more than this in lines, it is no hump
_DRIFT_TERMS = np.array([False, False, True, True, False])


@dataclass(frozen=True)
class NoiseFit:
    """A record's terms.

    Attributes
    ----------
    measured, bands
        All the bands, and those that are free of peaks and of the filter.
    around
        What the terms were fitted around, in words.
    doubt
        Why terms are only bounded, if the record's length is not all of the cause.
    """

    terms: Terms
    measured: Bands
    bands: Bands
    moving: bool
    around: list[str]
    doubt: str


def fit_noise(
    record: Record,
    lines: Sequence[SpectralLine],
    ctx: Context,
    top_hz: float | None = None,
    lsb: float = 0.0,
) -> NoiseFit:
    """Fit the terms, and warn of all else. ``lsb`` is the step of an undithered converter."""
    trends, more_trends = ([], []) if lsb else find_trends(Averages.of(record))
    moving = stillness.warn_if_moving(record, lines, ctx, trends)
    trends = [] if moving else trends
    fast: dict[int, Array] = {}
    measured, removed = measure(record, trends, fast)
    bands, peaks = without_peaks(
        without_lines(measured, [x.frequency / record.rate for x in lines])
    )
    top = top_hz / record.rate if top_hz else top_of_fit(bands, peaks, record.rate)
    bands = bands[: max(np.searchsorted(bands.frequency, top), _FEWEST_BANDS)]
    allowed = with_skirts(bands, peaks)
    hump = find_broad_hump(allowed)
    terms = fit_terms(hump.bands if hump and hump.certain else allowed, removed)
    stillness.warn_if_not_converged(record, terms.fit.converged, ctx)
    if moving or lsb:
        doubt = "the sensor moves" if moving else "the converter's rounding hides the noise"
        return NoiseFit(_only_bounds(terms, record, lsb), measured, bands, moving, [], doubt)

    rivals = {}
    if more_trends and terms.shown[2:].any():
        other, slope = measure(record, more_trends, fast)
        products = other[np.isin(other.frequency, allowed.frequency)].products
        name = "a slow cycle" if more_trends[-1].periodic else "a warm-up"
        rivals[name] = fit_terms(_with_products(terms.fit.bands, allowed, products), slope)
    if hump and not hump.certain and np.delete(terms.shown[:RAMP], WHITE).any():
        rivals["a hump"] = fit_terms(hump.bands, removed)
    terms, doubt = _against(terms, rivals)
    if (np.isfinite(top) and not top_hz) or terms.fit.bands.shapes.shape[1] > RAMP:
        terms = _without_faint_quantisation(terms)

    humps = [f"a hump near {p.centre * record.rate:.2g} Hz" for p in _humps(peaks, lines, record)]
    if hump and hump.certain:
        kind = "a Gauss-Markov hump with its corner" if hump.markov else "a hump"
        humps.append(f"{kind} near {hump.centre * record.rate:.2g} Hz")
    _warn(record, trends, humps, ctx)
    names = dict.fromkeys("a cycle" if trend.periodic else "a warm-up" for trend in trends)
    return NoiseFit(terms, measured, bands, moving, [*names, *(["a hump"] if humps else [])], doubt)


def _with_products(weighted: Bands, plain: Bands, products: Array) -> Bands:
    """Give the ``weighted`` bands other data, with the same allowance for model error."""
    return replace(weighted, products=products * (weighted.count / plain.count)[:, None, None])


def _against(terms: Terms, rivals: dict[str, Terms]) -> tuple[Terms, str]:
    """Only bound the terms that another reading of the record does without."""
    doubts = []
    for name, rival in rivals.items():
        lost = terms.shown & ~rival.shown & (rival.best < terms.low / 2)
        lost[WHITE] = False
        # Beside a wandering bias, any further curve can take a ramp's place.
        lost[RAMP] &= not (rival.shown & _DRIFT_TERMS).any()
        if lost.any():
            terms = terms.bounded(lost, rival.high).including(rival)
            doubts.append(name)
    return terms, f"{' or '.join(doubts)} would explain the record as well" if doubts else ""


def _without_faint_quantisation(terms: Terms) -> Terms:
    """Beside a hump or below a cut, a slight rise of the spectrum may be part of that."""
    quantisation, white = terms.fit.bands.shapes[-1, :2] * terms.best[:2] ** 2
    return terms.bounded(np.arange(RAMP + 1) == 0) if quantisation < white else terms


def _only_bounds(terms: Terms, record: Record, lsb: float) -> Terms:
    """Bound every term, at no less than what could hide within a converter's step."""
    span = record.duration * record.rate
    hidden = lsb * np.array([0.5, 0.5, 0.5, 2 / np.sqrt(span), 2 / span])
    bounded = terms.bounded(np.ones(RAMP + 1, bool), np.hypot(terms.high, hidden))
    return replace(bounded, slope=terms.slope + np.array([0, -1, 1]) * hidden[RAMP])


def _humps(peaks: Sequence[Peak], lines: Sequence[SpectralLine], record: Record) -> list[Peak]:
    """Give the peaks that are not lines, which have a table of their own."""

    def in_lines(peak: Peak) -> float:
        return sum(x.rms**2 for x in lines if peak.low <= x.frequency / record.rate <= peak.high)

    return [peak for peak in peaks if in_lines(peak) < _LINE_SHARE * peak.variance]


def describe(trend: Trend, record: Record) -> str:
    """Name a trend, with its size and its likely cause."""
    size = f"{trend.amplitude:.2g} {record.unit or ''}".strip()
    if not trend.periodic:
        return f"a warm-up of {size} with a time constant of {duration_text(trend.seconds)}"
    causes = ["temperature" if trend.seconds > stillness.SHORT else "vibration"]
    if may_alias_mains(1 / trend.seconds, record.rate):
        causes.append("aliased mains hum")
    return f"a cycle of ±{size} every {duration_text(trend.seconds)} ({' or '.join(causes)})"


def _warn(record: Record, trends: Sequence[Trend], humps: Sequence[str], ctx: Context) -> None:
    # A faster cycle is a spectral line like any other.
    slow = [t for t in trends if not t.periodic or t.seconds > record.duration / _MOST_PERIODS]
    if slow:
        remedies = dict.fromkeys(
            "shield the sensor from its cause" if t.periodic else "let the sensor warm up first"
            for t in slow
        )
        ctx.warn(
            "drift",
            f"'{record.name}' drifts by {', and '.join(describe(t, record) for t in slow)}; the "
            f"noise terms were fitted around that and do not include it; {' and '.join(remedies)}",
        )
    if humps:
        ctx.warn(
            "poor_fit",
            f"the spectrum of '{record.name}' has {' and '.join(humps)}; the noise terms were "
            "fitted around that and do not include it; look for vibration, a resonant mount or "
            "a control loop",
        )
