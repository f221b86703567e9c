"""Readers for the files that test rigs write, chosen by content."""

from proofmass import FileFormat, hookimpl
from proofmass_plugins.readers import signatures
from proofmass_plugins.shipped import steps_in

_FORMATS = ("hdf5", "lvm", "matlab", "npy", "parquet", "tdms", "text")


@hookimpl
def proofmass_steps() -> list[str]:
    return steps_in(__name__, dataset="read")


@hookimpl
def proofmass_formats() -> list[FileFormat]:
    return [
        FileFormat(name, getattr(signatures, name), f"{__name__}.{name}:read") for name in _FORMATS
    ]
