"""Which data ``table-tilt`` suits."""

from collections.abc import Iterator

import numpy as np

from proofmass import Suggestion
from proofmass_plugins.toolkit.survey.labels import numbers_named
from proofmass_plugins.toolkit.survey.sensor import Sensor, on_sphere
from proofmass_plugins.toolkit.survey.whole import LIKELY, Survey

_FEWEST = 4  # rests; any three lie on a circle
_ROUND = 0.5  # the narrower spread of a circle of points is at least this share of the wider
_SIGNIFICANT = 5.0  # standard errors of a rest's mean


def suits(survey: Survey) -> Iterator[Suggestion]:
    """Rests of a triad with the same side up, whose readings go round a small circle."""
    sensor = survey.accel
    if not sensor or sensor.axes != 3 or survey.spins or len(sensor.poses):
        return
    if len(sensor.rests) < _FEWEST or not (survey.rotation or _on_a_circle(sensor)):
        return
    angles = [] if survey.rotation else numbers_named(sensor, "angle")
    missing = {}
    if not (survey.rotation or angles):
        missing["angles_deg"] = "the table's angle at each rest, such as [0, 45, 90]"
    elif survey.rotation and not survey.rotation.reads_in("rad"):
        missing["counts_per_rev or reference_unit"] = "the counts in a turn, or the angle's unit"
    if not sensor.unit:
        missing["unit or calibration"] = "the unit; for volts or counts, a calibration.json"
    elif not sensor.reads_in("g"):
        missing["calibration"] = "the sensor's calibration.json"
    if np.abs(sensor.rests.mean(axis=0)).argmax() != 2 or sensor.rests[0, 2] < 0:
        missing["mounting"] = "how the sensor sits, such as +y in +x up"
    yield survey.suggest(
        "table-tilt",
        LIKELY + 5,
        "rests round a nearly level table; gives its tilt, and its high side if +x points inward",
        {"channels": sensor, "reference": survey.rotation},
        settings={"angles_deg": angles} if angles else {},
        missing=missing,
    )


def _on_a_circle(sensor: Sensor) -> bool:
    rests = sensor.rests
    wide, narrow, across = np.linalg.svd(rests - rests.mean(axis=0), compute_uv=False)
    rows = sum(len(trace.raw) for trace in sensor.traces) / len(rests)
    clear = narrow / np.sqrt(len(rests)) > _SIGNIFICANT * sensor.noise / np.sqrt(rows)
    flat = _ROUND * wide < narrow and across < _ROUND**2 * narrow
    return bool(clear and flat and on_sphere(rests) is not None)
