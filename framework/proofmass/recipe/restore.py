"""A stored recipe, made ready to run with the steps of today."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from proofmass.data.result import plain
from proofmass.errors import UsageError
from proofmass.plugin.options import convert
from proofmass.plugin.registry import Registry
from proofmass.plugin.step import REQUIRED, Step
from proofmass.recipe.check import check_recipe
from proofmass.recipe.document import Text
from proofmass.recipe.model import Recipe, escaped


def restore_recipe(name: str, provenance: Mapping[str, Any], registry: Registry) -> Recipe:
    """Check the recipe in a provenance, with every option as it was then.

    An option that a step has gained takes its default, and one that it has lost is dropped.
    """
    stored = provenance["recipe"]
    try:
        steps = [_step(entry["use"], registry) for entry in stored["steps"]]
        entries = [_entry(*pair) for pair in zip(stored["steps"], steps, strict=True)]
        recipe = check_recipe({**stored, "steps": entries}, name, registry)
    except UsageError as error:
        error.hints += (
            "to rebuild the environment that made the result, install what "
            "`proofmass replay RESULT --requirements` lists",
        )
        raise
    calls = [
        replace(
            call,
            options={**call.options, **_unset(entry["with"], call.step)},
            wiring=provenance["parameters"].get(call.id, {}),
        )
        for call, entry in zip(recipe.calls, stored["steps"], strict=True)
    ]
    return replace(recipe, calls=tuple(calls), seed=provenance["seed"], about=provenance["about"])


def _step(use: str, registry: Registry) -> Step:
    """Load a step, which may have moved to another plugin."""
    plugin, _, name = use.rpartition(":")
    at_home = plugin in registry.plugins and name in registry.plugins[plugin].offers["steps"]
    return registry.step(use if at_home else name)


def _entry(entry: Mapping[str, Any], step: Step) -> dict[str, Any]:
    options = {
        key: _quoted(value)
        for key, value in entry["with"].items()
        if key in step.options and not _is_default(value, step.options[key].default)
    }
    return {**entry, "use": step.qualified_name, "with": options}


def _is_default(value: Any, default: Any) -> bool:
    """A default that still holds is used itself: JSON keeps neither a tuple nor infinity."""
    return default is not REQUIRED and repr(escaped(plain(default))) == repr(value)


def _unset(options: Mapping[str, Any], step: Step) -> dict[str, None]:
    """Find the options that were None and have another default now, which null would select."""
    unset = {}
    for key, option in step.options.items():
        if key in options and options[key] is None and not _is_default(None, option.default):
            try:
                unset[key] = convert(None, option.annotation)
            except ValueError:
                continue  # the default stands in, and the comparison names the change
    return unset


def _quoted(value: Any) -> Any:
    """Keep stored text from being read as a number."""
    if isinstance(value, dict):
        return {key: _quoted(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_quoted(item) for item in value]
    if isinstance(value, str):
        value = Text(value)
        value.quoted = True
    return value
