"""Writing a batch's index table and pages, in place of its own and of no other files.

A page is known by a mark at its end. A CSV file has no room for one, so the table's hash is kept
beside it.
"""

import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from proofmass.errors import UsageError
from proofmass.runner.batch.folder import write_whole
from proofmass.runner.batch.table import INDEX_TABLE, is_index
from proofmass.runner.inputs import sha256
from proofmass.runner.output import kept_name, not_ours, writing
from proofmass.runner.staging import move

INDEX_PAGE = "index.html"
_TABLE_HASHES = ".proofmass-index"
_MARK = re.compile(rb"<!-- proofmass (\w+) -->\n$")


def check_index_files(out: Path, manifest: Path | None) -> None:
    """Refuse, before any work, a folder in which the index would replace a user's file."""
    table = out / INDEX_TABLE
    if manifest and table.exists() and table.samefile(manifest):
        raise UsageError(
            f"the manifest {manifest} stands where the batch writes its index",
            "rename it, or choose another folder with --out",
        )
    _check_table(table)
    _check_page(out / INDEX_PAGE)


def write_table(out: Path, content: bytes, warn: Callable[[str], None]) -> None:
    """Write ``index.csv``. An earlier one that was edited since is kept under another name."""
    table, hashes = out / INDEX_TABLE, out / _TABLE_HASHES
    with writing(out):
        _check_table(table)
        earlier = [sha256(table)] if table.exists() else []
        # Version 0.1.0 kept no hashes, but always wrote its page beside its table.
        known = hashes.read_text("ascii", "replace").split() if hashes.exists() else None
        if earlier and not (mark_of(out / INDEX_PAGE) if known is None else earlier[0] in known):
            move(table, kept := kept_name(table))
            warn(f"{INDEX_TABLE} was edited, so it is kept as {kept.name}")
            earlier = []
    # With both hashes, the table is known whether or not the next write succeeds.
    write_whole(hashes, "\n".join([*earlier, hashlib.sha256(content).hexdigest()]).encode())
    write_whole(table, content)


def write_page(path: Path, page: str, digest: str = "page") -> None:
    """Write a page, marked as the batch's own."""
    _check_page(path)
    text = f"{page}\n<!-- proofmass {digest} -->\n"
    write_whole(path, text.encode("utf-8", "backslashreplace"))


def remove_page(path: Path) -> None:
    """Delete a page, if a batch wrote it."""
    if mark_of(path):
        with suppress(OSError):  # held open, it goes next time
            path.unlink()


def mark_of(path: Path) -> str:
    """Give the digest with which a batch marked a page, or "" if none did."""
    with suppress(OSError), path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - 100, 0))
        if mark := _MARK.search(stream.read()):
            return mark[1].decode()
    return ""


def _check_table(path: Path) -> None:
    with writing(path.parent):
        if os.path.lexists(path) and not is_index(path):
            raise not_ours(path)


def _check_page(path: Path) -> None:
    if os.path.lexists(path) and not mark_of(path):
        raise not_ours(path)
