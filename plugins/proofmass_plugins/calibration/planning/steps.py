"""The ``plan_calibration`` step: what an experiment will give, before it is done."""

import itertools
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from proofmass import (
    Context,
    Estimate,
    NonNegative,
    Positive,
    UsageError,
    step,
)
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.calibration.planning.fit import (
    Forecast,
    forecast_ellipsoid,
    forecast_known_inputs,
)
from proofmass_plugins.calibration.planning.report import rank_additions
from proofmass_plugins.calibration.turntable.advice import ideal_rows, square_mountings
from proofmass_plugins.calibration.turntable.mountings import (
    Mounting,
    Written,
    listed,
    parse_mounting,
    vector,
)
from proofmass_plugins.calibration.turntable.rows import Rig
from proofmass_plugins.calibration.turntable.settings import stated_speeds
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.poses.directions import parse_directions

Method = Literal["one-step", "ellipsoid", "turntable", "turntable-gyro"]
_TILT_DEG, _RADIUS_TOLERANCE = 0.25, 1e-3
_CUBE = sorted((v for v in itertools.product((1, -1, 0), repeat=3) if any(v)), key=np.count_nonzero)


@step(version=2)
def plan_calibration(
    ctx: Context,
    *,
    method: Method | None = None,
    poses: str | list[str | list[float]] | None = None,
    mountings: Written | None = None,
    speeds_rpm: Annotated[list[float], Field(min_length=2)] | None = None,
    speeds_deg_s: Annotated[list[float], Field(min_length=2)] | None = None,
    radius: Positive | None = None,
    reading_u: Positive = 1e-3,
    tilt_deg: Annotated[float, Field(ge=0, le=10)] = _TILT_DEG,
    radius_tolerance: NonNegative = _RADIUS_TOLERANCE,
    speed_tolerance: NonNegative = 0.0,
) -> Estimate:
    """Predict the uncertainty that poses or mountings will give, and the best one to add.

    The sensor is taken as perfect, so the uncertainty of A is a relative one.

    Parameters
    ----------
    method
        The recipe that will reduce the data. By default `turntable` if there are `mountings`, and
        else `one-step`.
    poses
        What points up in each pose: six (the default), box12, or a list such as [+z, [1, 1, 0]].
    mountings
        A list such as [+x in +z up, +z in +y up].
    speeds_rpm, speeds_deg_s
        The table's speeds, the same in each mounting.
    radius
        The distance from the table's axis to the sensor, in metres.
    reading_u
        The standard uncertainty of the mean of one pose or plateau, in m/s² or rad/s: N / √(2 T)
        for a one-sided noise density N and a duration of T seconds.
    tilt_deg, radius_tolerance, speed_tolerance
        The rig's 95 % tolerances: in degrees, in metres, and as a fraction of the speed.
    """
    method = method or ("turntable" if mountings else "one-step")
    turning, gyroscope = method.startswith("turntable"), method == "turntable-gyro"
    if poses if turning else mountings:
        wanted = "`mountings`, not `poses`" if turning else "`poses`, not `mountings`"
        raise UsageError(f"the method {method} takes {wanted}", "leave one out, or set `method`")
    rig = Rig(gyroscope, STANDARD_GRAVITY, radius_tolerance, tilt_deg, speed_tolerance)
    speeds, setting = stated_speeds(speeds_rpm, speeds_deg_s)
    unused = {
        setting: len(speeds) and not turning,
        "speed_tolerance": speed_tolerance and not turning,
        "radius": radius and method != "turntable",
        "radius_tolerance": radius_tolerance != _RADIUS_TOLERANCE and method != "turntable",
        "tilt_deg": tilt_deg != _TILT_DEG and method == "ellipsoid",
    }
    for name in filter(unused.get, unused):
        warn_ignored(name, f"the method {method} does not depend on it", ctx)
    if turning:
        planned = _mountings(mountings, speeds, radius, gyroscope)
        choices = square_mountings(gyroscope, planned[-1].radius)
        if method == "turntable" and radius and all(m.radius != radius for m in planned):
            warn_ignored("radius", "each mounting states its own", ctx)
    else:
        speeds = np.zeros(1)
        planned = [Mounting(up=vector(up)) for up in parse_directions(poses or "six")]
        choices = [Mounting(up=vector(v / np.linalg.norm(v))) for v in np.array(_CUBE)]

    def forecast(chosen: Sequence[Mounting]) -> Forecast:
        if method == "ellipsoid":
            return forecast_ellipsoid(np.array([m.up for m in chosen]), reading_u)
        return forecast_known_inputs(rig, chosen, speeds, reading_u)

    input_size = np.linalg.norm(ideal_rows(rig, planned, speeds, reading_u).motion, axis=1).max()
    assumptions = [f"a standard uncertainty of {reading_u:g} {rig.unit} in each mean reading"]
    if method != "ellipsoid":
        assumptions.append(f"tilts within {tilt_deg:g}°")
    if method == "turntable":
        assumptions.append(f"radii within {radius_tolerance:g} m")
    if turning and speed_tolerance > 0:
        assumptions.append(f"speeds within {100 * speed_tolerance:g} %")
    assumed = f"{method}, with {', '.join(assumptions)}"
    word = "mounting" if turning else "pose"
    return rank_additions(forecast, planned, choices, float(input_size), word, assumed, ctx)


def _mountings(
    written: Written | None, speeds: Array, radius: float | None, gyroscope: bool
) -> list[Mounting]:
    entries = listed(written) if written else []
    found = [parse_mounting(entry, radius, gyroscope) for entry in entries]
    complete = all(m.up and (gyroscope or (m.inward and m.radius)) for m in found)
    if not found or not complete or len(set(speeds if gyroscope else np.abs(speeds))) < 2:
        raise UsageError(
            "a turntable's plan needs complete `mountings`, two or more `speeds_rpm` or "
            "`speeds_deg_s` and, for an accelerometer, the `radius`",
            'such as --set "mountings=[+x in +z up, +z in +y up]" --set "speeds_rpm=[0, 60, 90]" '
            "--set radius=0.14",
        )
    return found
