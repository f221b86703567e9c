"""Telling a sensor that lay still through a sweep of temperature from one that was tumbled."""

import numpy as np

from proofmass import DataError, Dataset
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.columns import find_column

_LEAST_SWEEP = 3.0  # degrees, in whichever unit: less is a room's own change
_BLOCKS = 400  # their medians hide spikes, and are brief enough to show each turn
# A turn moves a reading at once by this share of its range, and this many times its noise.
_TURN_SHARE, _TURN_CHANGES = 0.25, 20.0
_FEWEST_SAMPLES = 50  # fewer may be a table of means, in which every row is a turn


def refuse_still_sweep(data: Dataset, temperature: str | list[float] | None) -> None:
    """Refuse data in which the temperature changes and no channel shows a turn."""
    name = find_column(data[0], "temperature", temperature)
    shared = [c.name for c in data[0].channels if not c.text and all(r.find(c.name) for r in data)]
    if name not in shared:
        return
    columns = {key: np.concatenate([recording[key] for recording in data]) for key in shared}
    columns = {key: values[np.isfinite(values)] for key, values in columns.items()}
    degrees = columns.pop(name)
    if len(degrees) < _FEWEST_SAMPLES or np.ptp(degrees) < _LEAST_SWEEP:
        return
    if not any(_turns(values) for values in columns.values()):
        raise DataError(
            f"the sensor lies still while '{name}' changes from {degrees.min():.4g} to "
            f"{degrees.max():.4g}, and this recipe needs a tumble at each temperature",
            "for the bias against temperature from a still sweep, run the recipe `thermal-bias`",
            "for the scale factor too, measure 0°, 90°, 180° and 270° at each temperature",
        )


def _turns(values: Array) -> bool:
    """Tell whether a channel steps from one level to another, as a turned sensor's does."""
    if len(values) < _FEWEST_SAMPLES:
        return False
    changes = np.abs(np.diff(values))
    if not changes.any():
        return False
    blocks = np.array_split(values, min(_BLOCKS, len(values)))
    levels = np.array([np.median(block) for block in blocks])
    step = np.abs(levels[2:] - levels[:-2]).max()  # a turn may straddle two blocks
    # A coarse converter's usual change is nothing, and its noise is then its step.
    noise = np.median(changes) or changes[changes > 0].min()
    return bool(step > _TURN_SHARE * np.ptp(levels) and step > _TURN_CHANGES * noise)
