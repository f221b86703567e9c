"""All that a run found, and its summary for programs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from proofmass.data.estimate import Estimate
from proofmass.data.plot import Plot
from proofmass.data.quantity import Quantity
from proofmass.data.recording import Dataset, Recording
from proofmass.data.shown import Shown
from proofmass.data.table import Table
from proofmass.errors import UsageError, suggest

Value = Recording | Dataset | Table | Estimate | Plot
SUMMARY_FORMAT = 1
_SUMMARY_ROWS = 10_000


@dataclass(frozen=True)
class RunWarning:
    """A warning that a step raised.

    Attributes
    ----------
    step
        The step's id.
    code
        A stable snake_case name, for programs.
    message
        The cause and the remedy, for people.
    """

    step: str
    code: str
    message: str


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """The values of a run by step id, with its figures, warnings and provenance.

    ``result["id"]`` gives one step's value.

    Attributes
    ----------
    recipe
        The recipe's name.
    results
        By step id: every table, estimate and plot, and each recording that no later step took.
    figures
        By step id: the plots that steps showed beside their value.
    warnings
        Each `RunWarning`, in the order raised.
    provenance
        The resolved recipe, the seed, the inputs' hashes and the software's versions.
    folder
        Where the result is stored, or ``None`` if it is only in memory.
    """

    recipe: str
    results: Mapping[str, Value]
    figures: Mapping[str, Sequence[Plot]] = field(default_factory=dict)
    warnings: Sequence[RunWarning] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None

    def __getitem__(self, step: str) -> Any:
        """Give a step's value by its id, or raise `UsageError`."""
        if step not in self.results:
            raise UsageError(f"the result has no step '{step}'", suggest(step, self.results))
        return self.results[step]

    @property
    def limits(self) -> str:
        """The worst outcome of its checks against limits: "fail", "undecided", "pass", or ""."""
        estimates = (value for value in self.results.values() if isinstance(value, Estimate))
        return worst_outcome(estimate.diagnostics for estimate in estimates)

    def summary(self) -> dict[str, Any]:
        """Give the content of ``summary.json``."""
        return {
            "format": SUMMARY_FORMAT,
            "recipe": self.recipe,
            "results": {
                step: _summarise(value)
                for step, value in self.results.items()
                if isinstance(value, Table | Estimate)
            },
            "warnings": [asdict(warning) for warning in self.warnings],
        }


def worst_outcome(diagnostics: Iterable[Mapping[str, Any]]) -> str:
    """Give the worst ``outcome`` among the diagnostics of estimates, or "" if none has one."""
    found = {str(each.get("outcome")) for each in diagnostics}
    return next((outcome for outcome in ("fail", "undecided", "pass") if outcome in found), "")


def _summarise(value: Table | Estimate) -> dict[str, Any]:
    estimate = value if isinstance(value, Estimate) else Estimate({}, tables={"table": value})
    long = {name: len(t) for name, t in estimate.tables.items() if len(t) > _SUMMARY_ROWS}
    return {
        "verdict": estimate.verdict,
        "parameters": plain(estimate.parameters),
        "derived": plain(estimate.derived),
        "diagnostics": plain(estimate.diagnostics),
        "tables": {
            name: {
                key: {k: v for k, v in plain(column).items() if v is not None or k == "unit"}
                for key, column in table.columns.items()
            }
            for name, table in estimate.tables.items()
            if name not in long
        },
        **({"long_tables": long} if long else {}),
    }


def plain(value: Any) -> Any:
    """Turn arrays and quantities into strict JSON values, with null for what is not finite."""
    if isinstance(value, Quantity):
        fields = {key: getattr(value, key) for key in ("value", "u", "interval95", "unit")}
        return plain(fields | ({"labels": value.labels} if value.labels else {}))
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
