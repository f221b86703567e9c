"""Which data ``warm-up`` suits."""

from collections.abc import Iterator

import numpy as np

from proofmass import Suggestion
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.survey.traces import Trace, in_windows
from proofmass_plugins.toolkit.survey.whole import LIKELY, Survey

_WINDOWS = 50
_TIME_CONSTANTS = np.geomspace(0.02, 0.4, 12)  # of the record, which must show the settling
# An exponential leaves this share of the variance, or less, and this share of what a line leaves.
_LEFT, _OF_A_LINE = 0.05, 0.15


def suits(survey: Survey) -> Iterator[Suggestion]:
    """A still sensor whose readings settle exponentially from the first sample."""
    sensor = survey.accel or survey.gyro
    if sensor and sensor.still and len(sensor.traces) == 1 and _settles(sensor.traces[0]):
        reason = "a bias that settles; gives its size, time constant and settling time"
        yield survey.suggest("warm-up", LIKELY + 5, reason, {"channels": sensor}, timed=True)


def _settles(trace: Trace) -> bool:
    means = in_windows(trace.values, _WINDOWS, 2).mean(axis=1)
    time = np.linspace(0, 1, len(means))
    left = np.min([_left(np.exp(-time / tau), means) for tau in _TIME_CONSTANTS], axis=0)
    fits = left < np.minimum(_LEFT * means.var(axis=0), _OF_A_LINE * _left(time, means))
    return 2 * fits.sum() > len(fits)


def _left(shape: Array, means: Array) -> Array:
    """Give each channel's variance about a constant plus a multiple of this shape."""
    design = np.column_stack([np.ones(len(shape)), shape])
    return np.var(means - design @ np.linalg.lstsq(design, means)[0], axis=0)
