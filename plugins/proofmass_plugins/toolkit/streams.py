"""Recordings that are computed from another, piece by piece, when they are read.

A piece's bounds follow from the recording and the step alone, so no result depends on the blocks
in which a reader delivers its file.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Recording, Timebase

Block = Mapping[str, NDArray[Any]]
SAME_TIME = 1e-3  # of a sample interval: times that differ by less differ only by rounding
_CELLS = 1 << 20
_MOST_SAMPLES = 1 << 17


@dataclass(frozen=True)
class Rule:
    """How to compute a channel: ``start()`` gives a function of the ``inputs`` for one pass."""

    inputs: Sequence[str]
    start: Callable[[], Callable[..., NDArray[Any]]]

    @classmethod
    def of(cls, function: Callable[..., NDArray[Any]], *inputs: str) -> "Rule":
        """Wrap a function that keeps no state."""
        return cls(inputs, lambda: function)


@dataclass(frozen=True)
class Piece:
    """Samples ``start`` to ``stop`` with their neighbours: ``block`` begins at ``origin``."""

    block: Block
    origin: int
    start: int
    stop: int


def piece_size(recording: Recording) -> int:
    """Give an even number of samples that is quick to work on and fits in memory."""
    return min(max(_CELLS // len(recording.channels), 512), _MOST_SAMPLES) // 2 * 2


def pieces(recording: Recording, names: Sequence[str], margin: int = 0) -> Iterator[Piece]:
    """Cut a recording into pieces, each with ``margin`` samples on either side if it has them."""
    blocks = recording.blocks(names, max(piece_size(recording), 2 * margin))
    start, before, block = 0, None, next(blocks, None)
    while block is not None:
        after = next(blocks, None) if margin else None
        stop = start + len(block[names[0]])
        wide = {name: _widened(name, before, block, after, margin) for name in names}
        yield Piece(wide, max(start - margin, 0), start, stop)
        before = {name: block[name][-margin:].copy() for name in names} if margin else None
        start, block = stop, after if margin else next(blocks, None)


def _widened(
    name: str, before: Block | None, block: Block, after: Block | None, margin: int
) -> NDArray[Any]:
    parts = [before[name]] if before else []
    parts += [block[name], after[name][:margin]] if after else [block[name]]
    return np.concatenate(parts) if len(parts) > 1 else parts[0]


def computed(
    recording: Recording,
    rules: Mapping[str, Rule],
    channels: Sequence[Channel] | None = None,
    margin: int = 0,
) -> Recording:
    """Give a recording of ``channels`` on the same time base. One without a rule passes through.

    A rule's function gives as many samples as it gets. It sees ``margin`` samples beyond those
    that are kept, and must keep no state unless that is 0.
    """

    def source(names: Sequence[str]) -> Iterator[Block]:
        used = {name: rules.get(name) or Rule.of(np.asarray, name) for name in names}
        functions = {name: rule.start() for name, rule in used.items()}
        inputs = list(dict.fromkeys(key for rule in used.values() for key in rule.inputs))
        for piece in pieces(recording, inputs, margin):
            kept = slice(piece.start - piece.origin, piece.stop - piece.origin)
            yield {
                name: functions[name](*(piece.block[key] for key in rule.inputs))[kept]
                for name, rule in used.items()
            }

    return recording.replace(channels=channels or recording.channels, source=source)


def relabelled(recording: Recording, channels: Mapping[str, Channel]) -> Recording:
    """Give the channels that the keys name, each described by its value."""
    rules = {channel.name: Rule.of(np.asarray, name) for name, channel in channels.items()}
    return computed(recording, rules, list(channels.values()))


def sliced(recording: Recording, start: int, stop: int) -> Recording:
    """Give samples ``start`` to ``stop``, which must exist, at the times that they had."""

    def source(names: Sequence[str]) -> Iterator[Block]:
        done = 0
        for block in recording.blocks(names):
            if (count := len(block[names[0]])) + done > start:
                yield {name: block[name][max(start - done, 0) : stop - done] for name in names}
            if (done := done + count) >= stop:
                return

    timebase = recording.timebase
    part = recording.replace(source=source, length=stop - start)
    if timebase.stamped:
        return surveyed(part)
    t0 = timebase.t0 + (start / timebase.rate if timebase.rate else 0.0)
    return part.replace(timebase=replace(timebase, t0=t0))


def surveyed(recording: Recording) -> Recording:
    """Recompute a stamped recording's time base from its timestamps."""
    timebase = Timebase.from_stamps(column(recording, Recording.TIME), recording.timebase.start)
    return recording.replace(timebase=timebase)


def column(recording: Recording, name: str) -> Iterator[NDArray[Any]]:
    """Yield one channel in pieces."""
    return (block[name] for block in recording.blocks([name], piece_size(recording)))


def time_span(recording: Recording) -> tuple[float, float]:
    """Give the times of the first and the last sample, in seconds."""
    first = last = recording.timebase.t0
    if not recording.timebase.stamped:
        return first, first + (recording.samples - 1) / recording.even_rate()
    for times in column(recording, Recording.TIME):
        last = float(times[-1])
    return first, last


def band_limited(recording: Recording, cutoff_hz: float | None) -> Recording:
    """Record in the metadata that the recording was low-pass filtered at this frequency."""
    if cutoff_hz is None:
        return recording
    lowest = min(float(cutoff_hz), recording.metadata.get("lowpass_hz") or np.inf)
    return recording.replace(metadata={**recording.metadata, "lowpass_hz": lowest})
