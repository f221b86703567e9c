"""Recognising, without a worker, the small datasets whose results are current."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from proofmass.plugin.options import InputFile, convert
from proofmass.plugin.registry import Registry
from proofmass.recipe.check import RUN_SETTINGS
from proofmass.recipe.model import Recipe, Setting
from proofmass.runner.batch import record as records
from proofmass.runner.batch import tasks
from proofmass.runner.batch.datasets import Entry
from proofmass.runner.inputs import find_data, find_side_files
from proofmass.runner.job import Job

_MOST_BYTES = 4 << 20  # more than this is hashed by the workers, in parallel
_MOST_RECIPES = 64


class UpToDateCheck:
    """Runs no reader or step. A dataset that it cannot show to be current goes to a worker."""

    def __init__(self, plan: tasks.Plan, registry: Registry) -> None:
        self._plan, self._registry = plan, registry
        self._readers = records.readers(registry)
        self._recipes: dict[str, Recipe] = {}
        # These reach no step's options, unless the recipe makes them parameters.
        self._labels = {"serial", "date"} - set(plan.document.get("parameters") or ())

    def unchanged(self, entry: Entry) -> tasks.TaskResult | None:
        """Give the dataset's outcome, if nothing about it has changed."""
        folder = self._plan.out / entry.name
        with suppress(Exception):
            record = None if self._plan.overwrite else records.read_record(folder)
            if record and record["readers"] == self._readers:
                files, root = find_data([entry.path])
                size = record["bytes"] + sum(file.location.stat().st_size for file in files)
                if size <= _MOST_BYTES:
                    recipe, sides = self._recipe(tasks.settings_of(self._plan, entry, root))
                    job = Job(recipe, self._registry, files, sides)
                    if not records.reasons_to_redo(job, record, folder):
                        return tasks.unchanged(entry, record, folder)
        return None

    def _recipe(self, settings: Mapping[str, Setting]) -> tuple[Recipe, dict[str, InputFile]]:
        """Check the recipe once for all datasets that differ only in serial and date."""
        labels = {
            name: convert(setting.value, RUN_SETTINGS[name])
            for name, setting in settings.items()
            if name in self._labels and isinstance(setting.value, str)
        }
        rest = {name: setting for name, setting in settings.items() if name not in labels}
        key = repr([(name, _as_written(setting.value)) for name, setting in rest.items()])
        recipe = self._recipes.get(key)
        sides: dict[str, InputFile] = {}
        if recipe is None:
            recipe, sides = find_side_files(tasks.checked(self._plan, self._registry, rest))
            # A path may mean another file for each dataset.
            if not sides and len(self._recipes) < _MOST_RECIPES:
                self._recipes[key] = recipe
        return replace(recipe, about={**recipe.about, **labels}), sides


def _as_written(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_written(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_written(item) for item in value]
    written = (value, type(value), getattr(value, "quoted", False))
    return value.tolist() if hasattr(value, "tolist") else written
