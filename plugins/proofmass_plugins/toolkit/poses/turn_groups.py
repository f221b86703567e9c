"""Which poses belong to the turn about each body axis."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import PurePosixPath

import numpy as np
from numpy.typing import NDArray

from proofmass import DataError, Plot, Table
from proofmass_plugins.toolkit.poses.patterns import fits_with_brackets

Turns = Mapping[str, str | Sequence[str]]
Indices = NDArray[np.intp]
_WORD = r"(?:rot(?:ation|ate|ated)?|turn(?:s|ed)?|about|around|axis|spin)"
_TURN = re.compile(rf"{_WORD}[ _./-]*([xyz])(?![a-z])|(?<![a-z])([xyz])[ _.-]*{_WORD}")
_BARE = re.compile(r"(?:^|[/ _\d])([xyz])(?:[ _-]?\d+)?(?:$|/)")
_RANGE = re.compile(r"(\d+)\s*(?:-|–|\.\.|to)\s*(\d+)")
_PART_OF = re.compile(r"^(row|rest) \d+ of ")
_FEWEST = 3  # poses that define a turn's plane


def turn_axis_named(name: str) -> int | None:
    """Give 0, 1 or 2 for a name such as ``x_rot`` or ``turn_y_03``."""
    match = _TURN.search(name.casefold())
    return "xyz".index(match[1] or match[2]) if match else None


def group_turns(
    poses: Table, numbers: Indices, kept: Indices, turns: Turns | None, listed: str, plot: Plot
) -> list[Indices]:
    """Index, among the ``kept`` poses, those of the turns about x, y and z.

    ``numbers`` are those of the table's poses, by which ``turns`` may name them.
    ``listed`` describes them for an error.
    """
    sources = poses["source"].value.tolist()
    labels = poses["label"].value.tolist() if "label" in poses else [""] * len(poses)
    names = [_spellings(source, label) for source, label in zip(sources, labels, strict=True)]
    last = poses.metadata.get("sections", numbers[-1])
    members = _recognised(names) if turns is None else _stated(names, numbers, last, turns)
    groups = [np.flatnonzero(member[kept]) for member in members]
    if min(map(len, groups)) < _FEWEST:
        counts = ", ".join(f"{len(g)} about {axis}" for axis, g in zip("xyz", groups, strict=True))
        raise DataError(
            f"the turn about each axis needs {_FEWEST} or more poses, but there are {counts}",
            f"the poses are {listed}",
            "name their files, labels or `sections` like turn_x, or say which they are by name "
            "or number: "
            '--set "turns={x: 13-18, y: 19-24, z: 25-30}"',
            plots=[plot],
        )
    return groups


def _spellings(source: str, label: str) -> list[str]:
    """List what a pose may be called: its label, its name, and its file without the suffix."""
    own = [spelling.casefold() for spelling in (label, source) if spelling]
    return [*own, *_file_spellings(_PART_OF.sub("", source))]


@lru_cache(maxsize=1)  # the rows of one file follow each other
def _file_spellings(file: str) -> list[str]:
    path = PurePosixPath(file)
    stem = path.name.partition(".")[0]
    spellings = (path.as_posix(), path.name, stem, (path.parent / stem).as_posix())
    return [spelling.casefold() for spelling in spellings if spelling]


def _recognised(names: list[list[str]]) -> NDArray[np.bool_]:
    """Take the names that mention a turn or, if none does, those that are an axis and a number."""

    def bare(name: str) -> int | None:
        return "xyz".index(match[1]) if (match := _BARE.search(name)) else None

    for axis_of in (turn_axis_named, bare):
        axes = [next((a for a in map(axis_of, own) if a is not None), -1) for own in names]
        if max(axes) >= 0:
            break
    return np.array(axes) == np.arange(3)[:, None]


def _stated(names: list[list[str]], numbers: Indices, last: int, turns: Turns) -> NDArray[np.bool_]:
    members = np.zeros((3, len(names)), dtype=bool)
    for axis, written in turns.items():
        for pattern in [written] if isinstance(written, str) else written:
            members["xyz".index(axis)] |= _matching(
                names, numbers, last, pattern.strip().casefold()
            )
    return members


def _matching(
    names: list[list[str]], numbers: Indices, last: int, pattern: str
) -> NDArray[np.bool_]:
    found = np.array([any(n == pattern or fnmatchcase(n, pattern) for n in own) for own in names])
    if not found.any():
        found = np.array([any(fits_with_brackets(n, pattern) for n in own) for own in names])
    span = _RANGE.fullmatch(f"{pattern}-{pattern}" if pattern.isdecimal() else pattern)
    if not found.any() and span and 1 <= int(span[1]) <= int(span[2]) <= last:
        return (numbers >= int(span[1])) & (numbers <= int(span[2]))
    if not found.any():
        raise DataError(
            f"`turns` names '{pattern}', which is none of the {last} poses",
            f"they are {', '.join(list(dict.fromkeys(own[0] for own in names))[:12])}, ...",
            "use labels, file names, patterns such as side*, or numbers such as 13-18",
        )
    return found
