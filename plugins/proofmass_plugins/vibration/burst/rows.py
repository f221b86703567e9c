"""Decimating a long record to rows, in which the same equation holds at a lower rate.

The polynomial's terms are formed at the full rate, where the rectification happens. Terms and
reference then pass through the same linear filters, which leave the equation between them exact.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import erfc

from proofmass.fitting import in_parallel
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.scratch import ScratchMatrix
from proofmass_plugins.vibration.polynomial import scaled

MOST_ROWS = 500_000
_ROWS_PER_PERIOD = 64  # keeps 16 harmonics
_MOST_SUMS = 1 << 18  # partial sums that are held at once: 2 MB
_FILTERED_AT_ONCE = 2  # terms; each takes three copies of itself
_TAPS = 28  # rows that the first filter spans: flat to 0.25 of their rate, 120 dB down at 0.55


@dataclass(frozen=True)
class Reduction:
    """How a record becomes rows.

    Parameters
    ----------
    rate, frequency
        Of the samples and of the bursts, in Hz.
    domain
        The least and the greatest reading.
    integrations
        0, 1 or 2 for a reference that is an acceleration, a velocity or a position.
    terms
        The highest order to prepare.
    zero
        The time of the first sample in reports, which count from that of the file.
    spike
        A reading this far from the middle of the range, in half ranges, is dropped.
    lsb
        The step of the sensor's converter, or 0 if none shows.
    """

    rate: float
    frequency: float
    domain: tuple[float, float]
    integrations: int
    terms: int
    zero: float = 0.0
    spike: float = 1.5
    lsb: float = 0.0

    @property
    def factor(self) -> int:
        """Samples per row."""
        return max(1, int(self.rate / self.frequency / _ROWS_PER_PERIOD))

    @property
    def step(self) -> float:
        """Seconds per row."""
        return self.factor / self.rate

    @property
    def period(self) -> float:
        """Rows in a period of the bursts."""
        return 1 / (self.frequency * self.step)

    @property
    def edge(self) -> float:
        """The highest frequency kept, in cycles per row."""
        return 0.25 if self.period >= 0.75 * _ROWS_PER_PERIOD else 0.42

    @property
    def reach(self) -> int:
        """Rows to each side that `filtered` uses."""
        return round(8 / (0.5 - self.edge))

    def filtered(self, values: Array, derivative: int = 0, delay: float = 0.0) -> Array:
        """Low-pass rows, differentiate them and delay them by seconds. NaN where data run out."""
        whole, width = round(delay / self.step), (0.5 - self.edge) / 8
        f = np.fft.rfftfreq(8 * self.reach)
        gain = erfc((f - self.edge - 2 * width) / (width * np.sqrt(2))) / 2
        # Differences remove a large offset exactly; the gain then makes derivatives of them.
        lag = delay / self.step - whole - derivative / 2
        gain = gain * np.exp(-2j * np.pi * f * lag) / (np.sinc(f) * self.step) ** derivative
        kernel = np.roll(np.fft.irfft(gain), self.reach)[: 2 * self.reach + 1]
        result = np.full(len(values), np.nan)
        if len(values) > len(kernel) + derivative:
            inner = np.convolve(np.diff(values, derivative), kernel, "valid")
            first = self.reach + derivative + whole
            inner = inner[max(-first, 0) : max(len(values) - first, 0)]
            result[max(first, 0) :][: len(inner)] = inner
        return result


@dataclass(frozen=True)
class BurstRows:
    """A stretch of rows: Chebyshev terms 1 to n of the reading, shape (n, rows), and the reference.

    Parameters
    ----------
    terms
        Filtered as the reference's acceleration is.
    rate_of_change
        The first term's derivative, per second.
    ends
        The unfiltered terms in the rows nearest to each end, outermost first.
    start
        The first row's time since the first sample.
    """

    plan: Reduction
    terms: ScratchMatrix
    rate_of_change: Array
    ends: Array
    reference: Array
    start: float

    @classmethod
    def of(
        cls, reference: Array, terms: ScratchMatrix, plan: Reduction, start: float
    ) -> "BurstRows":
        """Take the terms as far as the reference goes, and filter them in place."""
        terms.truncate(len(reference))
        count = 2 * plan.reach + 1
        ends = np.array([terms[:, :count], terms[:, -count:][:, ::-1]])
        rate_of_change = plan.filtered(terms[0], 1)
        each = (terms[at] for at in range(len(terms)))
        for at, filtered in enumerate(in_parallel(plan.filtered, each, most=_FILTERED_AT_ONCE)):
            terms[at] = filtered
        return cls(plan, terms, rate_of_change, ends, reference, start)

    def __len__(self) -> int:
        return len(self.reference)

    @property
    def time(self) -> Array:
        """Seconds since the file's first sample."""
        return self.plan.zero + self.start + self.plan.step * np.arange(len(self))

    @property
    def readings(self) -> Array:
        """The readings, filtered likewise."""
        low, high = self.plan.domain
        return (low + high) / 2 + (high - low) / 2 * self.terms[0]

    def combined(self, series: Array, first: int = 0) -> Array:
        """Give the sum of the terms from index ``first`` on, each times its coefficient."""
        which, total = slice(first, first + len(series)), np.empty(len(self))
        for part in chunks(len(self)):
            total[part] = series @ self.terms[which, part]
        return total

    def weighted_sums(self, weights: Array, count: int) -> Array:
        """Give the first terms' weighted sums over the rows, without those that are missing."""
        return np.array([np.nan_to_num(self.terms[at]) @ weights for at in range(count)])

    def acceleration(self, delay: float) -> Array:
        """Give the reference's acceleration delayed by ``delay`` seconds, as the sensor is."""
        return self.plan.filtered(self.reference, self.plan.integrations, delay)


def reduced(
    blocks: Iterable[tuple[Array, Array]], plan: Reduction, most: int = MOST_ROWS
) -> Iterator[BurstRows]:
    """Yield stretches of ``most`` rows. Blocks but the last hold whole multiples of the factor."""
    start = 0.0 if plan.factor == 1 else (_TAPS * plan.factor - 1) / 2 / plan.rate
    count = 0
    for part in _decimated(blocks, plan):
        while taken := min(most - count, part.shape[1]):
            if not count:
                reference, terms = np.empty(most), ScratchMatrix(plan.terms, most)
            span, count = slice(count, count + taken), count + taken
            reference[span], terms[:, span] = part[0, :taken], part[1:, :taken]
            part = part[:, taken:]
            if count == most:
                yield BurstRows.of(reference, terms, plan, start)
                count, start = 0, start + most * plan.step
    if count:
        yield BurstRows.of(reference[:count], terms, plan, start)


def _stacked(readings: Array, reference: Array, plan: Reduction) -> Array:
    """Give the reference and then the terms, for whole rows."""
    count = len(readings) - len(readings) % plan.factor
    stack, x = np.empty((plan.terms + 1, count)), scaled(readings[:count], plan.domain)
    x[np.abs(x) > plan.spike] = np.nan
    stack[0], stack[1] = 1.0, x
    x *= 2
    for k in range(2, plan.terms + 1):
        np.multiply(x, stack[k - 1], out=stack[k])
        stack[k] -= stack[k - 2]
    stack[0] = np.where(np.isinf(reference[:count]), np.nan, reference[:count])
    return stack


def _decimated(blocks: Iterable[tuple[Array, Array]], plan: Reduction) -> Iterator[Array]:
    if (factor := plan.factor) == 1:
        yield from (_stacked(*block, plan) for block in blocks)
        return
    size = _TAPS * factor
    kernel = np.sinc(0.8 * (np.arange(size) - (size - 1) / 2) / factor) * np.kaiser(size, 13.0)
    phases = (kernel / kernel.sum()).reshape(_TAPS, factor)
    carry: Array | float = 0.0
    unfilled = _TAPS - 1
    for sums in in_parallel(lambda block: _convolved(_stacked(*block, plan), phases), blocks):
        count = sums.shape[1] - _TAPS + 1
        sums[:, : _TAPS - 1] += carry
        yield sums[:, unfilled:count]
        carry, unfilled = sums[:, count:], max(unfilled - count, 0)


def _convolved(stack: Array, phases: Array) -> Array:
    """Give what a block adds to each row that it reaches, by a polyphase filter."""
    count = stack.shape[1] // phases.shape[1]
    sums = np.zeros((len(stack), count + _TAPS - 1))
    at_once = max(_MOST_SUMS // (count * _TAPS + 1), 1)
    for first in range(0, len(stack), at_once):
        some = stack[part := slice(first, first + at_once)]
        partial_sums = phases @ some.reshape(-1, phases.shape[1]).T
        for lag, partial in enumerate(partial_sums.reshape(_TAPS, len(some), count)[::-1]):
            sums[part, lag : lag + count] += partial
    return sums
