"""The part of each pose's uncertainty that is rounding, which a budget tells from noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from proofmass import Table
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.measuring import Stretch

_KEY = "rounding"


def rounding_metadata(used: Sequence[Stretch]) -> dict[str, Any]:
    """Give plain values for the metadata of a table that numbers these in a column ``section``."""
    return {
        _KEY: {
            str(s.section.number): np.broadcast_to(s.rounding, s.mean.shape).tolist()
            for s in used
            if np.any(np.greater(s.rounding, 0))
        }
    }


def rounding_of(poses: Table) -> Array:
    """Give each reading's standard uncertainty from rounding, shape (poses, channels)."""
    found = np.zeros((len(poses), len(poses.metadata["channels"])))
    if (stored := poses.metadata.get(_KEY)) and "section" in poses:
        for row, number in enumerate(poses["section"].value):
            found[row] = stored.get(f"{number:.0f}", 0.0)
    return found
