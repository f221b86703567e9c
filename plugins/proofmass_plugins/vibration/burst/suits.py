"""Which data ``burst`` and ``burst-kalman`` suit."""

from collections.abc import Iterator

from proofmass import Suggestion
from proofmass_plugins.toolkit.survey.whole import LIKELY, SURE, Survey
from proofmass_plugins.vibration.surveyed import on_a_shaker

_MOST_PERIODS = 7500  # about what least squares takes before it stops early


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Bursts of one tone between rests, beside a reference."""
    if not (pair := on_a_shaker(survey)) or not (pair[0].one_tone and pair[0].bursts):
        return
    sensor, reference = pair
    periods = sum(len(t.raw) * t.tones[0].frequency for t in sensor.traces if t.tones)
    long = periods > _MOST_PERIODS
    gives = "gives the polynomial that undoes vibration rectification"
    choices = {
        "burst": (not long, f"bursts of a sine beside a reference; {gives}"),
        "burst-kalman": (long, f"bursts in a record of any length, with a wandering bias; {gives}"),
    }
    used = {"channels": sensor, "reference": reference}
    for recipe, (first, reason) in choices.items():
        score = SURE if first else LIKELY
        yield survey.suggest(recipe, score, reason, used, timed=True, with_units=["reference"])
