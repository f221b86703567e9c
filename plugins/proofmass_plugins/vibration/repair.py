"""Bridging spikes and a few missing samples in a vibration, which is smooth between its samples."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import interpolate
from proofmass_plugins.toolkit.detection.converter import lsb
from proofmass_plugins.toolkit.streams import Rule, computed
from proofmass_plugins.vibration.sampling import DEGREE

_HEAD = 1 << 18  # samples that tell whether a channel needs repair
_MARGIN = 64
# A sample minus the polynomial through its six neighbours. A spike leaves this same pattern.
_MISFIT = np.array([-1, 6, -15, 20, -15, 6, -1]) / 20
_SPIKE_STDS, _SPIKE_LSBS = 8.0, 4.5  # beyond the tails of noise, and of a converter's flicker
_USUAL, _USUAL_STDS = 0.9, 1.645  # a share of the misfits, and where it ends in normal noise
_ALONE = 4.0  # a spike is this many times the misfit that remains around it, which a knock is not


def repaired(recording: Recording, channels: Sequence[Channel], ctx: Context) -> Recording:
    """Bridge the spikes and short gaps of each channel that shows any near its start."""
    names = [channel.name for channel in channels if not channel.text]
    rules = {}
    for name, head in next(recording.blocks(names, _HEAD), {}).items():
        values = np.asarray(head, float)
        step = lsb(values)
        if spikes := len(spike_rows(values, step)):
            ctx.warn(
                "spikes",
                f"'{name}' has spikes, {spikes:,} in the first {len(values):,} samples, which "
                "were bridged; check the wiring and the bus",
            )
        if spikes or np.isnan(values).any():
            rules[name] = Rule.of(partial(bridged, step=step), name)
    return computed(recording, rules, margin=_MARGIN) if rules else recording


def bridged(values: Array, step: float = 0.0) -> Array:
    """Replace spikes and short runs of NaN by a spline. ``step`` is the converter's."""
    values = np.array(values, dtype=float)
    values[spike_rows(values, step)] = np.nan
    known, lost = np.flatnonzero(np.isfinite(values)), np.flatnonzero(np.isnan(values))
    if len(lost):
        time = np.arange(len(values), dtype=float)
        values[lost] = interpolate(time[known], values[known, None], time[lost], DEGREE)[:, 0]
    return values


def spike_rows(values: Array, step: float) -> NDArray[np.intp]:
    """Find lone wrong samples, even those that are small beside the vibration."""
    if len(values) < _MARGIN:
        return np.zeros(0, dtype=np.intp)
    with np.errstate(invalid="ignore"):
        misfit = np.pad(np.convolve(values, _MISFIT, "valid"), 3)
    misfit[~np.isfinite(misfit)] = 0
    usual = np.quantile(np.abs(misfit[:: len(misfit) // 20_000 + 1]), _USUAL) / _USUAL_STDS
    large = np.abs(misfit) > max(_SPIKE_STDS * usual, _SPIKE_LSBS * step)
    rows = 6 + np.flatnonzero(large[6:-6])
    around = misfit[rows[:, None] + np.arange(-6, 7)] - np.outer(misfit[rows], np.pad(_MISFIT, 3))
    # A step or a kink, as at the abrupt start of a load, leaves a like pattern, but its
    # neighbours differ by more than that.
    changes = np.abs(np.diff(values[np.add.outer(rows, [-2, -1, 1, 2])]))
    limit = np.maximum(_ALONE * np.abs(around).max(axis=1), changes.max(axis=1))
    return rows[np.abs(misfit[rows]) > limit]
