"""The reference's own calibration, whose error all the points share."""

import re
from dataclasses import dataclass, replace

import numpy as np

from proofmass import Context, DataError, Dataset, InputFile, UsageError, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sensors.loading import with_channels
from proofmass_plugins.vibration.frequency_response.points import Points
from proofmass_plugins.vibration.frequency_response.tables import read_points
from proofmass_plugins.vibration.pairs import REFERENCE_UNITS, may_be_reference

_VALUE = re.compile(r"\s*(\d*\.?\d+(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_EDGE = 0.01  # a measured frequency may miss the table's first or last by this share


@dataclass(frozen=True)
class Standard:
    """What the reference reads per unit of the motion, in ``unit`` or as a ratio.

    ``table`` holds that by frequency, and ``value`` otherwise. ``magnitude_u`` is relative and
    ``phase_u`` in radians; both add to the table's own.
    """

    value: float
    table: Points | None
    unit: str | None
    magnitude_u: float
    phase_u: float

    @classmethod
    def stated(
        cls,
        sensitivity: str | None,
        file: InputFile | None,
        u_percent: float | None,
        phase_u_deg: float | None,
        ctx: Context,
    ) -> "Standard":
        """Take it from the step's options."""
        value, table, unit = 1.0, None, None
        if sensitivity and file:
            raise UsageError(
                "both `reference_sensitivity` and `reference_table` are given", "leave one out"
            )
        if file:
            table, unit, _ = read_points(ctx.read(file, time="none")[0])
        elif sensitivity:
            if not (match := _VALUE.fullmatch(sensitivity)) or not float(match[1]):
                raise UsageError(
                    f"`reference_sensitivity` cannot be '{sensitivity}'",
                    "give a positive ratio such as 1.002, or a number and unit such as 10.2 mV/g",
                )
            value, unit = float(match[1]), units.normalise(match[2])
        return cls(value, table, unit, (u_percent or 0) / 100, np.radians(phase_u_deg or 0))

    @property
    def has_uncertainty(self) -> bool:
        """Whether any was stated."""
        return bool(self.magnitude_u or (self.table and np.isfinite(self.table.magnitude_u).any()))

    def relabelled(self, data: Dataset) -> Dataset:
        """Give a reference in volts the unit of motion that its reading over a sensitivity has."""
        if self.unit is None:
            return data
        found = []
        for recording in data:
            channels = [
                replace(c, unit=units.divide(c.unit, self.unit))
                for c in may_be_reference(recording)
            ]
            for channel in channels:
                if not any(units.compatible(channel.unit, unit) for unit in REFERENCE_UNITS):
                    raise DataError(
                        f"the reference's sensitivity is in {self.unit}, which does not suit "
                        f"'{channel.name}' in {recording.channel(channel.name).unit or 'no unit'}",
                        "state its unit with `reference_unit`, or give the sensitivity as a ratio",
                    )
            found.append(with_channels(recording, channels))
        return Dataset(found)

    def applied(self, points: Points, ctx: Context) -> tuple[Points, Array, Array]:
        """Correct the points. Give them, and the common uncertainty of each magnitude and phase."""
        if self.table is None:
            ones = np.ones(len(points.frequency))
            corrected = replace(points, response=points.response * self.value)
            return corrected, self.magnitude_u * ones, self.phase_u * ones
        table, points = self.table, self._within(points, self.table.frequency[[0, -1]], ctx)

        def at(values: Array) -> Array:
            return np.interp(np.log(points.frequency), np.log(table.frequency), values)

        own = np.exp(at(np.log(np.abs(table.response))) + 1j * at(table.phase))
        return (
            replace(points, response=points.response * own),
            np.hypot(at(np.nan_to_num(table.magnitude_u)), self.magnitude_u),
            np.hypot(at(np.nan_to_num(table.phase_u)), self.phase_u),
        )

    @staticmethod
    def _within(points: Points, ends: Array, ctx: Context) -> Points:
        frequency = points.frequency
        inside = (frequency >= ends[0] * (1 - _EDGE)) & (frequency <= ends[1] * (1 + _EDGE))
        outside = [
            side
            for side in (
                frequency[~inside & (frequency < ends[0])],
                frequency[~inside & (frequency > ends[1])],
            )
            if len(side)
        ]
        which = " and ".join(
            " to ".join(dict.fromkeys(f"{hz:.4g}" for hz in side[[0, -1]])) for side in outside
        )
        text = f"{which} Hz is outside the reference's table, {ends[0]:g} to {ends[1]:g} Hz"
        if not inside.any():
            raise DataError(text, "give a `reference_table` that covers the test")
        if outside:
            ctx.warn("beyond_range", f"{text}, and was left out")
        return points.take(inside)
