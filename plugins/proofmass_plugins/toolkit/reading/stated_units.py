"""Giving each stated unit to the one sensor that it can mean."""

from collections.abc import Sequence

from proofmass import Channel, Context, Recording, units
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.reading.per_file import Source
from proofmass_plugins.toolkit.sensors import grouping
from proofmass_plugins.toolkit.sensors.channels import GYRO, KIND, REFERENCE, SENSOR, of_kind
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
    for source in sources:
        recording, settings = source
        meant = {
            "unit": _sensor(source, sources),
            "gyro_unit": _own(source, GYRO, "gyroscope", "gyro_channels", "gyro_unit"),
            "reference_unit": _own(source, REFERENCE, "reference", "reference", "reference_unit"),
        }
        stated = {}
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


def _sensor(source: Source, sources: Sequence[Source]) -> list[Channel]:
    """List the channels that ``unit`` is about."""
    recording, settings = source
    if not (unit := settings.reading.unit):
        return []
    named = with_role(recording, SENSOR)
    if "unit" in settings.own and "reference" in settings.own and not named:
        return with_role(recording, REFERENCE)
    fellows = [source] if "unit" in settings.own else sources
    if settings.reading.channels:
        # Names such as x, y and z may fit the sensors of several recordings.
        kinds = {c.metadata.get(KIND) for r, _ in fellows for c in with_role(r, SENSOR)}
        kind = _kind_of_unit(unit) or "accelerometer"
        return [c for c in named if kind not in kinds or c.metadata.get(KIND, kind) == kind]
    kind = _kind_meant(unit, fellows)
    if kind != "accelerometer":
        gyro = with_role(recording, GYRO) if kind == "gyroscope" else []
        return gyro or _open_to(_free(recording, kind), unit)
    accelerometer = _free(recording, "accelerometer")
    if len(accelerometer) >= grouping.AXES:
        return _open_to(accelerometer, unit)
    beside = (r for r, _ in sources if r is not recording and r.metadata["file"] == source.file)
    if not accelerometer and any(len(_free(r, "accelerometer")) >= grouping.AXES for r in beside):
        return []
    found = _open_to([*accelerometer, *_free(recording, None)], unit)
    return of_kind(found, "accelerometer") or grouping.sole_triad(grouping.split(found)) or found


def _kind_meant(unit: str, sources: Sequence[Source]) -> str:
    """Choose the sensor that the unit measures, else the accelerometer, else the only one."""
    sizes = {
        kind: max(len(_free(recording, kind)) for recording, _ in sources)
        for kind in (*QUANTITIES, None)
    }
    sizes["gyroscope"] += max(len(with_role(recording, GYRO)) for recording, _ in sources)
    if any(settings.reading.gyro_unit for _, settings in sources):
        sizes["gyroscope"] = 0
    present = [kind for kind in QUANTITIES if sizes[kind]]
    if (measures := _kind_of_unit(unit)) in present:
        return str(measures)
    # An encoder or a status word beside a gyroscope's three axes is no second sensor.
    if len(present) == 1 and (
        not sizes[None] or (not measures and sizes[None] < sizes[present[0]])
    ):
        return present[0]
    return "accelerometer"


def _undecided(channels: Sequence[Channel], unit: str) -> list[list[Channel]]:
    """List the sensors of unknown kind, if there are several. All may be in volts or counts."""
    if not _kind_of_unit(unit) or any(channel.role for channel in channels):
        return []
    sensors = grouping.split(of_kind(channels, None))
    return sensors if len(sensors) > 1 else []
