"""What a set of mountings would give, and which one to add."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from proofmass_plugins.calibration.turntable.fit import fit_rows
from proofmass_plugins.calibration.turntable.mountings import FACES, Mounting, across, vector
from proofmass_plugins.calibration.turntable.rows import Rig, Rows
from proofmass_plugins.toolkit.arrays import Array

_RCOND = 0.01  # a direction this much narrower than the widest is not worth a mounting


def square_mountings(gyroscope: bool, radius: float | None) -> list[Mounting]:
    """List every mounting that is square to the sensor's axes."""
    if gyroscope:
        return [Mounting(up=vector(up)) for up in FACES]
    faces = FACES[[4, 2, 0, 5, 3, 1]]
    return [Mounting(vector(face), vector(up), radius) for face in faces for up in across(face)]


def ideal_rows(rig: Rig, mountings: Sequence[Mounting], speeds: Array, noise: float) -> Rows:
    """Give the rows of a perfect three-axis sensor, run at the same speeds in each mounting."""
    group = np.repeat(np.arange(len(mountings)), len(speeds))
    speed = np.tile(speeds, len(mountings))
    radius = np.array([mounting.radius or 0.0 for mounting in mountings])[group]
    motion = rig.motion(radius, speed, speed**2, 0 * speed)
    zeros, ones = np.zeros_like(motion), np.ones(len(group))
    rows = Rows(rig, mountings, [0, 1, 2], group, motion, zeros, zeros, zeros, zeros + noise, ones)
    return replace(rows, raw=rows.inputs)


def mountings_to_add(rows: Rows) -> list[Mounting]:
    """Name square mountings that, run at the same speeds, would determine what is missing."""
    added: list[Mounting] = []
    points, rank = rows.inputs, len(fit_rows(rows).spanned)
    ends = rows.motion[np.linalg.norm(rows.motion, axis=1).argsort()[[0, -1]]]
    ends = ends * [1, 0, 1]  # a new mounting need not have ramps
    while rank < len(rows.axes):
        trials = {
            mounting: np.r_[points, (ends @ mounting.frame.T)[:, rows.axes]]
            for mounting in square_mountings(rows.rig.gyroscope, None)
        }
        scores = {mounting: _span(trial) for mounting, trial in trials.items()}
        best = max(scores, key=scores.__getitem__)
        if scores[best][0] <= rank:
            break
        added.append(best)
        points, rank = trials[best], scores[best][0]
    return added


def _span(points: Array) -> tuple[int, float]:
    """Count the directions that points span, and give their extent along the narrowest."""
    singular = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    wide = singular[singular > _RCOND * singular[0]]
    return len(wide), round(float(wide.min(initial=singular[0]) / np.abs(points).max()), 3)
