"""A linear calibration as a C header, for firmware."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from proofmass import Estimate


def to_c(calibrations: Mapping[str, Estimate], prefix: str) -> str:
    """Write constants and a function for each sensor, in C99 that is also C++."""
    guard, real = f"{prefix.upper()}_CALIBRATION_H", f"{prefix.upper()}_REAL"
    lines = [
        "/* Sensor calibration, written by proofmass. */",
        f"#ifndef {guard}",
        f"#define {guard}",
        "",
        f"#ifndef {real} /* define it as float for single precision */",
        f"#define {real} double",
        "#endif",
    ]
    for sensor, calibration in calibrations.items():
        lines += ["", *_sensor(f"{prefix}_{sensor}", calibration, real)]
    return "\n".join([*lines, "", f"#endif /* {guard} */", ""])


def _sensor(name: str, calibration: Estimate, real: str) -> list[str]:
    settings, size = calibration.settings, len(calibration["offset"].value)
    origin = calibration.diagnostics.get("origin", {})
    facts = [
        f"raw: {', '.join(settings['channels'])} in {settings['input_unit'] or 'raw units'}",
        f"out: {settings['output_unit']}",
        *(f"{key}: {origin[key]}" for key in ("serial", "date") if origin.get(key)),
    ]
    keys = [key for key in ("A", "offset", "g_sensitivity") if key in calibration.parameters]
    arguments = [f"const {real} raw[{size}]", f"{real} out[{size}]"]
    coupling = []
    if "g_sensitivity" in keys:
        facts.append("acceleration: calibrated, in m/s^2")
        arguments.insert(1, f"const {real} acceleration[3]")
        coupling = [
            "        for (int j = 0; j < 3; j++)",
            f"            net[i] -= {name}_g_sensitivity[i][j] * acceleration[j];",
        ]
    return [
        *(f"/* {comment_text(fact)} */" for fact in facts),
        *(_constant(f"{name}_{key}", calibration[key].value, real) for key in keys),
        "",
        f"static inline void {name}_apply({', '.join(arguments)})",
        "{",
        f"    {real} net[{size}];",
        f"    for (int i = 0; i < {size}; i++) {{",
        f"        net[i] = raw[i] - {name}_offset[i];",
        *coupling,
        "    }",
        f"    for (int i = 0; i < {size}; i++) {{",
        "        out[i] = 0;",
        f"        for (int j = 0; j < {size}; j++)",
        f"            out[i] += {name}_A[i][j] * net[j];",
        "    }",
        "}",
    ]


def _constant(name: str, values: NDArray[np.float64], real: str) -> str:
    def row(numbers: list[float]) -> str:
        return "{" + ", ".join(map(repr, numbers)) + "}"

    declared = f"static const {real} {name}{''.join(f'[{n}]' for n in values.shape)}"
    if values.ndim == 1:
        return f"{declared} = {row(values.tolist())};"
    return f"{declared} = {{\n" + "".join(f"    {row(r)},\n" for r in values.tolist()) + "};"


def comment_text(text: str) -> str:
    """Keep only characters that cannot end a comment, splice a line or start a trigraph."""
    return re.sub(r"[^A-Za-z0-9 _.,:+^/()-]", "_", text)
