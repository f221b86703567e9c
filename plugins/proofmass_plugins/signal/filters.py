"""Butterworth, Chebyshev and elliptic filters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from proofmass import Context, OptionGroup, Plot, Positive, Recording, step
from proofmass_plugins.signal.responses import frequencies, gain_plot
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.iir import FilterDesign, Kind, zero_phase_filtered
from proofmass_plugins.toolkit.dsp.recursive import (
    Causal,
    steady_gain,
)
from proofmass_plugins.toolkit.dsp.signals import (
    KnownRuns,
    drop_uncertainties,
    keep_uncertainties,
    signals,
)
from proofmass_plugins.toolkit.streams import Rule, band_limited, computed

Order = Annotated[int, Field(ge=1, le=24)]
Decibels = Annotated[float, Field(ge=1e-6, le=200)]


@dataclass(frozen=True, kw_only=True)
class FilterOptions(OptionGroup):
    """What all the filters take.

    Parameters
    ----------
    kind
        Which frequencies pass: those below or above the cut-off, those between two cut-offs
        (`band`), or all but those (`notch`).
    zero_phase
        Filter forwards and backwards, which gives no delay and squares the gain. Otherwise the
        filter is causal, like one in an instrument.
    channels
        By default all signals.
    """

    kind: Kind = "low"
    zero_phase: bool = True
    channels: list[str] | None = None


@step(version=2)
def butterworth(
    recording: Recording,
    ctx: Context,
    *,
    cutoff_hz: list[Positive],
    order: Order = 4,
    how: FilterOptions,
) -> Recording:
    """Filter with a maximally flat pass band.

    Parameters
    ----------
    cutoff_hz
        The -3 dB frequency of one pass. Two frequencies for `band` and `notch`.
    order
        The order of one pass. It is doubled for `band` and `notch`.
    """
    design = FilterDesign("Butterworth", "butter", how.kind, order, cutoff_hz)
    return _apply(recording, design, how.zero_phase, how.channels, ctx)


@step(version=2)
def chebyshev1(
    recording: Recording,
    ctx: Context,
    *,
    cutoff_hz: list[Positive],
    order: Order = 5,
    ripple_db: Decibels = 0.1,
    how: FilterOptions,
) -> Recording:
    """Filter more steeply than `butterworth`, with ripple in the pass band.

    Parameters
    ----------
    cutoff_hz
        The edge of the pass band. Two frequencies for `band` and `notch`.
    order
        The order of one pass. It is doubled for `band` and `notch`.
    ripple_db
        The pass-band ripple of one pass.
    """
    design = FilterDesign("Chebyshev I", "cheby1", how.kind, order, cutoff_hz, ripple_db)
    return _apply(recording, design, how.zero_phase, how.channels, ctx)


@step(version=2)
def chebyshev2(
    recording: Recording,
    ctx: Context,
    *,
    cutoff_hz: list[Positive],
    order: Order = 4,
    attenuation_db: Decibels = 60.0,
    how: FilterOptions,
) -> Recording:
    """Filter with a flat pass band and ripple in the stop band.

    Parameters
    ----------
    cutoff_hz
        The edge of the stop band. Two frequencies for `band` and `notch`.
    order
        The order of one pass. It is doubled for `band` and `notch`.
    attenuation_db
        The minimum stop-band attenuation of one pass.
    """
    design = FilterDesign(
        "Chebyshev II", "cheby2", how.kind, order, cutoff_hz, None, attenuation_db
    )
    return _apply(recording, design, how.zero_phase, how.channels, ctx)


@step(version=2)
def elliptic(
    recording: Recording,
    ctx: Context,
    *,
    cutoff_hz: list[Positive],
    order: Order = 5,
    ripple_db: Decibels = 0.1,
    attenuation_db: Decibels = 60.0,
    how: FilterOptions,
) -> Recording:
    """Filter with the steepest roll-off, with ripple in both bands.

    Parameters
    ----------
    cutoff_hz
        The edge of the pass band. Two frequencies for `band` and `notch`.
    order
        The order of one pass. It is doubled for `band` and `notch`.
    ripple_db
        The pass-band ripple of one pass.
    attenuation_db
        The minimum stop-band attenuation of one pass.
    """
    design = FilterDesign(
        "Elliptic", "ellip", how.kind, order, cutoff_hz, ripple_db, attenuation_db
    )
    return _apply(recording, design, how.zero_phase, how.channels, ctx)


def _apply(
    recording: Recording,
    design: FilterDesign,
    zero_phase: bool,
    keys: list[str] | None,
    ctx: Context,
) -> Recording:
    chosen, sections = signals(recording, keys), design.sections(recording)
    ctx.show(_plot(design, sections, recording.even_rate(), zero_phase))
    _check_level(design, sections, zero_phase, ctx)
    if zero_phase:
        result = zero_phase_filtered(recording, chosen, sections, design.edges[0], ctx)
    else:
        rules = {
            c.name: Rule([c.name], partial(_forwards, sections, KnownRuns(recording, c.name, ctx)))
            for c in chosen
        }
        result = computed(recording, rules)
    if design.kind in ("low", "notch"):
        keep_uncertainties(recording, chosen, ctx)
    else:
        result = result.replace(channels=drop_uncertainties(recording, chosen, ctx))
    return band_limited(result, design.edges[-1] if design.kind in ("low", "band") else None)


def _check_level(design: FilterDesign, sections: Array, zero_phase: bool, ctx: Context) -> None:
    """Warn of a ripple's trough at 0 Hz, which a calibration would take for a scale factor."""
    if design.ripple and design.order % 2 == 0 and design.kind in ("low", "notch"):
        loss = 1 - steady_gain(sections) ** (1 + zero_phase)
        ctx.warn(
            "level_changed",
            f"this {design.title} filter makes steady readings {100 * loss:.2g} % too small, as "
            f"its order is even; choose an odd order to keep them",
        )


def _forwards(sections: Array, stretches: KnownRuns) -> Callable[[Array], Array]:
    running: Causal | None = None

    def run(values: Array) -> Array:
        nonlocal running
        result = np.full(len(values), np.nan)
        for start, stop in stretches(values):
            if start or running is None:
                running = Causal(sections, values[start])
            result[start:stop] = running(values[start:stop])
        running = running if np.isfinite(values[-1]) else None
        return result

    return run


def _plot(design: FilterDesign, sections: Array, rate: float, zero_phase: bool) -> Plot:
    from scipy.signal import sosfreqz

    between = np.linspace(design.edges[0], design.edges[-1], 41)
    grid = np.union1d(frequencies(design.edges[0], rate), between)
    gain = np.abs(sosfreqz(sections, grid, fs=rate)[1]) ** (1 + zero_phase)
    how = "of both passes, with zero phase" if zero_phase else "of one pass, which adds a delay"
    return gain_plot(
        f"{design.title} filter at {rate:.6g} Hz: frequency response",
        grid,
        gain,
        f"Amplitude is unchanged where the curve is at 0 dB. The gain is that {how}.",
    )
