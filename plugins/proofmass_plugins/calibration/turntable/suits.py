"""Which data the turntable recipes suit."""

from collections.abc import Iterator

import numpy as np

from proofmass import Suggestion
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.survey import kinds
from proofmass_plugins.toolkit.survey.rotation import WINDOWS, speeds
from proofmass_plugins.toolkit.survey.sensor import Sensor
from proofmass_plugins.toolkit.survey.traces import Trace, in_windows
from proofmass_plugins.toolkit.survey.whole import ALSO, LIKELY, POSSIBLE, SURE, Survey

_ALONG_AN_AXIS = np.cos(np.radians(15))
_SPEEDS = {"speeds_rpm or speeds_deg_s or sections": "each plateau's speed, such as [0, 30, 60]"}
_RADIUS = {"radius": "the distance from the table's axis to the sensor, in metres"}
_BLOCK = {"mountings": "how it sits in each run, such as {slope_deg: 35, turn_deg: 45}"}
_STEADY = 0.5  # of the time: a table holds its speeds for longer than it changes them


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Plateaus of speed, which a reference or the sensor's own readings show."""
    accel, gyro = survey.accel, survey.gyro
    if accel and not accel.kind and not gyro and _is_gyroscope(accel, survey):
        accel, gyro = None, accel
    if gyro and (survey.spins or (survey.rotation and not gyro.still) or _has_plateaus(gyro)):
        yield _gyroscope(survey, gyro)
    if accel and (survey.spins or _is_centrifuged(accel)):
        yield from _accelerometer(survey, accel)


def _needs(survey: Survey) -> dict[str, str]:
    if not (rotation := survey.rotation):
        return _SPEEDS
    if rotation.reads_in("rad") or rotation.reads_in("rad/s"):
        return {}
    if rotation.kind == kinds.SPEED:
        return {"reference_unit": "the unit of the table's speed, such as rpm"}
    return {"counts_per_rev or reference_unit": "the counts in a turn, or the angle's unit"}


def _gyroscope(survey: Survey, gyro: Sensor) -> Suggestion:
    return survey.suggest(
        "turntable-gyro",
        SURE if survey.rotation else LIKELY + 3 if gyro.kind else POSSIBLE + 8,
        "a gyroscope at steady speeds; gives scale, misalignment and offset",
        {"channels": gyro, "reference": survey.rotation},
        timed=True,
        missing=_needs(survey),
    )


def _accelerometer(survey: Survey, accel: Sensor) -> Iterator[Suggestion]:
    """A sloping block, which excites all axes at once, is the Kalman filter's own experiment."""
    sloping = accel.axes == 3 and any(map(_is_oblique, accel.traces))
    missing = _needs(survey) | _RADIUS | (_BLOCK if sloping else {})
    # Beside a gyroscope, only readings that follow the speed show that it sits off the axis.
    best = (SURE - 1 if survey.spins else LIKELY) if len(accel.levels) > 1 else ALSO
    gives = "gives scale, misalignment and offset beyond 1 g"
    choices = {
        "turntable": (not sloping, f"an accelerometer at steady speeds; {gives}"),
        "turntable-kalman": (sloping, "steady speeds, filtered in order to show the convergence"),
    }
    used = {"channels": accel, "reference": survey.rotation}
    for recipe, (first, reason) in choices.items():
        reason = f"a sensor on a sloping block; {gives}" if first and sloping else reason
        yield survey.suggest(
            recipe, best - 5 * (not first), reason, used, timed=True, missing=missing
        )


def _is_oblique(trace: Trace) -> bool:
    """Say whether the readings change along a direction between the sensor's axes."""
    centred = trace.values - trace.values.mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    return not trace.still and bool(np.abs(direction).max() < _ALONG_AN_AXIS)


def _has_plateaus(sensor: Sensor) -> bool:
    steady = sum(stop - start for trace in sensor.traces for start, stop in trace.rests)
    rows = sum(len(trace.raw) for trace in sensor.traces)
    return len(sensor.levels) > 2 and steady > _STEADY * rows


def _is_centrifuged(sensor: Sensor) -> bool:
    """Say whether a triad's levels in each run go one way from the first, as no poses do."""
    if sensor.axes != 3 or sensor.is_table or not _has_plateaus(sensor):
        return False
    runs = [Sensor(sensor.kind, [trace]).levels for trace in sensor.traces]
    return all(len(levels) > 2 and _go_one_way(levels[1:] - levels[0]) for levels in runs)


def _go_one_way(changes: Array) -> bool:
    directions = changes / np.linalg.norm(changes, axis=1)[:, None]
    return bool(np.min(directions @ directions.T) > _ALONG_AN_AXIS)


def _is_gyroscope(sensor: Sensor, survey: Survey) -> bool:
    """Tell a nameless gyroscope: it follows the speed, not its square, and rests between speeds."""
    if survey.spins and (rotation := survey.rotation):
        misfits = np.zeros(2)
        for own, other in zip(sensor.traces, rotation.traces, strict=False):
            speed = speeds(rotation, other)
            reading = in_windows(own.values[:, own.liveliest], WINDOWS, 2).mean(axis=1)
            if len(speed) == len(reading) and np.ptp(speed) and np.ptp(reading):
                misfits += [1 - np.corrcoef(x, reading)[0, 1] ** 2 for x in (speed, speed**2)]
        return bool(misfits[0] < misfits[1])
    if sensor.axes != 3 or len(sensor.poses) or not _has_plateaus(sensor):
        return False
    levels = sensor.levels
    middle = (levels.max(axis=0) + levels.min(axis=0)) / 2
    return bool(np.abs(sensor.rests[0] - middle).max() < 0.1 * np.ptp(levels, axis=0).max())
