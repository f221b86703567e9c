"""A surveyed sensor beside its reference, as the vibration recipes take them."""

from dataclasses import replace

from proofmass_plugins.toolkit.survey.kinds import POSITION
from proofmass_plugins.toolkit.survey.sensor import Sensor
from proofmass_plugins.toolkit.survey.whole import Survey


def driven_axis(sensor: Sensor) -> Sensor:
    """Keep the one channel that varies most."""
    if sensor.axes == 1:
        return sensor
    at = sensor.traces[0].liveliest
    traces = [
        replace(trace, channels=[trace.channels[at]], raw=trace.raw[:, at : at + 1])
        for trace in sensor.traces
    ]
    return replace(sensor, traces=traces, guessed=True)


def on_a_shaker(survey: Survey) -> tuple[Sensor, Sensor] | None:
    """Give the driven axis and the reference, if both vibrate."""
    sensor, reference = survey.accel, survey.reference
    if not (sensor and reference):
        return None
    if survey.random_vibration or (not sensor.still and _vibrates(reference, sensor)):
        return driven_axis(sensor), driven_axis(reference)
    return None


def _vibrates(reference: Sensor, sensor: Sensor) -> bool:
    """A position hides high frequencies, and rough bearings shake a sensor on a slide."""
    return reference.shakes or (sensor.shakes and reference.kind != POSITION)
