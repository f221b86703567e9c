"""Zip archives, read as a folder of their members is."""

import pkgutil
import re
import zipfile
from pathlib import Path, PurePosixPath

from proofmass import Context, DataError, InputFile, Recording
from proofmass_plugins import readers
from proofmass_plugins.readers.containers import parts, workbook
from proofmass_plugins.readers.containers.member_names import MEMBER, as_files
from proofmass_plugins.readers.containers.package import is_workbook
from proofmass_plugins.readers.containers.unpacking import (
    UNPACK,
    Copy,
    blocks_of,
    check_size,
    open_zip,
    scratch_for,
)
from proofmass_plugins.readers.errors import no_rows
from proofmass_plugins.readers.stored_table import Options
from proofmass_plugins.toolkit.reading.opening import NOT_DATA_SUFFIX, NotDataError

_LITTER = re.compile(r"(?i)(^|/)(__MACOSX/|\.(?!\.?/)|~\$|thumbs\.db$|desktop\.ini$)|/$|_index$")
_ARCHIVES = (".zip", ".7z", ".rar", ".tar", ".tgz")
_DOCUMENT_PARTS = {"[Content_Types].xml", "mimetype"}


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read each member that holds data, or the one that ``group`` names."""
    with parts.skipped_if_stray(path, ctx):
        archive = open_zip(path, "zip")
    with archive:
        if is_workbook(archive, path):
            return workbook.read(path, options, ctx)
        _refuse_other_zips(archive, path)
        members = _members(archive, path)
        wanted = parts.picked(list(members), path.name, options, ctx)
        if not options.get("group"):
            wanted = {name: own for name, own in wanted.items() if not _is_description(name)}
        remedy = f"read one member with {ctx.setting('group')}, or {UNPACK}"
        with scratch_for(path, remedy) as scratch:
            with parts.skipped_if_stray(path, ctx):
                check_size((members[name] for name in wanted), path.name, remedy)
                copies = {
                    name: scratch.write(f"{path.name}/{name}", blocks_of(archive, member, path))
                    for name, member in members.items()
                    if name in wanted
                }
            recordings = scratch.kept_for(_read_all(copies, wanted, list(members), path, ctx), ctx)
    return as_files(recordings)


def _read_all(
    copies: dict[str, Copy], options: dict[str, Options], names: list[str], path: Path, ctx: Context
) -> list[Recording]:
    found: dict[str, list[Recording]] = {}
    left_out = []
    for name, copy in copies.items():
        try:
            found[name] = _read_member(copy, name, options[name], ctx)
        except NotDataError as error:
            left_out.append(error.message)
    if not found:
        raise NotDataError(
            f"{path.name} holds no recording" + (f": {left_out[0]}" if left_out else ""),
            f"its files are {', '.join(names[:20]) or 'none'}",
            "check that this is the export with the samples, as CSV",
        )
    for message in left_out:
        ctx.warn("file_skipped", f"{message}, and was left out")
    recordings = (recording for each in found.values() for recording in each)
    return parts.with_passed_over(recordings, [name for name in names if name not in found])


def _refuse_other_zips(archive: zipfile.ZipFile, path: Path) -> None:
    if _DOCUMENT_PARTS & set(archive.namelist()):
        raise NotDataError(
            f"{path.name} is a document, not a recording", "copy its table into a workbook"
        )
    if path.name.lower().endswith(".npz"):
        raise NotDataError(
            f"{path.name} is a set of NumPy arrays, not one recording",
            "unpack the archive, and give its files",
        )


def _members(archive: zipfile.ZipFile, path: Path) -> dict[str, zipfile.ZipInfo]:
    """List the files in a folder's order, named from the folder that holds them all."""
    listed = [(member.filename.replace("\\", "/"), member) for member in archive.infolist()]
    kept = [(name, member) for name, member in listed if name and not _LITTER.search(name)]
    members = dict(sorted(kept, key=lambda item: _natural(item[0])))
    if len(members) < len(kept):
        twice = next(name for name, member in kept if members[name] is not member)
        raise DataError(f"{path.name} holds two files named {twice}", UNPACK)
    while len({name.partition("/")[:2] for name in members}) == 1 and "/" in next(iter(members)):
        members = {name.partition("/")[2]: member for name, member in members.items()}
    return members


def _natural(name: str) -> list[int | str]:
    """Sort pose2 before pose10."""
    pieces = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)]


def _is_description(name: str) -> bool:
    return parts.is_description(name) or bool(
        NOT_DATA_SUFFIX.fullmatch(PurePosixPath(name.lower()).suffix)
    )


def _read_member(copy: Copy, name: str, options: Options, ctx: Context) -> list[Recording]:
    # `ctx.read` would list the copy among the inputs, where a replay could not find it.
    found = (ctx.format_of(InputFile(copy.name, copy)) or "").rpartition(":")[2]
    formats = {format.name: format.read for format in readers.proofmass_formats()}
    if PurePosixPath(name.lower().removesuffix(".gz")).suffix in _ARCHIVES or found == "zip":
        _refuse_nested(copy, found, ctx)
        found = "workbook"
    if not found:
        why = "in no known format" if copy.stat().st_size else "empty"
        raise NotDataError(f"{copy.name} is {why}")
    if found not in formats:
        raise DataError(f"{copy.name} is in the format '{found}', not read within a zip", UNPACK)
    reader = formats[found]
    try:
        read = pkgutil.resolve_name(reader) if isinstance(reader, str) else reader
        recordings = list(read(copy, options, ctx))
    except DataError as error:
        # An app exports a sensor that gave nothing as its header alone.
        if error.message == no_rows(copy.name).message:
            raise NotDataError(error.message) from error
        raise
    if not options.get("text") and not any(map(parts.has_numbers, recordings)):
        raise NotDataError(f"{copy.name} holds no numbers")
    return [
        parts.in_group(r.replace(metadata={**r.metadata, MEMBER: name}), name) for r in recordings
    ]


def _refuse_nested(copy: Copy, found: str, ctx: Context) -> None:
    """Let only a workbook pass, of the members that are archives themselves."""
    if found == "zip":
        with open_zip(copy, "zip") as inner:
            if is_workbook(inner, copy):
                return
            _refuse_other_zips(inner, copy)
    raise DataError(
        f"{copy.name} is an archive within an archive",
        f"unpack the outer one, or read another member with {ctx.setting('group')}",
    )
