"""Delimited text."""

import csv
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from proofmass import Context, Recording, units


def read(path: Path, options: Mapping[str, Any], ctx: Context) -> list[Recording]:
    """Read columns separated by commas or spaces, with or without a line of names."""
    lines = [x for x in path.read_text("utf-8-sig").splitlines() if x.strip() and x[0] != "#"]
    rows = list(csv.reader(lines)) if "," in lines[0] else [line.split() for line in lines]
    named = not all(re.fullmatch(r"[-+.\deE]+", cell) for cell in rows[0])
    headings = rows.pop(0) if named else [f"column {n + 1}" for n in range(len(rows[0]))]
    arrays, unit, position = {}, {}, {}
    for at, (heading, cells) in enumerate(zip(headings, zip(*rows, strict=True), strict=True), 1):
        name, _, rest = re.sub(r"\)$", "", heading).partition(" (")
        unit[name], position[name] = units.normalise(rest), at
        try:
            arrays[name] = np.array(cells, str if options.get("text") else float)
        except ValueError:
            arrays[name] = np.array(cells)
    first = next(iter(arrays))
    rising = not named and len(arrays) > 1 and bool(np.all(np.diff(arrays[first]) > 0))
    timed = not options.get("text") and (first.lower() == "time" or (rising and len(rows) > 99))
    time = arrays.pop(first) if timed else None
    recording = Recording.from_arrays(arrays, unit, time=time)
    channels = [replace(c, position=position[c.name]) for c in recording.channels]
    return [recording.replace(channels=channels)]
