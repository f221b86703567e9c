"""Saying what a survey found."""

from collections.abc import Mapping, Sequence

from proofmass import Dataset
from proofmass_plugins.toolkit.sensors.grouping import AXES
from proofmass_plugins.toolkit.sensors.names import QUANTITIES
from proofmass_plugins.toolkit.survey import kinds
from proofmass_plugins.toolkit.survey.sensor import Sensor, dimensions
from proofmass_plugins.toolkit.survey.settings import keys_of

_NOUNS = {
    kinds.TEMPERATURE: "thermometer",
    kinds.ANGLE: "stage angle or encoder",
    kinds.SPEED: "table speed",
}
_MANY_DIRECTIONS = 13  # more than a box is usually given
_FEWEST_UNTIMED = 100  # rows: fewer, with no rate, may be any table


def of_sensors(sensors: Sequence[Sensor], found: Mapping[str, Sequence[Sensor]]) -> str:
    """List the sensors. ``found`` tells how many there are of each kind."""
    if any(
        sensor.kind == kinds.REFERENCE and sensor.doubts and sensor.guessed for sensor in sensors
    ):
        return "two like channels, probably a sensor and its reference"
    names = [_named(sensor, found.get(sensor.kind or kinds.UNKNOWN, ())) for sensor in sensors]
    return _listed(names) or "no known sensor"


def _named(sensor: Sensor, alike: Sequence[Sensor]) -> str:
    if not sensor.kind:
        count = sum(each.axes for each in alike) if sensor.doubts else sensor.axes
        return f"{_counted(count, 'channel')} of unknown kind"
    noun = _NOUNS.get(sensor.kind, sensor.kind)
    if sensor.kind in QUANTITIES and sensor.axes < AXES:
        noun = f"{sensor.axes}-axis {noun}"
    if sensor.guessed:
        columns = ", ".join(map(str, keys_of(sensor.channels)))
        noun = f"probable {noun} (column{'s' if sensor.axes > 1 else ''} {columns})"
    if sensor.doubts and len(alike) > 1 and not sensor.guessed:
        return _counted(len(alike), noun)
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def of_motion(sensors: Sequence[Sensor], spins: bool) -> str:
    """Describe what the first of the inertial sensors went through."""
    if not sensors:
        return ""
    sensor, rests = sensors[0], len(sensors[0].rests)
    if len(sensor.poses) and sensor.axes == AXES and not spins:
        count = len(sensor.poses)
        flat = " in one plane" if count > AXES and dimensions(sensor.poses) < AXES else ""
        taken = _counted(rests, "reading" if sensor.is_table else "rest")
        return f"{taken} in {'many' if count >= _MANY_DIRECTIONS else count} directions{flat}"
    if all(not trace.rate and len(trace.raw) < _FEWEST_UNTIMED for trace in sensor.traces):
        return ""
    if all(each.still for each in sensors):
        return f"{rests} rests with the same side up" if rests > 1 else "no motion"
    if sensor.shakes:
        return _vibration(sensor)
    if len(sensor.levels) > 1 and (spins or sensor.kind == kinds.GYROSCOPE or not sensor.moves):
        return f"{rests} steady stretches at {len(sensor.levels)} levels"
    return f"motion, with {_counted(rests, 'rest') if rests else 'no rest'}" if sensor.moves else ""


def _vibration(sensor: Sensor) -> str:
    trace = sensor.traces[0]
    hz = trace.frequency_hz if trace.stride == 1 else None
    pitch = f"near {float(f'{hz:.2g}'):g} Hz" if hz else "at one frequency"
    bursts = f"{_counted(len(sensor.bursts), 'burst')} of " if sensor.bursts else ""
    return f"{bursts}vibration {pitch if sensor.one_tone else 'at several frequencies'}"


def of_length(data: Dataset, samples: int) -> str:
    """Give the rows, their rates and their duration, and the number of files."""
    rates = [recording.rate for recording in data if recording.rate]
    if len(rates) < len(data):
        timing = "at an unknown rate"
    elif max(rates) > 1.01 * min(rates):
        timing = f"at {min(rates):.5g} to {max(rates):.5g} Hz"
    else:
        timing = f"at {rates[0]:.5g} Hz ({_duration(samples / rates[0])})"
    count = len({recording.metadata.get("file") for recording in data})
    return f"{_counted(samples, 'row')} {timing}" + (f", in {count} files" if count > 1 else "")


def _duration(seconds: float) -> str:
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 300 else (1, "s")
    return f"{seconds / size:.3g} {unit}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
