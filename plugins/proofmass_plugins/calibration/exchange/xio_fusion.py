"""Linear calibrations for x-io Technologies' Fusion, in C and for its Python package imufusion."""

import json
from collections.abc import Mapping

import numpy as np

from proofmass import Estimate, units
from proofmass_plugins.calibration.exchange.c_header import comment_text
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.matching import names_sensor, sensor_kind
from proofmass_plugins.toolkit.sensors.names import kind_named

# Fusion's filter takes these. A magnetometer's unit is free, and tesla would be unusual.
_UNITS = {"accelerometer": "g", "gyroscope": "deg/s", "magnetometer": "uT"}
_MAGNETIC_NAMES = {"soft_iron_matrix": "softIronMatrix", "hard_iron_offset": "hardIronOffset"}


def sensor_of(calibration: Estimate) -> str | None:
    """Tell the sensor. Only a magnetometer may be calibrated to a bare number, such as 1."""
    if names_sensor(calibration):
        return sensor_kind(calibration)
    settings = calibration.settings
    named = all(kind_named(name) == "magnetometer" for name in settings["channels"])
    return "magnetometer" if named or units.compatible(settings["input_unit"], "T") else None


def to_json(calibrations: Mapping[str, Estimate]) -> str:
    """Give each sensor's arguments of ``model_inertial`` or ``model_magnetic``, and its units."""
    document = {sensor_of(one): {**_arguments(one), **_units(one)} for one in calibrations.values()}
    return json.dumps(document, indent=1, default=np.ndarray.tolist) + "\n"


def to_header(calibrations: Mapping[str, Estimate]) -> str:
    """Give the arguments of ``FusionModelInertial`` and ``FusionModelMagnetic`` as constants."""
    sensors = {str(sensor_of(one)): one for one in calibrations.values()}
    # A compass is exported on its own, and its header must be able to stand beside the IMU's.
    guard = f"FUSION_{'_'.join(sensors).upper()}_CALIBRATION_H"
    lines = ["/* Sensor calibration for Fusion, written by proofmass. */"]
    lines += [f"#ifndef {guard}", f"#define {guard}", "", '#include "Fusion.h"']
    for sensor, calibration in sensors.items():
        raw, output = (comment_text(unit or "raw units") for unit in _units(calibration).values())
        lines += ["", f"/* From {raw} to {output} */"]
        lines += [
            _constant(_MAGNETIC_NAMES.get(name, sensor + name.capitalize()), values)
            for name, values in _arguments(calibration).items()
        ]
    return "\n".join([*lines, "", f"#endif /* {guard} */", ""])


def _units(calibration: Estimate) -> dict[str, str | None]:
    output = _UNITS[sensor_kind(calibration)] if names_sensor(calibration) else "1"
    return {"input_unit": calibration.settings["input_unit"], "output_unit": output}


def _arguments(calibration: Estimate) -> dict[str, Array]:
    """Split A as ``misalignment diag(sensitivity)``, whose sensitivity multiplies the reading."""
    matrix, offset = calibration["A"].value, calibration["offset"].value
    if names_sensor(calibration):
        wanted = _UNITS[sensor_kind(calibration)]
        matrix = matrix * units.factor(calibration.settings["output_unit"], wanted)
    if sensor_of(calibration) == "magnetometer":
        return {"soft_iron_matrix": matrix, "hard_iron_offset": offset}
    # Each column's largest element is on the diagonal, unless the channels are in another order.
    sensitivity = matrix[np.abs(matrix).argmax(axis=0), np.arange(3)]
    return {"misalignment": matrix / sensitivity, "sensitivity": sensitivity, "offset": offset}


def _constant(name: str, values: Array) -> str:
    rows = [", ".join(f"{number:.8e}f" for number in row) for row in np.atleast_2d(values)]
    if values.ndim == 1:
        return f"static const FusionVector {name} = {{.axis = {{{rows[0]}}}}};"
    elements = "".join(f"    {row},\n" for row in rows)
    return f"static const FusionMatrix {name} = {{.element = {{\n{elements}}}}};"
