"""Finding a recipe by path or name, and the settings that come from outside it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from proofmass.data.filenames import encodable
from proofmass.errors import UsageError
from proofmass.plugin.registry import Registry
from proofmass.recipe.document import place, read_unambiguous
from proofmass.recipe.model import Setting
from proofmass.recipe.values import parse_value

FOLDER_SETTINGS = "proofmass.yaml"


def find_recipe(recipe: str | Path, registry: Registry) -> tuple[str, Path]:
    """Give the name and file of a recipe that is a path or a shipped name."""
    path = Path(recipe)
    if path.is_file():
        return encodable(path.stem), path
    if path.suffix.lower() in (".yaml", ".yml") or len(path.parts) > 1:
        raise UsageError(
            f"there is no recipe file {path}",
            "the recipe comes first, then the data; `proofmass recipes` lists the shipped ones",
        )
    shipped = registry.lookup("recipes", str(recipe))[1]
    return shipped.name, shipped.path


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """Read ``NAME=VALUE`` texts. What a value means is left to its option's type."""
    settings = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in _unwrapped(assignment).partition("="))
        if not equals or not name:
            raise UsageError(f"--set {assignment} is not NAME=VALUE", "for example: --set rate=200")
        settings[name] = parse_value(text, f"--set {name}")
    return settings


def _unwrapped(assignment: str) -> str:
    """Remove the single quotes that ``cmd.exe`` passes on."""
    if not assignment.startswith("'"):
        return assignment
    if not assignment.endswith("'"):
        raise UsageError(
            f"--set {assignment} has no closing quote",
            "cmd.exe does not know single quotes, and splits what they hold at each space",
            'use double quotes, which work in every shell: --set "NAME=A VALUE"',
        )
    return assignment[1:-1]


def given_settings(settings: Mapping[str, Any] | None) -> dict[str, Setting]:
    """Wrap the settings of a call, whose paths start from the working folder."""
    return {name: Setting(value, f"--set {name}") for name, value in (settings or {}).items()}


def folder_settings(folder: Path, recipe: str) -> dict[str, Setting]:
    """Read a data folder's ``proofmass.yaml``, if it has one.

    Its keys are settings. They may also stand under ``parameters``, or under ``recipes`` and a
    recipe's name to hold for that recipe alone.
    """
    path = folder / FOLDER_SETTINGS
    if not path.is_file():
        return {}
    document = _fields(read_unambiguous(path), path)
    own = _fields(document.pop("recipes", None), path).get(recipe)
    shared = document.pop("parameters", None)
    merged = {**document, **_fields(shared, path), **_fields(own, path)}
    return {str(key): Setting(value, place(key), folder) for key, value in merged.items()}


def folder_recipes(folder: Path) -> list[str]:
    """Name the recipes that a data folder's ``proofmass.yaml`` has settings for."""
    path = folder / FOLDER_SETTINGS
    document = _fields(read_unambiguous(path), path) if path.is_file() else {}
    return [str(name) for name in _fields(document.get("recipes"), path)]


def _fields(node: Any, path: Path) -> dict[str, Any]:
    if not isinstance(node, dict | None):
        raise UsageError(
            f"{place(node, str(path))}: expected lines of `name: value`", "such as `rate: 200`"
        )
    return node or {}
