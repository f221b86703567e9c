"""What a run gathers as it goes, and the provenance made of it."""

import platform
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from proofmass import __version__
from proofmass.data.plot import Plot
from proofmass.data.result import Result, RunWarning, Value
from proofmass.plugin.context import Context
from proofmass.plugin.options import InputFile
from proofmass.plugin.registry import Registry
from proofmass.recipe.model import Recipe
from proofmass.results.environment import library_versions, pinned
from proofmass.runner.job import Job

Progress = Callable[[Iterable[Any], str, int | None], Iterable[Any]]


def no_progress(items: Iterable[Any], label: str, total: int | None) -> Iterable[Any]:
    """Show nothing."""
    return items


@dataclass
class RunState:
    """The mutable side of one run. Steps reach it only through their context.

    ``outputs`` gives each file's step, and ``reporters`` are the steps that restate the result.
    """

    job: Job
    staging: Path
    progress: Progress = no_progress
    results: dict[str, Value] = field(default_factory=dict)
    figures: dict[str, list[Plot]] = field(default_factory=dict)
    warnings: dict[RunWarning, None] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    reporters: set[str] = field(default_factory=set)
    read: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)
    locations: dict[Path, str] = field(default_factory=dict)
    used: dict[str, dict[str, int]] = field(default_factory=lambda: {"formats": {}, "models": {}})

    @property
    def recipe(self) -> Recipe:
        return self.job.recipe

    @property
    def registry(self) -> Registry:
        return self.job.registry

    @property
    def data(self) -> tuple[InputFile, ...]:
        return self.job.data

    @cached_property
    def _data_files(self) -> frozenset[InputFile]:
        return frozenset(self.data)

    @property
    def seed(self) -> int:
        return self.recipe.seed

    @property
    def about(self) -> dict[str, Any]:
        return dict(self.recipe.about)

    def record(self, file: InputFile) -> Path:
        """Note that a file, or each file of a folder, is read."""
        for one in [file] if file.members is None else file.members:
            self.entry(one)
        return file.location

    def entry(self, file: InputFile) -> dict[str, Any]:
        """Give a file's entry among the provenance's inputs, making it if need be."""
        role = "data" if file in self._data_files else "option"
        if (role, file.name) not in self.read:
            self.locations[file.location] = file.name
            self.read[role, file.name] = {
                "path": file.name,
                "role": role,
                "sha256": self.job.digests[file.location],
                "bytes": file.location.stat().st_size,
            }
        return self.read[role, file.name]

    def use(self, kind: str, name: str) -> Any:
        """Look up a format or a model, and note its version."""
        plugin, item = self.registry.lookup(kind, name)
        self.used[kind][f"{plugin}:{item.name}"] = item.version
        return item

    def provenance(self) -> dict[str, Any]:
        """Describe the run, with no user name, host name, absolute path or time of day."""
        steps = {f"{c.step.plugin}:{c.step.name}": c.step.version for c in self.recipe.calls}
        plugins = {name.partition(":")[0] for used in (steps, *self.used.values()) for name in used}
        origins = {name: self.registry.plugins[name].origin for name in sorted(plugins)}
        installed = {origin["distribution"] for origin in origins.values() if "version" in origin}
        return {
            "recipe": self.recipe.resolved(),
            "parameters": {call.id: dict(call.wiring) for call in self.recipe.calls if call.wiring},
            "seed": self.seed,
            "about": self.about,
            "inputs": list(self.read.values()),
            **self.job.listing(),
            "steps": steps,
            **self.used,
            "proofmass": __version__,
            "plugins": origins,
            "libraries": library_versions(),
            "requirements": list(pinned(*sorted(installed))),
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
    registry: Registry,
    data: tuple[InputFile, ...] = (),
    folder: Path = Path(),
    seed: int = 0,
    about: Mapping[str, Any] | None = None,
) -> Context:
    """Give a context for work outside any recipe, whose outputs go to ``folder``."""
    job = Job(Recipe("", "", (), seed, about or {}), registry, data, {})
    return Context(RunState(job, folder), "step")
