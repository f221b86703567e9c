"""Checking a file format against what the core and all steps expect of it."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from proofmass.data.recording import Block, Recording, stored_names
from proofmass.errors import DataError
from proofmass.plugin.context import SNIFF_BYTES
from proofmass.plugin.options import InputFile
from proofmass.runner.inputs import sha256
from proofmass.runner.state import lone_context
from proofmass.testing.running import Plugins, registry_with

_DAMAGES = 24


def check_reader(
    path: str | Path, format: str, *, plugins: Plugins = (), **options: Any
) -> list[Recording]:
    """Assert that a format reads a small, valid file as the contract demands. Give its recordings.

    The format must be recognised from the content, under any file name. Blocks of any size and
    any choice of channels must equal the whole, on every pass. Copies that are empty, cut short
    or overwritten in places must raise `DataError` or be read, never raise anything else. What is
    read of a cut copy must be the start of the whole, but for its last sample.

    Parameters
    ----------
    path
        The file.
    format
        The format's registered name.
    plugins
        One-file plugins or modules, beside those installed.
    options
        Reading options, as the ``read`` step would pass them.
    """
    path, registry = Path(path), registry_with(plugins)
    plugin, reader = registry.lookup("formats", format)
    digest, content = sha256(path), path.read_bytes()

    def read(file: Path) -> list[Recording]:
        return lone_context(registry).read(InputFile(file.name, file), format, **options)

    found = lone_context(registry).format_of(InputFile(path.name, path))
    _require(found == f"{plugin}:{reader.name}", f"{path.name} is recognised as {found}")
    recordings = read(path)
    _require(bool(recordings), f"{path.name} gives no recording")
    wholes = [_checked(recording) for recording in recordings]
    _require(any(map(_has_values, wholes)), f"{path.name} gives no sample that is not missing")
    with tempfile.TemporaryDirectory() as scratch:
        renamed = Path(scratch, "renamed")
        renamed.write_bytes(content)
        same = [_whole(recording) for recording in read(renamed)]
        _require(len(same) == len(wholes) and all(map(_equal, same, wholes)), "its name matters")
        for number, (what, damaged) in enumerate(_damaged(content)):
            (copy := Path(scratch, f"{number}{path.suffix}")).write_bytes(damaged)
            parts = _survived(what, lambda file: [_whole(one) for one in read(file)], copy)
            _survived(f"sniffing {what}", reader.sniff, damaged[:SNIFF_BYTES])
            if parts is not None and len(damaged) < len(content):
                _check_cut(what, parts, wholes)
                _require(bool(damaged), "an empty file raises no DataError")
    _require(sha256(path) == digest, f"reading changed {path.name}")
    return recordings


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise AssertionError(f"the reader breaks the contract: {fault}")


def _whole(recording: Recording) -> Block:
    return recording.read(stored_names(recording))


def _has_values(block: Block) -> bool:
    """Say whether there is anything to compare, since missing samples count as equal."""
    channels = (values for name, values in block.items() if name != Recording.TIME)
    return any(np.any(values == values) for values in channels)


def _equal(first: Block, second: Block) -> bool:
    return first.keys() == second.keys() and all(
        np.array_equal(values, second[name], equal_nan=values.dtype.kind == "f")
        for name, values in first.items()
    )


def _checked(recording: Recording) -> Block:
    """Check one recording of the valid file, and give its samples."""
    _require(bool(recording.channels), f"{recording.name} has no channels")
    whole = {name: values.copy() for name, values in _whole(recording).items()}
    shapes = {values.shape for values in whole.values()}
    _require(shapes == {(recording.samples,)}, f"{recording.samples} samples, but shapes {shapes}")
    _require(recording.rate is None or 0 < recording.rate < np.inf, f"a rate of {recording.rate}")
    for channel in recording.channels:
        is_text = whole[channel.name].dtype.kind == "U"
        _require(is_text == channel.text, f"'{channel.name}' is not text or numbers as declared")
    choices = [list(whole), list(whole)[::-1], *([name] for name in whole)]
    sizes = [None, max(recording.samples // 7, 1), recording.samples + 1]
    for names, size in ((names, size) for names in choices for size in sizes):
        # Gathered first: a source must not hand out one buffer again and again.
        blocks = list(recording.blocks(names, size))
        joined = {n: np.concatenate([whole[n][:0], *(b[n] for b in blocks)]) for n in names}
        same = _equal(joined, {name: whole[name] for name in names})
        _require(same, f"blocks of {', '.join(names)} differ from the whole")
    return whole


def _damaged(content: bytes) -> Iterator[tuple[str, bytes]]:
    rng = np.random.default_rng(0)
    # Spaced geometrically as well as evenly, since a header is short and the most fragile part.
    ends = np.geomspace(1, len(content), _DAMAGES), np.linspace(0, len(content), _DAMAGES // 2)
    places = sorted({len(content) - 1, *np.concatenate(ends).astype(int).tolist()} - {len(content)})
    for place in places:
        yield f"a copy cut to {place} bytes", content[:place]
    for place in places:
        for name, filler in (("zeros", bytes(8)), ("random bytes", rng.bytes(8))):
            damaged = content[:place] + filler + content[place + len(filler) :]
            yield f"a copy with {name} at byte {place}", damaged[: len(content)]


def _survived(what: str, attempt: Callable[[Any], Any], argument: Any) -> Any:
    try:
        return attempt(argument)
    except DataError:
        return None
    except Exception as error:
        raise AssertionError(
            f"the reader breaks the contract: {what} raises {error.__cause__ or error!r}, not "
            f"DataError"
        ) from error


def _check_cut(what: str, parts: list[Block], wholes: list[Block]) -> None:
    for name, values in ((name, values) for part in parts for name, values in part.items()):
        # A number cut in the middle of its digits is still a number.
        start = {name: values[:-1]}
        originals = [whole[name][: len(start[name])] for whole in wholes if name in whole]
        _require(
            not originals
            or not len(start[name])
            or any(_equal(start, {name: o}) for o in originals),
            f"{what} gives values of '{name}' that the whole file does not have",
        )
