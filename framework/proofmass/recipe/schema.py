"""The JSON Schema of a recipe, for editors."""

from typing import Any

from proofmass.data.result import plain
from proofmass.errors import UsageError
from proofmass.plugin.options import json_schema
from proofmass.plugin.registry import Registry
from proofmass.plugin.step import REQUIRED, Step
from proofmass.recipe.model import RECIPE_FORMAT

_TEXT = {"type": "string"}


def loadable_steps(registry: Registry) -> tuple[list[Step], list[UsageError]]:
    """Load every step, setting aside those that fail."""
    steps, failures = [], []
    for name, plugin, _ in registry.all("steps"):
        try:
            steps.append(registry.step(f"{plugin}:{name}"))
        except UsageError as error:
            failures.append(error)
    return steps, failures


def recipe_schema(registry: Registry) -> dict[str, Any]:
    """Describe the recipes that the installed steps allow."""
    steps = loadable_steps(registry)[0]
    entry = _object(
        id=_TEXT,
        use={"enum": sorted({name for step in steps for name in _spellings(step)})},
        **{
            "from": {"anyOf": [_TEXT, {"type": "object", "additionalProperties": _TEXT}]},
            "with": {"type": ["object", "null"]},
        },
    )
    entry |= {"required": ["use"], "allOf": [_rule(step) for step in steps] or [{}]}
    parameter = {"anyOf": [_object(default={}, help=_TEXT), {"not": {"type": "object"}}]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "proofmass recipe",
        "required": ["recipe", "steps"],
        **_object(
            recipe={"const": RECIPE_FORMAT},
            description=_TEXT,
            parameters={"type": "object", "additionalProperties": parameter},
            steps={"type": "array", "minItems": 1, "items": entry},
        ),
    }


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _spellings(step: Step) -> list[str]:
    return [step.name, step.qualified_name]


def _rule(step: Step) -> dict[str, Any]:
    options = {
        name: {
            "description": option.help,
            "anyOf": [json_schema(option.annotation), {"type": "string", "pattern": r"^\$"}],
            **({} if option.default is REQUIRED else {"default": plain(option.default)}),
        }
        for name, option in step.options.items()
    }
    return {
        "if": {"properties": {"use": {"enum": _spellings(step)}}},
        "then": {"description": step.summary, "properties": {"with": _object(**options)}},
    }
