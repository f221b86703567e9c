"""Logs of robots, drones and analysers. Their libraries come with the extra ``logs``."""

from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from proofmass import DataError, FileFormat
from proofmass_plugins.readers.logs import signatures

if TYPE_CHECKING:
    from collections.abc import Mapping

    from proofmass import Context, Recording

_READERS = {
    "rosbag": ("ros.reader", "a ROS 1 bag"),
    "rosbag2": ("ros.reader", "part of a ROS 2 bag"),
    "mcap": ("ros.reader", "an MCAP file"),
    "ulog": ("ulog", "a PX4 ULog"),
    "dataflash": ("dataflash", "an ArduPilot DataFlash log"),
    "uff": ("uff", "a Universal File (UFF)"),
}
_INSTALL = 'install it with: pip install "proofmass[logs]"'


def _read(
    module: str, what: str, path: Path, options: "Mapping[str, Any]", ctx: "Context"
) -> "list[Recording]":
    try:
        reader = import_module(f"{__name__}.{module}")
    except ModuleNotFoundError as error:
        from proofmass_plugins.toolkit.reading.opening import NotDataError

        need = f"needs the package {(error.name or '').partition('.')[0]}"
        with path.open("rb") as stream:
            if stream.read(4) == signatures.ZSTD:  # it may be any archive in a folder of data
                raise NotDataError(f"{path.name} is compressed, and {need}", _INSTALL) from error
        raise DataError(f"{path.name} is {what}, and reading it {need}", _INSTALL) from error
    return reader.read(path, options, ctx)


FORMATS = [
    FileFormat(name, getattr(signatures, name), partial(_read, *reader))
    for name, reader in _READERS.items()
]
