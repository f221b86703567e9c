"""Linear calibrations in the formats of imucal and imu_tk, both ways."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from proofmass import DataError, Estimate, Quantity, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings

OUTPUT_UNITS = {"accelerometer": "m/s^2", "gyroscope": "rad/s", "magnetometer": "T"}
_CHANNELS = {"accelerometer": "acc", "gyroscope": "gyr", "magnetometer": "mag"}
# For each sensor: its prefix, its letter, and the unit that imucal gives by default.
_IMUCAL = {"accelerometer": ("acc", "a", "m/s^2"), "gyroscope": ("gyr", "g", "deg/s")}


def imported(
    sensor: str, matrix: Array, offset: Array, unit: str | None, tool: str, g: Array | None = None
) -> Estimate:
    """Make the estimate of a calibration that states no uncertainty. ``g`` is its g-sensitivity."""
    if not np.isfinite([*matrix, offset]).all() or np.linalg.matrix_rank(matrix) < 3:
        raise ValueError("the matrix cannot be inverted")
    channels = [f"{_CHANNELS[sensor]}_{axis}" for axis in "xyz"]
    estimate = linear_calibration(
        matrix,
        offset,
        np.full((12, 12), np.nan),
        model_settings(channels, unit, OUTPUT_UNITS[sensor], None),
        title=f"{sensor.capitalize()} calibration from {tool}",
    )
    if g is None or not g.any():
        return estimate
    labels = [row + column for row in "xyz" for column in "xyz"]
    per = units.divide(unit or "raw", "m/s^2")
    coupling = Quantity(g, per, description="the reading that acceleration causes", labels=labels)
    return replace(
        estimate,
        parameters={**estimate.parameters, "g_sensitivity": coupling},
        covariance=np.full((21, 21), np.nan),
        model="linear_g",
        settings={**estimate.settings, "needs": {"acceleration": "m/s^2"}},
    )


def from_imucal(document: Mapping[str, Any], name: str) -> list[Estimate]:
    """Read imucal's JSON. A sensor that it leaves as it is has no calibration."""
    version = str(document.get("_format_version") or "1")
    if version.partition(".")[0] != "2":
        raise DataError(
            f"{name} has imucal's format {version}, but only format 2 is read",
            "load it with imucal (`imucal.legacy` for old files) and save it again",
        )
    try:
        found = [_imucal_sensor(document, sensor) for sensor in _IMUCAL]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DataError(
            f"{name} is damaged, or is not a Ferraris or turntable calibration of imucal",
            "it needs invertible 3 × 3 matrices K and R, and a bias b, for each sensor",
        ) from error
    return [estimate for estimate in found if estimate]


def _imucal_sensor(document: Mapping[str, Any], sensor: str) -> Estimate | None:
    prefix, letter, usual = _IMUCAL[sensor]
    if document[f"K_{letter}"] is None:
        return None
    scale, turn = (np.array(document[f"{m}_{letter}"], dtype=float).reshape(3, 3) for m in "KR")
    offset = np.array(document[f"b_{letter}"], dtype=float).reshape(3)
    if np.array_equal(scale @ turn, np.eye(3)) and not offset.any():
        return None
    to_si = units.factor(document.get(f"{prefix}_unit") or usual, OUTPUT_UNITS[sensor])
    g = None
    if sensor == "gyroscope" and document.get("K_ga") is not None:
        g = np.array(document["K_ga"], dtype=float).reshape(3, 3)
        g /= units.factor(document.get("acc_unit") or "m/s^2", "m/s^2")
    unit = units.normalise(document.get(f"from_{prefix}_unit"))
    return imported(sensor, to_si * np.linalg.inv(scale @ turn), offset, unit, "imucal", g)


def to_imucal(calibrations: Mapping[str, Estimate]) -> str:
    """Write imucal's JSON, which always holds both sensors: a missing one passes unchanged."""
    missing = [sensor for sensor in _IMUCAL if sensor not in calibrations]
    notes = ["Exported by proofmass.", *(f"The {sensor} is not calibrated." for sensor in missing)]
    document: dict[str, Any] = {"comment": " ".join(notes), "K_ga": np.zeros((3, 3))}
    for sensor, (prefix, letter, unit) in _IMUCAL.items():
        forward, offset, raw = np.eye(3), np.zeros(3), unit
        if calibration := calibrations.get(sensor):
            to_unit = units.factor(calibration.settings["output_unit"], unit)
            forward = np.linalg.inv(to_unit * calibration["A"].value)
            offset, raw = calibration["offset"].value, calibration.settings["input_unit"] or "raw"
            if "g_sensitivity" in calibration.parameters:
                document["K_ga"] = calibration["g_sensitivity"].value
        scales = np.linalg.norm(forward, axis=1)
        document |= {
            f"{prefix}_unit": unit,
            f"from_{prefix}_unit": "a.u." if raw == "raw" else raw,
            f"K_{letter}": np.diag(scales),
            f"R_{letter}": forward / scales[:, None],
            f"b_{letter}": offset,
        }
    document |= {"cal_type": "Ferraris", "_format_version": "2.0"}
    return json.dumps(document, indent=1, default=np.ndarray.tolist) + "\n"


def from_imu_tk(text: str, name: str, sensor: str | None = None) -> Estimate:
    """Read a ``.calib``. Its sensor is inferred from the file's name or the shape of T."""
    try:
        numbers = np.array(text.split(), dtype=float).reshape(7, 3)
        skew, scale, offset = numbers[:3], numbers[3:6], numbers[6]
        named = [kind for kind, word in _CHANNELS.items() if word in name.lower()]
        by_shape = "gyroscope" if np.tril(skew, -1).any() else "accelerometer"
        sensor = named[0] if len(named) == 1 else sensor or by_shape
        return imported(sensor, skew @ scale, offset, None, "imu_tk")
    except ValueError as error:
        raise DataError(
            f"{name} is not a calibration of proofmass, imucal or imu_tk",
            "the first two are JSON; imu_tk's holds 21 numbers: two invertible matrices and a bias",
        ) from error


def to_imu_tk(calibration: Estimate) -> str:
    """Write ``physical = T K (raw - B)``: T has a unit diagonal, and K is diagonal."""
    matrix = calibration["A"].value
    scales = np.diag(matrix)
    blocks = (matrix / scales, np.diag(scales), calibration["offset"].value[:, None])
    return "".join(
        "".join(" ".join(map(repr, row)) + "\n" for row in block.tolist()) + "\n"
        for block in blocks
    )
