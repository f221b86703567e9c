"""A manifest: a table with a row for each dataset, and a column for each setting."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from proofmass.data.filenames import encodable
from proofmass.errors import ProofmassError, UsageError
from proofmass.plugin.options import InputFile
from proofmass.plugin.registry import Registry
from proofmass.recipe.check import check_recipe
from proofmass.recipe.model import Setting
from proofmass.recipe.values import parse_value
from proofmass.results.provenance_changes import briefly
from proofmass.runner.batch.datasets import Entry
from proofmass.runner.batch.tasks import Plan
from proofmass.runner.inputs import absolute, missing
from proofmass.runner.state import lone_context

_KEY = "dataset"
_VERBATIM = ("serial", "date")
_MARKS = set(",'#!&")  # a cell without any of these has one reading
_IGNORED = ("note", "notes", "comment", "comments")


@dataclass(frozen=True)
class Manifest:
    """Each dataset's settings, by the text of its ``dataset`` cell."""

    path: Path
    columns: list[str]
    rows: dict[str, dict[str, Setting]]

    def location(self, key: str) -> Path:
        """Take a ``dataset`` cell as a path from the manifest's folder."""
        return absolute(self.path.parent / key)

    def applied(self, entries: list[Entry], warn: Callable[[str], None]) -> list[Entry]:
        """Give each dataset the row that has its path, or else its name."""
        by_path = {self.location(key): key for key in self.rows}
        keys = [by_path.get(entry.path) for entry in entries]
        free = self.rows.keys() - set(keys)
        keys = [key or _by_name(entry, free) for key, entry in zip(keys, entries, strict=True)]
        named = [key for key in keys if key]
        if len(set(named)) < len(named):
            raise UsageError(
                f"'{max(named, key=named.count)}' in {self.path.name} fits several datasets",
                "write each one's path from the manifest's folder",
            )
        if lacking := [entry.name for key, entry in zip(keys, entries, strict=True) if not key]:
            warn(f"{self.path.name} has no row for {briefly(lacking)}")
        if unused := sorted(self.rows.keys() - set(named)):
            warn(f"{self.path.name} has rows for no dataset of this batch: {briefly(unused)}")
        return [
            replace(entry, settings=self.rows[key]) if key else entry
            for key, entry in zip(keys, entries, strict=True)
        ]


def ambiguities(plan: Plan, manifest: Manifest | None, registry: Registry) -> list[str]:
    """List the warnings about a batch's settings, which its workers would not show."""
    rows = manifest.rows.values() if manifest else ()
    ambiguous = [row for row in rows if any(_MARKS & set(str(one.value)) for one in row.values())]
    found: list[str] = []
    for row in [{}, *ambiguous]:
        with suppress(UsageError):  # that dataset fails alone, with the reason
            settings = {**row, **plan.settings}
            found += check_recipe(
                plan.document, plan.name, registry, settings, plan.skip, plan.base, complete=False
            ).ambiguities
    return list(dict.fromkeys(found))


def _by_name(entry: Entry, keys: set[str]) -> str | None:
    tails = ["/".join(entry.path.parts[depth:]) for depth in range(1, len(entry.path.parts))]
    return next((key for key in (entry.name, *tails) if key in keys), None)


def read_manifest(path: Path, registry: Registry) -> Manifest:
    """Read a table in any format that a plugin reads as text."""
    if not path.is_file():
        raise missing(path)
    columns = _columns(absolute(path), registry)
    if _KEY not in columns:
        raise UsageError(
            f"{path.name} has no column '{_KEY}'",
            f"its columns are {', '.join(columns)}",
            "its first line must name the columns: dataset, then any of the recipe's parameters",
        )
    keys = [cell.replace("\\", "/").rstrip("/") for cell in columns.pop(_KEY)]
    manifest = Manifest(absolute(path), list(columns), {})
    for at, key in enumerate(keys):
        where = f"{path.name}, row {at + 1}"
        cells = {name: column[at] for name, column in columns.items() if column[at]}
        if key in manifest.rows or (cells and not key):
            fault = f"'{key}' has two rows" if key else "the dataset is not named"
            raise UsageError(f"{where}: {fault}", "give each dataset one row")
        if key:
            manifest.rows[key] = {
                name: Setting(
                    cell if name in _VERBATIM else parse_value(cell, where),
                    where,
                    manifest.path.parent,
                )
                for name, cell in cells.items()
            }
    return manifest


def _columns(path: Path, registry: Registry) -> dict[str, list[str]]:
    try:
        table = lone_context(registry).read(InputFile(encodable(path.name), path), text=True)[0]
        cells = table.read()
    except ProofmassError as error:
        raise UsageError(f"cannot read the manifest: {error.message}", *error.hints) from error
    columns = {}
    for name, column in cells.items():
        folded = name.strip().casefold()
        texts = [str(cell).strip() for cell in column]
        if folded not in _IGNORED and (any(texts) or folded == _KEY):
            columns[folded if folded in (_KEY, *_VERBATIM) else name.strip()] = texts
    return columns
