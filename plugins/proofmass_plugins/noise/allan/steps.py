"""The ``noise_model`` step."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from proofmass import Context, DataError, Dataset, Estimate, Positive, step
from proofmass.fitting import in_parallel
from proofmass_plugins.noise import spectrum, stillness
from proofmass_plugins.noise.allan import deviations
from proofmass_plugins.noise.allan.fit import AllanOptions, ChannelNoise, analyse_channel
from proofmass_plugins.noise.allan.report import noise_estimate
from proofmass_plugins.noise.record import Record
from proofmass_plugins.noise.series import record_groups
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored

Indices = NDArray[np.int64]
Taus = Literal["octave"] | Annotated[int, Field(ge=1, le=10_000)] | list[Positive]


@step(version=2)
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

    def analyse(record: Record, options: AllanOptions) -> ChannelNoise:
        lsb = 0.0 if integrated else stillness.warn_if_undithered(record, ctx)
        if not integrated:
            stillness.warn_if_integral(record, ctx)
        return analyse_channel(record, options, lsb, ctx)

    def channels() -> Iterator[ChannelNoise]:
        by_rate: dict[float, AllanOptions] = {}
        for group in record_groups(data, ctx, integrated, imu=True):
            if (rate := group[0].rate) not in by_rate:
                by_rate[rate] = _options(group[0], by_rate, taus, kind, bandwidth_hz, ctx)
            yield from in_parallel(partial(analyse, options=by_rate[rate]), group)

    found = list(ctx.progress(channels()))
    factors = found[0].factors
    kept = _reached(factors / found[0].rate, found, isinstance(taus, list), ctx)
    return noise_estimate(found, factors, kept, kind, confidence, ctx)


def _options(
    record: Record,
    earlier: Mapping[float, AllanOptions],
    taus: Taus,
    kind: deviations.Kind,
    bandwidth_hz: float | None,
    ctx: Context,
) -> AllanOptions:
    """Choose the options for all channels of this one's rate, given those of ``earlier`` rates."""
    if earlier:
        # A faster sensor takes the averaging times of the first, as nearly as it can.
        rate, first = next(iter(earlier.items()))
        factors = np.round(first.factors * (record.rate / rate)).astype(np.int64)
    else:
        stillness.warn_if_short(record.duration, ctx)
        factors = _factors(taus, record, kind, ctx)
    size = spectrum.segment_length(len(record.values))
    return AllanOptions(factors, kind, size, _top(bandwidth_hz, record, ctx))


def _top(bandwidth_hz: float | None, record: Record, ctx: Context) -> float | None:
    """Give the frequency at which the fit must stop, if one is known."""
    if bandwidth_hz and record.top_hz and bandwidth_hz > record.top_hz:
        warn_ignored("bandwidth_hz", f"`band_hz` lowers the noise from {record.top_hz:g} Hz", ctx)
        return record.top_hz
    if record.top_hz and record.top_hz < record.rate / 2:
        return bandwidth_hz or record.top_hz
    return bandwidth_hz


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
    taus: Array, found: Sequence[ChannelNoise], listed: bool, ctx: Context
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
