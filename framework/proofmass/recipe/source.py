"""Finding a recipe by path or name, and the settings that come from outside it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from proofmass.errors import UsageError
from proofmass.plugin.registry import Registry
from proofmass.recipe.document import Text, parse, place, read_document, repeated_keys
from proofmass.recipe.model import Setting

FOLDER_SETTINGS = "proofmass.yaml"


def find_recipe(recipe: str | Path, registry: Registry) -> tuple[str, Path]:
    """Give the name and file of a recipe that is a path or a shipped name."""
    path = Path(recipe)
    if path.is_file():
        return path.stem, path
    if path.suffix.lower() in (".yaml", ".yml") or len(path.parts) > 1:
        raise UsageError(
            f"there is no recipe file {path}",
            "the recipe comes first, then the data; `proofmass recipes` lists the shipped ones",
        )
    shipped = registry.lookup("recipes", str(recipe))[1]
    return shipped.name, shipped.path


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """Read ``NAME=VALUE`` texts, each value as it would be read in a recipe."""
    settings = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not name:
            raise UsageError(f"--set {assignment} is not NAME=VALUE", "for example: --set rate=200")
        settings[name] = parse_value(text, f"--set {name}")
    return settings


def parse_value(text: str, where: str) -> Any:
    """Read one value as it would be read in a recipe."""
    # A lone mark such as a comma is no YAML, but can only mean itself.
    return Text(text) if len(text) == 1 and text != "~" else parse(text, where, False)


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
    document = _fields(read_document(path), path)
    for key in repeated_keys(document):
        raise UsageError(f"{place(key)}: '{key}' is given twice", "keep one")
    own = _fields(document.pop("recipes", None), path).get(recipe)
    shared = document.pop("parameters", None)
    merged = {**document, **_fields(shared, path), **_fields(own, path)}
    return {str(key): Setting(value, place(key), folder) for key, value in merged.items()}


def _fields(node: Any, path: Path) -> dict[str, Any]:
    if not isinstance(node, dict | None):
        raise UsageError(
            f"{place(node, str(path))}: expected lines of `name: value`", "such as `rate: 200`"
        )
    return node or {}
