"""A checked recipe, with every option converted and every input wired."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from proofmass.data.result import plain
from proofmass.plugin.step import Step

RECIPE_FORMAT = 1


@dataclass(frozen=True)
class Setting:
    """A value from outside the recipe. A path in it is relative to ``base``."""

    value: Any
    where: str
    base: Path = Path()


@dataclass(frozen=True)
class Call:
    """One step of a recipe.

    ``sources`` gives each input the id to take it from. ``wiring``
    names the recipe parameter behind an option, and ``bases`` the folder its paths start from.
    """

    id: str
    step: Step
    options: Mapping[str, Any]
    sources: Mapping[str, str]
    wiring: Mapping[str, str] = field(default_factory=dict)
    bases: Mapping[str, Path] = field(default_factory=dict)

    @cached_property
    def entry(self) -> dict[str, Any]:
        """The step as a recipe would write it, with every default."""
        return {
            "id": self.id,
            "use": self.step.qualified_name,
            "from": dict(self.sources),
            "with": escaped(plain(self.options)),
        }


@dataclass(frozen=True)
class Recipe:
    """A recipe that is ready to run. Skipped steps are left out.

    ``ambiguities`` are warnings about settings that could have been meant in another way.
    """

    name: str
    description: str
    calls: tuple[Call, ...]
    seed: int
    about: Mapping[str, Any]
    ambiguities: tuple[str, ...] = field(default=(), compare=False)

    def step_versions(self) -> dict[str, int]:
        """Give the version of each step in use, by its qualified name."""
        return {call.step.qualified_name: call.step.version for call in self.calls}

    def resolved(self) -> dict[str, Any]:
        """Write the recipe out with every default, as a recipe that checks to the same calls."""
        return {
            "recipe": RECIPE_FORMAT,
            "description": self.description,
            "steps": [call.entry for call in self.calls],
        }


def escaped(value: Any) -> Any:
    """Double a leading $, which would otherwise name a parameter."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [escaped(item) for item in value]
    if isinstance(value, str) and value.startswith("$"):
        return "$" + value
    return value
