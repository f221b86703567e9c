"""Every demo's numbers, stored beside the versions of the steps that made them."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from proofmass import Dataset, Estimate, Plot, Quantity, Recording, Table
from proofmass.data.result import plain
from proofmass.testing import run_demo, run_step

FOLDER = Path(__file__).with_name("demos")
# Other processors and library versions move the last bits, and an iterative fit amplifies that.
# The relative tolerance is of an array's largest element; the absolute one is for rounding noise.
RELATIVE, ABSOLUTE = 1e-6, 1e-13
# A diagnostic may be nothing but amplified rounding, such as the difference between two solvers.
ABSOLUTE_IN_DIAGNOSTICS = 1e-9
STORED_WHOLE = 24  # a longer array is stored as a digest of about as many numbers
NUMBER = re.compile(r"(?<![\w.])[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?")


def observe(recipe, folder):
    """Run a demo, and give what is pinned of it."""
    result, _ = run_demo(recipe, folder, out=folder / "out", skip=["report"])
    provenance = result.provenance
    numbers = {}
    for step, value in result.results.items():
        numbers |= flatten(step, value)
    for name in provenance["outputs"]:
        if name not in provenance["reports"]:
            numbers |= flatten(f"<files>.{name}", content(folder / "out" / name))
    return {
        "versions": {kind: provenance[kind] for kind in ("steps", "formats", "models")},
        "steps": {s["id"]: [s["use"], *s["from"].values()] for s in provenance["recipe"]["steps"]},
        "inputs": {file["path"]: file["sha256"][:16] for file in provenance["inputs"]},
        "numbers": numbers,
    }


def content(path):
    if path.suffix in (".parquet", ".h5", ".tdms"):
        return run_step("read", path).value
    return np.array(NUMBER.findall(path.read_text("utf-8")), dtype=float)


def flatten(name, value):
    """Give each array of numbers within a value, by its path. Prose and units are left out."""
    if (children := parts(value)) is not None:
        return {k: v for key, x in children.items() for k, v in flatten(f"{name}.{key}", x).items()}
    array = np.asarray(value)
    return {name: digest(array.astype(float).ravel())} if array.dtype.kind in "biuf" else {}


def parts(value):
    if isinstance(value, Estimate):
        deviations = np.sqrt(np.abs(np.diag(value.covariance)))
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = value.covariance / np.outer(deviations, deviations)
        rest = {key: getattr(value, key) for key in ("dof", "diagnostics", "tables", "settings")}
        return {**value.parameters, **value.derived, "correlation": correlation, **rest}
    if isinstance(value, Quantity):
        # As distances from the value, so that a narrow interval about a large value counts.
        ends = value.interval95 and np.subtract(value.interval95, np.nan_to_num(value.value))
        return {"value": value.value, "u": value.u, "interval95": ends}
    if isinstance(value, Table):
        return value.columns
    if isinstance(value, Recording):
        timed = [Recording.TIME] if value.rate else []
        return value.read([*value.names, *timed])
    if isinstance(value, Plot):
        return {n: {"x": series.x, "y": series.y} for n, series in enumerate(value.series)}
    if isinstance(value, Dataset | list | tuple) and not all(map(np.isscalar, value)):
        return dict(enumerate(value))
    return value if isinstance(value, Mapping) else None


def digest(array):
    """Give a short array whole, and of a long one numbers that move if any part of it does."""
    if array.size <= STORED_WHOLE:
        return rounded(array)
    finite = np.where(np.isfinite(array), array, 0)
    weights = np.cos(np.outer(np.arange(8), np.arange(array.size)) * np.sqrt(2))
    picked = array[np.linspace(0, array.size - 1, 8).astype(int)]
    extremes = [finite.min(), finite.max(), finite.std()]
    return {
        "size": array.size,
        "finite": int(np.isfinite(array).sum()),
        "digest": rounded([*picked, *extremes, *(weights @ finite / np.sqrt(array.size))]),
    }


def rounded(numbers):
    return plain([float(f"{number:.10g}") for number in numbers])


def agree(pinned, found, absolute=ABSOLUTE):
    if isinstance(pinned, dict) and isinstance(found, dict):
        counts = all(pinned[key] == found[key] for key in ("size", "finite"))
        return counts and agree(pinned["digest"], found["digest"], absolute)
    if not isinstance(found, list) or not isinstance(pinned, list) or len(pinned) != len(found):
        return False
    was, now = np.array(pinned, dtype=float), np.array(found, dtype=float)
    allowed = RELATIVE * np.abs(np.nan_to_num(was)).max(initial=0) + absolute
    return bool(np.all((np.abs(now - was) <= allowed) | (np.isnan(was) & np.isnan(now))))


def moved(pinned, found):
    """Name the pinned arrays that have moved or are gone."""
    names = []
    for name, was in pinned["numbers"].items():
        absolute = ABSOLUTE_IN_DIAGNOSTICS if ".diagnostics." in name else ABSOLUTE
        if not agree(was, found["numbers"].get(name), absolute):
            names.append(name)
    return names


def unexplained(pinned, found):
    """Name those for which no version rose: of their step, one that feeds it, or a format."""
    rose = {
        kind: {name for name, version in versions.items() if version > pinned_versions.get(name, 0)}
        for kind, versions in found["versions"].items()
        for pinned_versions in [pinned["versions"][kind]]
    }
    if rose["formats"] or rose["models"]:
        return []
    affected = {"<files>"} if rose["steps"] else set()
    for step, (use, *sources) in found["steps"].items():
        if use in rose["steps"] or affected.intersection(sources):
            affected.add(step)
    return [name for name in moved(pinned, found) if name.partition(".")[0] not in affected]


def is_current(pinned, found):
    same_arrays = pinned["numbers"].keys() == found["numbers"].keys()
    return same_arrays and pinned["versions"] == found["versions"] and not moved(pinned, found)


def read(recipe):
    return json.loads((FOLDER / f"{recipe}.json").read_bytes())


def write(recipe, found):
    """Write an array to a line, so that a diff shows what moved."""
    sections = [
        f'"{section}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for section, entries in found.items()
    ]
    text = "{\n" + ",\n".join(sections) + "\n}\n"
    (FOLDER / f"{recipe}.json").write_text(text, "utf-8", newline="\n")
