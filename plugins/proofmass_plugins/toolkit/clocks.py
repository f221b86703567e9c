"""Relating two clocks, and giving one recording's values at another's times."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.blockwise import SPLINE_REACH
from proofmass_plugins.toolkit.detection.chunks import CHUNK, chunks

CLOCK_TOLERANCE = 1e-4  # of a logger's rate: ±100 ppm, the loosest usual grade of crystal
_GAP_INTERVALS = 5  # a few lost samples can be bridged; more than this many usual intervals cannot


def clock_offsets(recordings: Sequence[Recording]) -> list[float] | None:
    """Give the seconds from the first one's t = 0 to each one's, if their clocks compare."""
    starts = [recording.timebase.start for recording in recordings]
    clocks = [split_clock(start) for start in starts if start]
    if len(clocks) < len(starts) or len({whole.tzinfo is None for whole, _ in clocks}) > 1:
        return None
    return [(whole - clocks[0][0]).total_seconds() + part - clocks[0][1] for whole, part in clocks]


def split_clock(start: str) -> tuple[datetime, float]:
    """Keep the fraction of a second apart, since `datetime` stops at microseconds."""
    fraction = re.search(r"\.\d+", start)
    whole = datetime.fromisoformat(start).replace(microsecond=0)
    return whole, float(fraction[0]) if fraction else 0.0


def start_offset(recording: Recording, clock: Recording, ctx: Context) -> float:
    """Give the seconds to add to a recording's times, to count them as ``clock`` counts its own.

    The start times decide, if both files state one. If by them the recordings share no moment,
    the clocks were not set alike: the time axes are then taken as one, with a warning.
    """
    starts = [recording.timebase.start, clock.timebase.start]
    if recording is clock or not (starts[0] and starts[1]):
        return 0.0
    (own, own_part), (other, other_part) = split_clock(starts[0]), split_clock(starts[1])
    if None in (own.tzinfo, other.tzinfo):  # a time without a zone is taken to be in the other's
        own, other = own.replace(tzinfo=None), other.replace(tzinfo=None)
    offset = (own - other).total_seconds() + own_part - other_part
    if offset == 0 or _overlap(recording.time() + offset, clock.time()):
        return offset
    ctx.warn(
        "clocks_differ",
        f"by their start times {recording.name} and {clock.name} are {abs(offset):.6g} s apart and "
        "do not overlap, so the start times are ignored; check that they are of one experiment",
    )
    return 0.0


def on_times_of(
    clock: Recording, recording: Recording, values: Array, ctx: Context, degree: int = 1
) -> Array:
    """Give a recording's values, shape (samples, channels), at the samples of ``clock``.

    See `start_offset` and `interpolate`.
    """
    if not (recording.rate and clock.rate) and len(values) == clock.samples:
        return values  # without times, rows are paired
    time, wanted = recording.time() + start_offset(recording, clock, ctx), clock.time()
    if np.array_equal(time, wanted):
        return values
    if not _overlap(time, wanted):
        raise DataError(
            f"{recording.name} and {clock.name} do not overlap in time",
            "give the files of one experiment, with times from one clock",
        )
    return interpolate(time, values, wanted, degree)


def interpolate(time: Array, values: Array, wanted: Array, degree: int = 1) -> Array:
    """Give values, shape (samples, channels), at the ``wanted`` times, by a spline of some degree.

    Outside the record, within a gap and beside a missing value the result is NaN. Degree 1 suits
    slow signals; a vibration near the Nyquist frequency needs 5. A repeated time counts once.
    """
    rows = rows_in_order(time)
    time, values = np.ascontiguousarray(time[rows], float), values[rows]
    found = np.full((len(wanted), values.shape[1]), np.nan)
    if len(time) <= degree:
        return found
    longest = _GAP_INTERVALS * np.median(np.diff(time), overwrite_input=True)
    for column, out in zip(values.T, found.T, strict=True):
        for part in chunks(len(wanted)):
            usable = _is_covered(time, wanted[part], longest)
            out[part][usable] = _linear(time, column, wanted[part][usable])
        if degree > 1:
            _smooth(out, time, column, wanted, degree)
    return found


def rows_in_order(time: Array, usable: NDArray[np.bool_] | bool = True) -> slice | NDArray[np.intp]:
    """Index the ``usable`` rows by their finite times, of which a repeated one counts once."""
    kept = np.isfinite(time) & usable
    if kept.all() and np.all(time[1:] > time[:-1]):
        return slice(None)
    rows = np.flatnonzero(kept)
    return rows[np.unique(time[rows], return_index=True)[1]]


def _is_covered(time: Array, wanted: Array, longest: float) -> NDArray[np.bool_]:
    """Say which times lie on a sample, or between two that are at most ``longest`` apart."""
    after = np.searchsorted(time, wanted).clip(1, len(time) - 1)
    later, earlier = time[after], time[after - 1]
    usable = (wanted == later) | (wanted == earlier) | (later - earlier <= longest)
    return usable & (wanted >= time[0]) & (wanted <= time[-1])


def _linear(time: Array, values: Array, wanted: Array) -> Array:
    near = _around(time, wanted, 1)
    return np.interp(wanted, time[near], values[near])


def _around(time: Array, wanted: Array, reach: int) -> slice:
    """Give the samples that span the wanted times, and ``reach`` more on each side."""
    first, last = np.searchsorted(time, [wanted.min(), wanted.max()]) if len(wanted) else (0, 0)
    return slice(max(first - reach, 0), last + reach + 1)


def _smooth(linear: Array, time: Array, values: Array, wanted: Array, degree: int) -> None:
    """Replace the finite ``linear`` values by a spline's, fitted a stretch at a time."""
    from scipy.interpolate import make_interp_spline

    if not (known := np.isfinite(values)).all():
        time, values = time[known], values[known]
    if len(time) <= degree:
        return

    linear[np.isinf(linear)] = np.nan
    for part in chunks(len(wanted)):
        rows = part.start + np.flatnonzero(np.isfinite(linear[part]))
        stretch = np.searchsorted(time, wanted[rows]) // CHUNK
        for number in np.unique(stretch):
            some = rows[stretch == number]
            near = _around(time, wanted[some], SPLINE_REACH)
            linear[some] = make_interp_spline(time[near], values[near], k=degree)(wanted[some])


def _overlap(one: Array, other: Array) -> bool:
    return bool(min(np.nanmax(one), np.nanmax(other)) > max(np.nanmin(one), np.nanmin(other)))
