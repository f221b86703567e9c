"""The ``apply_calibration`` step."""

from proofmass import Context, Dataset, Estimate, Recording, Unit, UsageError, step
from proofmass_plugins.toolkit.models.calibrated import calibrated
from proofmass_plugins.toolkit.models.matching import (
    LINEAR_MODELS,
    holds_sensor,
    require_applicable,
    sensor_kind,
)
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR
from proofmass_plugins.toolkit.sensors.choosing import with_role


@step(version=1)
def apply_calibration(
    data: Dataset,
    ctx: Context,
    calibration: Estimate | None = None,
    gyroscope: Estimate | None = None,
    *,
    extras: dict[str, list[str] | None] | None = None,
    temperature_unit: Unit | None = None,
    uncertainty: bool = True,
) -> Dataset:
    """Correct recordings of any length with a calibration, and optionally a gyroscope's too.

    Each corrected channel keeps its name and gains `<name>_u`, the standard uncertainty that the
    calibration's full covariance gives it. A model that is not linear also adds `no_solution`,
    which is 1 for each sample that it could not correct.

    Parameters
    ----------
    extras
        The channels of the model's other inputs, such as `{temperature: T1}`.
        By default they are found by unit and name.
    temperature_unit
        The unit of the temperature channel, if the file does not state it.
    uncertainty
        Whether to add the `_u` channels.
    """
    given = {role: c for role, c in ((SENSOR, calibration), (GYRO, gyroscope)) if c is not None}
    if not given:
        raise UsageError("no calibration was named", "name one with --set calibration=FILE")
    if calibration and gyroscope and sensor_kind(calibration) == "gyroscope":
        raise UsageError("both calibrations are for the gyroscope", "give only one of them")
    recordings = list(data)
    for role, one in given.items():
        require_applicable(one)
        flag = "gyro_no_solution" if role == GYRO else "no_solution"
        for index in _holders(recordings, one, role):
            recordings[index] = calibrated(
                recordings[index],
                one,
                ctx,
                role=role,
                extras={need: names for need, names in (extras or {}).items() if names},
                extra_units={"temperature": temperature_unit},
                uncertainty=uncertainty,
                flag=None if one.model in LINEAR_MODELS else flag,
            )
    for before, after in zip(data, recordings, strict=True):
        if before is after:
            ctx.warn("not_calibrated", f"{before.name} holds none of the sensor's channels")
    return Dataset(recordings)


def _holders(recordings: list[Recording], calibration: Estimate, role: str) -> list[int]:
    """Index the recordings that hold the sensor; the first if none does, for its error."""
    found = [i for i, r in enumerate(recordings) if holds_sensor(r, calibration, role)]
    return [i for i in found if with_role(recordings[i], role)] or found or [0]
