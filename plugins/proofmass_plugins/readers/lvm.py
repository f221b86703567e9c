"""LabVIEW measurement files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from proofmass import Context, Recording, units


def read(path: Path, options: Mapping[str, Any], ctx: Context) -> list[Recording]:
    """Read a tab-separated file with one header."""
    lines = path.read_text("cp1252").splitlines()
    at = next(index for index, line in enumerate(lines) if line.startswith("X_Value"))
    header = {cells[0]: cells[1:] for cells in (line.split("\t") for line in lines[: at + 1])}
    names = header["X_Value"][: int(header["Channels"][0])]
    values = np.loadtxt(lines[at + 1 :], delimiter="\t", usecols=range(1, len(names) + 1), ndmin=2)
    unit = dict(zip(names, map(units.normalise, header.get("Y_Unit_Label", [])), strict=False))
    return [
        Recording.from_arrays(
            dict(zip(names, values.T, strict=True)), unit, rate=1 / float(header["Delta_X"][0])
        )
    ]
