"""``calibration.json``: any estimate that a later run takes as an input."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from proofmass.data.estimate import Estimate
from proofmass.data.quantity import Quantity
from proofmass.errors import DataError, UsageError

CALIBRATION_FORMAT = 1
KIND = "proofmass calibration"
_PADDING = b" \t\r\n\0\xef\xbb\xbf\xff\xfe"  # spaces, and the byte-order marks that editors add


def write_calibration(calibration: Estimate, path: Path) -> None:
    """Write an estimate's parameters, covariance, model and settings. Null means undetermined."""
    document = {
        "kind": KIND,
        "format": CALIBRATION_FORMAT,
        "title": calibration.title,
        "model": calibration.model,
        "settings": dict(calibration.settings),
        "parameters": {name: _written(q) for name, q in calibration.parameters.items()},
        "covariance_order": [
            label for n, q in calibration.parameters.items() for label, _ in q.elements(n)
        ],
        "covariance": _numbers(calibration.covariance),
        "dof": _numbers(calibration.dof),
        "derived": {name: _written(q) for name, q in calibration.derived.items()},
        "origin": calibration.diagnostics.get("origin", {}),
    }
    path.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", "utf-8", newline="\n")


def _numbers(values: Any) -> Any:
    if values is None:
        return None
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _written(quantity: Quantity) -> dict[str, Any]:
    return {
        **{key: _numbers(getattr(quantity, key)) for key in ("value", "u", "interval95")},
        **{key: getattr(quantity, key) for key in ("unit", "description", "labels")},
    }


def is_json(path: Path) -> bool:
    """Say whether a path is meant as a JSON file, by its name or by how it starts."""
    if not path.is_file():
        return path.suffix.lower() == ".json"
    with path.open("rb") as stream:
        return path.suffix.lower() == ".json" or stream.read(64).strip(_PADDING).startswith(b"{")


def read_calibration(path: Path) -> Estimate:
    """Read a ``calibration.json``. Its origin (recipe, serial, date) is the diagnostic "origin"."""
    if not path.is_file():
        raise UsageError(f"there is no calibration at {path}", "check the path")
    try:
        document = json.loads(path.read_bytes())
        if document["kind"] != KIND:
            raise KeyError("kind")
        if document["format"] > CALIBRATION_FORMAT:
            raise DataError(
                f"{path.name} has calibration format {document['format']}; "
                f"this proofmass reads up to {CALIBRATION_FORMAT}",
                "upgrade proofmass",
            )
        estimate = Estimate(
            {name: _read(entry) for name, entry in document["parameters"].items()},
            np.array(document["covariance"], dtype=float),
            np.inf if document["dof"] is None else document["dof"],
            {name: _read(entry) for name, entry in document["derived"].items()},
            {"origin": dict(document["origin"])},
            title=document["title"],
            model=document["model"],
            settings=document["settings"],
        )
        if np.isinf(estimate.vector).any() or np.any(np.diag(estimate.covariance) < -1e-300):
            raise ValueError("an infinite value or a negative variance")
        return estimate
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise DataError(
            f"{path.name} is damaged, or is not a proofmass calibration",
            "use the calibration.json that a calibration recipe wrote",
        ) from error


def _read(entry: dict[str, Any]) -> Quantity:
    u, ends = (
        None if entry[key] is None else np.array(entry[key], dtype=float)
        for key in ("u", "interval95")
    )
    value = np.array(entry["value"], dtype=float)
    return Quantity(value, entry["unit"], u, ends, entry["description"], entry["labels"])
