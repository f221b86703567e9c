"""Which data ``ferraris`` suits."""

from collections.abc import Iterator

import numpy as np

from proofmass import Suggestion
from proofmass_plugins.calibration.ferraris.recognition import FACES, TURNS
from proofmass_plugins.toolkit.poses.directions import face_named
from proofmass_plugins.toolkit.survey.labels import label_column
from proofmass_plugins.toolkit.survey.sensor import Sensor
from proofmass_plugins.toolkit.survey.whole import SURE, Survey

_SECTIONS = {
    "sections": "the times of the faces and turns, as no rests part them: {+x: [3, 8], x_rot: ...}"
}
_UPRIGHT = 0.9  # the cosine within which an axis is vertical
# A deliberate turn about the vertical, against the largest of the three, and against all tilting:
# a full turn is over a fifth of what ten changes of face take, and a hand's own twist a twentieth.
_LIKE_THE_LARGEST, _OF_THE_TILTING = 0.3, 0.12


def suits(survey: Survey) -> Iterator[Suggestion]:
    """An IMU on its six faces, and turned about each axis while that is vertical."""
    accel, gyro = survey.accel, survey.gyro
    if not (accel and gyro and accel.axes == gyro.axes == 3) or accel.is_table or survey.spins:
        return
    faces = accel.box_poses[np.count_nonzero(accel.box_poses, axis=1) == 1]
    if len(np.unique(faces, axis=0)) < len(FACES) or len(accel.poses) > 1.5 * len(faces):
        return
    if len(accel.traces) == len(gyro.traces) and _turned_about_each_axis(accel, gyro):
        label = label_column(accel, lambda labels: {*FACES} <= set(map(face_named, labels)))
        parted = label or len(gyro.traces) > 1 or len(gyro.rests) >= len(FACES) + len(TURNS)
        yield survey.suggest(
            "ferraris",
            SURE + 2,
            "six faces and a turn about each axis; calibrates both sensors, taking each turn as "
            "360° unless `angle_deg` says otherwise",
            {"channels": accel, "gyro_channels": gyro},
            timed=True,
            settings={"label": label} if label else {},
            missing={} if parted else _SECTIONS,
        )


def _turned_about_each_axis(accel: Sensor, gyro: Sensor) -> bool:
    high, low = accel.poses.max(axis=0), accel.poses.min(axis=0)
    rates = np.concatenate([trace.values for trace in gyro.traces])
    rates = np.abs(rates - np.median(rates, axis=0))
    rates = np.where(rates > 5 * gyro.noise, rates, 0)
    # Two loggers may differ in rate, so rows are matched by their place in the record.
    force = np.concatenate(
        [
            own.values[np.linspace(0, len(own.raw) - 1, len(other.raw)).astype(int)]
            for own, other in zip(accel.traces, gyro.traces, strict=True)
        ]
    )
    upright = np.abs(2 * force - high - low) > _UPRIGHT * (high - low)
    turns, tilting = np.sum(rates * upright, axis=0), np.linalg.norm(rates * ~upright, axis=1).sum()
    return bool(turns.min() > max(_LIKE_THE_LARGEST * turns.max(), _OF_THE_TILTING * tilting))
