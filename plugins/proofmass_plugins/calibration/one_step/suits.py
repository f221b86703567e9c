"""Which data ``one-step`` and ``one-axis`` suit."""

from collections.abc import Iterator

from proofmass import Suggestion
from proofmass_plugins.toolkit.survey.sensor import dimensions
from proofmass_plugins.toolkit.survey.whole import POSSIBLE, SURE, Survey

_POSES = {"poses or pose_file": "what points up in each pose, in order, such as [+z, -z, +x+z]"}


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Static poses on the faces and edges of a box, or any that the user can list."""
    sensor = survey.accel
    if not sensor or survey.spins or not (count := len(sensor.poses)):
        return
    used, gives = {"channels": sensor}, "gives scale, misalignment and offset"
    if len(sensor.box_poses) and len(sensor.box_poses) > sensor.axes:
        reason = f"the {count} poses are faces or edges of a box; {gives}"
        yield survey.suggest("one-step", SURE - 5, reason, used)
    elif sensor.axes == 1 and not sensor.moves:
        reason = f"one axis at rest in {count} poses; gives its scale and offset"
        # Two levels are taken as up and down. Which poses lie between them, readings cannot tell.
        missing = _POSES if count > 2 or not sensor.kind else {}
        yield survey.suggest("one-axis", POSSIBLE + 5, reason, used, missing=missing)
    elif count > sensor.axes > 1 and dimensions(sensor.poses) == sensor.axes:
        reason = f"{count} poses, if their directions are known; {gives}"
        yield survey.suggest("one-step", POSSIBLE - 5, reason, used, missing=_POSES)
