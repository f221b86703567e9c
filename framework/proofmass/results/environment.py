"""The versions of what is installed, and the pinned requirements of a result."""

import re
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any

from proofmass.errors import DataError
from proofmass.version import __version__

LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "pyarrow", "npTDMS", "h5py", "pint")
_REQUIREMENT = re.compile(r"\s*([\w.-]+)\s*(?:\[([^\]]*)\])?")
_EXTRA = re.compile(r"""extra\s*==\s*["']([^"']+)""")
_PIN = re.compile(r"[A-Za-z0-9][\w.-]*==[\w.!+-]+")


@cache
def _installed(name: str) -> tuple[str, list[str]] | None:
    """Give a distribution's version and requirements."""
    try:
        distribution = metadata.distribution(name)
    except metadata.PackageNotFoundError:
        return None
    # Parsing all the metadata as e-mail, as the library does, would add 0.1 s to every run.
    head = (distribution.read_text("METADATA") or "").partition("\n\n")[0]
    if version := re.search(r"^Version: *(\S+)", head, re.MULTILINE):
        return version[1], re.findall(r"^Requires-Dist: *(.+)", head, re.MULTILINE)
    return distribution.version, distribution.requires or []


def library_versions() -> dict[str, str]:
    """Give the versions of the libraries that can change a number."""
    return {name: (_installed(name) or ["absent"])[0] for name in LIBRARIES}


@cache
def pinned(*distributions: str) -> tuple[str, ...]:
    """Give ``name==version`` for proofmass, these distributions and all that they require."""
    pins = {"proofmass": __version__}
    waiting = [(_canonical(name), "") for name in ("proofmass", *distributions)]
    seen = set()
    while waiting:
        name, extra = wanted = waiting.pop()
        if wanted in seen or (found := _installed(name)) is None:
            continue
        seen.add(wanted)
        pins.setdefault(name, found[0])
        for line in found[1]:
            if extra in (_EXTRA.findall(line) or [""]) and (match := _REQUIREMENT.match(line)):
                extras = {"", *(part.strip() for part in (match[2] or "").split(","))}
                waiting += [(_canonical(match[1]), each) for each in extras]
    return tuple(f"{name}=={version}" for name, version in sorted(pins.items()))


def _canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def requirements_text(provenance: Mapping[str, Any]) -> str:
    """Write a result's requirements as a file for pip."""
    pins = provenance.get("requirements")
    # pip would obey an option or an address, so nothing but pins may pass from a result.
    if not pins or not all(isinstance(pin, str) and _PIN.fullmatch(pin) for pin in pins):
        raise DataError("the result's list of requirements is damaged", "copy the result again")
    notes = [f"Python {provenance['python']} on {provenance['platform']}"] + [
        f"also pass --plugin {origin['file']}, with SHA-256 {origin['sha256']}"
        for origin in provenance["plugins"].values()
        if "file" in origin
    ]
    return "\n".join([*(f"# {' '.join(note.split())}" for note in notes), *pins]) + "\n"
