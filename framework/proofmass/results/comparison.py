"""How much the numbers of two results differ."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from proofmass.data.estimate import Estimate
from proofmass.data.plot import Plot
from proofmass.data.quantity import Quantity
from proofmass.data.recording import BLOCK_SAMPLES, Dataset, Recording, stored_names
from proofmass.data.result import Result
from proofmass.data.table import Table
from proofmass.results.provenance_changes import all_changes


@dataclass(frozen=True)
class Shift:
    """One element of a parameter or derived quantity whose value or uncertainty moved.

    Attributes
    ----------
    name
        The element, as ``step.quantity[index]``.
    before, after
        The scalar in the first result and in the second.
    in_u
        The shift divided by the first result's standard uncertainty if both come from the same
        data, and otherwise by the root sum of squares of the two. NaN if that is unknown or 0.
    """

    name: str
    before: Quantity
    after: Quantity
    in_u: float


@dataclass
class Comparison:
    """How a second result differs from a first.

    Parameters
    ----------
    same_data
        Whether both were made from files of the same content.
    shifts
        The parameters and derived quantities that moved.
    differences
        All else that differs or is gone: covariances, diagnostics, tables, recordings, files.
    additions
        What only the second result has.
    changes
        What differs in inputs, recipe, versions and warnings.
    """

    same_data: bool = True
    shifts: list[Shift] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)
    additions: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)

    @property
    def reproduced(self) -> bool:
        """Whether the second result has every number of the first, to the bit."""
        return not (self.shifts or self.differences)

    @property
    def identical(self) -> bool:
        """Whether the two results have the same numbers, to the bit, and neither has more."""
        return self.reproduced and not self.additions

    @property
    def largest(self) -> Shift | None:
        """The greatest shift among those that have an uncertainty to measure it by."""
        known = [shift for shift in self.shifts if not math.isnan(shift.in_u)]
        return max(known, key=lambda shift: abs(shift.in_u), default=None)


def compare(old: Result, new: Result) -> Comparison:
    """Compare two stored results. Prose and the figures that illustrate a value do not count."""
    data = [
        {file["sha256"] for file in result.provenance["inputs"] if file["role"] == "data"}
        for result in (old, new)
    ]
    found = Comparison(data[0] == data[1], changes=all_changes(old.provenance, new.provenance))
    _walk("", old.results, new.results, found)
    _walk("the file ", _products(old), _products(new), found)
    was, now = ({f"{w.step}: {w.code}" for w in result.warnings} for result in (old, new))
    found.changes += [f"the warning [{code}] is gone" for code in sorted(was - now)]
    found.changes += [f"the warning [{code}] is new" for code in sorted(now - was)]
    return found


def _products(result: Result) -> dict[str, bytes]:
    """Give the hashes of the output files that do more than restate the result."""
    outputs, reports = result.provenance["outputs"], result.provenance["reports"]
    return {name: digest.encode() for name, digest in outputs.items() if name not in reports}


def _walk(name: str, old: Any, new: Any, found: Comparison) -> None:
    if isinstance(old, Estimate) and isinstance(new, Estimate):
        _estimates(name, old, new, found)
    elif isinstance(old, Recording) and isinstance(new, Recording):
        found.differences += _recordings(name, old, new)
    elif (was := _parts(old)) is not None and (now := _parts(new)) is not None:
        prefix = name if name[-1:] in " " else f"{name}."
        for key in {**was, **now}:
            if key not in now:
                found.differences.append(f"{prefix}{key} is gone")
            elif key not in was:
                found.additions.append(f"{prefix}{key}")
            else:
                _walk(f"{prefix}{key}", was[key], now[key], found)
    elif how := _difference(old, new):
        found.differences.append(f"{name} {how}")


def _parts(value: Any) -> Mapping[str, Any] | None:
    if isinstance(value, Table):
        return value.columns
    if isinstance(value, Quantity):
        return {key: getattr(value, key) for key in ("value", "u", "interval95", "unit")}
    if isinstance(value, Plot):
        keys = ("x", "y", "z", "low", "high")
        return {f"{n}.{key}": getattr(s, key) for n, s in enumerate(value.series) for key in keys}
    if isinstance(value, Dataset) or (isinstance(value, list | tuple) and not _is_array(value)):
        return {str(index): item for index, item in enumerate(value)}
    return value if isinstance(value, Mapping) else None


def _is_array(value: Any) -> bool:
    if isinstance(value, Table | Dataset):  # NumPy would take them for sequences
        return False
    try:
        return np.asarray(value).dtype != object
    except (ValueError, TypeError):
        return False


def _estimates(name: str, old: Estimate, new: Estimate, found: Comparison) -> None:
    was, now = ({**estimate.parameters, **estimate.derived} for estimate in (old, new))
    for key in [key for key in was if key in now and _alike(was[key], now[key])]:
        pairs = zip(was.pop(key).elements(key), now.pop(key).elements(key), strict=True)
        found.shifts += [
            Shift(f"{name}.{label}", before, after, _in_u(before, after, found.same_data))
            for (label, before), (_, after) in pairs
            if _scalars(before) != _scalars(after)
        ]
    for key in [key for key in was if key in now]:
        found.differences.append(
            f"{name}.{key} was {_form(was.pop(key))}, is {_form(now.pop(key))}"
        )
    _walk(name, was, now, found)
    for part in ("covariance", "dof", "diagnostics", "tables", "model", "settings"):
        _walk(f"{name}.{part}", getattr(old, part), getattr(new, part), found)


def _alike(old: Quantity, new: Quantity) -> bool:
    return _form(old) == _form(new)


def _form(quantity: Quantity) -> str:
    shape = " × ".join(map(str, quantity.value.shape)) or "1"
    labels = f" ({', '.join(quantity.labels)})" if quantity.labels else ""
    kind = "text" if quantity.value.dtype.kind == "U" else "values"
    return f"{shape} {kind}{labels} in {quantity.unit or 'no known unit'}"


def _scalars(scalar: Quantity) -> list[str]:
    # As text, so that NaN equals itself.
    parts = (scalar.value, scalar.u, *(scalar.interval95 or ()))
    return [repr(None if part is None else part.item()) for part in parts]


def _in_u(before: Quantity, after: Quantity, same_data: bool) -> float:
    first, second = (math.nan if q.u is None else float(q.u) for q in (before, after))
    u = first if same_data else math.hypot(first, second)
    return (float(after.value) - float(before.value)) / u if u > 0 else math.nan


def _difference(old: Any, new: Any) -> str:
    """Say how two arrays or plain values differ, if they do."""
    if not (_is_array(old) and _is_array(new)):
        return "" if old is None and new is None else "is of another kind"
    was, now = np.asarray(old), np.asarray(new)
    if was.shape != now.shape:
        return f"had the shape {was.shape}, has {now.shape}"
    if was.dtype.kind == "S":
        return "" if old == new else "has other content"
    if was.dtype.kind in "biufc" and now.dtype.kind in "biufc":
        if np.array_equal(was, now, equal_nan=True):
            return ""
        if was.ndim:
            return _by(_max_difference(was, now))
    elif was.tolist() == now.tolist():
        return ""
    return "differs" if was.ndim else f"was {was.item()!r:.60}, is {now.item()!r:.60}"


def _max_difference(was: Any, now: Any) -> float:
    """Give the greatest distance, which is infinite where only one of the two is a number."""
    with np.errstate(invalid="ignore", over="ignore"):
        distance = np.abs(was * 1.0 - now)
    same = (was == now) | (np.isnan(was) & np.isnan(now))
    return float(np.where(np.isnan(distance), np.inf, distance)[~same].max(initial=0))


def _by(distance: float) -> str:
    return f"differs by up to {distance:.3g}" if distance < math.inf else "differs"


def _recordings(name: str, old: Recording, new: Recording) -> Iterator[str]:
    forms = [
        {
            "channels": [(channel.name, channel.unit, channel.text) for channel in one.channels],
            "length": one.samples,
            "time base": (one.rate, one.timebase.t0, one.timebase.stamped),
        }
        for one in (old, new)
    ]
    if other := [key for key in forms[0] if repr(forms[0][key]) != repr(forms[1][key])]:
        yield f"{name} differs in its {' and '.join(other)}"
        return
    names = stored_names(old)
    largest: dict[str, float] = {}
    for was, now in zip(
        old.blocks(names, BLOCK_SAMPLES), new.blocks(names, BLOCK_SAMPLES), strict=True
    ):
        for key in names:
            if _difference(was[key], now[key]):
                distance = (
                    math.inf if was[key].dtype.kind == "U" else _max_difference(was[key], now[key])
                )
                largest[key] = max(largest.get(key, 0), distance)
    yield from (f"{name}.{key} {_by(distance)}" for key, distance in largest.items())
