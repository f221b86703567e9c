"""Which data ``frequency-response`` suits."""

from collections.abc import Iterator

import numpy as np

from proofmass import Recording, Suggestion
from proofmass_plugins.toolkit.survey.whole import POSSIBLE, SURE, Survey
from proofmass_plugins.vibration.frequency_response.tables import columns_of
from proofmass_plugins.vibration.surveyed import on_a_shaker

_GIVES = "gives magnitude and phase against frequency"


def suits(survey: Survey) -> Iterator[Suggestion]:
    """A sensor and a reference that are shaken at several frequencies, or a table of that."""
    if survey.data and all(_is_response(recording) for recording in survey.data):
        reason = (
            "a table of frequency and magnitude; gives bandwidth, natural frequency and damping"
        )
        yield Suggestion("frequency-response", SURE, reason)
    elif pair := on_a_shaker(survey):
        sensor, reference = pair
        volts = {"reference_sensitivity": "the reference's sensitivity, such as 10 mV/g"}
        yield survey.suggest(
            "frequency-response",
            POSSIBLE if sensor.one_tone else SURE,
            f"a reference beside a sensor on a shaker; {_GIVES}"
            + (", here at only one" if sensor.one_tone else ""),
            {"channels": sensor, "reference": reference},
            timed=True,
            with_units=["reference"],
            missing=volts if reference.reads_in("V") else {},
        )


def _is_response(recording: Recording) -> bool:
    """A first column in even steps may as well be a counter or a clock, unless it is named."""
    if not (columns := columns_of(recording)):
        return False
    steps = np.diff(recording[columns[0].name])
    named = columns[0].unit == "Hz" or columns[0].name.lower().startswith("f")
    return named or (len(steps) > 2 and steps.max() > 2 * np.median(steps[: len(steps) // 2]))
