"""Which data ``temperature`` suits."""

from collections.abc import Iterator

import numpy as np

from proofmass import Suggestion
from proofmass_plugins.calibration.tumble.suits import tumble_in
from proofmass_plugins.toolkit.survey.labels import numbers_named
from proofmass_plugins.toolkit.survey.whole import SURE, Survey

_LEAST_SPAN = 5.0  # kelvin; a room changes by less
_FEWEST_RESTS = 8  # four positions at two temperatures


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Tumbles at several temperatures."""
    if not (found := tumble_in(survey)) or len(found[0].rests) < _FEWEST_RESTS:
        return
    sensor, stated = found
    named = numbers_named(sensor, "temperature")
    if named == numbers_named(sensor, "angle"):
        named = []
    span = survey.temperature_span if survey.thermometer else np.ptp(named or [0])
    if span >= _LEAST_SPAN and (survey.thermometer or len(sensor.rests) > 3 * len(set(named))):
        yield survey.suggest(
            "temperature",
            SURE + 2,
            f"tumbles over {span:.3g} degrees; gives offset and scale against temperature",
            {"channels": sensor, "angle": survey.rotation, "temperature": survey.thermometer},
            missing={} if stated else {"angle": "one tumble's angles, such as [0, 90, 180, 270]"},
        )
