"""Asking the plugins which recipes suit some data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from proofmass.data.recording import Dataset
from proofmass.data.result import RunWarning
from proofmass.errors import DataError, UsageError
from proofmass.lazy import resolve
from proofmass.plugin.context import Context, Progress
from proofmass.plugin.hooks import Adviser, Suggestion
from proofmass.plugin.options import convert
from proofmass.plugin.registry import Registry
from proofmass.recipe.check import RUN_SETTINGS
from proofmass.recipe.document import read_document
from proofmass.recipe.model import Recipe, Setting
from proofmass.recipe.source import find_recipe, folder_recipes, folder_settings
from proofmass.runner.execute import invoke
from proofmass.runner.inputs import find_data, input_file, map_paths, side_path
from proofmass.runner.job import Job
from proofmass.runner.state import RunState, no_progress
from proofmass.runner.threads import one_thread

_READ = "read"
_OR = " or "  # between alternatives, in a key of `Suggestion.missing`
_ALL_CHANNELS = "all_channels"  # an option of that step


@dataclass
class Advice:
    """What the data hold, and the recipes that suit them, best first.

    ``faults`` describe the advisers that failed.
    """

    holds: list[str] = field(default_factory=list)
    suggestions: list[Suggestion] = field(default_factory=list)
    warnings: Sequence[RunWarning] = ()
    faults: list[str] = field(default_factory=list)


def advise(
    data: Iterable[str | Path],
    given: Mapping[str, Setting],
    registry: Registry,
    progress: Progress = no_progress,
    debug: bool = False,
) -> Advice:
    """Read the data as the settings say, and ask each adviser. With ``debug``, faults are raised.

    What ``given`` or the folder's settings state is neither suggested again nor missing.
    """
    files, root = find_data(data)
    named = folder_recipes(root) if root else []
    stated = {**(folder_settings(root, next(iter(named), "")) if root else {}), **given}
    state = RunState(Job(Recipe("", "", (), 0, {}), registry, files, {}), Path(), progress)
    with one_thread():
        try:
            dataset, unread = _read(stated, state), None
        except DataError as error:
            dataset, unread = Dataset(), error  # a recipe may take files that are no recordings
        advice = _ask(registry, dataset, Context(state, "survey"), debug)
    if unread and not advice.suggestions:
        raise unread
    found = [
        _without(each, {*given, *(folder_settings(root, each.recipe) if root else ())})
        for each in advice.suggestions
    ]
    found.sort(key=lambda each: (each.recipe not in named, -each.score, each.recipe))
    # A unit that reading could not place may apply once a suggestion names the channels.
    warnings = [w for w in state.result().warnings if not (found and w.code == "setting_ignored")]
    return replace(advice, suggestions=found, warnings=() if unread else warnings)


def _read(settings: Mapping[str, Setting], state: RunState) -> Dataset:
    """Read as a recipe's first step would, or by the format alone if no plugin has that step."""
    registry = state.job.registry
    if not state.data:
        raise DataError("the folder holds no data files", "name the folder of the recordings")
    if not any(name == _READ for name, _, _ in registry.all("steps")):
        context = Context(state, _READ)
        return Dataset(recording for file in state.data for recording in context.read(file))
    step = registry.step(_READ)
    options: dict[str, Any] = {_ALL_CHANNELS: True} if _ALL_CHANNELS in step.options else {}
    for name, setting in settings.items():
        if (key := name.rpartition(".")[2]) in step.options and setting.value is not None:
            options[key] = _converted(setting, step.options[key].annotation)
    return invoke(step, {}, options, Context(state, _READ, {key: key for key in step.options}))


def _converted(setting: Setting, annotation: Any) -> Any:
    try:
        value = convert(setting.value, annotation, setting.base)
    except ValueError as error:
        raise UsageError(f"{setting.where}: {error}", f"see `proofmass steps {_READ}`") from None
    return map_paths(value, lambda text: input_file(side_path(text, setting.base), Path(text).name))


def _ask(registry: Registry, dataset: Dataset, context: Context, debug: bool) -> Advice:
    advice = Advice()

    @cache
    def surveyed(survey: Any) -> Any:
        found = resolve(survey)(dataset, context)
        advice.holds.append(str(found))
        return found

    def answer(adviser: Adviser) -> list[Suggestion]:
        seen = surveyed(adviser.survey) if adviser.survey else dataset
        return [each for each in resolve(adviser.suits)(seen) or () if each.score > 0]

    for name, plugin, adviser in registry.all("advisers"):
        try:
            found = answer(adviser)
            for each in found:
                registry.lookup("recipes", each.recipe)
        except Exception as error:
            # Blocks are read on demand, so a damaged file may show only now.
            if debug or isinstance(error, DataError):
                raise
            why = f"{type(error).__name__}: {error}"
            advice.faults.append(f"the adviser '{plugin}:{name}' failed, and was skipped: {why}")
        else:
            advice.suggestions += found
    return advice


def _without(suggestion: Suggestion, stated: set[str]) -> Suggestion:
    names = {name.rpartition(".")[2] for name in stated}
    return replace(
        suggestion,
        settings={key: value for key, value in suggestion.settings.items() if key not in names},
        missing={
            key: text for key, text in suggestion.missing.items() if not names & {*key.split(_OR)}
        },
    )


def missing_names(suggestion: Suggestion) -> list[str]:
    """Name each setting that is missing. Of alternatives, the first stands for all."""
    return [key.partition(_OR)[0] for key in suggestion.missing]


def settable(recipe: str, registry: Registry) -> set[str]:
    """Name all that ``--set`` can give a shipped recipe."""
    document = read_document(find_recipe(recipe, registry)[1])
    names = {*RUN_SETTINGS, *(document.get("parameters") or ())}
    for entry in document["steps"]:
        step = registry.step(entry["use"])
        names |= {key for key, option in step.options.items() if option.shared}
        names |= {f"{entry.get('id') or step.name}.{key}" for key in step.options}
    return names
