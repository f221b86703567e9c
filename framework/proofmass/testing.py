"""Help for testing steps, readers, recipes and estimators."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass.data.estimate import Estimate
from proofmass.data.result import Result
from proofmass.errors import UsageError, suggest
from proofmass.plugin.hooks import Demo
from proofmass.plugin.options import InputFile, convert
from proofmass.plugin.registry import Registry
from proofmass.plugin.step import Step
from proofmass.runner.api import run
from proofmass.runner.demo import simulate_demo
from proofmass.runner.execute import invoke
from proofmass.runner.inputs import find_data, map_paths
from proofmass.runner.state import lone_context

__all__ = ["Coverage", "Outcome", "check_coverage", "run_demo", "run_step"]

_registry = cache(Registry)
_step_of = cache(Step.of)


@dataclass(frozen=True)
class Outcome:
    """What a step gave. Warnings keep arriving while a recording that it gave is read."""

    value: Any
    _result: Callable[[], Result]

    @property
    def warnings(self) -> dict[str, str]:
        """The messages, by code."""
        found: dict[str, str] = {}
        for warning in self._result().warnings:
            found[warning.code] = f"{found.get(warning.code, '')}\n{warning.message}".strip()
        return found

    @property
    def figures(self) -> list[Any]:
        """The plots that the step showed."""
        return [plot for plots in self._result().figures.values() for plot in plots]


def run_step(step: str | Callable[..., Any], /, *inputs: Any, **options: Any) -> Outcome:
    """Run one step in memory, with its options checked as in a recipe.

    Parameters
    ----------
    step
        A registered name, or a decorated function.
    inputs
        Its input values, in order. Paths among them are the dataset's files, for a reading step.
    options
        Its options, and two for the run: ``seed``, and ``out``, a folder for files that it writes.
    """
    spec = _registry().step(step) if isinstance(step, str) else _step_of(step, "test")
    seed, out = options.pop("seed", 0), options.pop("out", None)
    files = find_data(value for value in inputs if isinstance(value, str | Path))[0]
    values = [value for value in inputs if not isinstance(value, str | Path)]
    converted = {key: _option(spec, key, value) for key, value in options.items()}
    with tempfile.TemporaryDirectory() as scratch:
        context = lone_context(_registry(), files, Path(out or scratch), seed)
        value = invoke(spec, dict(zip(spec.inputs, values, strict=False)), converted, context)
    return Outcome(value, context.result)


def _option(spec: Step, key: str, value: Any) -> Any:
    if key not in spec.options:
        raise UsageError(f"{spec.name} has no option '{key}'", suggest(key, spec.options))
    try:
        return map_paths(convert(value, spec.options[key].annotation), _input_file)
    except ValueError as error:
        raise UsageError(f"{key}: {error}") from None


def _input_file(text: str) -> InputFile:
    path = Path(text)
    inside = sorted(p for p in path.rglob("*") if p.is_file())
    members = [InputFile(p.relative_to(path.parent).as_posix(), p, None, False) for p in inside]
    return replace(InputFile(path.name, path), members=tuple(members) if path.is_dir() else None)


def run_demo(recipe: str, folder: Path, seed: int = 0, **arguments: Any) -> tuple[Result, Demo]:
    """Simulate a shipped recipe's data into ``folder/data`` and run it, with `run`'s arguments."""
    demo = simulate_demo(recipe, folder / "data", _registry(), seed)
    return run(recipe, folder / "data", **arguments), demo


@dataclass(frozen=True)
class Coverage:
    """The share of labs whose 95 % interval held the truth, for each element of each quantity."""

    shares: Mapping[str, NDArray[np.float64]]
    labs: int


def check_coverage(
    lab: Callable[[np.random.Generator], tuple[Estimate, Mapping[str, Any]]],
    labs: int = 500,
    seed: int = 0,
) -> Coverage:
    """Assert that an estimator's 95 % intervals hold the truth 92 to 98 % of the time.

    That range applies to each named quantity, over its elements. Each element alone must lie
    within 90.5 to 99 %, which a true interval misses by chance once in 10,000 tests of 500 labs.

    Parameters
    ----------
    lab
        Simulates one experiment from a random generator and reduces it. Gives the estimate, and
        the true values by name of parameter or derived quantity. A true value of NaN is not
        judged; an unknown interval counts as a miss.
    """
    hits: dict[str, list[Any]] = {}
    for stream in np.random.SeedSequence(seed).spawn(labs):
        estimate, truth = lab(np.random.default_rng(stream))
        for name, true in truth.items():
            low, high = estimate[name].interval95 or (np.nan, np.nan)
            held = np.where(np.isnan(true), np.nan, (low <= true) & (true <= high))
            hits.setdefault(name, []).append(held.ravel())
    shares = {}
    for name, rows in hits.items():
        table = np.array(rows)
        shares[name] = np.nanmean(table[:, ~np.isnan(table).all(axis=0)], axis=0)
    wrong = [
        f"{name}: {np.round(100 * share, 1)} %"
        for name, share in shares.items()
        if not (
            share.size
            and 0.92 <= share.mean() <= 0.98
            and 0.905 <= share.min() <= share.max() <= 0.99
        )
    ]
    if wrong or not shares:
        raise AssertionError(
            f"over {labs} labs, the 95 % intervals held the truth: {'; '.join(wrong)}"
        )
    return Coverage(shares, labs)
