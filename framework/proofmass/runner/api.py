"""`run`: the one path from a recipe and data to a result."""

import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from proofmass.data.recording import Dataset, Recording
from proofmass.data.result import Result
from proofmass.plugin.options import InputFile
from proofmass.plugin.registry import Registry
from proofmass.recipe.check import check_recipe
from proofmass.recipe.document import read_document
from proofmass.recipe.model import Recipe, Setting
from proofmass.recipe.source import find_recipe, folder_settings, given_settings
from proofmass.runner.execute import execute, perform_call
from proofmass.runner.inputs import find_data, find_side_files, sha256
from proofmass.runner.output import staged
from proofmass.runner.state import Progress, RunState, no_progress
from proofmass.runner.store import moved, save


@dataclass(frozen=True)
class Job:
    """A checked recipe with its files found: all that decides a result."""

    recipe: Recipe
    registry: Registry
    data: tuple[InputFile, ...]
    side_files: Mapping[str, InputFile]


def run(
    recipe: str | Path,
    data: str | Path | Iterable[str | Path] = (),
    *,
    out: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    skip: Iterable[str] = (),
    plugins: Iterable[str | Path] = (),
    overwrite: bool = False,
) -> Result:
    """Run a recipe on a dataset, as ``proofmass run`` does.

    Parameters
    ----------
    recipe
        A recipe's path, or a shipped name.
    data
        Files, folders or patterns, which form one dataset.
    out
        The folder to write to. Without it nothing is kept on disk.
    settings
        Values for the recipe's parameters, or for a step's option as ``"ID.OPTION"``.
    skip
        Ids of steps to leave out.
    plugins
        Python files that hold further steps.
    overwrite
        Replace an earlier result in ``out``.

    Raises
    ------
    UsageError
        The call or the recipe is wrong.
    DataError
        The data cannot be read or cannot answer.
    """
    job = prepare(
        recipe,
        _several(data),
        given_settings(settings),
        _several(skip),
        Registry(_several(plugins)),
    )
    return perform(job, None if out is None else Path(out), overwrite)


def _several(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | Path) else list(value)


def prepare(
    recipe: str | Path,
    data: Iterable[str | Path],
    settings: Mapping[str, Setting],
    skip: Iterable[str],
    registry: Registry,
    complete: bool = True,
) -> Job:
    """Check a recipe and find its files, without reading any data."""
    name, path = find_recipe(recipe, registry)
    document = read_document(path)
    files, root = find_data(data)
    merged = {**(folder_settings(root, name) if root else {}), **settings}
    checked = check_recipe(document, name, registry, merged, list(skip), path.parent, complete)
    checked, side_files = find_side_files(checked)
    return Job(checked, registry, files, side_files)


def perform(
    job: Job, out: Path | None, overwrite: bool = False, progress: Progress = no_progress
) -> Result:
    """Run a job. With ``out``, store the result there, whole or not at all."""
    if out is None:
        with tempfile.TemporaryDirectory() as scratch:
            return _result(job, Path(scratch), progress, in_memory=True)
    sides = [m for file in job.side_files.values() for m in file.members or [file]]
    with staged(out, overwrite, [file.location for file in (*job.data, *sides)]) as staging:
        result = _result(job, staging, progress, in_memory=False)
        save(result, staging)
    return moved(result, out)


def _result(job: Job, staging: Path, progress: Progress, in_memory: bool) -> Result:
    state = RunState(job.recipe, job.registry, staging, job.data, progress)
    execute(state, job.side_files, in_memory)
    result = state.result()
    written = {name: sha256(staging / name) for name in state.outputs if (staging / name).is_file()}
    return replace(result, provenance={**result.provenance, "outputs": written})


def probe(job: Job) -> Result:
    """Run only the steps that open the data, and keep nothing."""
    openers = [
        c for c in job.recipe.calls if not c.sources and {Recording, Dataset} & {*c.step.gives}
    ]
    with tempfile.TemporaryDirectory() as scratch:
        state = RunState(job.recipe, job.registry, Path(scratch), job.data)
        for call in openers:
            perform_call(call, {}, state, job.side_files)
        return state.result()
