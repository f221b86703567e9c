"""``calibration.json``: any estimate that a later run takes as an input."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import proofmass
from proofmass import DataError, Estimate

KIND = "proofmass calibration"  # the file's own "kind"


def write_calibration(
    calibration: Estimate, path: Path, origin: dict[str, Any] | None = None
) -> None:
    """Write an estimate with where it came from: its recipe, serial and date."""
    replace(calibration, diagnostics={"origin": origin or {}}).save(path)


def read_calibration(path: Path) -> Estimate:
    """Read a ``calibration.json``. Its origin (recipe, serial, date) is the diagnostic "origin"."""
    estimate = proofmass.load(path)
    if not isinstance(estimate, Estimate) or not _fits_its_model(estimate):
        raise DataError(
            f"{path.name} is damaged, or is not a proofmass calibration",
            "use the calibration.json that a calibration recipe wrote",
        )
    return estimate


def _fits_its_model(estimate: Estimate) -> bool:
    """Say whether the parts of a linear calibration still fit each other, as it may be edited."""
    if estimate.model not in ("linear", "linear_g"):
        return True
    try:
        size = len(estimate.settings["channels"])
        shapes = {"A": (size, size), "offset": (size,)}
        shapes |= {"g_sensitivity": (size, 3)} if estimate.model == "linear_g" else {}
        if (ends := estimate.settings.get("range")) is not None:
            np.array(ends, dtype=float).reshape(2, size)
        return all(estimate.parameters[name].value.shape == shape for name, shape in shapes.items())
    except (ValueError, LookupError, TypeError):
        return False
