"""The ``pair_sensors`` step: an accelerometer and its gyroscope on one time base."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proofmass import Channel, Context, DataError, Dataset, Recording, Unit, step
from proofmass_plugins.calibration.two_loggers import on_gyro_clock
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sections.numbered import OWN_SECTIONS
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR, candidates, find_channels
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.loading import with_channels, with_stated_unit

_SHORTEST_REST = 0.5  # seconds
_CARRIED = (OWN_SECTIONS, "band_hz")  # of the accelerometer's metadata, which finding poses needs
_CONTRAST = 5.0  # from rest to rest an accelerometer changes at least this much more than a gyro


@dataclass(frozen=True)
class _Triad:
    recording: Recording
    channels: Sequence[Channel]

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    def values(self) -> Array:
        return self.recording.array(self.names)


@step(version=2)
def pair_sensors(
    data: Dataset,
    ctx: Context,
    *,
    gyro_channels: list[str] | None = None,
    unit: Unit | None = None,
    gyro_unit: Unit | None = None,
) -> Dataset:
    """Put an accelerometer and its gyroscope in one recording, if the data hold both.

    They may be in separate files. Unless their times are identical, the offset and skew of the two
    clocks are estimated from the turns. If the two files' channels have the same names, the
    gyroscope is the one that reads alike in every rest.

    Parameters
    ----------
    gyro_channels
        The gyroscope's channels, by name or position. The `read` step must `keep` them. By default
        they are found from names and units.
    unit, gyro_unit
        The unit of each sensor's channels, for files that do not say it.
    """
    gyros = [triad for recording in data if (triad := _gyro(recording, gyro_channels))]
    accels = [triad for recording in data if (triad := _accel(recording))]
    if not accels:
        find_channels(data[0])
    if gyro_channels and not gyros:
        data[0].channel(gyro_channels[0])
    pairs = _pairs(accels, gyros, bool(gyro_channels))
    if gyro_unit and not any(gyro for _, gyro in pairs):
        warn_ignored("gyro_unit", "no gyroscope was found; name its `gyro_channels`", ctx)
    return Dataset(
        _joined(
            _stated(accel, SENSOR, unit, ctx),
            gyro and _stated(gyro, GYRO, gyro_unit, ctx),
            bool(gyro_channels),
            ctx,
        )
        for accel, gyro in pairs
    )


def _accel(recording: Recording) -> _Triad | None:
    found = candidates(recording)
    return _Triad(recording, find_channels(recording)) if len(found) >= 3 else None


def _gyro(recording: Recording, keys: list[str] | None) -> _Triad | None:
    if keys is None:
        found = candidates(recording, "gyroscope", GYRO)
        return _Triad(recording, found) if len(found) == 3 else None
    if not any(recording.find(key) for key in keys):
        return None
    found = [recording.channel(key) for key in keys]
    if len(found) != 3 or len(set(found)) != 3:
        raise DataError(
            f"3 different gyroscope channels are needed, but `gyro_channels` names "
            f"{len(set(found))}",
            "name its x, y and z channels, in that order",
        )
    return _Triad(recording, found)


def _pairs(
    accels: list[_Triad], gyros: list[_Triad], named: bool
) -> list[tuple[_Triad, _Triad | None]]:
    together = [(a, g) for a in accels for g in gyros if a.recording is g.recording]
    if any(set(a.names) & set(g.names) for a, g in together):
        if len(together) != 2 or len(accels) != 2:
            raise DataError(
                "`channels` and `gyro_channels` name the same channels",
                "that can hold only for two files, one from each sensor, but the data hold "
                f"{len(accels)}",
                "give those two files, or name each sensor's own channels",
            )
        first, second = _accel_first(accels[0], accels[1])
        return [(accels[first], gyros[second])]
    if len(together) == len(accels) == len(gyros):
        return list(together)
    if len(accels) == len(gyros) == 1:
        return [(accels[0], gyros[0])]
    if named:
        raise DataError(
            f"{len(accels)} recordings hold an accelerometer and {len(gyros)} a gyroscope, and it "
            "is not clear which belong together",
            "give one file for each sensor, or files that each hold both",
        )
    return [(accel, None) for accel in accels]


def _accel_first(first: _Triad, second: _Triad) -> tuple[int, int]:
    """Order two sensors: an accelerometer's reading changes from rest to rest."""
    changes, counts = [], []
    for triad in (first, second):
        values = triad.values()
        rests = find_rests(values, triad.recording.rate, _SHORTEST_REST)
        counts.append(len(rests))
        means = np.array([values[start:stop].mean(axis=0) for start, stop in rests]).reshape(-1, 3)
        steps = np.linalg.norm(np.diff(means, axis=0), axis=1)
        std = np.linalg.norm(np.nanstd(values, axis=0))
        changes.append(np.median(steps) / std if len(steps) and std else 0.0)
    if max(changes) <= _CONTRAST * min(changes):
        raise DataError(
            f"it is not clear which of {first.recording.name} and {second.recording.name} is the "
            "gyroscope",
            f"they hold {counts[0]} and {counts[1]} rests; a gyroscope reads alike in all",
            "check that they are from the two sensors, and of one session with 9 or more rests",
        )
    return (0, 1) if changes[0] > changes[1] else (1, 0)


def _stated(triad: _Triad, role: str, unit: str | None, ctx: Context) -> _Triad:
    """Give a sensor's channels their role, and the unit that the user states."""
    channels = [with_stated_unit(triad.recording, c, unit, ctx) for c in triad.channels]
    return _Triad(triad.recording, [replace(channel, role=role) for channel in channels])


def _joined(accel: _Triad, gyro: _Triad | None, named: bool, ctx: Context) -> Recording:
    host = (gyro or accel).recording
    own = [*accel.channels, *(gyro.channels if gyro else ())]
    metadata = {**host.metadata, "gyro_named": named or bool(with_role(host, GYRO))}
    if gyro is None or accel.recording is host:
        return with_channels(host, own).replace(metadata=metadata)
    rest = [c for c in host.channels if c.name not in accel.names + gyro.names]
    renamed = [
        replace(c, name=f"{c.name} (gyroscope)", metadata={"own_name": c.name})
        if c.name in accel.names
        else c
        for c in gyro.channels
    ]
    rates = gyro.values()
    readings, clock = on_gyro_clock(accel.recording, accel.values(), host, rates, ctx)
    metadata |= {k: v for k, v in accel.recording.metadata.items() if k in _CARRIED} | clock
    arrays: dict[str, Any] = dict(zip(accel.names, readings.T, strict=True))
    arrays |= dict(zip((c.name for c in renamed), rates.T, strict=True))
    arrays |= host.read([c.name for c in rest]) if rest else {}
    time = host.time() if host.timebase.stamped else None
    return Recording.from_arrays(arrays, time=time).replace(
        channels=[*accel.channels, *renamed, *rest],
        timebase=host.timebase,
        name=accel.recording.name,
        metadata={**metadata, "file": accel.recording.metadata.get("file", accel.recording.name)},
    )
