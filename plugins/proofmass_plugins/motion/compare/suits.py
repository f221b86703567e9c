"""Which data ``compare`` suits."""

from collections.abc import Iterator
from dataclasses import replace

from proofmass import Suggestion
from proofmass_plugins.toolkit.survey import kinds
from proofmass_plugins.toolkit.survey.whole import ALSO, LIKELY, Survey


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Two records of one position or velocity. The one with fewer samples is the reference."""
    both = [
        replace(sensor, traces=[trace])
        for kind in (kinds.POSITION, kinds.VELOCITY, kinds.REFERENCE)
        for sensor in survey.found.get(kind, ())
        for trace in sensor.traces
    ]
    if survey.accel and not both and len(survey.accel.traces) == 2 and not survey.accel.kind:
        both = [replace(survey.accel, traces=[trace]) for trace in survey.accel.traces]
        score = ALSO
    elif survey.accel and len(both) == 1 and both[0].kind == kinds.REFERENCE:
        both, score = [survey.accel, *both], ALSO
    else:
        score = ALSO if survey.accel else LIKELY
    if len(both) != 2 or both[0].axes != both[1].axes or any(s.still or s.shakes for s in both):
        return
    own, reference = sorted(both, key=lambda s: (s.kind == kinds.REFERENCE, -len(s.traces[0].raw)))
    reason = f"two records of one motion; gives the errors against {reference.traces[0].file}"
    used = {"channels": own, "reference": reference}
    units = list(used) if own.guessed or own.unit or reference.unit else []
    yield survey.suggest("compare", score, reason, used, timed=True, with_units=units)
