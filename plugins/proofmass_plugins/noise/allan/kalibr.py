"""The ``write_kalibr`` step."""

import json

from proofmass import Context, DataError, Dataset, Estimate, step
from proofmass_plugins.toolkit.models.imu_noise import (
    USUAL_TOPIC,
    ImuNoise,
    imu_noise,
    is_noise_model,
    kalibr_key,
    kalibr_lines,
    omission_lines,
    rate_line,
    seems_moving,
)


@step(version=2)
def write_kalibr(
    noise: Estimate,
    ctx: Context,
    data: Dataset | None = None,
    *,
    name: str = "imu.yaml",
    rostopic: str = USUAL_TOPIC,
) -> None:
    """Write a noise model as Kalibr's IMU file, if its units are those of an IMU.

    Kalibr takes one number for a sensor's three axes: it is given their root mean square. The
    noise densities are two-sided. For a term that the record does not show, the upper bound is
    written and marked.

    Parameters
    ----------
    name
        The file's name in the output folder.
    rostopic
        The topic of the IMU's messages. Left at `/imu0`, it is the topic that the channels of
        `data` were read from, if that is a ROS bag.
    """
    if not is_noise_model(noise):
        raise DataError("this estimate is not a noise model", "put a `noise_model` step before it")
    sensors = imu_noise(noise, {})
    if seems_moving(noise) or not any(sensors.values()):
        reason = (
            "the sensor seems to be moving"
            if any(sensors.values())
            else "no channel is in a unit of acceleration or angular rate; state `unit`, or apply "
            "a calibration first"
        )
        ctx.warn("kalibr_skipped", f"{name} was not written: {reason}")
        return
    _warn_of_bounds(sensors, ctx)
    topic = _bag_topic(noise, data) if rostopic == USUAL_TOPIC else None
    lines = [
        "# Continuous-time noise of an IMU at rest, measured by proofmass.",
        *omission_lines(noise),
        *kalibr_lines(sensors),
        f"rostopic: {json.dumps(topic or rostopic)}{'  # as in the bag' if topic else ''}",
        rate_line(noise.settings["rate"]),
    ]
    ctx.output(name).write_text("\n".join(lines) + "\n", "utf-8", newline="\n")


def _bag_topic(noise: Estimate, data: Dataset | None) -> str | None:
    """Give the ROS topic that holds the analysed channels, if there is just one."""
    names = set(noise.settings.get("channels", ()))
    topics = {r.metadata.get("topic") for r in data or () if names & set(r.names)}
    return topics.pop() if len(topics) == 1 else None


def _warn_of_bounds(sensors: ImuNoise, ctx: Context) -> None:
    for sensor, terms in sensors.items():
        for term, density in terms.items():
            key = kalibr_key(sensor, term)
            if not density.known:
                ctx.warn("noise_missing", f"Kalibr's {key} is unknown; add it before use")
            elif density.bounded:
                ctx.warn("kalibr_bound", f"Kalibr's {key} is only an upper bound")
