"""The record beside each result of a batch, which tells whether that result is still current."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from proofmass.data.result import Result, worst_outcome
from proofmass.errors import DataError, UsageError
from proofmass.names import RECORD_FILE, RESULT_FILE, SUMMARY_FILE
from proofmass.plugin.registry import Registry
from proofmass.results.provenance import folder_members
from proofmass.results.provenance_changes import file_changes, recipe_changes, version_changes
from proofmass.runner.batch.rows import index_fields
from proofmass.runner.inputs import sha256
from proofmass.runner.job import Job
from proofmass.runner.state import lone_context

RECORD_FORMAT = 1
Record = Mapping[str, Any]
_KEPT = ("recipe", "seed", "about", "steps", "formats", "models", "plugins", "folders")
_FIELDS = {*_KEPT, "name", "data", "options", "outputs", "readers", "sniffed", "bytes", "figures"}


def data_hashes(job: Job) -> dict[str, str]:
    """Hash all of a dataset's files: one that no reader took may matter once it changes."""
    return {file.name: job.digests[file.location] for file in job.data}


def write_record(job: Job, result: Result, folder: Path) -> Record:
    """Describe a new result."""
    provenance = result.provenance
    outputs = {name: sha256(folder / name) for name in (RESULT_FILE, SUMMARY_FILE)}
    outputs |= provenance["outputs"]
    record = {
        "format": RECORD_FORMAT,
        "name": result.recipe,
        **{key: provenance[key] for key in _KEPT},
        "data": data_hashes(job),
        "options": {f["path"]: f["sha256"] for f in provenance["inputs"] if f["role"] == "option"},
        "outputs": outputs,
        "readers": readers(job.registry),
        "sniffed": _sniffed(job),
        "bytes": sum(file["bytes"] for file in provenance["inputs"] if file["role"] == "option")
        + sum((folder / name).stat().st_size for name in outputs),
        "figures": index_fields(result),
    }
    with (folder / RECORD_FILE).open("w", encoding="utf-8") as stream:
        stream.write(json.dumps(record))
        stream.flush()
        os.fsync(stream.fileno())
    return record


def read_record(folder: Path) -> Record | None:
    """Give a folder's record, unless it has none or a damaged one."""
    try:
        record = json.loads((folder / RECORD_FILE).read_bytes())
        newer = record["format"] > RECORD_FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise DataError(
            f"the result in {folder.name} was made by a newer proofmass",
            "upgrade proofmass, or replace the result with --overwrite",
        )
    return record if record.keys() >= _FIELDS else None


def stored_fields(record: Record, folder: Path) -> Mapping[str, Any]:
    """Give what the index shows of a current result."""
    if "limits" in record["figures"]:
        return record["figures"]
    # Version 0.1.0 kept the outcome only in the result.
    results = json.loads((folder / SUMMARY_FILE).read_bytes())["results"].values()
    return {**record["figures"], "limits": worst_outcome(each["diagnostics"] for each in results)}


def readers(registry: Registry) -> list[str]:
    """List all that decides which format a file is taken for."""
    return [
        f"{plugin}:{name} {item.version} {registry.plugins[plugin].origin.get('sha256', '')}"
        for name, plugin, item in registry.all("formats")
    ]


def _sniffed(job: Job) -> dict[str, str | None]:
    context = lone_context(job.registry)
    found = {}
    for file in job.data:
        try:
            found[file.name] = context.format_of(file)
        except DataError:  # several formats claim it
            found[file.name] = "several"
    return found


def reasons_to_redo(job: Job, record: Record, folder: Path) -> list[str]:
    """Say what has changed since a result was made. File times and locations play no part."""
    now = {"recipe": job.recipe.resolved(), "seed": job.recipe.seed, "about": job.recipe.about}
    reasons = [*recipe_changes(record, now), *_software_changes(job, record)]
    if record["name"] != job.recipe.name:
        reasons.insert(0, f"the recipe was {record['name']}, is {job.recipe.name}")
    reasons += [*file_changes(record["data"], data_hashes(job)), *_option_changes(job, record)]
    return reasons or [*_format_changes(job, record), *_output_changes(record, folder)]


def _software_changes(job: Job, record: Record) -> Iterator[str]:
    now: dict[str, Any] = {
        "steps": job.recipe.step_versions(),
        "plugins": {name: plugin.origin for name, plugin in job.registry.plugins.items()},
        "formats": {},
        "models": {},
    }
    for kind in ("formats", "models"):
        for name in record[kind]:
            try:
                now[kind][name] = job.registry.lookup(kind, name)[1].version
            except UsageError:
                yield f"the {kind[:-1]} {name} is gone"
    yield from version_changes(record, now)


def _option_changes(job: Job, record: Record) -> Iterator[str]:
    """Compare the files that were read, and the names within folders, from which a step picks."""
    files = job.option_files
    was, now = (
        dict.fromkeys(name for members in folders.values() for name in members)
        for folders in (record["folders"], folder_members(job.side_files))
    )
    now |= {name: job.digests[files[name].location] for name in record["options"] if name in files}
    yield from file_changes(was | record["options"], now)


def _format_changes(job: Job, record: Record) -> Iterator[str]:
    if record["readers"] != readers(job.registry):
        for name, format in _sniffed(job).items():
            if format != record["sniffed"][name]:
                yield f"input {name} is now taken as {format or 'no known format'}"


def _output_changes(record: Record, folder: Path) -> Iterator[str]:
    for name, digest in record["outputs"].items():
        try:
            if sha256(folder / name) != digest:
                yield f"output {name} was altered"
        except DataError:
            yield f"output {name} is missing"
