"""Writing long simulated logs quickly."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

IMU_HEADINGS = ("ax (m/s^2)", "ay (m/s^2)", "az (m/s^2)", "gx (rad/s)", "gy (rad/s)", "gz (rad/s)")


def write_csv(path: Path, blocks: Iterable[Mapping[str, np.ndarray]], decimals: int = 6) -> int:
    """Write blocks of columns under their headings. Give the bytes that the samples fill."""
    plain, size = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"), 0
    with path.open("wb") as stream:
        for block in blocks:
            if not size:
                stream.write(",".join(block).encode() + b"\n")
            rounded = {
                heading: values.round(decimals) if values.dtype.kind == "f" else values
                for heading, values in block.items()
            }
            pyarrow.csv.write_csv(pa.table(rounded), stream, plain)
            size += 8 * sum(map(len, block.values()))
    return size
