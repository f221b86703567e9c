"""The settings of an example plan."""

from pathlib import Path

import numpy as np

from proofmass import Demo


def plan(folder: Path, rng: np.random.Generator) -> Demo:
    """A plan reads no files: these settings ask what five faces of a box would give."""
    return Demo({"poses": ["+x", "-x", "+y", "-y", "+z"], "tilt_deg": 0.25, "reading_u": 0.002})
