"""Which data ``position-fusion`` suits."""

from collections.abc import Iterator

from proofmass import Suggestion
from proofmass_plugins.motion.surveyed import missing_scale
from proofmass_plugins.toolkit.survey import kinds
from proofmass_plugins.toolkit.survey.whole import POSSIBLE, SURE, Survey


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Acceleration, and positions of the same axes that are sparse or noisy."""
    sensor, fixes = survey.accel, survey.reference
    if not (sensor and fixes) or fixes.kind != kinds.POSITION or fixes.shakes or sensor.still:
        return
    if len(sensor.traces) > 1:
        return
    missing = missing_scale(sensor, "g")
    if sensor.axes != fixes.axes:
        missing["channels"] = f"the {fixes.axes} of its channels that go with the positions"
    yield survey.suggest(
        "position-fusion",
        SURE if survey.sparse_reference or fixes.axes > 1 else POSSIBLE,
        "acceleration and position fixes; gives the position between the fixes",
        {"channels": sensor, "fixes": fixes},
        timed=True,
        with_units=["fixes"],
        missing=missing,
    )
