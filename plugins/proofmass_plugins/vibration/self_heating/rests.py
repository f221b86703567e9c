"""The rests of a self-heating test, and what spoils them: handling and rounding."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsb
from proofmass_plugins.toolkit.uncertainty.means import rounding_u
from proofmass_plugins.vibration.self_heating.rows import HeatRows

# A row is at rest if its load is within the noise, or so small that its heat, a square, is nothing.
_REST_STDS, _REST_SHARE = 3.0, 0.005
_LOAD_STDS = 10.0  # a load stands well clear of the limit for a rest
_LEVEL_ROWS = 9  # the first quiet ones, whose median is the level at rest
_HANDLING_SHARE = 0.15  # of the largest load: its heat is at most 2 %, and brief
_HANDLING_END = 0.05  # of the record: handling lies this near an end of it
_FADING_S = 1.0  # handling dies away, unseen in the noise, within this time
_SLIGHT = 0.01  # rounding that changes the results by less than this share is not worth a word


@dataclass(frozen=True)
class Rests:
    """The rows at rest, and those at the record's ends in which the sensor is handled."""

    resting: NDArray[np.bool_]
    handled: NDArray[np.bool_]

    @property
    def first(self) -> int:
        """The first row at rest, after any handling."""
        return int(np.argmax(self.resting & ~self.handled))


def find_rests(rows: HeatRows, ctx: Context) -> Rests:
    """Tell rests from loads and from handling, and refuse a record that starts under load."""
    means = rows.powers[:, 0]
    usable = np.isfinite(means + rows.reference)
    load, limit, noise = _loads(rows, usable)
    resting = usable & (load < limit)
    if not (usable & ~resting).any() or not np.nanmax(load) > _LOAD_STDS * noise:
        raise DataError(
            "no load is switched on or off in this record",
            "rest the sensor, shake or spin it for a few time constants, and rest it again",
        )
    strong, moved = usable & (load > _HANDLING_SHARE * np.nanmax(load)), usable & ~resting
    fading = int(np.ceil(_FADING_S / rows.step))
    handled = _handled(moved, strong, fading) | _handled(moved[::-1], strong[::-1], fading)[::-1]
    if not resting[np.argmax(usable & ~handled)]:
        raise DataError("the record does not start at rest", "`trim` it to start in a long rest")
    if handled.any():
        ctx.warn(
            "disturbed",
            f"the sensor moves at an end of the record, as when it is handled, so "
            f"{handled.sum() * rows.step:.3g} s are left out of the fit",
        )
    return Rests(resting, handled)


def _loads(rows: HeatRows, usable: NDArray[np.bool_]) -> tuple[Array, float, float]:
    """Give each row's rms load about the first rest, the most for a rest, and the noise."""
    if not usable.any():
        return rows.std, np.nan, np.nan
    means, noise = rows.powers[:, 0], np.quantile(rows.std[usable], 0.05)
    quiet = usable & (rows.std <= max(_REST_STDS * noise, _REST_SHARE * rows.std[usable].max()))
    first = np.flatnonzero(quiet)[:_LEVEL_ROWS]
    power = rows.squares.mean(axis=1)
    largest = np.sqrt(np.abs(power - np.median(power[first])).max())
    load = np.hypot(rows.std, means - np.median(means[first]))
    return load, max(_REST_STDS * noise, _REST_SHARE * largest), noise


def _handled(moved: NDArray[np.bool_], strong: NDArray[np.bool_], fading: int) -> NDArray[np.bool_]:
    """Mark weak motion with which the rows start, if a rest follows it."""
    marks, reach = np.zeros(len(moved), dtype=bool), round(_HANDLING_END * len(moved))
    end = min(int(np.argmax(strong)), reach + fading)
    stop = 0
    for row in np.flatnonzero(moved[:end]).tolist():
        if row > (stop or fading):
            break
        stop = row + 1 + fading
    marks[:stop] = stop < end
    return marks


def rounding_share(readings: Array, rest: slice, decay: float, ctx: Context) -> float:
    """Give the relative uncertainty of a ``decay`` in m/s², if noise does not dither the converter.

    The decay is then a staircase, whose start and end are each off by the rounding. ``rest``
    is one in the readings.
    """
    still = readings[rest]
    step = lsb(readings)
    u = rounding_u(still[np.isfinite(still)], step)
    if (share := 2 * u / max(decay, step, 1e-300)) < _SLIGHT:
        return 0.0
    ctx.warn(
        "undithered",
        f"the sensor has too little noise at rest to dither its LSB of {step:.2g} m/s², so "
        "rounding does not average out, and the uncertainties are widened for it; record with a "
        "finer resolution, or use larger loads",
    )
    return share
