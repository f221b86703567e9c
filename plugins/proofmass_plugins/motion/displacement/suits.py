"""Which data ``displacement`` suits."""

from collections.abc import Iterator

from proofmass import Suggestion
from proofmass_plugins.motion.surveyed import missing_scale
from proofmass_plugins.toolkit.survey.whole import ALSO, LIKELY, Survey

_GRAVITY_TURNS = 2  # dimensions of a sphere, which readings span if the sensor is turned about


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Acceleration of a sensor that does not turn, from one rest to another."""
    sensor, gyro = survey.accel, survey.gyro
    if not sensor or not sensor.moves or survey.rotation or (gyro and not gyro.still):
        return
    # It takes one recording, so another logger's file must be left out of the data.
    if len(sensor.traces) > 1 or len({r.metadata.get("file") for r in survey.data}) > 1:
        return
    if not len(sensor.rests) and (sensor.directions_seen >= _GRAVITY_TURNS or not sensor.kind):
        return
    yield survey.suggest(
        "displacement",
        LIKELY - 5 if len(sensor.rests) and not survey.reference else ALSO + 5,
        "motion along a path; gives the displacement, if the sensor does not turn",
        {"channels": sensor},
        timed=True,
        missing=missing_scale(sensor, "g"),
    )
