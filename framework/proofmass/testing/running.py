"""Running a step or a recipe inside a test."""

import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from proofmass.data.recording import Recording
from proofmass.data.result import Result
from proofmass.errors import UsageError
from proofmass.plugin.hooks import Demo, FileFormat, hookimpl
from proofmass.plugin.options import InputFile
from proofmass.plugin.registry import Registry
from proofmass.plugin.step import REQUIRED, Step
from proofmass.recipe.source import given_settings
from proofmass.runner.api import perform, recipe_file
from proofmass.runner.demo import simulate_demo
from proofmass.runner.execute import invoke
from proofmass.runner.inputs import find_data
from proofmass.runner.job import prepare, several
from proofmass.runner.lone_step import converted_option
from proofmass.runner.state import lone_context

Plugins = Iterable[str | Path | ModuleType]
_STAND_IN = b"\0proofmass recording in memory "

_installed = cache(Registry)
_step_of = cache(Step.of)


def registry_with(plugins: Plugins) -> Registry:
    """Give the installed plugins, and these."""
    given = several(plugins)
    return Registry(given) if given else _installed()


@dataclass(frozen=True)
class Outcome:
    """What `run_step` gives. Warnings keep arriving while a recording that it gave is read.

    Attributes
    ----------
    value
        What the step returned.
    """

    value: Any
    _result: Callable[[], Result]

    @property
    def warnings(self) -> dict[str, str]:
        """The messages, by code."""
        found: dict[str, str] = {}
        for warning in self._result().warnings:
            found[warning.code] = f"{found.get(warning.code, '')}\n{warning.message}".strip()
        return found

    @property
    def figures(self) -> list[Any]:
        """The plots that the step showed."""
        return [plot for plots in self._result().figures.values() for plot in plots]


def run_step(step: str | Callable[..., Any], /, *inputs: Any, **options: Any) -> Outcome:
    """Run one step in memory, with its options checked as in a recipe.

    Parameters
    ----------
    step
        A registered name, or a decorated function.
    inputs
        Its input values, in order. Paths among them are the dataset's files, for a reading step.
    options
        Its options, and those of the run: ``seed``; ``out``, a folder for files that it writes;
        ``about``, a mapping with the dataset's ``serial`` and ``date``; and ``plugins``.
    """
    registry = registry_with(options.pop("plugins", ()))
    spec = registry.step(step) if isinstance(step, str) else _step_of(step, "test")
    seed, out, about = options.pop("seed", 0), options.pop("out", None), options.pop("about", None)
    files = find_data(value for value in inputs if isinstance(value, str | Path))[0]
    values = [value for value in inputs if not isinstance(value, str | Path)]
    if len(values) > len(spec.inputs):
        raise UsageError(f"{spec.name} takes {len(spec.inputs)} inputs, not {len(values)}")
    converted = {key: converted_option(spec, key, value) for key, value in options.items()}
    for key, option in spec.options.items():
        if option.default is REQUIRED and key not in converted:
            raise UsageError(f"{spec.name} needs the option '{key}'", option.help)
    with tempfile.TemporaryDirectory() as scratch:
        context = lone_context(registry, files, Path(out or scratch), seed, about)
        value = invoke(spec, dict(zip(spec.inputs, values, strict=False)), converted, context)
    return Outcome(value, context.result)


def run_recipe(
    recipe: str | Path,
    *recordings: Recording,
    settings: Mapping[str, Any] | None = None,
    skip: Iterable[str] = (),
    plugins: Plugins = (),
) -> Result:
    """Run a recipe on recordings in memory, each standing for a file, and keep nothing on disk.

    Parameters
    ----------
    recipe
        A shipped name, a path, or a recipe's own text.
    recordings
        Each one's ``name`` is its file's, if no other has the same.
    settings, skip, plugins
        As for `proofmass.run`.
    """
    registry = Registry(several(plugins))
    registry.add("testing", _in_memory(recordings), {})
    names = [recording.name for recording in recordings]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        recipe = recipe_file(recipe, scratch)
        files = []
        for at, own in enumerate(names):
            (scratch / str(at)).write_bytes(_STAND_IN + str(at).encode())
            label = own if names.count(own) == 1 else f"{own} {at + 1}"
            files.append(InputFile(label, scratch / str(at)))
        job = prepare(recipe, (), given_settings(settings), several(skip), registry)
        return perform(replace(job, data=tuple(files)), None)


def _in_memory(recordings: Sequence[Recording]) -> Any:
    """Give a plugin whose format reads a stand-in file as its recording."""
    memory = FileFormat(
        "memory",
        lambda head: 100 * head.startswith(_STAND_IN),
        lambda path, options, ctx: [recordings[int(path.name)]],
    )
    module = ModuleType("testing")
    vars(module)["proofmass_formats"] = hookimpl(lambda: [memory])
    return module


def run_demo(
    recipe: str,
    folder: Path,
    seed: int = 0,
    *,
    out: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    skip: Iterable[str] = (),
    plugins: Plugins = (),
    overwrite: bool = False,
) -> tuple[Result, Demo]:
    """Simulate a shipped recipe's data, and run the recipe on them.

    Parameters
    ----------
    recipe
        A shipped name.
    folder
        The raw files are written into ``folder/data``.
    seed
        The seed of the simulation.
    out, settings, skip, plugins, overwrite
        As for `proofmass.run`.

    Returns
    -------
    result, demo
        The `Result`, and the `Demo` that holds the true values.
    """
    registry = registry_with(plugins)
    demo = simulate_demo(recipe, folder / "data", registry, seed)
    job = prepare(recipe, [folder / "data"], given_settings(settings), several(skip), registry)
    return perform(job, None if out is None else Path(out), overwrite), demo
