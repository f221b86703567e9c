"""The ``tumble_poses`` step: one row per position, with its angle and mean reading."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Dataset, Quantity, Table, Unit, step, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses import columns
from proofmass_plugins.toolkit.poses.file_numbers import numbers_in
from proofmass_plugins.toolkit.poses.stretches import FoundPoses, Stretch, find_poses, still_poses
from proofmass_plugins.toolkit.sensors.channels import holding

_AXIS = re.compile(
    r"(?<![a-z])(?:about|rot)?(output|pendulous|oa|pa|x|y|z)(?![a-z])", re.IGNORECASE
)
_AXIS_WORDS = ("output", "pendulous", "principal", "o", "p", "oa", "pa")
_FEW_SAMPLES = 20  # fewer estimate their own noise too roughly to be weighted by it
# A held angle varies by less than each of these: a stage's play in degrees, its encoder's noise in
# median changes between samples, and a flicker of one LSB.
_HELD_DEG, _HELD_CHANGES, _HELD_LSBS = 0.5, 6, 1.5
_ONE_TURN_RAD = 2.05 * np.pi  # with a margin for a stage that overshoots
_NAME_WORDS = ("name", "names", "file", "files", "filename")


@step(version=2)
def tumble_poses(
    data: Dataset,
    ctx: Context,
    *,
    channels: list[str] | None = None,
    unit: Unit | None = None,
    angle: str | list[float] | None = None,
    angle_unit: Unit | None = None,
    about: str | list[str] | None = None,
    temperature: str | list[float] | None = None,
    temperature_unit: Unit | None = None,
    need_temperature: bool = False,
) -> Table:
    """Reduce a tumble to a table of angles and mean readings.

    The data may be a table of means, a log, or one file per position.

    Parameters
    ----------
    channels
        The sensor's channel, or the x, y and z channels, by name or position.
    unit
        Their unit, if the files do not state it.
    angle
        A column, a list with one angle per position, or part of the file names with `{}` for the
        number. By default a column of that name, or else the number in the file names.
    angle_unit
        The angles' unit. By default the column's own, or else degrees.
    about
        The rotation axis, `output` or `pendulous`, or a column or list that gives it for each
        position. By default a column of that name, a word in the file names, or else `output`.
    temperature
        A column, a list with one value per position or tumble, or part of the file names with `{}`.
    temperature_unit
        The temperatures' unit, if no column states it.
    need_temperature
        Look for the temperature in the file names too, and fail without it.
    """
    given = {"angle": angle, "about": about, "temperature": temperature}
    data = Dataset(holding(data))
    named = {k: name for k, v in given.items() if (name := columns.find_column(data[0], k, v))}
    data = columns.sensor_recordings(data, list(named.values()), channels, unit, ctx)
    found = _find_positions(data, named, angle, need_temperature, ctx)
    reader = _PositionLabels(found, named, given)
    table = {
        "angle": Quantity(reader.angles(angle_unit), "deg"),
        "about": Quantity(reader.axes()),
    }
    stated = temperature_unit or reader.unit("temperature")
    measured = "temperature" in named and units.compatible(stated, "K")
    if need_temperature or temperature is not None or measured:
        degrees = columns.celsius(reader.numbers("temperature"), stated, ctx)
        if not named and angle is temperature is None and np.all(degrees == table["angle"].value):
            raise DataError(
                "the file names hold one number, which cannot be both angle and temperature",
                "give the other as a list or a column",
            )
        table["temperature"] = Quantity(degrees, "degC")
    return _table(found, table, reader.turning(angle_unit), ctx)


def _find_positions(
    data: Dataset, named: Mapping[str, str], angle: Any, by_temperature: bool, ctx: Context
) -> FoundPoses:
    if any(not recording.samples for recording in data):
        raise DataError("a file holds no samples", "leave it out, or record it again")
    for what in ("angle", "temperature"):
        if what in named and data[0].channel(named[what]).text:
            raise DataError(
                f"the column '{named[what]}' holds text", f"the {what} must be a number"
            )
    labels = {k: name for k, name in named.items() if k != "temperature" or by_temperature}
    layout = "measured"
    if "angle" in named:
        layout = columns.layout(data, named["angle"], labels.get("temperature"))
    if layout == "labelled":
        data = Dataset(columns.with_positions(recording, labels) for recording in data)
    rows = layout == "table" or (
        isinstance(angle, list) and len(angle) == sum(recording.samples for recording in data)
    )
    label = [columns.POSITION] if layout == "labelled" else []
    return find_poses(data, ctx, counts=(1, 3), label=label, rows=rows)


@dataclass(frozen=True)
class _PositionLabels:
    """Gives each stretch's angle, axis and temperature, wherever they are stated."""

    found: FoundPoses
    named: Mapping[str, str]
    given: Mapping[str, Any]

    @property
    def files(self) -> list[str]:
        recordings = [self.found.recordings[s.recording] for s in self.found.stretches]
        return [r.metadata.get("file", r.name) for r in recordings]

    def unit(self, what: str) -> str | None:
        if what in self.named:
            return self.found.recordings[0].channel(self.named[what]).unit
        return "degC" if what == "temperature" else None

    def column_parts(self, what: str) -> list[NDArray[Any]]:
        complete = [recording[self.named[what]] for recording in self.found.recordings]
        return [complete[s.recording][s.start : s.stop] for s in self.found.stretches]

    def numbers(self, what: str) -> Array:
        given = self.given[what]
        if what in self.named:
            # The median is not affected by an encoder that wraps from 360 to 0.
            middle = np.mean if what == "temperature" else np.median
            finite = [values[np.isfinite(values)] for values in self.column_parts(what)]
            return np.array([middle(values) if len(values) else np.nan for values in finite])
        if isinstance(given, list):
            return np.array(self._listed(what), dtype=float)
        if given is not None and not re.search(r"\{\w*\}", given) and given not in _NAME_WORDS:
            self.found.recordings[0].channel(given)
        return np.array(numbers_in(self.files, what, given if "{" in (given or "") else None))

    def _listed(self, what: str) -> list[Any]:
        """Angles repeat from tumble to tumble, while an axis or a temperature holds for a while."""
        given, count = self.given[what], len(self.found.stretches)
        repeated = (
            what != "angle"
            or self.given["about"]
            or self.given["temperature"]
            or "temperature" in self.named
        )
        if not given or count % len(given) or not count or (count > len(given) and not repeated):
            raise DataError(
                f"`{what}` lists {len(given)} values, but the data hold {count} still positions",
                "list one for each; in a log, each position must be still for over a second",
                plots=[self.found.plot(self.found.stretches)],
            )
        times = count // len(given)
        return given * times if what == "angle" else [v for v in given for _ in range(times)]

    def angles(self, unit: str | None) -> Array:
        unit = unit or self.unit("angle") or "deg"
        degrees = units.convert(self.numbers("angle"), unit, "deg")
        most = np.abs(degrees[np.isfinite(degrees)]).max(initial=0)
        if unit == "deg" and len(np.unique(degrees)) > 1 and most < _ONE_TURN_RAD:
            raise DataError(
                f"the angles reach only {most:.3g}°, so they look like radians taken for degrees",
                "if they are radians, add --set angle_unit=rad; a tumble needs most of a turn",
            )
        return degrees

    def turning(self, unit: str | None) -> list[bool]:
        """Tell where a recorded angle moves. Near an extreme the reading would not show it."""
        if "angle" not in self.named:
            return [False] * len(self.found.stretches)
        per = units.factor(unit or self.unit("angle") or "deg", "deg")
        return [_turns(per * values[np.isfinite(values)]) for values in self.column_parts("angle")]

    def axes(self) -> list[str]:
        given = self.given["about"]
        if "about" in self.named:
            first = [values[0] for values in self.column_parts("about")]
            return [f"{cell:g}" if isinstance(cell, float) else cell.strip() for cell in first]
        if isinstance(given, list):
            return self._listed("about")
        if given is not None:
            if given.lower() not in _AXIS_WORDS:
                self.found.recordings[0].channel(given)
            return [given] * len(self.files)
        words = [_AXIS.findall(name) for name in self.files]
        if all(words) and len({found[-1].lower() for found in words}) > 1:
            return [found[-1].lower() for found in words]
        file_per_tumble = len(self.found.channels) == 3 and len(set(self.files)) <= len(words) / 3
        return self.files if file_per_tumble else ["output"] * len(words)


def _turns(degrees: Array) -> bool:
    """Tell whether an angle sweeps further than its encoder's noise and steps explain."""
    degrees = np.unwrap(degrees, period=360)
    steps = np.abs(np.diff(degrees))
    if not steps.any():
        return False
    allowed = max(_HELD_DEG, _HELD_CHANGES * np.median(steps), _HELD_LSBS * steps[steps > 0].min())
    return bool(np.ptp(np.quantile(degrees, [0.05, 0.95])) > allowed)


def _table(
    found: FoundPoses, described: Mapping[str, Quantity], turning: Sequence[bool], ctx: Context
) -> Table:
    named = [
        replace(s, name=f"position {at + 1} ({angle:g}°)")
        for at, (s, angle) in enumerate(zip(found.stretches, described["angle"].value, strict=True))
    ]
    numbers = np.array([q.value for q in described.values() if q.value.dtype.kind == "f"])
    complete = [
        s for s, known in zip(named, np.isfinite(numbers).all(axis=0), strict=True) if known
    ]
    if len(complete) < len(named):
        ctx.warn(
            "missing_samples",
            f"{len(named) - len(complete)} positions lack their angle or temperature, and were "
            "left out",
        )
    swept = [s.name for s, turns in zip(named, turning, strict=True) if turns]
    for name in swept:
        ctx.warn("moving", f"the stage turns in {name}, which was left out; stop it at each angle")
    used: Sequence[Stretch] = still_poses([s for s in complete if s.name not in swept], ctx)
    if len(used) < 2:
        raise DataError(
            "the data hold fewer than two still positions: the record is too short, or the sensor "
            "is moving",
            "hold each of four or more angles still for a few seconds",
            plots=[found.plot(used)],
        )
    found.show(used, ctx)
    chosen = {id(stretch) for stretch in used}
    rows = [id(stretch) in chosen for stretch in named]
    means, u = np.array([s.mean for s in used]), np.array([s.u for s in used])
    if (few := np.array([1 < s.stop - s.start < _FEW_SAMPLES for s in used])).any():
        u[few] = np.sqrt(np.mean(u[few] ** 2, axis=0))
    return Table(
        {
            **{name: Quantity(q.value[rows], q.unit) for name, q in described.items()},
            "samples": [s.stop - s.start for s in used],
            "reading": Quantity(means, found.unit, u, labels=found.channels),
        },
        "Positions",
        {"channels": found.channels},
    )
