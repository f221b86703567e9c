"""From a recipe, settings and paths to a job: all that decides a result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from proofmass.plugin.options import InputFile
from proofmass.plugin.registry import Registry
from proofmass.recipe.check import check_recipe
from proofmass.recipe.document import read_document
from proofmass.recipe.model import Recipe, Setting
from proofmass.recipe.source import find_recipe, folder_settings
from proofmass.runner.digests import Digests
from proofmass.runner.inputs import find_data, find_side_files


@dataclass(frozen=True)
class Job:
    """A checked recipe with its files found. ``copies`` are those that its result must keep."""

    recipe: Recipe
    registry: Registry
    data: tuple[InputFile, ...]
    side_files: Mapping[str, InputFile]
    digests: Digests = field(default_factory=Digests)
    copies: tuple[InputFile, ...] = ()

    @property
    def option_files(self) -> dict[str, InputFile]:
        """Each file that options name, alone or within a folder."""
        return {
            member.name: member
            for file in self.side_files.values()
            for member in ([file] if file.members is None else file.members)
        }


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


def several(value: Any) -> list[Any]:
    """Take one name or path where a list of them may stand."""
    return [value] if isinstance(value, str | Path | ModuleType) else list(value)
