"""The survey of a dataset: what it holds, and how a method turns that into a suggestion."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from proofmass import Context, DataError, Dataset, InputFile, Suggestion, units
from proofmass_plugins.toolkit.sensors import grouping
from proofmass_plugins.toolkit.survey import kinds, words
from proofmass_plugins.toolkit.survey.identify import Found, identify
from proofmass_plugins.toolkit.survey.rotation import is_spinning
from proofmass_plugins.toolkit.survey.sensor import Sensor
from proofmass_plugins.toolkit.survey.settings import (
    keys_of,
    missing_rate,
    missing_units,
    naming,
    signs,
)
from proofmass_plugins.toolkit.survey.traces import Trace, are_coherent

# Scores: the method's own experiment; one that others share; a guess; a second use of the data.
SURE, LIKELY, POSSIBLE, ALSO = 85, 70, 50, 30
_REFERENCE_FILE = re.compile(r"(?i)(?<![a-z])(ref|laser|truth|standard)")
_MOST_CHOICES = 4
_SPARSE = 0.6  # as many samples, or fewer: at least every second one is missing


@dataclass(frozen=True, eq=False)
class Survey:
    """What a dataset holds. ``found`` has its sensors and references by kind."""

    data: Dataset
    files: Sequence[InputFile]
    found: Found
    samples: int

    def of_kind(self, *wanted: str, option: str = "channels") -> Sensor | None:
        """Give the sensor of the first of these kinds that the data have.

        If they have several, its ``doubts`` ask for ``option``, or for what else tells them apart.
        """
        sensors = next((self.found[kind] for kind in wanted if kind in self.found), None)
        return (sensors and _singled_out(sensors, option)) or None

    @cached_property
    def accel(self) -> Sensor | None:
        """The accelerometer, or a sensor that may be one."""
        return self._pair[0] or self.of_kind(kinds.ACCELEROMETER, kinds.UNKNOWN)

    @cached_property
    def gyro(self) -> Sensor | None:
        """The gyroscope."""
        return self.of_kind(kinds.GYROSCOPE, option="gyro_channels")

    @cached_property
    def magnetometer(self) -> Sensor | None:
        """The magnetometer."""
        return self.of_kind(kinds.MAGNETOMETER)

    @cached_property
    def reference(self) -> Sensor | None:
        """The reference for straight motion: a position, a velocity or an acceleration."""
        wanted = (kinds.REFERENCE, kinds.VELOCITY, kinds.POSITION)
        return self._pair[1] or self.of_kind(*wanted, option="reference")

    @cached_property
    def random_vibration(self) -> bool:
        """Whether the sensor and the reference share what would look like noise in either alone."""
        accel, reference = self.accel, self.reference
        if not (accel and reference and accel.still):
            return False
        return are_coherent(accel.traces[0], reference.traces[0])

    @property
    def sparse_reference(self) -> bool:
        """Whether the reference has far fewer samples than the accelerometer."""
        if not (self.accel and self.reference):
            return False
        own, other = (
            len(s.traces[0].raw) * s.traces[0].stride for s in (self.accel, self.reference)
        )
        return other < _SPARSE * own

    @cached_property
    def rotation(self) -> Sensor | None:
        """A table's or a stage's angle or speed."""
        return self.of_kind(kinds.ANGLE, kinds.SPEED, option="reference")

    @cached_property
    def spins(self) -> bool:
        """Whether a table turns for most of the time, and does not just step between angles."""
        return bool(self.rotation and is_spinning(self.rotation))

    @cached_property
    def thermometer(self) -> Sensor | None:
        """The thermometer. A recipe chooses among several itself."""
        return next(iter(self.found.get(kinds.TEMPERATURE, ())), None)

    @cached_property
    def temperature_span(self) -> float:
        """The range of the temperature in kelvin, or in the thermometer's unknown unit."""
        if not (sensor := self.thermometer):
            return 0.0
        values = np.concatenate([trace.values[:, 0] for trace in _same_source(sensor)])
        ends = np.quantile(values, [0.005, 0.995])
        return float(
            np.ptp(units.convert(ends, sensor.unit, "K") if sensor.reads_in("K") else ends)
        )

    @cached_property
    def _pair(self) -> tuple[Sensor | None, Sensor | None]:
        """Take two like channels that shake as a sensor and its reference."""
        both = [s for k in (kinds.ACCELEROMETER, kinds.UNKNOWN) for s in self.found.get(k, ())]
        if len(both) == 1 and len(both[0].traces) == 2:
            both = [replace(both[0], traces=[trace]) for trace in both[0].traces]
        referenced = self.found.keys() & {kinds.REFERENCE, kinds.VELOCITY, kinds.POSITION}
        if referenced or len(both) != 2 or any(sensor.axes > 1 for sensor in both):
            return None, None
        if not (all(s.shakes for s in both) or are_coherent(*(s.traces[0] for s in both))):
            return None, None
        named = [s for s in both if _REFERENCE_FILE.search(s.traces[0].file)]
        if len(named) != 1:
            named = [s for s in both if not s.channels[0].role]
        reference = named[0] if len(named) == 1 else both[1]
        sensor = both[both[0] is reference]
        if len(named) != 1:
            sensor, reference = _undecided(sensor, reference)
        return sensor, replace(reference, kind=kinds.REFERENCE, guessed=True)

    def suggest(
        self,
        recipe: str,
        score: int,
        reason: str,
        sensors: Mapping[str, Sensor | None],
        *,
        timed: bool = False,
        with_units: Sequence[str] = (),
        settings: Mapping[str, Any] | None = None,
        missing: Mapping[str, str] | None = None,
    ) -> Suggestion:
        """Suggest a recipe, with the settings that name its sensors and all that it still needs.

        Parameters
        ----------
        sensors
            By the option that names each, such as ``channels``.
        timed
            Whether the recipe needs the sample rate.
        with_units
            The options whose sensors it needs the unit of.
        settings, missing
            Further ones, as in `Suggestion`.
        """
        used = {option: sensor for option, sensor in sensors.items() if sensor}
        needed = {key: text for sensor in used.values() for key, text in sensor.doubts.items()}
        needed |= missing_rate(list(used.values())) if timed else {}
        needed |= missing_units(used, with_units) | dict(missing or {})
        shown = {key: value for key, value in naming(used, self.data).items() if key not in needed}
        if "files" in needed:
            shown = {}
        shown |= signs(list(used.values()))
        return Suggestion(recipe, score, reason, shown | dict(settings or {}), needed)

    def __str__(self) -> str:
        if not self.data:
            return "no recordings"
        sensors = [self.accel, self.gyro, self.magnetometer]
        others = [self.reference, self.rotation, self.thermometer]
        motion = words.of_motion([sensor for sensor in sensors if sensor], self.spins)
        parts = [
            words.of_sensors([sensor for sensor in (*sensors, *others) if sensor], self.found),
            "random vibration" if self.random_vibration else motion,
            f"temperatures over {self.temperature_span:.3g} degrees" if self.thermometer else "",
            words.of_length(self.data, self.samples),
        ]
        return "; ".join(filter(None, parts))


def survey(data: Dataset, ctx: Context) -> Survey:
    """Look at each recording once, in bounded memory."""
    return Survey(data, ctx.data, *identify(data))


def _singled_out(sensors: Sequence[Sensor], option: str) -> Sensor:
    first = sensors[0]
    try:
        grouping.require_one_a_file(
            [(t.recording, t.channels) for t in first.traces], first.kind or "sensor"
        )
    except DataError as error:
        setting = re.search(r'"(\w+)=', error.hints[0])
        doubts = {setting[1] if setting else option: f"{error.message}: {' or '.join(error.hints)}"}
        own = _same_source(first)
        return replace(first, traces=own, doubts=doubts)
    if len(alike := [sensor for sensor in sensors if sensor.axes == first.axes]) == 1:
        return first
    choices = (", ".join(map(str, keys_of(s.channels))) for s in alike[:_MOST_CHOICES])
    return replace(first, doubts={option: f"which is meant: [{'] or ['.join(choices)}]"})


def _same_source(sensor: Sensor) -> list[Trace]:
    """Keep the traces that are of the first one's group and rows."""

    def source(trace: Trace) -> tuple[str, str]:
        metadata = trace.recording.metadata
        return str(metadata.get("group")), str(metadata.get(grouping.ROWS))

    return [trace for trace in sensor.traces if source(trace) == source(sensor.traces[0])]


def _undecided(sensor: Sensor, reference: Sensor) -> tuple[Sensor, Sensor]:
    """Ask which of two like channels is the reference."""
    (own,), (other,) = keys_of(sensor.channels), keys_of(reference.channels)
    first, second = sensor.traces[0].file, reference.traces[0].file
    if first != second and own == other:
        example = f"{{{first}: {{channels: {own}}}, {second}: {{reference: {other}}}}}"
        doubts = {"files": f"which file is the sensor's and which the reference's, as in {example}"}
        return replace(sensor, doubts=doubts), replace(reference, doubts=doubts)
    return (
        replace(sensor, doubts={"channels": f"which is the sensor: {own} or {other}"}),
        replace(reference, doubts={"reference": "the other one"}),
    )
