"""The provenance of a result: its schema, how a run builds it, and its check when it is loaded."""

import platform
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Annotated, Any

from pydantic import BaseModel, Field, StringConstraints, ValidationError

from proofmass.data.result import Result
from proofmass.errors import DataError
from proofmass.plugin.options import InputFile
from proofmass.plugin.registry import Registry
from proofmass.recipe.model import Recipe
from proofmass.results.environment import library_versions, pinned
from proofmass.version import __version__

Provenance = Mapping[str, Any]


class _Step(BaseModel):
    id: str
    use: str
    sources: dict[str, str] = Field(alias="from")
    options: dict[str, Any] = Field(alias="with")


class _Recipe(BaseModel):
    description: str
    steps: list[_Step]


class InputRecord(BaseModel, frozen=True):
    """A file that was read. Its ``role`` is "data" or "option"."""

    path: str
    role: str
    sha256: str
    bytes: int

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name


class _DataFile(BaseModel):
    path: str
    named: bool


class _Schema(BaseModel):
    recipe: _Recipe
    parameters: dict[str, dict[str, str]]
    seed: int
    about: dict[str, Any]
    inputs: list[InputRecord]
    data: list[_DataFile]
    folders: dict[str, list[str]]
    steps: dict[str, Any]
    formats: dict[str, Any]
    models: dict[str, Any]
    proofmass: str
    plugins: dict[str, dict[str, str]]
    libraries: dict[str, str]
    requirements: list[Annotated[str, StringConstraints(pattern="==")]]
    python: str
    platform: str
    outputs: dict[str, str]
    reports: list[str]


def build_provenance(
    recipe: Recipe,
    registry: Registry,
    data: Iterable[InputFile],
    side_files: Mapping[str, InputFile],
    inputs: Iterable[Mapping[str, Any]],
    used: Mapping[str, Mapping[str, int]],
) -> Provenance:
    """Describe a run, with no user name, host name, absolute path or time of day.

    ``data`` and ``side_files`` are the files that steps were offered, and ``inputs`` the records of
    those that they read. ``used`` has the versions of the "formats" and "models" that they used.
    """
    steps = recipe.step_versions()
    plugins = {name.partition(":")[0] for names in (steps, *used.values()) for name in names}
    origins = {name: registry.plugins[name].origin for name in sorted(plugins)}
    installed = {origin["distribution"] for origin in origins.values() if "version" in origin}
    return {
        "recipe": recipe.resolved(),
        "parameters": {call.id: dict(call.wiring) for call in recipe.calls if call.wiring},
        "seed": recipe.seed,
        "about": dict(recipe.about),
        "inputs": list(inputs),
        "data": [{"path": file.name, "named": file.named} for file in data],
        "folders": folder_members(side_files),
        "steps": steps,
        **used,
        "proofmass": __version__,
        "plugins": origins,
        "libraries": library_versions(),
        "requirements": list(pinned(*sorted(installed))),
        "python": platform.python_version(),
        "platform": f"{sys.platform} {platform.machine()}",
    }


def input_record(file: InputFile, role: str) -> dict[str, Any]:
    """Describe a file that is read, in the form of an `InputRecord` that awaits its hash."""
    size = file.location.stat().st_size
    return {"path": file.name, "role": role, "sha256": "", "bytes": size}


def folder_members(side_files: Mapping[str, InputFile]) -> dict[str, list[str]]:
    """Name the files in each folder that an option names, whether they were read or not."""
    return {
        name: [member.name for member in file.members]
        for name, file in side_files.items()
        if file.members is not None
    }


def with_outputs(provenance: Provenance, hashes: dict[str, str], reports: list[str]) -> Provenance:
    """Add the SHA-256 of each output file, and the names of those that only restate the result."""
    return {**provenance, "outputs": hashes, "reports": reports}


def load_traceable(path: str | Path) -> Result:
    """Open a stored result, and check its provenance before a replay or comparison relies on it."""
    from proofmass.results.store import load  # a batch with nothing to redo never needs h5py

    result = load(path)
    try:
        _Schema.model_validate(result.provenance, strict=True)
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise DataError(
            f"the provenance in {path} is damaged, at '{where}'",
            "copy the result again, or rerun the recipe on the raw files",
        ) from None
    return result
