"""The commands that run a recipe: ``demo``, ``run`` and ``check``."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from proofmass.cli import arguments as arg
from proofmass.cli.console import (
    open_registry,
    print_result,
    printable,
    warn_of_ambiguities,
)
from proofmass.cli.progress import progress_bars
from proofmass.cli.quoting import command_line
from proofmass.cli.strict import strict_status
from proofmass.errors import DataError, ProofmassError, UsageError

if TYPE_CHECKING:
    from proofmass.data.result import Result
    from proofmass.runner.job import Job

_MOST_NAMED = 3  # paths that a hint repeats
_RECIPE_BYTES = 1 << 16


def run(
    recipe: arg.Recipe,
    data: arg.Data = None,
    out: arg.Out = None,
    settings: arg.Settings = None,
    skip: arg.Skip = None,
    plugins: arg.Plugins = None,
    overwrite: arg.Overwrite = False,
    strict: arg.Strict = False,
) -> None:
    """Run a recipe on a dataset."""
    from proofmass.runner.output import fresh_folder

    with _pointing_to_suggest(recipe, data or []):
        job = _prepare(recipe, data, settings, skip, plugins)
        result = _perform(job, out or fresh_folder(f"{job.recipe.name}-result"), overwrite)
    print_result(result)
    if strict:
        raise typer.Exit(strict_status([result.limits]))


def demo(
    recipe: Annotated[
        str, typer.Argument(help="A shipped recipe.", metavar="[RECIPE]")
    ] = "one-step",
    out: arg.Out = None,
    settings: arg.Settings = None,
    skip: arg.Skip = None,
    plugins: arg.Plugins = None,
) -> None:
    """Simulate raw files into DIR/data, then run a recipe on them."""
    from proofmass.recipe.source import given_settings, parse_settings
    from proofmass.runner.demo import simulate_demo
    from proofmass.runner.job import prepare
    from proofmass.runner.output import fresh_folder

    registry = open_registry(plugins)
    out = out or fresh_folder(f"{registry.lookup('recipes', recipe)[1].name}-demo")
    if (out / "data").exists() or (out / "result.h5").exists():
        raise UsageError(
            f"{out} already holds data or a result", "choose another folder with --out"
        )
    given = given_settings(parse_settings(settings or ()))
    truth = simulate_demo(recipe, out / "data", registry).truth
    print(f"These data are simulated. The raw files are in {out / 'data'}\n")
    job = warn_of_ambiguities(prepare(recipe, [out / "data"], given, skip or (), registry))
    print_result(_perform(job, out, False), truth)


def check(
    recipe: arg.Recipe,
    data: arg.Data = None,
    settings: arg.Settings = None,
    skip: arg.Skip = None,
    plugins: arg.Plugins = None,
) -> None:
    """Check a recipe and, with DATA, that its files open."""
    from dataclasses import replace

    from proofmass.runner.api import probe

    job = _prepare(recipe, data, settings, skip, plugins, complete=bool(data))
    steps = ", ".join(call.id for call in job.recipe.calls)
    if not data:
        print(f"{job.recipe.name} is valid: {steps}")
        return
    result = probe(job)
    print(
        f"{job.recipe.name} is valid ({steps}), and {len(result.provenance['inputs'])} files open"
    )
    print_result(replace(result, results={}))


def _suggest_command(data: Sequence[str]) -> str:
    shown = [Path(path).as_posix() for path in data] if len(data) <= _MOST_NAMED else ["DATA..."]
    return printable(command_line(["proofmass", "suggest", *shown]))


@contextlib.contextmanager
def _pointing_to_suggest(recipe: str, data: Sequence[str]) -> Iterator[None]:
    """Name ``suggest`` where data stand in the recipe's place, or the recipe refuses them."""
    try:
        yield
    except DataError as error:
        if data:
            error.hints += (f"to see which recipes fit these data: {_suggest_command(data)}",)
        raise
    except UsageError as error:
        if not _is_data(recipe):
            raise
        paths = [recipe, *filter(os.path.exists, data)]
        raise UsageError(
            f"{recipe} is not a recipe",
            "the recipe comes first, then the data: proofmass run RECIPE DATA...",
            f"to see which recipes fit: {_suggest_command(paths)}",
        ) from error


def _is_data(word: str) -> bool:
    """Tell a file, folder or pattern of data from a recipe that has a fault."""
    from proofmass.plugin.registry import Registry

    path = Path(word)
    if path.suffix.lower() in (".yaml", ".yml"):
        return False
    with contextlib.suppress(OSError), path.open("rb") as stream:
        return b"steps:" not in stream.read(_RECIPE_BYTES)
    shipped = any(word == name for name, _, _ in Registry().all("recipes"))
    return not shipped and (path.is_dir() or "*" in word)


def _prepare(
    recipe: str,
    data: list[str] | None,
    settings: list[str] | None,
    skip: list[str] | None,
    plugins: list[Path] | None,
    complete: bool = True,
) -> Job:
    from proofmass.recipe.source import given_settings, parse_settings
    from proofmass.runner.job import prepare

    given = given_settings(parse_settings(settings or ()))
    job = prepare(recipe, data or (), given, skip or (), open_registry(plugins), complete)
    return warn_of_ambiguities(job)


def _perform(job: Job, out: Path, overwrite: bool) -> Result:
    from proofmass.runner.api import perform

    try:
        with progress_bars() as progress:
            return perform(job, out, overwrite, progress)
    except ProofmassError as error:
        renderer = job.registry.renderer() if error.plots else None
        if renderer:
            # Beside the output folder, not in it: a failed run leaves nothing there.
            stem = out.absolute()
            suffixes = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
            pages = (Path(f"{stem}{suffix}-diagnosis.html") for suffix in suffixes)
            page = next(path for path in pages if not path.exists())
            with contextlib.suppress(OSError):
                html = renderer.page(error.message, error.hints, plots=error.plots)
                page.write_text(html, encoding="utf-8")
                error.hints += (f"{page} shows what was found",)
        raise
