"""Recordings that are computed from another, block by block, when they are read."""

from collections.abc import Iterator, Mapping, Sequence

from proofmass import Channel, Recording


def relabelled(recording: Recording, channels: Mapping[str, Channel]) -> Recording:
    """Give the channels that the keys name, each described by its value."""
    stored = {channel.name: name for name, channel in channels.items()}

    def source(names: Sequence[str]) -> Iterator[dict]:
        for block in recording.blocks([stored.get(name, name) for name in names]):
            yield {name: block[stored.get(name, name)] for name in names}

    return recording.replace(channels=list(channels.values()), source=source)
