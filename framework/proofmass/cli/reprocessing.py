"""The commands that go back to stored results: ``replay`` and ``diff``."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from proofmass.cli import arguments as arg
from proofmass.cli.console import print_table, printable, warn_of_skipped
from proofmass.cli.progress import progress_bars
from proofmass.errors import ProofmassError, UsageError

if TYPE_CHECKING:
    from proofmass.results.comparison import Comparison, Shift

_MOST_LINES = 60
_MOST_IN_BATCH = 5
_MOST_NAMED = 20


def replay(
    result: Annotated[
        Path, typer.Argument(help="A result.h5, its folder, or a batch folder.", metavar="RESULT")
    ],
    data: Annotated[
        list[Path] | None,
        typer.Option(
            help="Where to look for the raw files, under any name. May be repeated. By default "
            "the result's folder and this one.",
            metavar="DIR",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Keep the new result in this folder.", metavar="DIR")
    ] = None,
    plugins: arg.Plugins = None,
    requirements: Annotated[
        bool,
        typer.Option("--requirements", help="Only print the pinned requirements that made it."),
    ] = False,
) -> None:
    """Make a result or a batch again from its raw files. Exits 0 if the numbers are identical."""
    from proofmass.results.diff import is_batch
    from proofmass.results.provenance import load_traceable
    from proofmass.results.replay import registry_for, repeat

    if requirements:
        print(_requirements(result), end="")
        return
    if is_batch(result):
        raise typer.Exit(_replay_batch(result, data or [], out, plugins or []))
    stored = load_traceable(result)
    registry = warn_of_skipped(registry_for(stored, plugins or ()))
    with progress_bars() as progress:
        found = repeat(stored, data or [], out, registry, progress)
    _print_comparison(found, "stored", "now")
    if found.reproduced:
        print("reproduced: every number is identical to the bit")
    else:
        print(f"not reproduced: {_extent(found)}")
        if not found.changes:
            print("the inputs and versions are the same: the processor or a step's code differs")
    if out:
        print(f"results: {out}")
    raise typer.Exit(int(not found.reproduced))


def _requirements(result: Path) -> str:
    from proofmass.results.diff import is_batch
    from proofmass.results.environment import requirements_text
    from proofmass.results.provenance import load_traceable
    from proofmass.results.replay import batch_results

    paths = [result / name for name in batch_results(result)] if is_batch(result) else [result]
    texts = {requirements_text(load_traceable(path).provenance): path for path in paths}
    if len(texts) > 1:
        raise UsageError(
            f"the results in {result} were made in {len(texts)} environments",
            f"ask for one result's: {', '.join(map(str, texts.values()))}",
        )
    return next(iter(texts))


def _replay_batch(folder: Path, data: list[Path], out: Path | None, plugins: list[Path]) -> int:
    """Print a line for each result as it is made again, then which of them reproduced."""
    from proofmass.results.diff import batch_members
    from proofmass.results.provenance_changes import briefly
    from proofmass.results.replay import repeat_batch

    kinds = ("reproduced", "not reproduced", "cannot be replayed")
    names: dict[str, list[str]] = {kind: [] for kind in kinds}
    for name, found in repeat_batch(folder, data, out, [*plugins]):
        if isinstance(found, ProofmassError):
            kind, why = "cannot be replayed", [found.message, *found.hints]
        elif found.reproduced:
            kind, why = "reproduced", []
        else:
            kind, why = "not reproduced", [_extent(found), *found.changes[:_MOST_IN_BATCH]]
        names[kind].append(name)
        print(*map(printable, [f"{name}: {kind}", *why]), sep="\n  ", flush=True)
    total, same = sum(map(len, names.values())), len(names.pop("reproduced"))
    print(f"\n{same} of {total} results reproduced, every number to the bit")
    failed = [name for name, fault in batch_members(folder).items() if fault == "failed"]
    for kind, own in {**names, "left out, having failed in the batch": failed}.items():
        if own:
            print(printable(f"{kind} ({len(own)}): {briefly(own, _MOST_NAMED)}"))
    if out:
        print(f"results: {out}")
    return int(same < total)


def diff(
    first: Annotated[Path, typer.Argument(help="A result, or a batch folder.", metavar="RESULT")],
    second: Annotated[Path, typer.Argument(help="Another of the same kind.", metavar="RESULT")],
) -> None:
    """Compare two results, or two batches. Exits 0 if the numbers are identical."""
    from proofmass.results import diff as results

    if results.are_batches(first, second):
        raise typer.Exit(_print_batches(dict(results.diff_batches(first, second))))
    found = results.diff(first, second)
    _print_comparison(found, "first", "second")
    print("the numbers are identical" if found.identical else f"they differ: {_extent(found)}")
    raise typer.Exit(int(not found.identical))


def _print_comparison(found: Comparison, before: str, after: str) -> None:
    _print_list("what changed", found.changes)
    if found.shifts:
        basis = f"the {before} result's" if found.same_data else "the two results' combined"
        print(f"what moved, in units of {basis} standard uncertainty u:")
        worst = sorted(found.shifts, key=_size, reverse=True)[:_MOST_LINES]
        shown = {shift.name for shift in worst}
        rows = [_shift_row(shift) for shift in found.shifts if shift.name in shown]
        print_table([["", before, after, "shift", "shift / u", "unit"], *rows], range(1, 5), "  ")
        if len(found.shifts) > len(rows):
            print(f"  and {len(found.shifts) - len(rows)} smaller shifts")
        print()
    _print_list("what else differs" if found.shifts else "what differs", found.differences)
    _print_list("what is new", found.additions)


def _size(shift: Shift) -> float:
    return math.inf if math.isnan(shift.in_u) else abs(shift.in_u)


def _shift_row(shift: Shift) -> list[object]:
    ends = (" ± ".join(filter(None, one.rounded()[:2])) for one in (shift.before, shift.after))
    moved = float(shift.after.value) - float(shift.before.value)
    sizes = ("" if math.isnan(size) else f"{size:+.3g}" for size in (moved, shift.in_u))
    return [shift.name, *ends, *sizes, shift.after.unit or ""]


def _print_list(title: str, lines: list[str], most: int = _MOST_LINES) -> None:
    if lines:
        print(f"{printable(title)}:")
        for line in lines[:most]:
            print(f"  {printable(line)}")
        print(f"  and {len(lines) - most} more\n" if len(lines) > most else "")


def _extent(found: Comparison) -> str:
    if (largest := found.largest) and largest.in_u:
        return printable(f"the largest shift is {abs(largest.in_u):.3g} u, in {largest.name}")
    if any(_size(shift) for shift in found.shifts):
        return "values without a known uncertainty moved"
    if found.shifts:
        return "the values are the same, but their uncertainties are not"
    return printable((found.differences or [f"{found.additions[0]} is new"])[0])


def _print_batches(found: dict[str, Comparison]) -> int:
    """Print what all datasets share once, then each one that has more to say."""
    compared = [one for one in found.values() if one.changes or one.identical or one.shifts]
    shared = [
        change
        for change in (compared[0].changes if len(compared) > 1 else ())
        if all(change in one.changes for one in compared)
    ]
    _print_list("what changed in every dataset", shared)
    for name, one in found.items():
        own = [change for change in one.changes if change not in shared]
        lines = own if one.identical else [_extent(one), *own]
        _print_list(name, lines, _MOST_IN_BATCH)
    differing = sum(not one.identical for one in found.values())
    print(f"{differing} of {len(found)} datasets differ in their numbers")
    return int(differing > 0)
