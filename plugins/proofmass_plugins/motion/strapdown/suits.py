"""Which data ``strapdown`` suits."""

from collections.abc import Iterator

import numpy as np

from proofmass import Suggestion
from proofmass_plugins.motion.surveyed import missing_scale
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.survey.traces import Trace
from proofmass_plugins.toolkit.survey.whole import LIKELY, SURE, Survey

_QUIET = 0.1  # of the usual peak rate: a foot on the ground turns more slowly
_FEWEST_STRIDES = 3
_IN_STANCE, _IRREGULAR = 0.12, 0.25  # of a stride: the least stance, and how much most strides vary
_SLOWEST_STRIDE = 2.5  # seconds
_START = {
    "attitude_deg": "roll, pitch and heading at the start, since it does not begin at rest",
    "velocity": "the velocity at the start, such as [0, 0, 0]",
}


def suits(survey: Survey) -> Iterator[Suggestion]:
    """An IMU in motion. A foot's stances give zero-velocity updates."""
    accel, gyro = survey.accel, survey.gyro
    if not (accel and gyro and accel.axes == gyro.axes == 3) or survey.spins:
        return
    if accel.is_table or len(accel.traces) > 1 or (accel.still and gyro.still):
        return
    walks = not len(accel.poses) > 4 and _has_strides(gyro.traces[0])
    if not (walks or accel.moves or accel.shakes):
        return
    rests = accel.traces[0].rests
    starts = rests and rests[0][0] < len(accel.traces[0].raw) / 20
    missing = missing_scale(accel, "g") | missing_scale(gyro, "deg/s", "gyro_")
    yield survey.suggest(
        "strapdown",
        SURE - 5 if walks else LIKELY - 2,
        ("strides with a stance after each" if walks else "an IMU in motion")
        + "; gives attitude, velocity and position",
        {"channels": accel, "gyro_channels": gyro},
        timed=True,
        settings={"zero_velocity": True} if walks else {},
        missing=missing | ({} if starts or walks else _START),
    )


def _has_strides(trace: Trace) -> bool:
    """Say whether the turning pauses briefly, at a steady pace."""
    rate = np.linalg.norm(trace.values - np.median(trace.values, axis=0), axis=1)
    pauses = true_runs(rate < _QUIET * np.quantile(rate, 0.99))[1:-1]
    if len(pauses) < _FEWEST_STRIDES:
        return False
    lengths = np.diff(pauses)[:, 0]
    stances = pauses[lengths > np.quantile(lengths, 0.9) / 3]
    periods = np.diff(stances[:, 0])
    if len(stances) < _FEWEST_STRIDES:
        return False
    period = np.median(periods)
    regular = np.mean(np.abs(periods / period - 1) < _IRREGULAR) > 0.6
    walking = not trace.rate or period / trace.rate < _SLOWEST_STRIDE
    return bool(regular and walking and np.median(np.diff(stances)) > _IN_STANCE * period)
