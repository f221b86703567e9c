"""Which data the recipe suits, for ``proofmass suggest``."""

from collections.abc import Iterator

import numpy as np

from proofmass import Dataset, Suggestion

_DIES_AWAY = 5  # the peak is at least this many times what is left in the last quarter


def suits(data: Dataset) -> Iterator[Suggestion]:
    """One of this logger's files, in which an axis rings and then dies away."""
    if len(data) != 1 or data[0].metadata["format"] != "taplog":
        return
    accel = data[0].array(data[0].names)
    swing = np.abs(accel - np.median(accel, axis=0))
    axis = swing.max(axis=0).argmax()
    if swing[:, axis].max() > _DIES_AWAY * swing[-len(swing) // 4 :, axis].max():
        reason = "a tap that rings down; gives the mount's frequency and damping"
        yield Suggestion("tap-test", 90, reason, {"axis": data[0].names[axis]})
