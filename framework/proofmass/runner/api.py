"""`run`: the one path from a recipe and data to a result."""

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
from proofmass.runner.inputs import sha256
from proofmass.runner.job import Job, prepare, several
from proofmass.runner.output import staged, writing
from proofmass.runner.staging import scratch_folder
from proofmass.runner.state import RunState, no_progress
from proofmass.runner.threads import one_thread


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
    job = prepare(recipe, several(data), given_settings(settings), several(skip), registry)
    return perform(job, None if out is None else Path(out), overwrite)


def perform(
    job: Job, out: Path | None, overwrite: bool = False, progress: Progress = no_progress
) -> Result:
    """Run a job. With ``out``, store the result there, whole or not at all."""
    if out is None:
        with interrupts.watched(), scratch_folder() as scratch, writing(scratch.parents[1]):
            return _result(job, scratch, progress, in_memory=True)
    inputs = [file.location for file in (*job.data, *job.option_files.values())]
    with staged(out, overwrite, inputs) as staging:
        result = _result(job, staging, progress, in_memory=False)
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
