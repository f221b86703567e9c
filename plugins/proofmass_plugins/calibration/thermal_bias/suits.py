"""Which data ``thermal-bias`` suits."""

from collections.abc import Iterator

import numpy as np

from proofmass import Suggestion
from proofmass_plugins.toolkit.survey.sensor import Sensor
from proofmass_plugins.toolkit.survey.whole import POSSIBLE, SURE, Survey

# Kelvin. A sensor's own heat gives a few, and a chamber or a fridge tens.
_LEAST_SPAN, _A_SWEEP = 3.0, 10.0


def suits(survey: Survey) -> Iterator[Suggestion]:
    """A sensor that stays in one pose while its temperature changes."""
    accel, gyro, span = survey.accel, survey.gyro, survey.temperature_span
    if not (sensor := accel or gyro) or span < _LEAST_SPAN or survey.spins:
        return
    if sensor.still or _follows(sensor, survey.thermometer):
        yield survey.suggest(
            "thermal-bias",
            SURE if span >= _A_SWEEP else POSSIBLE,
            f"a still sensor over {span:.3g} degrees; gives its bias against temperature",
            {"channels": accel, "gyro_channels": gyro, "temperature": survey.thermometer},
            timed=True,
        )


def _is_posed(sensor: Sensor) -> bool:
    """Tell poses from the levels of a sweep, which change far less from one rest to the next."""
    steps = np.abs(np.diff(sensor.rests, axis=0)).max(axis=1, initial=0)
    return len(sensor.poses) > 2 and bool(np.median(steps) > sensor.extent / 4)


def _follows(sensor: Sensor, thermometer: Sensor | None) -> bool:
    """Say whether temperature explains most of what a channel does, despite any knocks."""
    if not thermometer or sensor.is_table or _is_posed(sensor):
        return False
    values, degrees = (np.concatenate([t.values for t in s.traces]) for s in (sensor, thermometer))
    rows = np.linspace(0, 1, min(len(values), 2000))
    values, degrees = (v[(rows * (len(v) - 1)).astype(int)] for v in (values, degrees[:, 0]))
    design = np.vander((degrees - degrees.mean()) / (np.ptp(degrees) or 1), 4)
    left = values - design @ np.linalg.lstsq(design, values)[0]
    before = np.median(np.abs(values - np.median(values, axis=0)), axis=0)
    return bool(np.any(np.median(np.abs(left), axis=0) < before / 2))
