"""Which data ``slide`` and ``slide-alignment`` suit."""

from collections.abc import Iterator

from proofmass import Suggestion
from proofmass_plugins.toolkit.survey import kinds
from proofmass_plugins.toolkit.survey.whole import LIKELY, Survey
from proofmass_plugins.vibration.surveyed import driven_axis, on_a_shaker

_FEWEST_RUNS = 3  # to find the peak of a cosine


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Slow strokes, with a position at each of the sensor's samples."""
    sensor, position = survey.accel, survey.reference
    if not (sensor and position) or position.kind != kinds.POSITION:
        return
    # Without a rate, even strokes look like vibration, but they do not come in bursts.
    untimed = not position.traces[0].rate and position.one_tone and not sensor.bursts
    if on_a_shaker(survey) and not untimed:
        return
    if sensor.still or position.still or position.axes > 1 or survey.sparse_reference:
        return
    used = {"channels": driven_axis(sensor), "reference": position}
    reason = "strokes beside a position sensor; gives scale, offset and delay"
    if len(sensor.traces) == 1:
        yield survey.suggest(
            "slide", LIKELY + 5, reason, used, timed=True, with_units=["reference"]
        )
    if len(sensor.traces) >= _FEWEST_RUNS:
        yield survey.suggest(
            "slide-alignment",
            LIKELY + 8,
            f"{len(sensor.traces)} runs, if at different settings of an angle; gives the best one",
            used | {"angle": survey.rotation},
            timed=True,
            with_units=["reference"],
            missing={} if survey.rotation else {"angle": "each run's angle, such as [-3, 0, 3]"},
        )
