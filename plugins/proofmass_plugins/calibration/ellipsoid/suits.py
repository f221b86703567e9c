"""Which data ``ellipsoid`` suits."""

from collections.abc import Iterator

from proofmass import Suggestion
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS
from proofmass_plugins.toolkit.survey.sensor import Sensor, dimensions
from proofmass_plugins.toolkit.survey.whole import ALSO, LIKELY, POSSIBLE, SURE, Survey

_MAGNITUDE = {"magnitude": "the local field's strength with its unit, such as 48.5 uT"}


def suits(survey: Survey) -> Iterator[Suggestion]:
    """A triad in many directions: at rest for an accelerometer, or swept for a magnetometer."""
    compass, sensor = survey.magnetometer, survey.accel
    if compass and _covers_a_sphere(compass):
        beside_poses = sensor and len(sensor.poses) > PARAMETERS
        yield _magnetometer(survey, compass, POSSIBLE if beside_poses else SURE, "")
    if not sensor or sensor.axes != 3 or survey.spins:
        return
    used, gives = {"channels": sensor}, "gives scale, non-orthogonality and offset"
    if _has_poses(sensor):
        reason = f"{len(sensor.poses)} poses whose directions need not be known; {gives}"
        yield survey.suggest("ellipsoid", LIKELY, reason, used)
    elif _covers_a_sphere(sensor) and not len(sensor.poses) and not sensor.kind:
        yield _magnetometer(survey, sensor, POSSIBLE, ", if this is a magnetometer")
    elif _covers_a_sphere(sensor) and not len(sensor.rests) and not survey.gyro:
        reason = f"a sweep through many directions; {gives}, biased by the motion: rests are better"
        yield survey.suggest("ellipsoid", ALSO, reason, used)


def _has_poses(sensor: Sensor) -> bool:
    return len(sensor.poses) > PARAMETERS and dimensions(sensor.poses) == 3


def _covers_a_sphere(sensor: Sensor) -> bool:
    posed = len(sensor.poses) > 0 and not sensor.moves
    return _has_poses(sensor) or (sensor.directions_seen == 3 and not sensor.still and not posed)


def _magnetometer(survey: Survey, sensor: Sensor, score: int, doubt: str) -> Suggestion:
    return survey.suggest(
        "ellipsoid",
        score,
        f"a field seen from many directions; gives hard and soft iron{doubt}",
        {"channels": sensor},
        settings={"form": "symmetric"},
        missing=_MAGNITUDE,
    )
