"""Signs of a faulty channel, in plain arrays of its samples."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsb
from proofmass_plugins.toolkit.detection.runs import true_runs

OVERLOAD = 1e30  # instruments write about 9.9e37 for a reading out of range
_FEWEST_SAMPLES = 20  # to tell noise from its absence
_MOST_SAMPLES = 2000
_ORDER = 4  # of the linear predictor, which then follows a noise-free ramp or two sines
_UNPREDICTED = 0.2  # of the change between samples; of white noise, the predictor leaves over half
_NOISE_LSBS = 1.0  # a median noise of this many steps hardly ever repeats a code 20 times
_ONE_CODE = 1.4  # steps: the most that one code can seem, printed with few digits
_STUCK_SAMPLES = 50  # equal in a row, which noise that repeats under half its samples never is
_MOST_REPEATS = 0.5
_WORD_BITS = (16, 24, 32)
# Shares of an unsigned word's range. Signed readings leave its middle empty and jump across all of
# it at zero, whereas offset-binary ones have their zero in the middle.
_MIDDLE, _WRAP_JUMP = (0.3, 0.7), 0.9


def is_constant(samples: Array) -> bool:
    """Say whether enough samples all have one value. Missing ones do not count."""
    head = samples[:_MOST_SAMPLES]
    if len(samples) < _FEWEST_SAMPLES or np.fmax.reduce(head) > np.fmin.reduce(head):
        return False
    return not np.fmax.reduce(samples) > np.fmin.reduce(samples)


def is_noisy(samples: Array) -> bool:
    """Say whether noise moves the reading by more than the converter's step, sample by sample."""
    some = samples[:_MOST_SAMPLES]
    some = some[np.isfinite(some)]
    if len(some) < _FEWEST_SAMPLES:
        return False
    changes = np.diff(some)
    windows = sliding_window_view(changes, _ORDER + 1)
    weights = np.linalg.lstsq(windows[:, :-1], windows[:, -1], rcond=None)[0]
    noise = np.median(np.abs(windows[:, -1] - windows[:, :-1] @ weights))
    change = np.median(np.abs(changes))
    floor = max(_NOISE_LSBS * lsb(some, np.inf), 1e-9 * np.abs(some).max())
    return bool(noise > max(_UNPREDICTED * change, floor) and change > _ONE_CODE * floor)


def dead(columns: Sequence[Array]) -> list[int]:
    """Index the channels that never change, though the sensor's others show noise."""
    constant = [at for at, samples in enumerate(columns) if is_constant(samples)]
    others = [samples for at, samples in enumerate(columns) if at not in constant]
    return constant if constant and others and all(map(is_noisy, others)) else []


def stuck(samples: Array, others: Sequence[Array]) -> tuple[int, int] | None:
    """Give the start and stop of the longest stretch in which a noisy channel holds one value."""
    sparse = samples[:: _STUCK_SAMPLES // 3]
    if not np.any((sparse[2:] == sparse[1:-1]) & (sparse[2:] == sparse[:-2])):
        return None
    repeats = samples[1:] == samples[:-1]
    runs = true_runs(repeats)
    runs = runs[np.ptp(runs, axis=1) >= _STUCK_SAMPLES] if len(runs) else runs
    if not len(runs):
        return None
    start, last = runs[np.argmax(np.ptp(runs, axis=1))].tolist()
    rest = len(repeats) - (last - start)
    before, after = samples[max(start - _MOST_SAMPLES, 0) : start], samples[last + 1 :]
    if repeats.sum() - (last - start) > _MOST_REPEATS * rest or not (
        is_noisy(before) or is_noisy(after)
    ):
        return None
    # A noise-free simulation rests too, but on all its channels, and before it starts.
    alone = any(is_noisy(other[start:last]) for other in others)
    return (start, last + 1) if alone or (len(runs) == 1 and start > 0) else None


def could_wrap(samples: Array) -> bool:
    """Say whether all samples are unsigned integers."""
    parts = (samples[:_MOST_SAMPLES], samples)  # the start settles it for most channels
    return not any(np.any((part < 0) | (part > np.floor(part))) for part in parts)


def wrapped_bits(columns: Sequence[Array]) -> int:
    """Give the size of the word, if a sensor's signed integers were read as unsigned. Else 0."""
    if not all(len(samples) and could_wrap(samples) for samples in columns):
        return 0
    top = max(np.fmax.reduce(samples, initial=0) for samples in columns)
    bits = next((n for n in _WORD_BITS if _MIDDLE[1] * 2**n < top < 2**n), 0)
    if not bits:
        return 0
    low, high, jump = (share * 2**bits for share in (*_MIDDLE, _WRAP_JUMP))
    hollow = not any(np.any((samples > low) & (samples < high)) for samples in columns)
    on_both_ends = sum(bool(np.any(s <= low) and np.any(s >= high)) for s in columns)
    steps = (np.diff(samples) for samples in columns)
    jumps = any(np.any(step > jump) and np.any(step < -jump) for step in steps)
    return bits if jumps or (hollow and on_both_ends > 1) else 0
