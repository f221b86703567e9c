"""Which data ``multi-position`` suits."""

from collections.abc import Iterator

from proofmass import Suggestion
from proofmass_plugins.toolkit.survey.sensor import dimensions
from proofmass_plugins.toolkit.survey.whole import SURE, Survey

_FEWEST_POSES = 10  # the accelerometer has nine parameters


def suits(survey: Survey) -> Iterator[Suggestion]:
    """A log of an IMU that rests in many directions, and is turned between them."""
    accel, gyro = survey.accel, survey.gyro
    if not (accel and gyro and accel.axes == gyro.axes == 3) or accel.is_table or survey.spins:
        return
    logged = len(accel.rests) > 2 * len(accel.traces)
    if logged and len(accel.poses) >= _FEWEST_POSES and dimensions(accel.poses) == 3:
        reason = f"a log of {len(accel.poses)} poses and the turns between; calibrates both sensors"
        used = {"channels": accel, "gyro_channels": gyro}
        yield survey.suggest("multi-position", SURE - 2, reason, used, timed=True)
