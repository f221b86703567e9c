"""Telling, by their signals, which nameless columns are no axes of an inertial sensor."""

from collections.abc import Iterator, Sequence

import numpy as np

from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR
from proofmass_plugins.toolkit.survey.kinds import ANGLE, POSITION, REFERENCE, TEMPERATURE
from proofmass_plugins.toolkit.survey.sensor import SLOWEST_VIBRATION
from proofmass_plugins.toolkit.survey.traces import FEWEST_SAMPLES, Trace

_PLACES = {2: (1, 0), 4: (3, 0), 7: (6, 3, 0)}  # where an odd column stands among so many
_SMOOTHER = 5.0  # a reference is this many times smoother than the sensor beside it
_HELD = 0.9  # of the rows: a flag or a commanded angle repeats in more
_TUMBLE_DEG = (180, 720)
_CELSIUS, _LEAST_WARMING = (-60, 150), 3.0


def odd_columns(columns: Sequence[Trace]) -> Iterator[tuple[str, Trace]]:
    """Yield each column that is a flag ("other"), an angle, a temperature or a reference."""
    if len(columns) < 2 or min(len(column.raw) for column in columns) < FEWEST_SAMPLES:
        return
    free = [column for column in columns if column.channels[0].role not in (SENSOR, GYRO)]
    held = [column for column in free if _is_held(column)]
    left, stepped = list(columns), False
    # A coarse converter holds its readings too, but then in all its channels.
    for column in held if 2 * len(held) <= len(columns) else ():
        is_angle = _TUMBLE_DEG[0] <= np.ptp(column.raw) <= _TUMBLE_DEG[1] and not stepped
        if is_angle or len(left) % 3:
            left.remove(column)
            stepped |= bool(is_angle)
            yield ANGLE if is_angle else "other", column
    places = [left[at] for at in _PLACES.get(len(left), ()) if left[at] in free]
    if found := _thermometer(places, left, stepped) or (not stepped and _reference(places, left)):
        yield found


def _is_held(column: Trace) -> bool:
    return bool(np.mean(np.diff(column.raw[:, 0]) == 0) > _HELD)


def _thermometer(
    places: Sequence[Trace], columns: Sequence[Trace], stepped: bool
) -> tuple[str, Trace] | None:
    """Find the column that is steady during a tumble, or that drifts beside a still sensor."""
    mild = [c for c in places if _CELSIUS[0] < c.raw.min() <= c.raw.max() < _CELSIUS[1]]
    if stepped:
        found = [column for column in mild if column.still]
        return (TEMPERATURE, found[0]) if len(found) == 1 else None
    if len(columns) == 2 or not (found := [c for c in mild if np.ptp(c.raw) > _LEAST_WARMING]):
        return None
    odd = min(found, key=_roughness)
    others = [column for column in columns if column is not odd]
    calm = 2 * sum(column.still for column in others) > len(others)
    return (TEMPERATURE, odd) if calm and _roughness(odd) < min(map(_roughness, others)) else None


def _reference(places: Sequence[Trace], columns: Sequence[Trace]) -> tuple[str, Trace] | None:
    """Find the column that is far smoother than the others: an encoder, or a position."""
    odd = min((column for column in places if not column.still), key=_roughness, default=None)
    if not odd or _SMOOTHER * _roughness(odd) > min(_roughness(c) for c in columns if c is not odd):
        return None
    values = odd.raw[:, 0]
    one_way = abs(np.mean(np.sign(np.diff(values)))) > 0.5 or not np.any(values % 1)
    if len(columns) > 2 and one_way:
        return ANGLE, odd
    shakes = odd.tonal and (odd.frequency_hz or 0) > SLOWEST_VIBRATION
    return REFERENCE if shakes else POSITION, odd


def _roughness(column: Trace) -> float:
    """Give the usual second difference, relative to the range."""
    values = column.raw[:, 0]
    return float(np.median(np.abs(np.diff(values, 2))) / (np.ptp(values) or 1))
