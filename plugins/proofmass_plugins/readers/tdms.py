"""NI TDMS files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nptdms import TdmsFile

from proofmass import Context, Recording, units


def read(path: Path, options: Mapping[str, Any], ctx: Context) -> list[Recording]:
    """Read each group as a recording."""
    with path.open("rb") as stream:
        groups = [group.channels() for group in TdmsFile.read(stream).groups()]
    return [
        Recording.from_arrays(
            {channel.name: channel[:] for channel in group},
            {c.name: units.normalise(c.properties.get("unit_string")) for c in group},
            rate=1 / step if (step := group[0].properties.get("wf_increment")) else None,
        )
        for group in groups
        if group
    ]
