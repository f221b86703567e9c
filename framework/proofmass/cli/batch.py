"""The ``batch`` command."""

from __future__ import annotations

import os
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from proofmass.cli import arguments as arg
from proofmass.cli.console import open_registry, printable, warn
from proofmass.cli.strict import strict_status

if TYPE_CHECKING:
    from proofmass.runner.batch.rows import Row

_MOST_NAMED = 10
_MOST_SERIALS = 50


def batch(
    context: typer.Context,
    recipe: arg.Recipe,
    datasets: Annotated[
        list[str] | None,
        typer.Argument(help="Folders, files or patterns, each one dataset.", metavar="DATASET..."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The output folder. By default RECIPE-batch.", metavar="DIR")
    ] = None,
    settings: arg.Settings = None,
    skip: arg.Skip = None,
    plugins: arg.Plugins = None,
    manifest: Annotated[
        Path | None,
        typer.Option(help="A table of each dataset's settings, serial and date.", metavar="FILE"),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(help="How many datasets run at once. By default one per core.", metavar="N"),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on this Dask cluster.", metavar="ADDRESS")
    ] = None,
    timeout: Annotated[
        float, typer.Option(help="Stop a dataset after this long.", metavar="SECONDS")
    ] = 3600,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Redo every dataset, whatever made its result.")
    ] = False,
    pattern: Annotated[
        str | None,
        typer.Option(
            help='Take serial and date from the end of each path, as in "{serial}/{date}".',
            metavar="TEXT",
        ),
    ] = None,
    strict: arg.Strict = False,
) -> None:
    """Run a recipe on each of many datasets, redoing only what changed."""
    from proofmass.recipe.source import find_recipe, given_settings, parse_settings
    from proofmass.runner.batch.api import Batch

    registry = open_registry(plugins)
    # Not a fresh folder each time, as for `run`: a second call is meant to find the first's.
    out = out or Path(f"{find_recipe(recipe, registry)[0]}-batch")
    given = given_settings(parse_settings(settings or ()))
    call = Batch(registry, jobs, scheduler, timeout, overwrite, context.obj["debug"], warn, _show)
    try:
        rows = call.run(recipe, [*(datasets or ())], out, given, skip or [], manifest, pattern)
    except KeyboardInterrupt:
        print("stopped; run the same command to complete the batch", file=sys.stderr)
        raise typer.Exit(130) from None
    _summarise(rows, out)
    raise typer.Exit(_exit_status(rows, strict))


def _exit_status(rows: list[Row], strict: bool) -> int:
    """A dataset without a result outranks a failed limit, since the batch is not complete."""
    if all(row.exit_status == 2 for row in rows):
        return 2  # the call is wrong for every dataset, so it is the call that is wrong
    if any(row.exit_status for row in rows):
        return 1
    return strict_status([row.limits for row in rows]) if strict else 0


def _show(row: Row, number: int, total: int) -> None:
    if row.status != "unchanged":
        line = printable(f"[{number}/{total}] {row.dataset}: {row.status} ({row.reason})")
        line += f", limits: {row.limits.upper()}" if row.limits else ""
        print(line, file=sys.stdout if row.has_result else sys.stderr, flush=True)


def _summarise(rows: list[Row], out: Path) -> None:
    from proofmass.results.provenance_changes import briefly
    from proofmass.runner.batch.yields import yield_lines

    for line in map(printable, yield_lines(rows, _MOST_SERIALS)):
        red = line.startswith("FAIL") and not os.environ.get("NO_COLOR")
        typer.echo(typer.style(line, fg="red", bold=True) if red else line)
    changed = [row for row in rows if row.changed]
    for row in changed[:_MOST_NAMED]:
        when = f"sensor {row.about['serial']} on {row.about['date']} ({row.dataset})"
        print(printable(f"changed beyond its uncertainty: {when}: {briefly(row.changed)}"))
    if len(changed) > _MOST_NAMED:
        print(f"and {len(changed) - _MOST_NAMED} more changes in the index")
    for code, count in Counter(code for row in rows for code in row.warnings).items():
        warn(f"{code}, in {count} of the results")
    counts = Counter(row.status for row in rows)
    print(", ".join(f"{counts[status]} {status}" for status in ("done", "unchanged", "failed")))
    print(f"index: {out / 'index.html'}, {out / 'index.csv'}")
