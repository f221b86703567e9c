"""What spoils the rests of a burst test: handling, and a converter that noise does not dither."""

from collections.abc import Sequence

import numpy as np

from proofmass import Context
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.uncertainty.means import rounding_u
from proofmass_plugins.vibration.burst.rows import BurstRows
from proofmass_plugins.vibration.burst.weights import Mask
from proofmass_plugins.vibration.pairs import Pair

Bursts = Sequence[tuple[int, int]]
_UNFOLLOWED = 0.3  # of a motion: if the reference has less of it, the stage did not make it
_FADING_S = 1.0  # handling dies away, unseen in the noise, within this time
_MOST_SAMPLES = 20_000  # of a rest; they show the dither well
_SLIGHT = 0.01  # of an LSB: rounding that leaves less in a mean is not worth a word


def split_off_handling(rows: BurstRows, found: Bursts, delay: float) -> tuple[Bursts, Mask]:
    """Give the bursts that the reference shares, and mark the rows of other motion."""
    sensor, reference = rows.terms[0], rows.acceleration(delay)
    pairs = [np.array([sensor[a:b], reference[a:b]]) for a, b in found]
    moments = np.array([_moments(pair) for pair in pairs]).reshape(-1, 2)
    handled = np.zeros(len(rows), dtype=bool)
    if not moments[:, 0].sum():
        return found, handled
    gain = moments[:, 1].sum() / moments[:, 0].sum()
    shared = moments[:, 1] * np.sign(gain) >= _UNFOLLOWED * abs(gain) * moments[:, 0]
    bursts = [burst for burst, kept in zip(found, shared, strict=True) if kept]
    fading = round(_FADING_S / rows.plan.step)
    for start, stop in np.array(found)[~shared]:
        # Half of the rest toward each burst stays.
        first = max([start - fading, 0, *((b + start) // 2 for _, b in bursts if b <= start)])
        last = min([stop + fading, *((a + stop) // 2 for a, _ in bursts if a >= stop)])
        handled[first:last] = True
    return bursts, handled


def _moments(pair: Array) -> Array:
    """Give the first row's sum of squares, and its sum of products with the second."""
    known = pair[:, np.isfinite(pair).all(axis=0)]
    centred = known - known.sum(axis=1, keepdims=True) / max(known.shape[1], 1)
    return centred @ centred[0]


def warn_of_handling(rows: BurstRows, handled: Mask, pair: Pair, ctx: Context) -> None:
    """Name the stretches that are left out."""
    if len(runs := true_runs(handled)):
        time = rows.time
        spans = ", ".join(f"{time[a]:.3g} to {time[b - 1]:.3g} s" for a, b in runs[:4])
        ctx.warn(
            "disturbed",
            f"'{pair.sensor.name}' moves while the reference does not, as when it is handled, so "
            f"these times are left out: {spans}{' and more' if len(runs) > 4 else ''}",
        )


def rounding_at_rest(rows: BurstRows, quiet: Mask, pair: Pair, ctx: Context) -> float:
    """Give the standard uncertainty that rounding leaves in the reading at rest, and warn of it."""
    lsb, runs = rows.plan.lsb, true_runs(quiet & np.isfinite(rows.terms[0]))
    if not lsb or not len(runs):
        return 0.0
    first, last = rows.start + rows.plan.step * runs[np.argmax(np.diff(runs))]
    count = min(round((last - first) * rows.plan.rate / 2), _MOST_SAMPLES)
    samples = _samples(pair, round((3 * first + last) / 4 * rows.plan.rate), count)
    if (u := rounding_u(samples[np.isfinite(samples)], lsb)) < _SLIGHT * lsb:
        return 0.0
    ctx.warn(
        "undithered",
        f"'{pair.sensor.name}' has too little noise at rest to dither its LSB of {lsb:.2g} "
        f"{pair.unit or 'raw'}, so rounding does not average out, and the uncertainties are "
        "widened for it; record with a finer resolution",
    )
    return u


def _samples(pair: Pair, first: int, count: int) -> Array:
    kept, done = [], 0
    for readings, _ in pair.blocks(1 << 16):
        kept.append(readings[max(first - done, 0) : first + count - done])
        if (done := done + len(readings)) >= first + count:
            break
    return np.concatenate(kept)
