"""The field that poses were recorded in: its size, its unit, and the sensor that measures it."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass import DataError, Dataset, UsageError, units
from proofmass_plugins.toolkit.sensors.channels import SENSOR, Kind, candidates, kind_of
from proofmass_plugins.toolkit.sensors.choosing import with_role

_WRITTEN = re.compile(r"\s*(\d*[.,]?\d+(?:[eE][+-]?\d+)?)\s*(.*)")
# Readings this near a bare magnitude share its unit, since units differ by about ten or more.
_SMALLEST, _LARGEST = 0.3, 3.0


@dataclass(frozen=True)
class Field:
    """A field's magnitude in ``unit``, and the kind of sensor whose channels to look for."""

    magnitude: float
    unit: str | None
    kind: Kind

    @property
    def is_gravity(self) -> bool:
        """Whether motion adds to the field, so that only rests count."""
        return self.kind == "accelerometer"

    def named_by(self, raw: NDArray[np.float64], raw_unit: str | None) -> "Field":
        """Give a bare number the readings' unit, or its SI unit, if it is of that size."""
        if self.unit or not any(units.compatible(raw_unit, u) for u in ("T", "m/s^2")):
            return self
        radius = np.ptp(raw, axis=0).max() / 2
        for unit in (units.si(raw_unit), raw_unit):
            if (
                unit
                and _SMALLEST < radius * units.factor(raw_unit, unit) / self.magnitude < _LARGEST
            ):
                return Field(self.magnitude, unit, self.kind)
        return self


def field_of(magnitude: float | str | None, gravity: float, data: Dataset) -> Field:
    """Read the ``magnitude`` option, which is local gravity by default."""
    if magnitude is None:
        if _is_magnetometer(data, by_default=False):
            raise DataError(
                "these are a magnetometer's channels, and the field's strength is not stated",
                'state it with its unit, such as --set "magnitude=48.5 uT"',
            )
        return Field(gravity, "m/s^2", "accelerometer")
    size, unit = _parse(magnitude) if isinstance(magnitude, str) else (magnitude, None)
    if unit:
        kind: Kind = "accelerometer" if units.compatible(unit, "g") else "magnetometer"
        target = units.si(unit) or unit
        return Field(size * units.factor(unit, target), target, kind)
    like_gravity = 9.7 <= size <= 9.9  # in m/s², anywhere on Earth
    if _is_magnetometer(data, by_default=not like_gravity):
        return Field(size, None, "magnetometer")
    return Field(size, "m/s^2" if like_gravity else None, "accelerometer")


def _parse(written: str) -> tuple[float, str | None]:
    match = _WRITTEN.fullmatch(written)
    size, unit = (float(match[1].replace(",", ".")), match[2]) if match else (0.0, "")
    if not 0 < size < np.inf or (unit and not units.is_known(unit)):
        raise UsageError(
            f"'{written}' is not the magnitude of a field",
            "write a positive number and its unit, such as '48.5 uT', '0.485 gauss' or '1 g'",
        )
    return size, units.normalise(unit)


def _is_magnetometer(data: Dataset, by_default: bool) -> bool:
    """Tell by the channels' names and units. ``by_default`` settles it if they hold both kinds."""
    named = [channel for recording in data for channel in with_role(recording, SENSOR)]
    kinds = {kind_of(c) for c in named or [c for recording in data for c in recording.channels]}
    if "magnetometer" not in kinds:
        return by_default and "accelerometer" not in kinds
    others = not named and any(len(candidates(recording)) >= 3 for recording in data)
    return by_default or not others
