"""The resonance of a sensor's mount, from a logged tap."""

from pathlib import Path

from proofmass import Adviser, FileFormat, ShippedRecipe, hookimpl

PROOFMASS_API = 1
SIGNATURE = b"\x89TAPLOG\n"


@hookimpl
def proofmass_formats() -> list[FileFormat]:
    return [
        FileFormat("taplog", lambda head: 100 * head.startswith(SIGNATURE), "taplog.logger:read")
    ]


@hookimpl
def proofmass_steps() -> list[str]:
    return ["taplog.ringing:fit_tap"]


@hookimpl
def proofmass_recipes() -> list[ShippedRecipe]:
    return [ShippedRecipe("tap-test", Path(__file__).with_name("tap-test.yaml"), "taplog.demo:tap")]


@hookimpl
def proofmass_advisers() -> list[Adviser]:
    return [Adviser("tap", "taplog.suits:suits")]
