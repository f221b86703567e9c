"""`run`: the one path from a recipe and data to a result."""

import shutil
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from proofmass import interrupts
from proofmass.data.recording import Dataset, Recording
from proofmass.data.result import Result
from proofmass.errors import DataError
from proofmass.plugin.context import Progress
from proofmass.plugin.registry import Registry
from proofmass.recipe.source import given_settings
from proofmass.results.provenance import with_outputs
from proofmass.results.store import moved, save
from proofmass.runner.execute import execute, perform_call
from proofmass.runner.in_memory import as_paths, items_of
from proofmass.runner.inputs import sha256
from proofmass.runner.job import Job, prepare, several
from proofmass.runner.output import staged, writing
from proofmass.runner.staging import scratch_folder
from proofmass.runner.state import RunState, no_progress
from proofmass.runner.threads import one_thread


def run(
    recipe: str | Path,
    data: Any = (),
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
        A recipe's path, a shipped name, or a recipe's own text.
    data
        Files, folders or patterns; or a DataFrame, a mapping of arrays, an array or a `Recording`.
        A list of those forms one dataset, and so does a mapping from names to tables.
    out
        The folder to write to. Without it nothing is kept on disk. Data in memory are kept in
        its folder ``data``, so that the result can be replayed.
    settings
        Values for the recipe's parameters, or for a step's option as ``"ID.OPTION"``.
    skip
        Ids of steps to leave out.
    plugins
        Python files that hold further steps.
    overwrite
        Replace an earlier result in ``out``.

    Returns
    -------
    Result
        Each step's value, with the warnings and the provenance.

    Raises
    ------
    UsageError
        The call or the recipe is wrong.
    DataError
        The data cannot be read, or do not determine the result.
    """
    registry = Registry(several(plugins))
    with scratch_folder() as scratch:
        with writing(scratch.parents[1]):
            paths = as_paths(items_of(data), scratch)
            recipe = recipe_file(recipe, scratch)
        job = prepare(recipe, paths, given_settings(settings), several(skip), registry)
        copies = tuple(file for file in job.data if file.location.parent == scratch.absolute())
        return perform(replace(job, copies=copies), None if out is None else Path(out), overwrite)


def recipe_file(recipe: str | Path, folder: Path) -> str | Path:
    """Write a recipe that is given as its text into a folder. Leave a name or a path as it is."""
    if "\n" not in str(recipe):
        return recipe
    (folder / "recipe.yaml").write_text(str(recipe), encoding="utf-8")
    return folder / "recipe.yaml"


def perform(
    job: Job, out: Path | None, overwrite: bool = False, progress: Progress = no_progress
) -> Result:
    """Run a job. With ``out``, store the result there, whole or not at all."""
    if out is None:
        with interrupts.watched(), scratch_folder() as scratch, writing(scratch.parents[1]):
            return _result(job, scratch, progress, in_memory=True)
    inputs = [file.location for file in (*job.data, *job.option_files.values())]
    with staged(out, overwrite, inputs) as staging:
        result = _with_copies(_result(job, staging, progress, in_memory=False), job, staging)
        save(result, staging)
    return moved(result, out)


def _result(job: Job, staging: Path, progress: Progress, in_memory: bool) -> Result:
    state = RunState(job, staging, progress)
    with one_thread():
        execute(state, in_memory)
    for path, name in state.locations.items():
        if not job.digests.still_holds(path):
            raise DataError(
                f"{name} changed while it was being read, so no result could be reproduced",
                "wait until it is written whole, or run on a copy",
            )
    result = state.result()
    written = {name: sha256(staging / name) for name in state.outputs if (staging / name).is_file()}
    reports = [name for name in written if state.outputs[name] in state.reporters]
    return replace(result, provenance=with_outputs(result.provenance, written, reports))


def _with_copies(result: Result, job: Job, staging: Path) -> Result:
    """Keep the inputs that exist nowhere else beside the result."""
    copies = {f"data/{file.location.name}": file.location for file in job.copies}
    for name, source in copies.items():
        (staging / name).parent.mkdir(exist_ok=True)
        shutil.copyfile(source, staging / name)
    hashes = {name: job.digests[source] for name, source in copies.items()}
    return replace(result, provenance={**result.provenance, "copies": hashes}) if hashes else result


def probe(job: Job) -> Result:
    """Run only the steps that open the data, and keep nothing."""
    openers = [
        c for c in job.recipe.calls if not c.sources and {Recording, Dataset} & {*c.step.gives}
    ]
    with scratch_folder() as scratch:
        state = RunState(job, scratch)
        for call in openers:
            perform_call(call, {}, state)
        return state.result()
