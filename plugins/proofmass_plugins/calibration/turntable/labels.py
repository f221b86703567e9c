"""What a stated section's label says: a speed, a mounting or both, as in ``+z -30 deg/s``."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proofmass import Context, DataError, UsageError, units
from proofmass_plugins.calibration.turntable.mountings import Mounting, parse_mounting
from proofmass_plugins.calibration.turntable.runs import RPM, TableRun
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sections.numbered import Section

_RAD_PER_S = {"deg/s": np.pi / 180, "rpm": RPM, "rad/s": 1.0}
_SPELLINGS = {"°/s": "deg/s", "dps": "deg/s", "deg_s": "deg/s", "rad_s": "rad/s"}
_SPEED = rf"([-+]?\d+(?:\.\d+)?)[ _]*({'|'.join([*_RAD_PER_S, *_SPELLINGS])})?"
_REST = r"(?:rest|still|static|stop)[ _]*\d*"
_LABEL = re.compile(rf"(.*?)[ _:,@=]*(?:{_SPEED}|({_REST}))", re.IGNORECASE)
# A sensor's scale errs by far less than this factor, and the nearest two units differ by 6.
_SAME_UNIT = 1.5
_SAME_SPEED = 0.05  # of the highest speed: a table follows its command better than this


@dataclass(frozen=True)
class Label:
    """A label's mounting, and its speed in ``unit``. Each is ``None`` if it does not say."""

    mounting: Mounting | None = None
    speed: float | None = None
    unit: str | None = None


def parse_label(section: Section, radius: float | None, gyroscope: bool) -> Label:
    """Read a stated section's label. One such as ``run 2`` is only a name."""
    text = section.label.strip().replace("−", "-") if section.stated else ""
    match = _LABEL.fullmatch(text)
    try:
        words = match[1] if match else text
        mounting = parse_mounting(words, radius, gyroscope) if words else None
    except UsageError:
        mounting = None
    if not match or (match[1] and not (mounting or match[3] or match[4])):
        return Label(mounting)
    unit = (match[3] or "").lower()
    return Label(mounting, float(match[2] or 0), _SPELLINGS.get(unit, unit) or None)


def labelled_speeds(
    runs: Sequence[TableRun], sensor_unit: str | None, gyroscope: bool, ctx: Context
) -> list[Array]:
    """Give the speed of each section of each run in rad/s, from its label."""
    pairs = [(run, section) for run in runs for section in run.sections]
    labels = [parse_label(section, None, gyroscope) for _, section in pairs]
    for (_, section), label in zip(pairs, labels, strict=True):
        if section.pieces and label.speed is None:
            raise DataError(
                f"the table's speed in {section.describe('plateau')} is not known",
                'label each with it, as in --set "sections={rest: [0, 9], 30 rpm: [12, 20]}"',
                "or list `speeds_rpm` or `speeds_deg_s`, or name the `reference`",
            )
    speeds = np.array(
        [(label.speed or 0) * _RAD_PER_S.get(label.unit or "", 1) for label in labels]
    )
    bare = np.array([bool(label.speed and not label.unit) for label in labels])
    if bare.any():
        stated = {label.unit for label in labels if label.unit}
        unit = stated.pop() if len(stated) == 1 else None
        if not stated and not unit and gyroscope:
            unit = _unit_from_readings(pairs, speeds, sensor_unit)
        if not unit:
            raise DataError(
                "the labels of `sections` are numbers, but their unit is not known",
                "write each as `30 rpm` or `30 deg/s`, or list `speeds_rpm` or `speeds_deg_s`",
            )
        ctx.warn(
            "unit_assumed",
            f"the labels of `sections` were taken as speeds in {unit}; write the unit in each to "
            "confirm",
        )
        speeds[bare] *= _RAD_PER_S[unit]
    return np.split(speeds, np.cumsum([len(run.sections) for run in runs])[:-1])


def _unit_from_readings(
    pairs: Sequence[tuple[TableRun, Section]], numbers: Array, sensor_unit: str | None
) -> str | None:
    """Find the unit in which the faster half of the labels are what a gyroscope reads."""
    fast = np.abs(numbers) >= np.abs(numbers).max() / 2
    ratios = [
        np.linalg.norm(np.nanmedian(run.raw[run.span(section)], axis=0)) / abs(number)
        for (run, section), number, is_fast in zip(pairs, numbers, fast, strict=True)
        if is_fast and section.pieces
    ]
    if not ratios or not units.compatible(sensor_unit, "rad/s"):
        return None
    factor = np.median(ratios) * units.factor(sensor_unit, "rad/s")
    near = (u for u, per in _RAD_PER_S.items() if per / _SAME_UNIT < factor < per * _SAME_UNIT)
    return next(near, None)


def warn_of_other_speeds(
    runs: Sequence[TableRun], sign: float, gyroscope: bool, ctx: Context
) -> None:
    """Warn where a label states one speed, and the reference or the list gives another."""
    held = [(run, s) for run in runs for s in run.stretches if not s.ramp and not s.flag]
    highest = max((abs(stretch.speed) for _, stretch in held), default=0)
    for run, stretch in held:
        label = parse_label(run.section_of(stretch), None, gyroscope)
        if label.unit and label.speed is not None:
            speed = sign * stretch.speed / _RAD_PER_S[label.unit]
            if abs(speed - label.speed) > _SAME_SPEED * highest / _RAD_PER_S[label.unit]:
                why = f"the speed of {run.describe(stretch)} is given as {speed:.4g} {label.unit}"
                warn_ignored("sections", f"{why}; its times were used, but not its label", ctx)
