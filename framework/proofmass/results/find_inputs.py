"""Finding a result's input files again, by their content."""

import os
import shutil
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from proofmass.data.filenames import encodable
from proofmass.errors import DataError, UsageError
from proofmass.results.provenance import InputRecord
from proofmass.runner.digests import Digests


class SearchCache:
    """Lets the results of a batch share one walk of each folder, and one hash of each file."""

    def __init__(self) -> None:
        self.digests = Digests()
        self._listed: dict[Path, list[tuple[Path, int]]] = {}

    def files(self, roots: Sequence[Path]) -> Iterator[tuple[Path, int]]:
        """Give each file under the roots, with its size."""
        for root in roots:
            if root not in self._listed:
                self._listed[root] = list(_files([root]))
            yield from self._listed[root]


def require_roots(roots: Iterable[Path]) -> None:
    """Refuse a folder to search that does not exist."""
    for root in roots:
        if not root.exists():
            raise UsageError(f"there is no folder {root}", "--data takes the raw files' folder")


def locate(
    inputs: Iterable[Mapping[str, Any]],
    roots: Sequence[Path],
    never: Collection[Path] = (),
    cache: SearchCache | None = None,
) -> dict[InputRecord, Path]:
    """Find each input under the roots.

    One whose content is nowhere is taken by its name, if that is unambiguous. ``never`` are files
    that must not be taken so.
    """
    wanted = [InputRecord(**file) for file in inputs]
    require_roots(roots)
    by_hash, same_named = _search(wanted, roots, cache) if wanted else ({}, [])
    found = {file: by_hash[file.sha256] for file in wanted if file.sha256 in by_hash}
    if all(file in found for file in wanted):
        return found
    free = [
        path for path in same_named if path not in found.values() and path.resolve() not in never
    ]
    homes = Counter(path.parent for file, path in found.items() if file.role == "data")
    for file in wanted:
        if file not in found and (path := _by_name(file, free, homes)):
            found[file] = path
    if missing := [file for file in wanted if file not in found]:
        raise DataError(
            f"{len(missing)} of the result's {len(wanted)} input files cannot be found",
            *(f"{f.path}: {f.bytes:,} bytes, SHA-256 {f.sha256[:16]}..." for f in missing[:10]),
            f"nothing under {' or '.join(map(str, roots))} has that content",
            "give the folder that holds them with --data, once for each folder",
        )
    return found


def _search(
    wanted: list[InputRecord], roots: Sequence[Path], cache: SearchCache | None
) -> tuple[dict[str, Path], list[Path]]:
    """Hash only files of a wanted size, and those of a wanted name first."""
    sizes, names = {file.bytes for file in wanted}, {file.name for file in wanted}
    missing, digests = {file.sha256 for file in wanted}, cache.digests if cache else Digests()
    found: dict[str, Path] = {}
    same_named: list[Path] = []

    def candidates() -> Iterator[Path]:
        renamed = []
        for path, size in cache.files(roots) if cache else _files(roots):
            if path.name in names or encodable(path.name) in names:
                same_named.append(path)
                if size in sizes:
                    yield path
            elif size in sizes:
                renamed.append(path)
        yield from renamed

    for path in candidates():
        with suppress(DataError):  # another's file, which we may not read
            if digests[path] in missing:
                missing.remove(digests[path])
                found[digests[path]] = path
        if not missing:
            break
    return found, same_named


def _files(roots: Sequence[Path]) -> Iterator[tuple[Path, int]]:
    """Walk the roots in a fixed order, through links but never in a cycle."""
    seen = set()
    waiting = list(reversed(roots))
    while waiting:
        path = waiting.pop()
        with suppress(OSError):
            if path.is_file():
                yield path, path.stat().st_size
            elif path.is_dir() and (real := os.path.realpath(path)) not in seen:
                seen.add(real)
                waiting += sorted(path.iterdir(), reverse=True)


def _by_name(file: InputRecord, paths: list[Path], homes: Counter[Path]) -> Path | None:
    same = [path for path in paths if file.name in (path.name, encodable(path.name))]
    same = [path for path in same if path.as_posix().endswith(file.path)] or same
    if file.role == "data" and homes and "/" not in file.path:
        # In an archive, every dataset may have a file of this name.
        same = [path for path in same if path.parent == homes.most_common(1)[0][0]]
    return same[0] if len(same) == 1 else None


def lay_out(folder: Path, name: str, source: Path | None) -> Path:
    """Give a file its old name within ``folder``. One that was never read stands there empty."""
    target = inside(folder, name)
    target.parent.mkdir(parents=True, exist_ok=True)
    if os.path.lexists(target):
        return target
    if source is None:
        target.touch()
        return target
    # Windows allows symbolic links only to some users. A hard link is no way round that: it shares
    # the raw file's attributes, and deleting it would clear the read-only flag.
    with suppress(OSError):
        target.symlink_to(source.resolve())
        return target
    return shutil.copyfile(source, target)


def inside(folder: Path, name: str) -> Path:
    """Join a name from a result to a folder, which it must not leave."""
    relative = Path(name)
    if relative.anchor or ".." in relative.parts or not relative.parts:
        raise DataError(f"the result names an input '{name}', so it is damaged", "copy it again")
    return folder / relative
