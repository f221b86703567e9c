"""Readers for the files that test rigs write, chosen by content."""

from proofmass import FileFormat, hookimpl
from proofmass_plugins.shipped import steps_in


@hookimpl
def proofmass_steps() -> list[str]:
    return steps_in(__name__, dataset="read")


@hookimpl
def proofmass_formats() -> list[FileFormat]:
    return [
        FileFormat("tdms", lambda head: 100 * head.startswith(b"TDSm"), f"{__name__}.tdms:read"),
        FileFormat(
            "lvm",
            lambda head: 100 * head.startswith(b"LabVIEW Measurement"),
            f"{__name__}.lvm:read",
        ),
        FileFormat(
            "text", lambda head: 10 * (bool(head) and b"\0" not in head), f"{__name__}.text:read"
        ),
    ]
