"""Finding the files of a run, and naming them without absolute paths."""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from proofmass.data.filenames import encodable
from proofmass.errors import DataError, UsageError, suggest
from proofmass.plugin.options import InputFile, PathText
from proofmass.recipe.model import Recipe
from proofmass.recipe.source import FOLDER_SETTINGS
from proofmass.runner.patterns import expand_pattern

_IGNORED_NAMES = (FOLDER_SETTINGS, "thumbs.db", "desktop.ini")
_DEEPEST_NAME = 4  # path components; files further apart would be named by most of their full path
_DIGITS = re.compile(r"([0-9]+)")
_HASHED_BYTES = 1 << 22


def sha256(path: Path) -> str:
    """Hash a file."""
    try:
        digest = hashlib.sha256()
        with path.open("rb", buffering=0) as stream:
            # Beside a busy thread, each block waits its turn for the interpreter's lock.
            block = memoryview(bytearray(min(path.stat().st_size + 1, _HASHED_BYTES)))
            while count := stream.readinto(block):
                digest.update(block[:count])
        return digest.hexdigest()
    except OSError as error:
        raise DataError(
            f"cannot read {path}: {error.strerror}",
            "check its permissions, and that no other program holds it open",
        ) from error


def absolute(path: Path) -> Path:
    """Make a path absolute, keeping the names of links."""
    if path.is_absolute() and ".." not in path.parts:
        return path
    return Path(os.path.abspath(path))  # noqa: PTH100


def natural(path: Path) -> list[Any]:
    """Sort pose2 before pose10, the same on every system."""
    text = path.as_posix()
    parts = _DIGITS.split(text.casefold())
    return [[int(part) if index % 2 else part for index, part in enumerate(parts)], text]


def is_ignored(path: Path) -> bool:
    """Say whether a name is hidden, a settings file, or one that a desktop leaves behind."""
    return path.name.startswith((".", "~$")) or path.name.lower() in _IGNORED_NAMES


def _listed(paths: Iterable[Path]) -> list[Path]:
    return sorted((path for path in paths if not is_ignored(path) and path.is_file()), key=natural)


def find_data(arguments: Iterable[str | Path]) -> tuple[tuple[InputFile, ...], Path | None]:
    """Expand files, folders and patterns. Give the files and the folder their names start from."""
    given = [Path(argument) for argument in arguments]
    found: dict[Path, bool] = {}
    for argument in given:
        for path, named in _expand(argument):
            found.setdefault(absolute(path), named)
    if not found:
        return (), given[0] if given else None
    parts = [path.parts for path in found]
    shared = os.path.commonprefix([each[:-1] for each in parts])  # noqa: RUF071 - of parts
    root = Path(*shared) if shared else None  # on several drives, there is none
    if len(shared) < 2 or any(len(each) - len(shared) > _DEEPEST_NAME for each in parts):
        names = [each[-1] for each in parts]
    else:
        names = ["/".join(each[len(shared) :]) for each in parts]
    names = _distinct([encodable(name) for name in names])
    files = (
        InputFile(name, path, None, found[path]) for name, path in zip(names, found, strict=True)
    )
    return tuple(files), root


def _distinct(names: list[str]) -> list[str]:
    first = {name: at for at, name in reversed(list(enumerate(names)))}
    return [name if first[name] == at else f"{at + 1}/{name}" for at, name in enumerate(names)]


def _expand(path: Path) -> list[tuple[Path, bool]]:
    if path.is_file():
        return [(path, True)]
    if path.is_dir():
        files = _listed(path.iterdir())
        if not files and not (path / FOLDER_SETTINGS).is_file():
            raise DataError(
                f"the folder {path} holds no files",
                f'for files in its subfolders, give a pattern such as "{path / "**" / "*.csv"}"',
            )
        return [(file, False) for file in files]
    matches = sorted(expand_pattern(path), key=natural)
    files = [
        f for match in matches for f in _listed(match.iterdir() if match.is_dir() else [match])
    ]
    if not files:
        raise missing(path)
    return [(file, False) for file in files]


def missing(path: Path) -> UsageError:
    """Give the error for a path that does not exist."""
    beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    near = suggest(path.name, beside)
    if str(path).startswith("'"):
        return UsageError(
            f"there is no file or folder {path}",
            "cmd.exe passes single quotes on; check the path, and put it in double quotes",
        )
    return UsageError(
        f"there is no file or folder {path}", near if near.startswith("did") else "check the path"
    )


def find_side_files(recipe: Recipe) -> tuple[Recipe, dict[str, InputFile]]:
    """Find the files that options name. Give the recipe with their short names, and the files."""
    files: dict[str, InputFile] = {}

    def name_of(text: str, base: Path) -> PathText:
        path = side_path(text, base)
        name = next((key for key, file in files.items() if file.location == path), None)
        if name is None:
            name = encodable(path.name)
            name = name if name not in files else f"{len(files) + 1}/{name}"
            files[name] = input_file(path, name)
        return PathText(name)

    calls = [
        replace(
            call,
            options={
                key: map_paths(value, lambda text, base=call.bases[key]: name_of(text, base))
                for key, value in call.options.items()
            },
        )
        for call in recipe.calls
    ]
    return replace(recipe, calls=tuple(calls)), files


def side_path(text: str, base: Path) -> Path:
    """Find the file or folder that an option names."""
    path = absolute(base / Path(text).expanduser())
    if not path.exists():
        raise missing(base / text)
    return path


def input_file(path: Path, name: str) -> InputFile:
    """Describe a file, or a folder with its files."""
    return InputFile(name, path, _members(path, name) if path.is_dir() else None)


def _members(folder: Path, name: str) -> tuple[InputFile, ...]:
    inside = {path.relative_to(folder): path for path in _listed(folder.rglob("*"))}
    return tuple(
        InputFile(f"{name}/{encodable(relative.as_posix())}", path, None, False)
        for relative, path in inside.items()
        if not any(part.startswith(".") for part in relative.parts)
    )


def option_paths(recipe: Recipe) -> list[str]:
    """List the paths that a recipe's options hold."""
    paths: list[str] = []
    map_paths([call.options for call in recipe.calls], paths.append)
    return paths


def map_paths(value: Any, change: Any) -> Any:
    """Apply ``change`` to each path within an option's value."""
    if isinstance(value, PathText):
        return change(value)
    if isinstance(value, Mapping):
        return {key: map_paths(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map_paths(item, change) for item in value)
    return value
