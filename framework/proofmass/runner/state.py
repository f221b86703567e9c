"""What a run gathers as it goes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from proofmass.data.plot import Plot
from proofmass.data.result import Result, RunWarning, Value
from proofmass.plugin.context import Context, Progress
from proofmass.plugin.options import InputFile
from proofmass.plugin.registry import Registry
from proofmass.recipe.model import Recipe
from proofmass.results.provenance import build_provenance, input_record
from proofmass.runner.job import Job
from proofmass.runner.repeats import merge_repeats


def no_progress(items: Iterable[Any], label: str, total: int | None) -> Iterable[Any]:
    """Show nothing."""
    return items


@dataclass
class RunState:
    """The mutable side of one run. Steps reach it only through their context, as `RunServices`.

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
    read: dict[tuple[str, str], tuple[Path, dict[str, Any]]] = field(default_factory=dict)
    locations: dict[Path, str] = field(default_factory=dict)
    used: dict[str, dict[str, int]] = field(default_factory=lambda: {"formats": {}, "models": {}})

    @property
    def recipe(self) -> Recipe:
        return self.job.recipe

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
            self.job.digests.begin(file.location)
            self.read[role, file.name] = file.location, input_record(file, role)
        return self.read[role, file.name][1]

    def formats(self) -> list[tuple[str, str, Any]]:
        """List the name, plugin and `FileFormat` of each format."""
        return self.job.registry.all("formats")

    def use(self, kind: str, name: str) -> Any:
        """Look up a format or a model, and note its version."""
        plugin, item = self.job.registry.lookup(kind, name)
        self.used[kind][f"{plugin}:{item.name}"] = item.version
        return item

    def result(self) -> Result:
        """Give all that is found so far."""
        job = self.job
        inputs = [entry | {"sha256": job.digests[path]} for path, entry in self.read.values()]
        provenance = build_provenance(
            job.recipe, job.registry, job.data, job.side_files, inputs, self.used
        )
        figures = {step: tuple(plots) for step, plots in self.figures.items()}
        warnings = merge_repeats(self.warnings, (file.name for file in job.data))
        return Result(job.recipe.name, dict(self.results), figures, warnings, provenance)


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
