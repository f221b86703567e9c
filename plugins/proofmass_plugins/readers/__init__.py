"""Readers for the files that test rigs write, chosen by content."""

from proofmass import FileFormat, hookimpl
from proofmass_plugins.readers import containers, logs, signatures
from proofmass_plugins.shipped import steps_in

_MODULES = {
    **{name: f"{name}.reader" for name in ("lvm", "tdms", "text")},
    **{name: f"arrays.{name}" for name in ("hdf5", "matlab", "npy", "parquet")},
}


@hookimpl
def proofmass_steps() -> list[str]:
    return steps_in(__name__, steps="read")


@hookimpl
def proofmass_formats() -> list[FileFormat]:
    own = [
        FileFormat(name, getattr(signatures, name), f"{__name__}.{module}:read", version=2)
        for name, module in _MODULES.items()
    ]
    return [*own, *containers.FORMATS, *logs.FORMATS]
