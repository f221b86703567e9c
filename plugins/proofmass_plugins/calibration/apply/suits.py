"""Which data ``apply`` suits."""

from collections.abc import Iterator

from proofmass import Suggestion
from proofmass_plugins.toolkit.survey.whole import ALSO, Survey


def suits(survey: Survey) -> Iterator[Suggestion]:
    """A sensor's volts or counts in motion, with nothing to calibrate them against."""
    sensor = survey.accel
    if not sensor or not sensor.moves or survey.reference or survey.rotation:
        return
    if sensor.reads_in("V") or sensor.unit == "count":
        yield survey.suggest(
            "apply",
            ALSO + 10,
            "raw readings in motion; gives physical values with their uncertainty",
            {"channels": sensor},
            missing={"calibration": "the sensor's calibration.json, or a folder of them"},
        )
