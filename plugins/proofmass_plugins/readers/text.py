"""Delimited text."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pyarrow import csv

from proofmass import Context, Recording, units


def read(path: Path, options: Mapping[str, Any], ctx: Context) -> list[Recording]:
    """Read comma-separated columns under a line of names."""
    table = csv.read_csv(path, csv.ReadOptions(skip_rows=int(path.read_bytes()[:1] == b"#")))
    arrays, unit = {}, {}
    for heading in table.column_names:
        name, _, rest = re.sub(r"\)$", "", heading).partition(" (")
        arrays[name], unit[name] = np.array(table[heading].to_pylist()), units.normalise(rest)
    time = arrays.pop("time", None)
    return [Recording.from_arrays(arrays, unit, time=time)]
