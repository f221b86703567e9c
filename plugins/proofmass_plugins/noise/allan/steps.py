"""The ``noise_model`` step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from proofmass import Context, DataError, Dataset, Estimate, Positive, step
from proofmass_plugins.noise import spectrum, stillness
from proofmass_plugins.noise.allan import confidence, deviations
from proofmass_plugins.noise.allan.markov import fit_markov
from proofmass_plugins.noise.allan.report import Findings, noise_estimate
from proofmass_plugins.noise.bands import measure
from proofmass_plugins.noise.series import Record, records
from proofmass_plugins.noise.terms import RAMP, Terms, fit_terms, length_to_show, usable_bands

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Taus = Literal["octave"] | Annotated[int, Field(ge=1, le=10_000)] | list[Positive]
_HISTOGRAM_SAMPLES = 200_000


@step(version=1)
def noise_model(
    data: Dataset,
    ctx: Context,
    *,
    taus: Taus = "octave",
    kind: deviations.Kind = "overlapping",
    integrated: bool = False,
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.683,
    bandwidth_hz: Positive | None = None,
) -> Estimate:
    """Find the Allan deviation, the spectrum and the five noise terms of a sensor at rest.

    Parameters
    ----------
    taus
        The averaging times: `octave`, how many to space evenly in their logarithm, or a list of
        seconds. They shape the table, not the fit.
    kind
        Which deviation the table holds.
    integrated
        The channels hold the integral of the quantity: angle, velocity or phase.
    confidence
        The level of the table's columns `low` and `high`.
    bandwidth_hz
        Fit the noise terms below this frequency only. By default the fit stops where the sensor's
        filter starts to show.
    """
    found: list[Findings] = []
    request = None
    for record in ctx.progress(records(data, ctx, integrated)):
        if request is None:
            stillness.warn_if_short(record.duration, ctx)
            size = spectrum.segment_length(len(record.values))
            request = _Request(_factors(taus, record, kind, ctx), kind, size, bandwidth_hz)
        if not integrated:
            stillness.warn_if_undithered(record, ctx)
            stillness.warn_if_integral(record, ctx)
        found.append(_analyse(record, request, ctx))
        del record  # the next channel needs its memory
    assert request is not None
    kept = _reached(request.factors / found[0].rate, found, isinstance(taus, list), ctx)
    return noise_estimate(found, request.factors, kept, kind, confidence, ctx)


@dataclass(frozen=True)
class _Request:
    factors: Indices
    kind: deviations.Kind
    segment: int
    bandwidth_hz: float | None


def _factors(taus: Taus, record: Record, kind: deviations.Kind, ctx: Context) -> Indices:
    longest = max(len(record.values) // 4, 1)
    if not isinstance(taus, list):
        return (
            deviations.octaves(longest)
            if taus == "octave"
            else deviations.log_spaced(longest, taus)
        )
    wanted = np.minimum(np.array(taus) * record.rate, 1e15)
    factors = np.maximum(np.round(wanted), 1).astype(np.int64)
    if moved := [
        f"{t:g}" for t, m, w in zip(taus, factors, wanted, strict=True) if abs(m / w - 1) > 0.01
    ]:
        ctx.warn(
            "taus_rounded",
            f"{', '.join(moved)} s were rounded to whole sample intervals of {1 / record.rate:g} s",
        )
    return np.unique(factors)


def _reached(
    taus: Array, found: Sequence[Findings], listed: bool, ctx: Context
) -> NDArray[np.bool_]:
    kept = np.all([channel.counts > 0 for channel in found], axis=0)
    lost = ", ".join(f"{tau:g}" for tau in taus[~kept])
    if not kept.any():
        raise DataError(
            f"the record is too short for the averaging times asked for: {lost or 'none'} s",
            f"it lasts {found[0].duration:.4g} s, and a time must fit twice between gaps",
            "give shorter `taus`, or record for longer",
        )
    if lost and listed:
        ctx.warn("taus_too_long", f"the record is too short for {lost} s, which were left out")
    return kept


def _analyse(record: Record, request: _Request, ctx: Context) -> Findings:
    """Analyse one channel. Its samples are integrated in place, so they serve only once."""
    samples, span = len(record.values), record.duration * record.rate
    welch = spectrum.welch(record.values, record.rate, request.segment)
    lines = spectrum.find_lines(welch, record.rate)
    moving = stillness.warn_if_moving(record, lines, ctx)
    spread = float(np.sqrt(record.values @ record.values / (samples - 1)))
    drift, some = _drift_and_noise(record)

    bands, removed = measure(record)
    bands = usable_bands(bands, record.rate, request.bandwidth_hz)
    terms = fit_terms(bands, removed)
    needed = [
        np.nan if shown else length_to_show(terms, at, span) for at, shown in enumerate(terms.shown)
    ]

    deviations.integrate(record.padded)
    deviation, counts = deviations.deviations(
        record.padded, request.factors, request.kind, record.runs
    )
    return Findings(
        name=record.name,
        unit=record.unit,
        rate=record.rate,
        samples=samples,
        duration=record.duration,
        mean=record.mean,
        spread=spread,
        moving=moving,
        some_samples=some,
        drift=drift,
        spectrum=welch,
        lines=lines,
        terms=terms,
        needed=np.array(needed) / record.rate,
        markov=fit_markov(bands),
        deviation=deviation,
        counts=counts,
        dof=_degrees_of_freedom(terms, request, counts),
    )


def _drift_and_noise(record: Record) -> tuple[tuple[Array, Array], Array]:
    """Give short averages at their times, and some samples' deviations from that drift."""
    width = len(record.values) // 1000 + 1
    windows = record.values[: len(record.values) // width * width].reshape(-1, width)
    means = windows.mean(axis=1)
    some = windows[:, : max(_HISTOGRAM_SAMPLES // len(windows), 1)]
    # The mean of a short window is itself noise.
    some = some - (means[:, None] if width >= 100 else 0)
    return (record.ticks(np.arange(len(means)) * width) / record.rate, means), some.ravel()


def _degrees_of_freedom(terms: Terms, request: _Request, counts: Indices) -> Array:
    # A ramp adds no scatter, so only as much of it counts as is beyond doubt.
    powers = np.r_[terms.best[:RAMP], terms.low[RAMP]] ** 2
    # Above the fitted band a filter ties samples together, so shorter averages gain nothing.
    shortest = int(0.5 / terms.fit.bands.frequency[-1])
    dof = []
    for factor, count in zip(request.factors.tolist(), counts.tolist(), strict=True):
        longer = max(factor, shortest)
        terms_left = (
            count
            * deviations.stride(factor, request.kind)
            // deviations.stride(longer, request.kind)
        )
        dof.append(confidence.degrees_of_freedom(powers, longer, max(terms_left, 1), request.kind))
    return np.array(dof)
