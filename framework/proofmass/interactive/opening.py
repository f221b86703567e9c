"""`read` and `load`."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from proofmass.data.recording import Dataset, Recording
from proofmass.data.result import RunWarning
from proofmass.plugin.registry import Registry
from proofmass.recipe.model import Recipe
from proofmass.results.calibration_file import is_json, read_calibration
from proofmass.runner.in_memory import as_paths, is_path, items_of
from proofmass.runner.inputs import find_data
from proofmass.runner.job import Job, several
from proofmass.runner.lone_step import call_step
from proofmass.runner.staging import scratch_folder
from proofmass.runner.state import RunState


class _Relayed(dict[RunWarning, None]):
    """Passes each warning on to Python's, also one that a recording raises when it is read."""

    def __setitem__(self, warning: RunWarning, _: None) -> None:
        if warning not in self:
            warnings.warn(f"{warning.message} [{warning.code}]", stacklevel=2)
        super().__setitem__(warning, None)


def lone_state(paths: Iterable[Path], registry: Registry) -> RunState:
    """Give the state for steps that run outside any recipe, and write nothing."""
    job = Job(Recipe("", "", (), 0, {}), registry, find_data(paths)[0], {})
    return RunState(job, Path(), warnings=_Relayed())


def read(data: Any, *, plugins: Iterable[str | Path] = (), **options: Any) -> Any:
    """Open data of any format, as a recipe's first step does.

    Parameters
    ----------
    data
        As for `run`: a file, a folder or a pattern, or data in memory.
    plugins
        Python files that hold further formats.
    options
        Those of the step ``read``, such as ``rate``, ``unit``, ``group`` or ``during``.

    Returns
    -------
    Recording or Dataset
        A `Dataset` if there are several files or time bases. A file's channels load on demand.
        What a run would warn of is a Python warning.
    """
    items = items_of(data)
    with scratch_folder() as scratch:
        state = lone_state(as_paths(items, scratch), Registry(several(plugins)))
        found: Iterable[Recording] = call_step("read", {}, options, state)
        if not all(is_path(item) for _, item in items):
            found = [recording.loaded() for recording in found]
    dataset = Dataset(found)
    return dataset[0] if len(dataset) == 1 else dataset


def load(path: str | Path) -> Any:
    """Open a stored result or calibration.

    Parameters
    ----------
    path
        A ``result.h5`` or its folder, or a ``calibration.json``.

    Returns
    -------
    Result or Estimate
        A calibration is an `Estimate`. A result's recordings stay in the file until they are read.

    Raises
    ------
    UsageError
        There is nothing at ``path``.
    DataError
        A part of it does not match its checksum, or its format is newer than this version's.
    """
    if is_json(Path(path)):
        return read_calibration(Path(path))
    from proofmass.results import store  # a calibration does not wait for h5py

    return store.load(path)
