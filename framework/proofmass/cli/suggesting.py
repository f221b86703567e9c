"""The ``suggest`` command."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from proofmass.cli import arguments as arg
from proofmass.cli import running
from proofmass.cli.console import open_registry, printable, warn
from proofmass.cli.progress import progress_bars
from proofmass.cli.quoting import as_typed, command_line
from proofmass.errors import DataError, UsageError

if TYPE_CHECKING:
    from proofmass.plugin.hooks import Suggestion
    from proofmass.plugin.registry import Registry
    from proofmass.runner.advice import Advice

_WIDTH = 100
_NOTHING_FITS = (
    "no recipe fits these data",
    "`proofmass inspect FILE` shows how a file is understood; --set corrects its channels or units",
    "`proofmass recipes` lists all recipes",
)


@dataclass(frozen=True)
class _Call:
    """What the user typed, which each suggested command repeats."""

    data: Sequence[str]
    assignments: Sequence[str]
    out: Path | None
    plugins: Sequence[Path]
    registry: Registry

    def foreign(self, recipe: str) -> dict[str, str]:
        """Give the assignments that a recipe has no setting for, each with its name."""
        from proofmass.recipe.source import parse_settings
        from proofmass.runner.advice import settable

        known = settable(recipe, self.registry) if self.assignments else set()
        names = {text: name for text in self.assignments for name in parse_settings([text])}
        return {text: name for text, name in names.items() if name not in known}

    def command(self, suggestion: Suggestion) -> str:
        """Write the command, with ``...`` for each value that is missing."""
        from proofmass.runner.advice import missing_names

        foreign = self.foreign(suggestion.recipe)
        assignments = [text for text in self.assignments if text not in foreign]
        assignments += [
            *_assignments(suggestion),
            *(f"{name}=..." for name in missing_names(suggestion)),
        ]
        words = ["proofmass", "run", suggestion.recipe, *(Path(p).as_posix() for p in self.data)]
        words += [word for text in assignments for word in ("--set", text)]
        words += [word for path in self.plugins for word in ("--plugin", path.as_posix())]
        return command_line([*words, *(["--out", self.out.as_posix()] if self.out else [])])


def suggest(
    context: typer.Context,
    data: Annotated[
        list[str],
        typer.Argument(help="Files, folders or patterns: one experiment.", metavar="DATA..."),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")] = False,
    run: Annotated[
        bool, typer.Option("--run", help="Run the first recipe, if nothing is missing.")
    ] = False,
    out: arg.Out = None,
    settings: arg.Settings = None,
    plugins: arg.Plugins = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Say what the data hold, and which recipes fit them."""
    from proofmass.recipe.source import given_settings, parse_settings
    from proofmass.runner.advice import advise

    if as_json and run:
        raise UsageError("--json and --run cannot be combined", "give one of them")
    call = _Call(data, settings or [], out, plugins or [], open_registry(plugins))
    given = given_settings(parse_settings(call.assignments))
    debug = bool(context.obj and context.obj["debug"])
    with progress_bars() as progress:
        advice = advise(data, given, call.registry, progress, debug)
    if as_json:
        _print_json(advice.suggestions)
    else:
        _print(advice, call, run)
    # A run reads the files again, and gives the same warnings.
    starts = run and advice.suggestions and not advice.suggestions[0].missing
    for warning in () if starts else advice.warnings:
        warn(f"{warning.message} [{warning.code}]")
    for fault in advice.faults:
        warn(fault)
    if run:
        _run_first(advice.suggestions, call, overwrite)


def _assignments(suggestion: Suggestion) -> list[str]:
    return [f"{name}={as_typed(value)}" for name, value in suggestion.settings.items()]


def _print_json(suggestions: Sequence[Suggestion]) -> None:
    from proofmass.data.result import plain
    from proofmass.runner.advice import missing_names

    rows = [
        {
            "recipe": s.recipe,
            "settings": s.settings,
            "missing": missing_names(s),
            "reason": s.reason,
        }
        for s in suggestions
    ]
    print(json.dumps(plain({"suggestions": rows})))


def _print(advice: Advice, call: _Call, first_only: bool) -> None:
    for holds in filter(None, advice.holds):
        _wrap(f"The data hold {holds}.", "", "")
    for number, each in enumerate(advice.suggestions[: 1 if first_only else None], 1):
        print()
        _wrap(f"{number}. {each.recipe}: {each.reason}", "", "   ")
        print(f"     {printable(call.command(each))}")
        for name, text in each.missing.items():
            _wrap(f"missing {name}: {text}", "   ", "     ")
        if foreign := call.foreign(each.recipe):
            print(f"   it has no setting {printable(', '.join(foreign.values()))}")
    if not advice.suggestions and not first_only:
        print(f"\n{_NOTHING_FITS[0].capitalize()}.", *_NOTHING_FITS[1:], sep="\n  ")


def _wrap(text: str, first: str, later: str) -> None:
    lines = textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_on_hyphens=False,
    )
    print("\n".join(lines))


def _run_first(suggestions: Sequence[Suggestion], call: _Call, overwrite: bool) -> None:
    from proofmass.runner.advice import missing_names

    if not suggestions:
        raise DataError(*_NOTHING_FITS)
    first = suggestions[0]
    if first.missing:
        raise UsageError(
            f"{first.recipe} was not run, because it needs {', '.join(missing_names(first))}",
            f"add {' '.join(f'--set {name}=...' for name in missing_names(first))}",
        )
    print()
    settings = [*_assignments(first), *call.assignments]
    running.run(
        first.recipe,
        list(call.data),
        out=call.out,
        settings=settings,
        plugins=list(call.plugins),
        overwrite=overwrite,
    )
