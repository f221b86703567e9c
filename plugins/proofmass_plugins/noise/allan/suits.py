"""Which data ``noise`` suits."""

from collections.abc import Iterator

import numpy as np

from proofmass import Suggestion
from proofmass_plugins.toolkit.survey.traces import Trace
from proofmass_plugins.toolkit.survey.whole import LIKELY, Survey

_WALKS = -0.2  # correlation of successive changes: white noise has -0.5, and its integral 0
_WIDE = 10.0  # and a walk ranges over this many times its steps
_FEWEST = 100  # samples, for a few octaves


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Sensors that show only noise and drift."""
    accel, gyro = survey.accel, survey.gyro
    sensors = [sensor for sensor in (accel, gyro) if sensor]
    if (
        not (first := accel or gyro or survey.magnetometer)
        or survey.spins
        or survey.random_vibration
    ):
        return
    if not all(s.still and len(s.traces[0].raw) >= _FEWEST for s in sensors or [first]):
        return
    missing = {}
    if not first.kind and first.axes == 1 and _is_a_walk(first.traces[0]):
        missing["integrated"] = "true if these are a phase, an angle or a velocity, as they look"
    yield survey.suggest(
        "noise",
        LIKELY - 5,
        "a sensor at rest; gives the Allan deviation, noise density and bias instability",
        {"channels": accel or (None if gyro else first), "gyro_channels": gyro},
        timed=True,
        missing=missing,
    )


def _is_a_walk(trace: Trace) -> bool:
    steps = np.diff(trace.values[:, 0])
    wide = np.ptp(trace.values) > _WIDE * steps.std() > 0
    return bool(wide and np.corrcoef(steps[1:], steps[:-1])[0, 1] > _WALKS)
