"""Which data ``vre`` suits."""

from collections.abc import Iterator

from proofmass import Suggestion
from proofmass_plugins.toolkit.survey.whole import POSSIBLE, Survey
from proofmass_plugins.vibration.surveyed import driven_axis

_POLYNOMIAL = "the sensor's response, such as [0, 1, 2e-4]; or a burst test's calibration.json"


def suits(survey: Survey) -> Iterator[Suggestion]:
    """A record of vibration, as an acceleration, with no reference."""
    sensor = survey.accel
    if (
        sensor
        and sensor.shakes
        and not survey.reference
        and (sensor.reads_in("g") or not sensor.unit)
    ):
        yield survey.suggest(
            "vre",
            POSSIBLE,
            "a record of vibration; gives the bias that it causes in a nonlinear sensor",
            {"channels": driven_axis(sensor)},
            with_units=["channels"],
            missing={"polynomial or calibration": _POLYNOMIAL},
        )
