"""What sheets and members share: the option ``group``, and names that mark a description."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from proofmass import Context, DataError, Recording
from proofmass_plugins.readers.stored_table import Options
from proofmass_plugins.readers.to_recording import chosen_groups
from proofmass_plugins.toolkit.reading.opening import NotDataError

_DESCRIPTION = re.compile(
    r"(?i)(meta([ _-]?data)?|read[ _]?me)([ _-].*)?|(.*[ _-])?(notes?|metadata)|info(rmation)?"
    r"|annotations?|comments?|settings|summary|licen[cs]e|todo"
)


def is_description(part: str) -> bool:
    """Say whether a name, or that of its folder, marks notes or metadata."""
    path = PurePosixPath(part)
    return any(_DESCRIPTION.fullmatch(name) for name in (path.stem, path.parent.name))


def picked(parts: Sequence[str], name: str, options: Options, ctx: Context) -> dict[str, Options]:
    """Give the parts that ``group`` names, each with the options for its own reader.

    A member may be named without its folder or suffix. What follows a part's name and a slash is
    a group within that part.
    """
    own = {key: value for key, value in options.items() if key != "group"}
    if not (wanted := _folded(options.get("group", ""))):
        return dict.fromkeys(parts, own)
    for spell in (str, _file_name, _stem):
        if found := [part for part in parts if _folded(spell(part)) == wanted]:
            return dict.fromkeys(found, own)
    for part in parts:
        if wanted.startswith(outer := f"{_folded(part)}/"):
            inner = options["group"].replace("\\", "/").strip("/ ").split("/", outer.count("/"))
            return {part: {**own, "group": inner[-1]}}
    return dict.fromkeys(chosen_groups(parts, name, options, ctx), own)


def in_group(recording: Recording, part: str) -> Recording:
    """Give a recording the name of its sheet or member as its group."""
    inner = recording.metadata.get("group")
    group = f"{part}/{inner}" if inner else part
    return recording.replace(metadata={**recording.metadata, "group": group})


def with_passed_over(recordings: Iterable[Recording], parts: Sequence[str]) -> list[Recording]:
    """List the parts that were not read among the properties, which ``inspect`` shows."""
    note = {"passed over": ", ".join(parts)[:1000]} if parts else {}
    return [
        r.replace(metadata={**r.metadata, "properties": r.metadata.get("properties", {}) | note})
        for r in recordings
    ]


def has_numbers(recording: Recording) -> bool:
    """Say whether any channel holds numbers."""
    return not all(channel.text for channel in recording.channels)


def is_among_others(path: Path, ctx: Context) -> bool:
    """Say whether a file was not named, but found in a folder with others."""
    return len(ctx.data) > 1 and any(f.location == path and not f.named for f in ctx.data)


@contextmanager
def skipped_if_stray(path: Path, ctx: Context) -> Iterator[None]:
    """Let a container that cannot be opened be left out, if it is a folder's only one of its kind.

    That is a backup or a plan beside the data. Among its like, it is damaged data.
    """
    try:
        yield
    except DataError as error:
        suffixes = [file.location.suffix.lower() for file in ctx.data]
        if is_among_others(path, ctx) and suffixes.count(path.suffix.lower()) == 1:
            raise NotDataError(error.message, *error.hints) from error
        raise


def _folded(name: str) -> str:
    return " ".join(name.replace("\\", "/").casefold().strip("/ ").split())


def _file_name(part: str) -> str:
    return PurePosixPath(part).name


def _stem(part: str) -> str:
    return PurePosixPath(part).stem
