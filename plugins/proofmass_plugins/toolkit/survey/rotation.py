"""How a table or a stage turns, from its angle or its speed."""

import numpy as np

from proofmass import units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.survey.kinds import SPEED
from proofmass_plugins.toolkit.survey.sensor import Sensor
from proofmass_plugins.toolkit.survey.traces import Trace, in_windows

WINDOWS = 100
_TURNING = 0.05  # of the greatest speed
_MOSTLY = 0.4  # of the time
_FEWEST_TURNS = 3.0  # a tumble goes round once, or there and back


def speeds(rotation: Sensor, trace: Trace) -> Array:
    """Give the mean speed in each window of a trace, in any unit."""
    values = trace.raw[:, 0]
    if rotation.kind != SPEED:
        steps = np.diff(values, prepend=values[0])
        values = np.where(np.abs(steps) > np.ptp(values) / 2, 0, steps)  # a counter wraps
    return in_windows(values, WINDOWS, 2).mean(axis=1)


def is_spinning(rotation: Sensor) -> bool:
    """Tell a turntable from a stage that steps between angles."""
    found = np.abs(np.concatenate([speeds(rotation, trace) for trace in rotation.traces]))
    if rotation.reads_in("rad"):
        travel = found.mean() * sum(len(trace.raw) for trace in rotation.traces)
        if travel * units.factor(rotation.unit, "rad") < 2 * np.pi * _FEWEST_TURNS:
            return False
    return bool(np.mean(found > _TURNING * found.max()) > _MOSTLY)
