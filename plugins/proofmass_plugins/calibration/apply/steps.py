"""The ``apply_calibration`` step."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from proofmass import (
    Channel,
    Context,
    DataError,
    Dataset,
    Estimate,
    Recording,
    Unit,
    UsageError,
    step,
)
from proofmass_plugins.calibration.apply.thermal import without_thermal_bias
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.models.calibrated import calibrated
from proofmass_plugins.toolkit.models.matching import (
    LINEAR_MODELS,
    holds_sensor,
    require_applicable,
    sensor_channels,
    sensor_kind,
)
from proofmass_plugins.toolkit.models.thermal import MODEL as THERMAL
from proofmass_plugins.toolkit.models.thermal import sensors_of
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR, candidates, of_kind, outranked
from proofmass_plugins.toolkit.sensors.checks import check_columns, note_unused, require_unwrapped
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.grouping import require_one_a_file
from proofmass_plugins.toolkit.sensors.thermometer import is_thermometer
from proofmass_plugins.toolkit.streams import Block

_CHECKED_SAMPLES = 1 << 17  # of a whole read: as many as a block of samples in memory holds


@step(version=2)
def apply_calibration(
    data: Dataset,
    ctx: Context,
    calibration: Estimate | None = None,
    gyroscope: Estimate | None = None,
    thermal: Estimate | None = None,
    *,
    extras: dict[str, list[str] | None] | None = None,
    temperature_unit: Unit | None = None,
    uncertainty: bool = True,
    calibrated_at: float | None = None,
) -> Dataset:
    """Correct recordings of any length with a calibration, and optionally a gyroscope's too.

    Each corrected channel keeps its name and gains `<name>_u`, the standard uncertainty that the
    calibration's full covariance gives it. A model that is not linear also adds `no_solution`,
    which is 1 for each sample that it could not correct. A result of `thermal_bias` may be the
    calibration itself, or the input `thermal`, which is applied before the others.

    Parameters
    ----------
    extras
        The channels of the model's other inputs, such as `{temperature: T1}`.
        By default they are found by unit and name.
    temperature_unit
        The unit of the temperature channel, if the file does not state it.
    uncertainty
        Whether to add the `_u` channels.
    calibrated_at
        The temperature in °C at which the calibrations after `thermal` were made. By default its
        reference temperature.
    """
    given = {role: c for role, c in ((SENSOR, calibration), (GYRO, gyroscope)) if c is not None}
    if thermal is None and calibration and calibration.model == THERMAL:
        thermal = given.pop(SENSOR)
    if any(one.model == THERMAL for one in given.values()):
        raise UsageError(
            "one curve of bias against temperature covers both sensors",
            "give just one, as `thermal` if another calibration follows it",
        )
    if not given and thermal is None:
        raise UsageError("no calibration was named", "name one with --set calibration=FILE")
    if len(given) == 2 and sensor_kind(given[SENSOR]) == "gyroscope":
        raise UsageError("both calibrations are for the gyroscope", "give only one of them")
    recordings, used = list(data), list[Channel]()
    curves = sensors_of(thermal).values() if thermal else ()
    _warn_of_unused([*given.values(), *curves], extras or {}, temperature_unit, ctx)
    if calibrated_at is not None and not (thermal and given):
        warn_ignored("calibrated_at", "no calibration follows a `thermal` one", ctx)
    if thermal:
        for recording in data:
            _require_correctable(recording)
        made_at = (
            thermal.settings["reference_temperature"] if calibrated_at is None else calibrated_at
        )
        about = {
            "gyro" if sensor_kind(c) == "gyroscope" else "accel": made_at for c in given.values()
        }
        thermometer = next(iter((extras or {}).get("temperature") or ()), None), temperature_unit
        recordings, used = without_thermal_bias(data, thermal, about, thermometer, uncertainty, ctx)
    for role, one in given.items():
        require_applicable(one)
        flag = "gyro_no_solution" if role == GYRO else "no_solution"
        for index in _holders(recordings, one, role):
            _require_correctable(recordings[index])
            channels = sensor_channels(recordings[index], one, ctx, role)
            used += channels
            recordings[index] = calibrated(
                _checked(recordings[index], channels, ctx),
                one,
                ctx,
                role=role,
                extras={need: names for need, names in (extras or {}).items() if names},
                extra_units={"temperature": temperature_unit},
                uncertainty=uncertainty,
                flag=None if one.model in LINEAR_MODELS else flag,
            )
    for before, after in zip(data, recordings, strict=True):
        if before is after and not (thermal and any(map(is_thermometer, before.channels))):
            ctx.warn("not_calibrated", f"{before.name} holds none of the sensor's channels")
    note_unused(data, used, ctx)
    return Dataset(recordings)


def _warn_of_unused(
    calibrations: Iterable[Estimate],
    extras: Mapping[str, list[str] | None],
    temperature_unit: str | None,
    ctx: Context,
) -> None:
    needs = {need for one in calibrations for need in one.settings.get("needs") or {}}
    for need in (need for need, names in extras.items() if names and need not in needs):
        setting = need if need == "temperature" else "extras"
        warn_ignored(setting, f"the calibration does not depend on the {need}", ctx)
    if temperature_unit and "temperature" not in needs:
        warn_ignored("temperature_unit", "the calibration does not depend on the temperature", ctx)


def _require_correctable(recording: Recording) -> None:
    """Refuse a recording from which reading has removed what the model needs."""
    if (recording.metadata.get("band_hz") or [0])[0]:
        raise DataError(
            "`band_hz` removes the mean, so the calibration would subtract an offset that is gone",
            "give a low edge of 0, or filter the corrected files with the recipe `convert`",
        )


def _checked(recording: Recording, channels: Sequence[Channel], ctx: Context) -> Recording:
    """Check the sensor's first block when it is read, as a recording may exceed memory."""
    require_unwrapped(channels, recording)
    return recording.replace(source=_Checked(recording, channels, ctx))


@dataclass(frozen=True)
class _Checked:
    """A recording's source, with its whole read, which spares joining blocks."""

    recording: Recording
    channels: Sequence[Channel]
    ctx: Context

    def __call__(self, names: Sequence[str]) -> Iterator[Block]:
        for number, block in enumerate(self.recording.source(names)):
            if not number:
                self._check(block, names)
            yield block

    def whole(self, names: Sequence[str]) -> Block:
        block = self.recording.read(names)
        if len(block[names[0]]):
            self._check({name: block[name][:_CHECKED_SAMPLES] for name in names}, names)
        return block

    def _check(self, block: Block, names: Sequence[str]) -> None:
        if all(channel.name in names for channel in self.channels):
            columns = [block[channel.name] for channel in self.channels]
            check_columns(columns, self.channels, self.recording, self.ctx)


def _holders(recordings: list[Recording], calibration: Estimate, role: str) -> list[int]:
    """Index the recordings that hold the sensor; the first if none does, for its error."""
    found = [i for i, r in enumerate(recordings) if holds_sensor(r, calibration, role)]
    found = [i for i in found if with_role(recordings[i], role)] or found
    kind = sensor_kind(calibration)
    certain = [recordings[i] for i in found if of_kind(recordings[i].channels, kind)]
    found = [i for i in found if recordings[i] in certain or not outranked(recordings[i], certain)]
    # One calibration is one sensor's.
    held = [recordings[i] for i in found]
    require_one_a_file(
        [(r, candidates(r, kind, role)) for r in held if "group" in r.metadata], kind
    )
    return found or [0]
