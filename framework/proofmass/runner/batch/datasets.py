"""The datasets of a batch, and the name of each one's folder."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from proofmass.data.filenames import encodable
from proofmass.errors import UsageError
from proofmass.recipe.model import Setting
from proofmass.runner.inputs import absolute, is_ignored, missing, natural
from proofmass.runner.patterns import expand_pattern


@dataclass(frozen=True)
class Entry:
    """A dataset: a folder or one file, with its own settings. A ``fault`` fails it unread."""

    name: str
    path: Path
    settings: Mapping[str, Setting] = field(default_factory=dict)
    fault: str = ""


def find_datasets(
    arguments: Iterable[str | Path], out: Path, own: Iterable[Path] = (), depth: int = 1
) -> list[Entry]:
    """Expand patterns, each match to one dataset. ``out`` and the ``own`` files are none.

    A dataset's name is made of at least the last ``depth`` names of its path.
    """
    given = [Path(argument) for argument in arguments]
    ignored = {absolute(path) for path in (out, *own)}
    found = dict.fromkeys(absolute(path) for argument in given for path in _expand(argument))
    paths = [path for path in found if path not in ignored]
    if not any(path.exists() for path in paths):
        if given and not given[0].exists():
            raise missing(given[0])
        raise UsageError(
            "no datasets were given",
            'name the folder or file of each, or give a pattern such as "archive/*"',
        )
    entries = [Entry(name, path) for name, path in zip(_names(paths, depth), paths, strict=True)]
    _refuse_mixing(entries, out)
    return entries


def _expand(argument: Path) -> list[Path]:
    if argument.exists():
        return [] if is_ignored(argument) and argument.is_file() else [argument]
    matches = expand_pattern(argument)
    # What is missing stays, to fail alone.
    return sorted((path for path in matches if not is_ignored(path)), key=natural) or [argument]


def _names(paths: list[Path], depth: int) -> list[str]:
    """Name each dataset by as little of its path as sets it apart, on any file system."""
    spellings = [map(encodable, _spellings(path, at, depth)) for at, path in enumerate(paths, 1)]
    names = [next(each) for each in spellings]
    while True:
        counts = Counter(name.casefold() for name in names)
        clashes = [at for at, n in enumerate(names) if counts[n.casefold()] > 1 or _reserved(n)]
        if not clashes:
            return names
        for at in clashes:
            names[at] = next(spellings[at])


def _spellings(path: Path, number: int, least: int) -> Iterator[str]:
    last = path.stem if path.is_file() else path.name
    for depth in range(least, least + 4):
        yield "-".join([*path.parts[1:][-depth:-1], last])
        if last != path.name:
            yield "-".join([*path.parts[1:][-depth:-1], path.name])
    while True:
        yield (last := f"{number}-{last}")


def _reserved(name: str) -> bool:
    """Keep clear of the batch's own files."""
    return name.casefold() in ("", "index.csv", "index.html", "result.h5") or name[0] == "."


def _refuse_mixing(entries: list[Entry], out: Path) -> None:
    """A result's folder is replaced whole, so none may be or hold a dataset."""
    home = os.path.realpath(out) + os.sep
    names = {entry.name.casefold() for entry in entries}
    for entry in entries:
        real = os.path.realpath(entry.path) + os.sep
        if real == home or (
            real.startswith(home) and real[len(home) :].partition(os.sep)[0].casefold() in names
        ):
            raise UsageError(
                f"results in {out} would take the place of the dataset {entry.name}",
                "choose a folder of their own with --out",
            )
