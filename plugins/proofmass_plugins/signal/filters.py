"""Butterworth, Chebyshev and elliptic filters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from proofmass import Channel, Context, DataError, Plot, Positive, Recording, UsageError, step
from proofmass_plugins.signal.recursive import (
    Causal,
    filter_both_ways,
    settling_samples,
    steady_gain,
)
from proofmass_plugins.signal.responses import frequencies, gain_plot
from proofmass_plugins.signal.signals import (
    Stretches,
    drop_uncertainties,
    filtered,
    keep_uncertainties,
    signals,
)
from proofmass_plugins.toolkit.streams import Array, Rule, band_limited, computed

Kind = Literal["low", "high", "band", "notch"]
Order = Annotated[int, Field(ge=1, le=24)]
Decibels = Annotated[float, Field(ge=1e-6, le=200)]
_BANDS = {"low": "lowpass", "high": "highpass", "band": "bandpass", "notch": "bandstop"}
_LOWEST = 1e-6  # of the rate: below this, rounding moves the poles
_NEGLIGIBLE = 1e-13  # what is left of a transient where two pieces meet
_SETTLED = 0.01  # what is left of a transient at the end of the settling time


@step(version=2)
def butterworth(
    recording: Recording,
    ctx: Context,
    *,
    cutoff_hz: list[Positive],
    kind: Kind = "low",
    order: Order = 4,
    zero_phase: bool = True,
    channels: list[str] | None = None,
) -> Recording:
    """Filter with a maximally flat pass band.

    Parameters
    ----------
    cutoff_hz
        The -3 dB frequency of one pass. Two frequencies for `band` and `notch`.
    kind
        Which frequencies pass: those below or above the cut-off, those between two cut-offs
        (`band`), or all but those (`notch`).
    order
        The order of one pass. It is doubled for `band` and `notch`.
    zero_phase
        Filter forwards and backwards, which gives no delay and squares the gain. Otherwise the
        filter is causal, like one in an instrument.
    channels
        By default all signals.
    """
    design = _Design("Butterworth", "butter", kind, order, cutoff_hz)
    return _apply(recording, design, zero_phase, channels, ctx)


@step(version=2)
def chebyshev1(
    recording: Recording,
    ctx: Context,
    *,
    cutoff_hz: list[Positive],
    kind: Kind = "low",
    order: Order = 5,
    ripple_db: Decibels = 0.1,
    zero_phase: bool = True,
    channels: list[str] | None = None,
) -> Recording:
    """Filter more steeply than `butterworth`, with ripple in the pass band.

    Parameters
    ----------
    cutoff_hz
        The edge of the pass band. Two frequencies for `band` and `notch`.
    kind
        Which frequencies pass: those below or above the cut-off, those between two cut-offs
        (`band`), or all but those (`notch`).
    order
        The order of one pass. It is doubled for `band` and `notch`.
    ripple_db
        The pass-band ripple of one pass.
    zero_phase
        Filter forwards and backwards, which gives no delay and squares the gain. Otherwise the
        filter is causal, like one in an instrument.
    channels
        By default all signals.
    """
    design = _Design("Chebyshev I", "cheby1", kind, order, cutoff_hz, ripple_db)
    return _apply(recording, design, zero_phase, channels, ctx)


@step(version=2)
def chebyshev2(
    recording: Recording,
    ctx: Context,
    *,
    cutoff_hz: list[Positive],
    kind: Kind = "low",
    order: Order = 4,
    attenuation_db: Decibels = 60.0,
    zero_phase: bool = True,
    channels: list[str] | None = None,
) -> Recording:
    """Filter with a flat pass band and ripple in the stop band.

    Parameters
    ----------
    cutoff_hz
        The edge of the stop band. Two frequencies for `band` and `notch`.
    kind
        Which frequencies pass: those below or above the cut-off, those between two cut-offs
        (`band`), or all but those (`notch`).
    order
        The order of one pass. It is doubled for `band` and `notch`.
    attenuation_db
        The minimum stop-band attenuation of one pass.
    zero_phase
        Filter forwards and backwards, which gives no delay and squares the gain. Otherwise the
        filter is causal, like one in an instrument.
    channels
        By default all signals.
    """
    design = _Design("Chebyshev II", "cheby2", kind, order, cutoff_hz, None, attenuation_db)
    return _apply(recording, design, zero_phase, channels, ctx)


@step(version=2)
def elliptic(
    recording: Recording,
    ctx: Context,
    *,
    cutoff_hz: list[Positive],
    kind: Kind = "low",
    order: Order = 5,
    ripple_db: Decibels = 0.1,
    attenuation_db: Decibels = 60.0,
    zero_phase: bool = True,
    channels: list[str] | None = None,
) -> Recording:
    """Filter with the steepest roll-off, with ripple in both bands.

    Parameters
    ----------
    cutoff_hz
        The edge of the pass band. Two frequencies for `band` and `notch`.
    kind
        Which frequencies pass: those below or above the cut-off, those between two cut-offs
        (`band`), or all but those (`notch`).
    order
        The order of one pass. It is doubled for `band` and `notch`.
    ripple_db
        The pass-band ripple of one pass.
    attenuation_db
        The minimum stop-band attenuation of one pass.
    zero_phase
        Filter forwards and backwards, which gives no delay and squares the gain. Otherwise the
        filter is causal, like one in an instrument.
    channels
        By default all signals.
    """
    design = _Design("Elliptic", "ellip", kind, order, cutoff_hz, ripple_db, attenuation_db)
    return _apply(recording, design, zero_phase, channels, ctx)


@dataclass(frozen=True)
class _Design:
    title: str
    family: str
    kind: Kind
    order: int
    edges: Sequence[float]
    ripple: float | None = None
    attenuation: float | None = None

    def __post_init__(self) -> None:
        wanted = 1 if self.kind in ("low", "high") else 2
        if len(self.edges) != wanted or np.any(np.diff(self.edges) <= 0):
            raise UsageError(
                f"a {self.kind} filter cannot have the cut-offs {list(self.edges)}",
                "give one for `low` or `high`; for `band` or `notch`, two such as [48, 52]",
            )
        if self.ripple and self.attenuation and self.attenuation <= self.ripple:
            raise UsageError("the attenuation must exceed the ripple", "raise attenuation_db")

    def sections(self, recording: Recording) -> Array:
        """Give the second-order sections for a recording's rate."""
        from scipy.signal import iirfilter

        rate = recording.even_rate()
        if not _LOWEST * rate <= self.edges[0] <= self.edges[-1] < rate / 2:
            raise DataError(
                f"{recording.name}, sampled at {rate:.6g} Hz, cannot be filtered at "
                f"{' to '.join(f'{edge:g}' for edge in self.edges)} Hz",
                f"choose a cut-off below {rate / 2:.6g} Hz, the Nyquist frequency"
                if self.edges[-1] >= rate / 2
                else "that is under a millionth of the rate; put a `decimate` step first",
            )
        return iirfilter(
            self.order,
            np.squeeze(self.edges),
            self.ripple,
            self.attenuation,
            _BANDS[self.kind],
            ftype=self.family,
            output="sos",
            fs=rate,
        )


def _apply(
    recording: Recording, design: _Design, zero_phase: bool, keys: list[str] | None, ctx: Context
) -> Recording:
    chosen, sections = signals(recording, keys), design.sections(recording)
    ctx.show(_plot(design, sections, recording.even_rate(), zero_phase))
    _check_level(design, sections, zero_phase, ctx)
    if zero_phase:
        result = _both_ways(recording, chosen, sections, design.edges[0], ctx)
    else:
        rules = {
            c.name: Rule([c.name], partial(_forwards, sections, Stretches(recording, c.name, ctx)))
            for c in chosen
        }
        result = computed(recording, rules)
    if design.kind in ("low", "notch"):
        keep_uncertainties(recording, chosen, ctx)
    else:
        result = result.replace(channels=drop_uncertainties(recording, chosen, ctx))
    return band_limited(result, design.edges[-1] if design.kind in ("low", "band") else None)


def _check_level(design: _Design, sections: Array, zero_phase: bool, ctx: Context) -> None:
    """Warn of a ripple's trough at 0 Hz, which a calibration would take for a scale factor."""
    if design.ripple and design.order % 2 == 0 and design.kind in ("low", "notch"):
        loss = 1 - steady_gain(sections) ** (1 + zero_phase)
        ctx.warn(
            "level_changed",
            f"this {design.title} filter makes steady readings {100 * loss:.2g} % too small, as "
            f"its order is even; choose an odd order to keep them",
        )


def _both_ways(
    recording: Recording, chosen: Sequence[Channel], sections: Array, lowest: float, ctx: Context
) -> Recording:
    rate = recording.even_rate()
    reach, settling = (settling_samples(sections, left) for left in (_NEGLIGIBLE, _SETTLED))
    fitted = int(rate / lowest / 2)

    def run(values: Array) -> Array:
        if len(values) < 2 * settling:
            ctx.warn(
                "filter_unsettled",
                f"the filter takes {settling / rate:.3g} s to settle at each end, which is all of "
                f"{recording.name} or of a stretch between missing samples; record for longer, or "
                f"choose a lower order or a higher cut-off",
            )
        return filter_both_ways(values, sections, reach, fitted)

    return filtered(recording, chosen, run, ctx, max(reach, 2 * settling, fitted))


def _forwards(sections: Array, stretches: Stretches) -> Callable[[Array], Array]:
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


def _plot(design: _Design, sections: Array, rate: float, zero_phase: bool) -> Plot:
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
