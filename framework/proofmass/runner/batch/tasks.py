"""Reducing one dataset of a batch. A worker only stages a result; the batch publishes it."""

import os
import secrets
import shutil
import traceback
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from proofmass.errors import DataError, ProofmassError, UsageError
from proofmass.names import RECORD_FILE
from proofmass.plugin.registry import Registry
from proofmass.recipe.check import check_recipe
from proofmass.recipe.model import Recipe, Setting
from proofmass.recipe.source import folder_settings
from proofmass.results.provenance_changes import briefly
from proofmass.runner.batch import record as records
from proofmass.runner.batch.datasets import Entry
from proofmass.runner.batch.rows import Row, Status
from proofmass.runner.inputs import find_data, find_side_files
from proofmass.runner.job import Job


@dataclass(frozen=True)
class Plan:
    """What all datasets share. Its paths are absolute, and its recipe was read once."""

    name: str
    document: Any
    base: Path
    settings: Mapping[str, Setting]
    skip: list[str]
    out: Path
    staging: Path
    overwrite: bool = False
    debug: bool = False


@dataclass
class TaskResult:
    """A dataset's row, with its staged result or a page that shows why it failed."""

    row: Row
    index_fields: Mapping[str, Any] = field(default_factory=dict)
    staged: str = ""
    diagnosis: str = ""


def settings_of(plan: Plan, entry: Entry, root: Path | None) -> dict[str, Setting]:
    """The call's settings override the manifest's, and those the folder's."""
    return {**(folder_settings(root, plan.name) if root else {}), **entry.settings, **plan.settings}


def checked(plan: Plan, registry: Registry, settings: Mapping[str, Setting]) -> Recipe:
    """Check the batch's recipe with one dataset's settings."""
    return check_recipe(plan.document, plan.name, registry, settings, plan.skip, plan.base)


def _job(plan: Plan, registry: Registry, entry: Entry) -> Job:
    try:
        files, root = find_data([entry.path])
    except DataError as error:
        if any(entry.path.glob("*/*")):
            error.hints = (f'for a dataset from each subfolder, give "{entry.path / "*"}"',)
        else:
            error.hints = ()
        raise
    recipe, side_files = find_side_files(checked(plan, registry, settings_of(plan, entry, root)))
    return Job(recipe, registry, files, side_files)


def unchanged(entry: Entry, record: records.Record, folder: Path) -> TaskResult:
    """Give the outcome of a dataset whose result is current."""
    row = Row(entry.name, "unchanged", "", record["about"])
    return TaskResult(row, records.stored_fields(record, folder))


def row_without_result(plan: Plan, entry: Entry, status: Status, reason: str) -> Row:
    """Give the row of a dataset that failed or was not run, with its serial and date if known."""
    stated = {**entry.settings, **plan.settings}
    with suppress(ProofmassError, OSError):
        stated = settings_of(plan, entry, entry.path.parent if entry.path.is_file() else entry.path)
    about = {
        k: str(one.value) for k, one in stated.items() if k in ("serial", "date") and one.value
    }
    return Row(entry.name, status, reason, about, exit_status=1)


def reduce_dataset(plan: Plan, registry: Registry, entry: Entry) -> TaskResult:
    """Run the recipe on a dataset, unless its result is current."""
    from proofmass.runner.api import perform

    folder, staged = plan.out / entry.name, plan.staging / secrets.token_hex(8)
    try:
        job = _job(plan, registry, entry)
        _refuse_own_inputs(job, folder)
        record = None if plan.overwrite else records.read_record(folder)
        reasons = _reasons(job, record, folder, plan.overwrite)
        if record and not reasons:
            return unchanged(entry, record, folder)
        records.data_hashes(job)  # before the run, which then notices a file that changes
        record = records.write_record(job, perform(job, staged), staged)
        row = Row(entry.name, "done", briefly(reasons), record["about"])
        return TaskResult(row, record["figures"], staged.name)
    except Exception as error:
        shutil.rmtree(staged, ignore_errors=True)
        if plan.debug:
            traceback.print_exc()
        reason = error_text(error).replace(str(staged), entry.name)
        row = row_without_result(plan, entry, "failed", without_folders(reason, plan, entry))
        row.exit_status = getattr(error, "exit_status", 1)
        return TaskResult(row, diagnosis=_diagnosis(error, registry))


def _reasons(job: Job, record: records.Record | None, folder: Path, overwrite: bool) -> list[str]:
    if not os.path.lexists(folder) or (folder.is_dir() and not any(folder.iterdir())):
        return ["new"]
    if not folder.is_dir():
        raise UsageError(f"the file {folder.name} stands where its result belongs", "move it away")
    if overwrite:
        return ["--overwrite"]
    if not (folder / RECORD_FILE).exists():
        raise UsageError(
            f"the output folder {folder.name} holds files that no batch made",
            "choose another --out, or use --overwrite to replace a result there",
        )
    with suppress(LookupError, TypeError, AttributeError):
        if record:
            return records.reasons_to_redo(job, record, folder)
    return ["the record of the earlier result is damaged"]


def _refuse_own_inputs(job: Job, folder: Path) -> None:
    home = folder.resolve()
    for name, file in job.side_files.items():
        place = file.location.resolve()
        if place.is_relative_to(home) or home.is_relative_to(place):
            raise UsageError(
                f"the input {name} would change with this dataset's result",
                "choose another folder with --out",
            )


def error_text(error: Exception) -> str:
    if isinstance(error, ProofmassError):
        return "; ".join([error.message, *error.hints])
    return f"{type(error).__name__}: {error}; --debug shows where"


def without_folders(text: str, plan: Plan, entry: Entry) -> str:
    """Keep the index the same wherever the archive lies."""
    for folder in sorted({str(entry.path.parent), str(plan.out)}, key=len, reverse=True):
        text = text.replace(folder + os.sep, "")
    return text


def _diagnosis(error: Exception, registry: Registry) -> str:
    if isinstance(error, ProofmassError) and error.plots:
        with suppress(Exception):  # the reason in the index matters more than its picture
            if renderer := registry.renderer():
                return renderer.page(error.message, error.hints, plots=error.plots)
    return ""
