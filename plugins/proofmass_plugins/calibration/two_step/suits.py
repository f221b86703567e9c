"""Which data ``two-step`` suits."""

from collections.abc import Iterator

import numpy as np

from proofmass import Suggestion
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.poses.turn_groups import turn_axis_named
from proofmass_plugins.toolkit.survey.labels import label_column
from proofmass_plugins.toolkit.survey.sensor import on_sphere
from proofmass_plugins.toolkit.survey.whole import LIKELY, SURE, Survey

_LEVEL = 0.1  # an axis this near the horizontal, in radians, may be the one turned about
_FEWEST = 4  # poses in a row that share it; three do so by chance
_REASON = "poses turned about each axis; gives scale, misalignment and offset in the body's axes"


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Free poses, and a turn about each axis that names or the readings show."""
    sensor = survey.accel
    if not sensor or sensor.axes != 3 or survey.spins or len(sensor.poses) <= PARAMETERS:
        return
    used = {"channels": sensor}
    if _name_turns({trace.file for trace in sensor.traces}):
        yield survey.suggest("two-step", SURE, _REASON, used)
    elif label := label_column(sensor, _name_turns):
        yield survey.suggest("two-step", SURE, _REASON, used, settings={"label": label})
    elif not len(sensor.box_poses) and (turns := _turns(sensor.rests)):
        missing = {"turns": f"the poses of each turn, by number; they look like {{{turns}}}"}
        yield survey.suggest("two-step", LIKELY + 2, _REASON, used, missing=missing)


def _name_turns(names: set[str]) -> bool:
    return {0, 1, 2} <= set(map(turn_axis_named, names))


def _turns(rests: Array) -> str:
    """Describe the longest run of poses that keeps each axis level, if each has one."""
    if (directions := on_sphere(rests)) is None:
        return ""
    level = np.abs(directions.T) < _LEVEL
    runs = [max(true_runs(own).tolist(), key=np.ptp, default=[0, 0]) for own in level]
    if min(stop - start for start, stop in runs) < _FEWEST:
        return ""
    return ", ".join(f"{axis}: {a + 1}-{b}" for axis, (a, b) in zip("xyz", runs, strict=True))
