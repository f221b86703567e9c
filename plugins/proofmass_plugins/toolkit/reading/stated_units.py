"""Giving each stated unit to the one sensor that it can mean."""

from collections.abc import Sequence

from proofmass import Channel, Context, Recording, units
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.reading.per_file import Source
from proofmass_plugins.toolkit.sensors import grouping
from proofmass_plugins.toolkit.sensors.channels import (
    GYRO,
    KIND,
    REFERENCE,
    SENSOR,
    of_kind,
    outranked,
)
from proofmass_plugins.toolkit.sensors.choosing import measured, uncertainty_of, with_role
from proofmass_plugins.toolkit.sensors.loading import with_stated_unit
from proofmass_plugins.toolkit.sensors.names import QUANTITIES

# In a recording's metadata: the `unit` that was not applied, since several sensors could be meant.
UNPLACED = "unplaced_unit"
_ABSENT = {
    "unit": "no sensor was found; name its `channels`",
    "gyro_unit": "no gyroscope was found; name its `gyro_channels`, or give a lone sensor's `unit`",
    "reference_unit": "no reference was found; name it with `reference`",
}


def with_units(sources: Sequence[Source], ctx: Context) -> list[Source]:
    """Apply ``unit``, ``gyro_unit`` and ``reference_unit``, or warn that one has no channels."""
    result = []
    used: dict[tuple[str, str], bool] = {}
    survey = _Survey(sources)
    for source in sources:
        recording, settings = source
        meant = {
            "unit": _sensor(source, _Survey([source]) if "unit" in settings.own else survey),
            "gyro_unit": _own(source, GYRO, "gyroscope", "gyro_channels", "gyro_unit"),
            "reference_unit": _own(source, REFERENCE, "reference", "reference", "reference_unit"),
        }
        stated: dict[str, str] = {}
        for setting, channels in meant.items():
            if unit := getattr(settings.reading, setting):
                used[setting, unit] = used.get((setting, unit)) or bool(channels)
                if setting == "unit" and (sensors := _undecided(channels, unit)):
                    choices = " or ".join(grouping.naming("channels", each) for each in sensors[:3])
                    warn_ignored(
                        "unit", f"it is one sensor's, and there are several: {choices}", ctx
                    )
                    recording = recording.replace(metadata={**recording.metadata, UNPLACED: unit})
                else:
                    stated |= {channel.name: unit for channel in channels}
        beside = {uncertainty_of(recording, name): unit for name, unit in stated.items()}
        stated |= {c.name: unit for c, unit in beside.items() if c and not c.unit}
        channels = [
            with_stated_unit(recording, c, stated.get(c.name), ctx) for c in recording.channels
        ]
        result.append(Source(recording.replace(channels=channels), settings))
    for setting, _ in (key for key, found in used.items() if not found):
        warn_ignored(setting, _ABSENT[setting], ctx)
    return result


def _free(recording: Recording, kind: str | None) -> list[Channel]:
    return of_kind((c for c in measured(recording) if c.role is None), kind)


def _open_to(channels: list[Channel], unit: str | None) -> list[Channel]:
    """Where a channel lacks a unit or has the stated one, the statement is about that one."""
    return [c for c in channels if units.normalise(c.unit) in (None, unit)] or channels


def _own(source: Source, role: str, kind: str, naming: str, setting: str) -> list[Channel]:
    recording, settings = source
    if getattr(settings.reading, naming):
        return with_role(recording, role)
    return _open_to(_free(recording, kind), getattr(settings.reading, setting))


def _kind_of_unit(unit: str | None) -> str | None:
    return next((kind for kind, si in QUANTITIES.items() if units.compatible(unit, si)), None)


class _Survey:
    """Which sensors the files have for which one ``unit`` is stated."""

    def __init__(self, sources: Sequence[Source]) -> None:
        recordings = [recording for recording, settings in sources if settings.reading.unit]
        self.named = {c.metadata.get(KIND) for r in recordings for c in with_role(r, SENSOR)}
        self.certain = [r for r in recordings if len(_free(r, "accelerometer")) >= grouping.AXES]
        self.sizes = {
            kind: max((len(_free(recording, kind)) for recording in recordings), default=0)
            for kind in (*QUANTITIES, None)
        }
        self.sizes["gyroscope"] += max((len(with_role(r, GYRO)) for r in recordings), default=0)
        if any(settings.reading.gyro_unit for _, settings in sources):
            self.sizes["gyroscope"] = 0

    def kind_meant(self, unit: str) -> str:
        """Choose the sensor that the unit measures, else the only one, else the accelerometer."""
        present = [kind for kind in QUANTITIES if self.sizes[kind]]
        if (measures := _kind_of_unit(unit)) in present:
            return str(measures)
        if len(present) != 1:
            return "accelerometer"
        # An encoder or a status word beside a gyroscope's three axes is no second sensor.
        unknown = self.sizes[None]
        alone = not unknown or (not measures and unknown < self.sizes[present[0]])
        return present[0] if alone else "accelerometer"


def _sensor(source: Source, survey: _Survey) -> list[Channel]:
    """List the channels that ``unit`` is about."""
    recording, settings = source
    if not (unit := settings.reading.unit):
        return []
    named = with_role(recording, SENSOR)
    if "unit" in settings.own and "reference" in settings.own and not named:
        return with_role(recording, REFERENCE)
    if settings.reading.channels:
        # Names such as x, y and z may fit the sensors of several recordings.
        kind = _kind_of_unit(unit) or "accelerometer"
        return [c for c in named if kind not in survey.named or c.metadata.get(KIND, kind) == kind]
    if (kind := survey.kind_meant(unit)) != "accelerometer":
        gyro = with_role(recording, GYRO) if kind == "gyroscope" else []
        return gyro or _open_to(_free(recording, kind), unit)
    accelerometer = _free(recording, "accelerometer")
    if len(accelerometer) >= grouping.AXES:
        return _open_to(accelerometer, unit)
    if not accelerometer and outranked(recording, survey.certain):
        return []
    found = _open_to([*accelerometer, *_free(recording, None)], unit)
    return of_kind(found, "accelerometer") or grouping.sole_triad(grouping.split(found)) or found


def _undecided(channels: Sequence[Channel], unit: str) -> list[list[Channel]]:
    """List the sensors of unknown kind, if there are several. All may be in volts or counts."""
    if not _kind_of_unit(unit) or any(channel.role for channel in channels):
        return []
    sensors = grouping.split(of_kind(channels, None))
    return sensors if len(sensors) > 1 else []
