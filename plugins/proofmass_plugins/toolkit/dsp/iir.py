"""Designing an IIR filter, and running it over a recording with zero phase."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from proofmass import Channel, Context, DataError, Recording, UsageError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.recursive import filter_both_ways, settling_samples
from proofmass_plugins.toolkit.dsp.signals import filtered

Kind = Literal["low", "high", "band", "notch"]
_BANDS = {"low": "lowpass", "high": "highpass", "band": "bandpass", "notch": "bandstop"}
_LOWEST = 1e-6  # of the rate: below this, rounding moves the poles
_NEGLIGIBLE = 1e-13  # what is left of a transient where two pieces meet
_SETTLED = 0.01  # what is left of a transient at the end of the settling time


@dataclass(frozen=True)
class FilterDesign:
    """A filter of one of SciPy's families, with its edges in Hz and its ripples in dB."""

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


def zero_phase_filtered(
    recording: Recording, chosen: Sequence[Channel], sections: Array, lowest: float, ctx: Context
) -> Recording:
    """Filter channels forwards and backwards. ``lowest`` is the filter's lowest edge in Hz."""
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
