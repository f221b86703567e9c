"""Which data ``tumble`` suits."""

from collections.abc import Iterator

import numpy as np

from proofmass import Suggestion
from proofmass_plugins.toolkit.survey.labels import numbers_named
from proofmass_plugins.toolkit.survey.sensor import Sensor, dimensions
from proofmass_plugins.toolkit.survey.whole import LIKELY, POSSIBLE, SURE, Survey

_ANGLE = {"angle or sections": "the stage's angle at each position, such as [0, 90, 180, 270]"}


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Rests at known angles about a level axis."""
    if found := tumble_in(survey):
        sensor, stated = found
        missing = {} if stated else _ANGLE
        yield survey.suggest(
            "tumble",
            SURE - 3 if stated else LIKELY + 2 if _is_a_turn(sensor) else POSSIBLE,
            f"{len(sensor.rests)} rests round a turn; gives the IEEE 1293 model",
            {"channels": sensor, "angle": survey.rotation},
            missing=missing,
        )


def tumble_in(survey: Survey) -> tuple[Sensor, bool] | None:
    """Give the sensor if its rests may be a tumble, and whether the data state the angles."""
    sensor = survey.accel
    if not sensor or survey.spins or len(sensor.poses) < 3:
        return None
    stated = bool(survey.rotation or _are_angles(numbers_named(sensor, "angle")))
    flat = sensor.axes < 3 or dimensions(sensor.poses) == 2
    return (sensor, stated) if len(sensor.rests) > 3 and (stated or flat) else None


def _are_angles(numbers: list[float]) -> bool:
    """Tell angles in degrees that cover half a turn from other numbers, such as dates."""
    return bool(numbers and np.ptp(numbers) >= 180 and np.abs(numbers).max() <= 720)


def _is_a_turn(sensor: Sensor) -> bool:
    """Say whether the rests go all round: in a plane, or for one axis both down and up again."""
    if sensor.axes > 1:
        return True
    steps = np.diff(sensor.rests[:, 0]) / np.ptp(sensor.rests)
    return len(steps) > 2 and min(steps[steps > 0].sum(), -steps[steps < 0].sum()) > 0.4
