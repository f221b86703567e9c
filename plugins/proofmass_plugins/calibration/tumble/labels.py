"""Each position's angle, axis and temperature: from a column, a list, a label or a file's name."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.poses.file_numbers import numbers_in, numbers_in_labels
from proofmass_plugins.toolkit.poses.stretches import FoundPoses
from proofmass_plugins.toolkit.sections.numbered import counted, listing

_AXIS = re.compile(
    r"(?<![a-z])(?:about|rot)?(output|pendulous|oa|pa|x|y|z)(?![a-z])", re.IGNORECASE
)
_AXIS_WORDS = ("output", "pendulous", "principal", "o", "p", "oa", "pa")
# A held angle varies by less than each of these: a stage's play in degrees, its encoder's noise in
# median changes between samples, and a flicker of one LSB.
_HELD_DEG, _HELD_CHANGES, _HELD_LSBS = 0.5, 6, 1.5
_ONE_TURN_RAD = 2.05 * np.pi  # with a margin for a stage that overshoots
NAME_WORDS = ("name", "names", "file", "files", "filename")
_SAME_ANGLE_DEG = 2.0  # a stage follows its command better than this


@dataclass(frozen=True)
class PositionLabels:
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

    def column_parts(self, what: str) -> Iterator[NDArray[Any]]:
        """Give a column's samples in each stretch, loading one recording at a time."""
        for index, own in groupby(self.found.stretches, lambda stretch: stretch.recording):
            column = self.found.recordings[index][self.named[what]]
            yield from (stretch.section.take(column) for stretch in own)

    def numbers(self, what: str) -> Array:
        given = self.given[what]
        if what in self.named:
            # The median is not affected by an encoder that wraps from 360 to 0.
            middle = np.mean if what == "temperature" else np.median
            finite = (values[np.isfinite(values)] for values in self.column_parts(what))
            return np.array([middle(values) if len(values) else np.nan for values in finite])
        if isinstance(given, list):
            return np.array(self._listed(what), dtype=float)
        if given is not None and not re.search(r"\{\w*\}", given) and given not in NAME_WORDS:
            self.found.recordings[0].channel(given)
        pattern = given if "{" in (given or "") else None
        labelled = [] if given in NAME_WORDS else self._in_labels(what, pattern)
        if not labelled and not pattern and what == "angle" and len(set(self.files)) == 1:
            raise DataError(
                "the angle is in no column, and the file names do not tell it",
                *position_list(self.found)[:-1],
                'list one for each position, as in --set "angle=[0, 90, 180, 270]", or label '
                "`sections` with them",
            )
        return np.array(labelled or numbers_in(self.files, what, pattern))

    def _in_labels(self, what: str, pattern: str | None = None) -> list[float]:
        """Give the numbers in the labels of stated sections, or nothing if they hold none."""
        sections = self.found.sections
        numbers = numbers_in_labels([s.label if s.stated else "" for s in sections], what, pattern)
        return [numbers[s.section.number - 1] for s in self.found.stretches] if numbers else []

    def warn_of_other_angles(self, degrees: Array, unit: str | None, ctx: Context) -> None:
        """Warn if the sections' labels state angles, and a column or a list gives others."""
        if labelled := self._in_labels("angle"):
            apart = (units.convert(labelled, unit or "deg", "deg") - degrees + 180) % 360 - 180
            if np.any(np.abs(apart) > _SAME_ANGLE_DEG):
                why = "`angle` gives other angles; the times were used, but not the labels"
                warn_ignored("sections", why, ctx)

    def _listed(self, what: str) -> list[Any]:
        """Match a list to the positions, with or without those that are excluded.

        Angles repeat from tumble to tumble, while an axis or a temperature holds for a while.
        """
        given, sections = self.given[what], self.found.sections
        repeated = (
            what != "angle"
            or self.given["about"]
            or self.given["temperature"]
            or "temperature" in self.named
        )
        choices = [own for own in (sections, counted(sections)) if own and given]
        fitting = [own for own in choices if len(own) == len(given)]
        fitting += [own for own in choices if repeated and not len(own) % len(given)]
        if not fitting:
            raise DataError(
                f"`{what}` lists {len(given)} values, but the data hold "
                f"{len(self.found.stretches)} still positions",
                *position_list(self.found),
                "or list one for each; in a log, each position must be still for over a second",
                plots=[self.found.plot(self.found.stretches)],
            )
        times = len(fitting[0]) // len(given)
        values = given * times if what == "angle" else [v for v in given for _ in range(times)]
        return [value for value, s in zip(values, fitting[0], strict=True) if s.pieces]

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
        labels = [s.section.label if s.section.stated else "" for s in self.found.stretches]
        if all(words := [_AXIS.findall(label) for label in labels]):
            return [found[-1].lower() for found in words]
        words = [_AXIS.findall(name) for name in self.files]
        if all(words) and len({found[-1].lower() for found in words}) > 1:
            return [found[-1].lower() for found in words]
        file_per_tumble = len(self.found.channels) == 3 and len(set(self.files)) <= len(words) / 3
        return self.files if file_per_tumble else ["output"] * len(words)


def _turns(degrees: Array) -> bool:
    """Tell whether an angle sweeps further than its encoder's noise and steps explain."""
    if not len(degrees) or not np.ptp(degrees):
        return False
    degrees = np.unwrap(degrees, period=360)
    steps = np.abs(np.diff(degrees))
    if not steps.any():
        return False
    allowed = max(_HELD_DEG, _HELD_CHANGES * np.median(steps), _HELD_LSBS * steps[steps > 0].min())
    return bool(np.ptp(np.quantile(degrees, [0.05, 0.95])) > allowed)


def position_list(found: FoundPoses) -> list[str]:
    """List the positions with their times, then the remedy, for an error about their count."""
    return listing([s if s.stated else replace(s, label="") for s in found.sections], "position")
