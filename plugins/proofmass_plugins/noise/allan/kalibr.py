"""The ``write_kalibr`` step."""

import json

import numpy as np

from proofmass import Context, DataError, Dataset, Estimate, step, units

_SENSORS = {"accelerometer": "m/s^2", "gyroscope": "rad/s"}
_KEYS = {"noise_density": "white_noise", "random_walk": "random_walk"}
_USUAL_TOPIC = "/imu0"


@step(version=2)
def write_kalibr(
    noise: Estimate,
    ctx: Context,
    data: Dataset | None = None,
    *,
    name: str = "imu.yaml",
    rostopic: str = _USUAL_TOPIC,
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
    if not {"units", "rate"} <= noise.settings.keys():
        raise DataError("this estimate is not a noise model", "put a `noise_model` step before it")
    sections = {sensor: _section(noise, sensor, ctx) for sensor in _SENSORS}
    if noise.diagnostics.get("moving") or not any(sections.values()):
        reason = (
            "the sensor seems to be moving"
            if any(sections.values())
            else "no channel is in a unit of acceleration or angular rate; state `unit`, or apply "
            "a calibration first"
        )
        ctx.warn("kalibr_skipped", f"{name} was not written: {reason}")
        return
    lines = ["# Continuous-time noise of an IMU at rest, measured by proofmass."]
    if around := ", ".join(dict.fromkeys(filter(None, noise.diagnostics.get("fitted_around", ())))):
        lines.append(f"# These values leave out what the record also has: {around}.")
    for sensor, section in sections.items():
        lines += section or [f"# The record has no {sensor}: add its two values before use."]
    topic = _bag_topic(noise, data) if rostopic == _USUAL_TOPIC else None
    lines += [
        f"rostopic: {json.dumps(topic or rostopic)}{'  # as in the bag' if topic else ''}",
        f"update_rate: {_number(noise.settings['rate'])}  # Hz",
    ]
    ctx.output(name).write_text("\n".join(lines) + "\n", "utf-8", newline="\n")


def _bag_topic(noise: Estimate, data: Dataset | None) -> str | None:
    """Give the ROS topic that holds the analysed channels, if there is just one."""
    names = set(noise.settings.get("channels", ()))
    topics = {r.metadata.get("topic") for r in data or () if names & set(r.names)}
    return topics.pop() if len(topics) == 1 else None


def _section(noise: Estimate, sensor: str, ctx: Context) -> list[str]:
    si, stated = _SENSORS[sensor], noise.settings["units"]
    chosen = [at for at, unit in enumerate(stated) if units.compatible(unit, si)]
    scales = np.array([units.factor(stated[at], si) for at in chosen])
    lines = []
    for key, term in _KEYS.items() if chosen else ():
        values, ends = noise[term].value[chosen], noise[term].interval95
        note = f"{si if term == 'white_noise' else units.divide(si, 's')}/sqrt(Hz)"
        if np.isnan(values).any() and ends:
            values = np.where(np.isnan(values), ends[1][chosen], values)
            note += "; an upper bound, as the record does not show it"
            if not noise.diagnostics.get("moving"):
                ctx.warn("kalibr_bound", f"Kalibr's {sensor}_{key} is only an upper bound")
        lines.append(f"{sensor}_{key}: {np.sqrt(np.mean((values * scales) ** 2)):.6e}  # {note}")
    return lines


def _number(value: float) -> str:
    return np.format_float_positional(value, 6, trim="0")
