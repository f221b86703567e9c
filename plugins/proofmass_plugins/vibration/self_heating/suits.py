"""Which data ``self-heating`` suits."""

from collections.abc import Iterator

from proofmass import Suggestion
from proofmass_plugins.toolkit.survey.traces import Trace
from proofmass_plugins.toolkit.survey.whole import POSSIBLE, SURE, Survey
from proofmass_plugins.vibration.surveyed import driven_axis, on_a_shaker

_SHORTEST = 20.0  # seconds of vibration, and of rest after it, in which a sensor's heat shows
_UNTIMED_PERIODS = 200  # those of such a burst at 10 Hz


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Long bursts, each with a long rest in which the bias decays."""
    sensor, reference = on_a_shaker(survey) or (survey.accel and driven_axis(survey.accel), None)
    if not sensor or not sensor.one_tone or not any(_is_long(*burst) for burst in sensor.bursts):
        return
    brief = not all(_is_long(*burst) for burst in sensor.bursts)
    yield survey.suggest(
        "self-heating",
        POSSIBLE if brief else SURE + 1,
        "long bursts with rests after them; gives the bias that the sensor's own heat causes",
        {"channels": sensor, "reference": reference},
        timed=True,
        with_units=["channels", "reference"],
    )


def _is_long(trace: Trace, start: int, stop: int) -> bool:
    if trace.rate:
        least = _SHORTEST * trace.rate
    else:
        least = _UNTIMED_PERIODS / max(tone.frequency for tone in trace.tones)
    loud = trace.values[start:stop].std()
    after = trace.values[stop : stop + (stop - start) // 2]
    return stop - start >= least and len(after) >= (stop - start) // 2 and after.std() < loud / 5
