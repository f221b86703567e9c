"""Taking out of a record what is not the sensor at rest: spikes, and handling at its ends."""

import numpy as np

from proofmass import Context
from proofmass_plugins.noise.record import CHUNK, Record
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsb
from proofmass_plugins.toolkit.detection.robust import robust_std
from proofmass_plugins.toolkit.detection.spikes import without_spikes

_QUIET_RANGE = 7.5  # stds of the change between samples: a chunk of this range holds no spike
_END_SHARE, _END_WINDOWS = 0.15, 300  # how far from an end a disturbance counts as handling
_FEWEST_WINDOWS, _SHORTEST_WINDOW = 40, 16
_POINTS = 256  # of a window: enough to show its swing
_DISTURBED, _CALM = 3.0, 1.3  # times the swing that nine windows in ten stay below


def cleaned(record: Record, ctx: Context) -> Record:
    """Bridge spikes and cut off disturbed ends, in place, and say so."""
    step = lsb(record.values)
    if spikes := _bridge_spikes(record.values, step):
        ctx.warn(
            "spikes",
            f"{spikes:,} lone samples of '{record.name}' are spikes, and were replaced by the mean "
            "of their neighbours; check the wiring and the bus",
        )
    first, last = (_disturbed(end, record.rate, step) for end in _ends(record))
    if first or last:
        cuts = {"first": first, "last": last}
        said = " and ".join(f"the {end} {n / record.rate:.3g} s" for end, n in cuts.items() if n)
        ctx.warn(
            "trimmed",
            f"{said} of '{record.name}' were left out, as the sensor is handled or its mount rings "
            "there; to choose the stretch yourself, use `during`",
        )
    return record.between(first, len(record.values) - last) if spikes or first or last else record


def _ends(record: Record) -> tuple[Array, Array]:
    return record.values, record.values[::-1]


def _bridge_spikes(values: Array, step: float) -> int:
    found, quiet = 0, _QUIET_RANGE * robust_std(np.diff(values[:4096]))
    for chunk in np.array_split(values, len(values) // CHUNK + 1):
        if np.ptp(chunk) > quiet:
            mended, count = without_spikes(chunk[:, None], step)
            if count:
                chunk[:], found = mended[:, 0], found + count
    return found


def _disturbed(values: Array, rate: float, step: float) -> int:
    """Count the samples at the start that shake, judged in windows of about a second."""
    width = max(min(round(rate), len(values) // _FEWEST_WINDOWS), _SHORTEST_WINDOW)
    count = len(values) // width
    if count < _FEWEST_WINDOWS / 2:
        return 0
    windows = values[: count * width].reshape(count, width)[:, :: width // _POINTS + 1]
    near = min(int(_END_SHARE * count), _END_WINDOWS)
    usual = np.quantile(_swings(windows[near : -near : count // _END_WINDOWS + 1]), 0.9)
    swings = _swings(windows[: near + 1]) / max(usual, step, 1e-9 * np.ptp(windows[:, 0]), 1e-300)
    shaken = np.flatnonzero(swings > _DISTURBED)
    calm = np.flatnonzero(swings < _CALM)
    if not len(shaken) or not (calm > shaken[-1]).any():
        return 0
    # The first calm window goes too, since ringing dies away below the noise.
    return int(calm[calm > shaken[-1]][0] + 1) * width


def _swings(windows: Array) -> Array:
    """Give how far each window both rises and falls, which a warm-up does not."""
    rise, fall = (np.max(w - np.minimum.accumulate(w, axis=1), axis=1) for w in (windows, -windows))
    return np.minimum(rise, fall)
