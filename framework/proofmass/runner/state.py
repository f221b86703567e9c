"""What a run gathers as it goes, and the provenance made of it."""

import platform
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from proofmass import __version__
from proofmass.data.plot import Plot
from proofmass.data.result import Result, RunWarning, Value
from proofmass.plugin.context import Context
from proofmass.plugin.options import InputFile
from proofmass.plugin.registry import Registry
from proofmass.recipe.model import Recipe
from proofmass.runner.inputs import sha256

Progress = Callable[[Iterable[Any], str, int | None], Iterable[Any]]
LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "pyarrow", "npTDMS", "h5py", "pint")


def no_progress(items: Iterable[Any], label: str, total: int | None) -> Iterable[Any]:
    """Show nothing."""
    return items


@cache
def library_versions() -> dict[str, str]:
    """Give the versions of the libraries that can change a number."""
    return {name: _version(name) for name in LIBRARIES}


def _version(name: str) -> str:
    # Reading a distribution's metadata takes milliseconds, which a loaded module spares.
    loaded = getattr(sys.modules.get(name.lower()), "__version__", None)
    try:
        return str(loaded or metadata.version(name))
    except metadata.PackageNotFoundError:
        return "absent"


@dataclass
class RunState:
    """The mutable side of one run. Steps reach it only through their context."""

    recipe: Recipe
    registry: Registry
    staging: Path
    data: tuple[InputFile, ...] = ()
    progress: Progress = no_progress
    results: dict[str, Value] = field(default_factory=dict)
    figures: dict[str, list[Plot]] = field(default_factory=dict)
    warnings: dict[RunWarning, None] = field(default_factory=dict)
    outputs: list[str] = field(default_factory=list)
    read: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)
    used: dict[str, dict[str, int]] = field(default_factory=lambda: {"formats": {}, "models": {}})

    @property
    def seed(self) -> int:
        return self.recipe.seed

    @property
    def about(self) -> dict[str, Any]:
        return dict(self.recipe.about)

    def record(self, file: InputFile) -> Path:
        """Note that a file is read."""
        role = "data" if file in self.data else "option"
        if file.members is not None:
            for member in file.members:
                self.record(member)
        elif (role, file.name) not in self.read:
            self.read[role, file.name] = {
                "path": file.name,
                "role": role,
                "sha256": sha256(file.location),
                "bytes": file.location.stat().st_size,
            }
        return file.location

    def use(self, kind: str, name: str) -> Any:
        """Look up a format or a model, and note its version."""
        plugin, item = self.registry.lookup(kind, name)
        self.used[kind][f"{plugin}:{item.name}"] = item.version
        return item

    def provenance(self) -> dict[str, Any]:
        """Describe the run, with no user name, host name, absolute path or time of day."""
        steps = {f"{c.step.plugin}:{c.step.name}": c.step.version for c in self.recipe.calls}
        plugins = {name.partition(":")[0] for used in (steps, *self.used.values()) for name in used}
        return {
            "recipe": self.recipe.resolved(),
            "seed": self.seed,
            "about": self.about,
            "inputs": list(self.read.values()),
            "steps": steps,
            **self.used,
            "proofmass": __version__,
            "plugins": {name: self.registry.plugins[name].origin for name in sorted(plugins)},
            "libraries": library_versions(),
            "python": platform.python_version(),
            "platform": f"{sys.platform} {platform.machine()}",
        }

    def result(self) -> Result:
        """Give all that is found so far."""
        figures = {step: tuple(plots) for step, plots in self.figures.items()}
        return Result(
            self.recipe.name, dict(self.results), figures, tuple(self.warnings), self.provenance()
        )


def lone_context(
    registry: Registry, data: tuple[InputFile, ...] = (), folder: Path = Path(), seed: int = 0
) -> Context:
    """Give a context for work outside any recipe, whose outputs go to ``folder``."""
    return Context(RunState(Recipe("", "", (), seed, {}), registry, folder, data), "step")
