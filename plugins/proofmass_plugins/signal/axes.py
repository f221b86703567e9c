"""Steps that express three-axis channels in another frame."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from proofmass import Channel, Context, DataError, Recording, UsageError, step, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.signals import in_unit_of, quoted_names, signals, uncertainties
from proofmass_plugins.toolkit.rotations import from_angles, to_matrices
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR, candidates
from proofmass_plugins.toolkit.sensors.choosing import listed
from proofmass_plugins.toolkit.sensors.loading import common_unit
from proofmass_plugins.toolkit.streams import Rule, computed

Triple = tuple[float, float, float]
_ORTHOGONAL = 2e-3  # accepts a matrix that was typed to three decimals
_ROUNDING = 1e-14  # an entry this near to 0 or ±1 is made so, which keeps a quarter turn exact


@step(version=1)
def remap_axes(
    recording: Recording,
    ctx: Context,
    *,
    axes: tuple[str, str, str],
    channels: list[str] | None = None,
) -> Recording:
    """Swap or reverse the axes of three-axis sensors. The channels keep their names.

    Parameters
    ----------
    axes
        The old axes that become x, y and z, such as `[y, -x, z]`.
    channels
        One or more sets of x, y and z. By default each three-axis sensor that is found.
    """
    found = [re.fullmatch(r"([+-]?)([xyz])", a.strip().lower().replace("−", "-")) for a in axes]
    if len({match[2] for match in found if match}) < 3:
        raise UsageError(
            f"[{', '.join(axes)}] does not name each of x, y and z once",
            "write the old axes that become x, y and z, such as [y, -x, z]",
        )
    matrix = np.array([float(f"{m[1]}1") * np.eye(3)["xyz".index(m[2])] for m in found if m])
    if np.linalg.det(matrix) < 0:
        ctx.warn(
            "axes_mirrored",
            f"[{', '.join(axes)}] is a mirror image, which no mounting gives; unless the sensor's "
            f"own axes are left-handed, one more sign must change",
        )
    return _turned(recording, matrix, channels, ctx)


@step(version=2)
def rotate_axes(
    recording: Recording,
    ctx: Context,
    *,
    angles_deg: Triple | None = None,
    matrix: tuple[Triple, Triple, Triple] | None = None,
    channels: list[str] | None = None,
) -> Recording:
    """Express three-axis sensors in another frame: new = R old. The channels keep their names.

    Parameters
    ----------
    angles_deg
        Roll, pitch and yaw of the sensor in the new frame: R = Rz(yaw) Ry(pitch) Rx(roll).
    matrix
        R itself, as three rows, in place of the angles.
    channels
        One or more sets of x, y and z. By default each three-axis sensor that is found.
    """
    if (angles_deg is None) == (matrix is None):
        raise UsageError("a rotation needs `angles_deg` or `matrix`", "give exactly one of them")
    if angles_deg is None:
        rotation = _nearest_rotation(np.array(matrix))
    else:
        rotation = to_matrices(from_angles(np.radians(angles_deg)))
    whole = rotation.round()
    rotation = np.where(np.abs(rotation - whole) < _ROUNDING, whole, rotation)
    return _turned(recording, rotation, channels, ctx)


def _nearest_rotation(matrix: Array) -> Array:
    """Make a typed matrix orthogonal, since its rounded entries would change the scale factors."""
    if np.abs(matrix @ matrix.T - np.eye(3)).max() > _ORTHOGONAL or np.linalg.det(matrix) < 0:
        raise UsageError(
            "`matrix` is not a rotation",
            "its rows must be of length 1, at right angles and right-handed",
            "to scale axes apply a calibration; to mirror them use `remap_axes`",
        )
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _triads(recording: Recording, keys: list[str] | None) -> list[list[Channel]]:
    if keys:
        named = signals(recording, keys)
        found = [named[at : at + 3] for at in range(0, len(named), 3)]
    else:
        found = [
            candidates(recording, "accelerometer", SENSOR),
            candidates(recording, "gyroscope", GYRO),
            candidates(recording, "magnetometer", "magnetometer"),
        ]
        # A lone channel, such as a status word, is not a sensor with missing axes.
        found = [triad for triad in found if len(triad) > 1]
    if not found or any(len(triad) != 3 for triad in found):
        raise DataError(
            f"the channels of {recording.name} do not form sets of x, y and z",
            f"they are {listed(recording)}",
            "name them in `channels`, three for each sensor",
        )
    return found


def _turned(recording: Recording, matrix: Array, keys: list[str] | None, ctx: Context) -> Recording:
    stated = uncertainties(recording)
    rules, new_units, dropped = {}, {}, []
    for triad in _triads(recording, keys):
        unit = common_unit(triad)
        weights = matrix * [units.factor(c.unit, unit) if unit else 1 for c in triad]
        beside = [stated[c.name] for c in triad if c.name in stated]
        for channel, row in zip(triad, weights, strict=True):
            rules[channel.name], new_units[channel.name] = _sum_rule(row, triad), unit
        if len(beside) < 3:
            dropped += beside
            continue
        bounds = np.abs(weights) * [in_unit_of(u, c) for u, c in zip(beside, triad, strict=True)]
        for channel, row in zip(beside, bounds, strict=True):
            rules[channel.name], new_units[channel.name] = _sum_rule(row, beside), unit
        if np.count_nonzero(matrix) > 3:
            ctx.warn(
                "uncertainty_bounded",
                f"{quoted_names(beside)} of {recording.name} are now upper bounds, since the "
                "correlation between the axes' errors is unknown",
            )
    if dropped:
        ctx.warn(
            "uncertainty_dropped",
            f"{quoted_names(dropped)} of {recording.name} had to be dropped, since the other axes "
            "have no uncertainty channel",
        )
    kept = [c for c in recording.channels if c not in dropped]
    return computed(
        recording, rules, [replace(c, unit=new_units.get(c.name, c.unit)) for c in kept]
    )


def _sum_rule(weights: Array, channels: Sequence[Channel]) -> Rule:
    """Leave out the axes of zero weight, so that their missing samples do not propagate."""
    used = np.flatnonzero(weights).tolist()
    return Rule.of(partial(_weighted_sum, weights[used]), *(channels[at].name for at in used))


def _weighted_sum(weights: Array, *columns: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.sum([w * values for w, values in zip(weights, columns, strict=True)], axis=0)
