"""Channels on a time base, loaded on demand, whole or in blocks."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.data.mapped import page_out
from proofmass.data.quantity import frozen
from proofmass.data.shown import Shown
from proofmass.data.timebase import Timebase
from proofmass.errors import DataError, suggest

Block = Mapping[str, NDArray[Any]]
BlockSource = Callable[[Sequence[str]], Iterable[Block]]
BLOCK_SAMPLES = 1 << 17  # 1 MB of each channel


@dataclass(frozen=True)
class Channel:
    """What is known of a channel without loading it.

    Parameters
    ----------
    name
        Unique within its recording.
    unit
        ``None`` if unknown.
    position
        Its column in the file, from 1.
    role
        What the recipe said it is for, such as "sensor" or "reference".
    text
        Whether it holds text. All other channels are float64, with NaN for a missing sample.
    metadata
        Plain JSON values from the reader. ``aliases`` lists other names for the channel.
    """

    name: str
    unit: str | None = None
    position: int | None = None
    role: str | None = None
    text: bool = False
    metadata: Mapping[str, Any] = field(default_factory=dict, hash=False)


class _Arrays:
    """A source that is already in memory."""

    def __init__(self, arrays: Block) -> None:
        self.arrays = arrays

    def whole(self, names: Sequence[str]) -> Block:
        return self.arrays

    def __call__(self, names: Sequence[str]) -> Iterator[Block]:
        for start in range(0, len(self.arrays[names[0]]), BLOCK_SAMPLES):
            yield {name: self.arrays[name][start : start + BLOCK_SAMPLES] for name in names}
            for name in names:
                page_out(self.arrays[name])


@dataclass(frozen=True, eq=False, repr=False)
class Recording(Shown):
    """Named channels with units on one time base.

    Parameters
    ----------
    channels
        What is known of each channel, in order.
    source
        Called with channel names, it yields blocks from the start of the recording: mappings
        from those names to equally long arrays. If the time base is stamped it is also asked for
        ``Recording.TIME``, in seconds. It may be called any number of times. If it has a method
        ``whole(names)`` that gives everything as one block, whole reads use that.
    timebase
        When the samples were taken.
    name
        The file's name, for messages.
    length
        The number of samples, if it is known without reading them.
    metadata
        Plain JSON values from the reader, such as the file's properties.
    """

    TIME: ClassVar[str] = "<time>"

    channels: Sequence[Channel]
    source: BlockSource = field(repr=False)
    timebase: Timebase = field(default_factory=Timebase)
    name: str = "the recording"
    length: int | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.__dict__.update(
            channels=tuple(self.channels), metadata=MappingProxyType(dict(self.metadata))
        )
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise DataError(f"{self.name} has two channels named '{twice}'", "rename one of them")

    @classmethod
    def from_arrays(
        cls,
        arrays: Mapping[str, ArrayLike],
        units: Mapping[str, str | None] | str | None = None,
        *,
        rate: float | None = None,
        time: ArrayLike | None = None,
        name: str = "the recording",
        roles: Mapping[str, str] | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> "Recording":
        """Make a recording of arrays in memory.

        Parameters
        ----------
        arrays
            The samples by channel name, each of shape (samples,).
        units
            One unit for all channels, or a unit by channel name.
        rate
            The sample rate in Hz.
        time
            Each sample's time in seconds, shape (samples,). It overrides ``rate``.
        name, metadata
            As for `Recording`.
        roles
            The `Channel.role` by channel name.
        """
        data = {key: frozen(values) for key, values in arrays.items()}
        unit_of = units if isinstance(units, Mapping) else dict.fromkeys(data, units)
        channels = [
            Channel(key, unit_of.get(key), at, (roles or {}).get(key), values.dtype.kind == "U")
            for at, (key, values) in enumerate(data.items(), 1)
        ]
        timebase = Timebase(rate)
        if time is not None:
            data[cls.TIME] = frozen(time)
            timebase = Timebase.from_stamps([data[cls.TIME]])
        shapes = {values.shape for values in data.values()}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
            raise ValueError("channels must be one-dimensional and equally long")
        return cls(channels, _Arrays(data), timebase, name, shape[0], metadata or {})

    @property
    def names(self) -> list[str]:
        """The channels' names."""
        return [channel.name for channel in self.channels]

    @property
    def rate(self) -> float | None:
        """The sample rate in Hz, if known. See `even_rate` for work that needs even sampling."""
        return self.timebase.rate

    @cached_property
    def samples(self) -> int:
        """The number of samples. Counting them may take a pass over the file."""
        if self.length is not None:
            return self.length
        return sum(len(block[self.names[0]]) for block in self.source(self.names[:1]))

    def even_rate(self) -> float:
        """Give the sample rate in Hz, for work that needs even sampling.

        Raises
        ------
        DataError
            The rate is unknown, or the sampling is uneven.
        """
        if self.timebase.uneven:
            raise DataError(
                f"{self.name} is not evenly sampled: {self.timebase.uneven}",
                "this step needs even sampling; put a `resample` step before it",
            )
        if self.rate is None:
            raise DataError(
                f"{self.name} does not say its sample rate", "state it in Hz with --set rate=..."
            )
        return self.rate

    def find(self, key: str | int) -> Channel | None:
        """Look up a channel, or give ``None`` if there is none.

        Parameters
        ----------
        key
            A name or an alias, in any case or spacing, or a column position from 1.

        Raises
        ------
        DataError
            Several channels match.
        """
        text = str(key)
        tests: list[Callable[[Channel], bool]] = [
            lambda channel: channel.name == text,
            lambda channel: _fold(channel.name) == _fold(text),
            lambda channel: _fold(text) in map(_fold, channel.metadata.get("aliases", ())),
            lambda channel: str(channel.position) == text.strip(),
        ]
        for test in tests:
            matches = [channel for channel in self.channels if test(channel)]
            if len(matches) > 1:
                choices = ", ".join(channel.name for channel in matches)
                raise DataError(
                    f"'{key}' fits several channels of {self.name}", f"use one of {choices}"
                )
            if matches:
                return matches[0]
        return None

    def channel(self, key: str | int) -> Channel:
        """Look up a channel that must exist.

        Parameters
        ----------
        key
            As for `find`.

        Raises
        ------
        DataError
            No channel matches, or several do.
        """
        if (channel := self.find(key)) is None:
            raise DataError(
                f"{self.name} has no channel '{key}'",
                suggest(str(key), self.names),
                "`proofmass inspect FILE` lists a file's channels and their positions",
            )
        return channel

    def blocks(
        self, names: Sequence[str] | None = None, size: int | None = None
    ) -> Iterator[Block]:
        """Read channels block by block, in bounded memory.

        Parameters
        ----------
        names
            The channels, by default all. ``Recording.TIME`` gives the times in seconds.
        size
            The samples in each block but the last. By default the source's own blocks.

        Yields
        ------
        mapping
            Read-only arrays of shape (samples in the block,), keyed by the names as given.
        """
        wanted = self._resolve(self.names if names is None else names)
        done = 0
        for block in _resized(self.source(self._stored(wanted)), size):
            if count := len(next(iter(block.values()))):
                yield self._deliver(block, wanted, done)
                done += count

    def read(self, names: Sequence[str] | None = None) -> Block:
        """Load channels whole, in one pass.

        Parameters
        ----------
        names
            The channels, by default all. ``Recording.TIME`` gives the times in seconds.

        Returns
        -------
        mapping
            Read-only arrays of shape (samples,) in their own units, keyed by the names as given.
        """
        wanted = self._resolve(self.names if names is None else names)
        stored = self._stored(wanted)
        whole = getattr(self.source, "whole", None)
        block = whole(stored) if whole else _joined(list(self.source(stored)), stored)
        return self._deliver(block, wanted, 0)

    def __getitem__(self, key: str | int) -> NDArray[Any]:
        """Load one channel whole, by name or position: shape (samples,), in its own unit."""
        return self.read([str(key)])[str(key)]

    def array(self, names: Sequence[str]) -> NDArray[np.float64]:
        """Load channels whole, as the columns of one array.

        Parameters
        ----------
        names
            The channels, in the order wanted.

        Returns
        -------
        ndarray
            Shape (samples, channels), each in its own unit.
        """
        block = self.read(names)
        return np.column_stack([block[name] for name in names])

    def time(self) -> NDArray[np.float64]:
        """Give each sample's time in seconds, shape (samples,)."""
        if self.timebase.stamped:
            return self[self.TIME]
        return self._times(0, self.samples)

    def replace(self, **changes: Any) -> "Recording":
        """Give a copy with some fields changed.

        Parameters
        ----------
        changes
            New values by field name. Pass ``length`` too if a new source alters it.
        """
        return dataclasses.replace(self, **changes)

    def loaded(self) -> "Recording":
        """Give the same recording, held in memory."""
        arrays = self.read(stored_names(self))
        return self.replace(source=_Arrays(arrays), length=len(arrays[self.names[0]]))

    def _resolve(self, names: Sequence[str]) -> dict[str, str]:
        exact = {self.TIME, *self.names}
        return {key: key if key in exact else self.channel(key).name for key in names}

    def _stored(self, wanted: Mapping[str, str]) -> list[str]:
        names = dict.fromkeys(wanted.values())
        return [n for n in names if n != self.TIME or self.timebase.stamped] or self.names[:1]

    def _deliver(self, block: Block, wanted: Mapping[str, str], done: int) -> Block:
        if self.TIME in wanted and not self.timebase.stamped:
            block = {**block, self.TIME: self._times(done, len(next(iter(block.values()))))}
        return {key: frozen(block[name]) for key, name in wanted.items()}

    def _times(self, first: int, count: int) -> NDArray[np.float64]:
        return self.timebase.t0 + np.arange(first, first + count) / (self.rate or self.even_rate())


class Dataset(Shown, tuple[Recording, ...]):
    """An ordered collection of recordings: one for each file and time base."""

    __slots__ = ()


def stored_names(recording: Recording) -> list[str]:
    """Name all that a recording's source supplies: its channels, and any timestamps."""
    return [*recording.names, Recording.TIME] if recording.timebase.stamped else recording.names


def _fold(name: str) -> str:
    return " ".join(name.casefold().split())


def _joined(blocks: list[Block], names: Iterable[str]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    return {n: np.concatenate([b[n] for b in blocks]) if blocks else np.zeros(0) for n in names}


def _resized(blocks: Iterable[Block], size: int | None) -> Iterator[Block]:
    if size is None:
        yield from blocks
        return
    waiting: list[Block] = []
    held = 0
    for block in blocks:
        waiting.append(block)
        held += len(next(iter(block.values())))
        if held >= size:
            joined, full = _joined(waiting, block), held - held % size
            for start in range(0, full, size):
                yield {name: values[start : start + size] for name, values in joined.items()}
            held -= full
            waiting = [{name: values[full:] for name, values in joined.items()}] if held else []
    if waiting:
        yield _joined(waiting, waiting[0])
