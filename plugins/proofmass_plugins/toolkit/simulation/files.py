"""Writing simulated samples as the files that a rig would leave."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Recording

_NOTE = "simulated by proofmass"


def write_raw(path: Path, recording: Recording, digits: int = 9) -> None:
    """Write a recording as TDMS, LVM or CSV, by the path's suffix.

    Parameters
    ----------
    path
        Ends in ``.tdms``, ``.lvm`` or ``.csv``. Its folder is made if it is missing.
    recording
        The channels, each of shape (samples,), are written with their names and units, and the
        times in seconds. Only CSV takes text channels, uneven times or no rate.
    digits
        The significant digits of each value in LVM and CSV. TDMS keeps them all.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = {".tdms": _write_tdms, ".lvm": _write_lvm, ".csv": _write_csv}[path.suffix]
    writer(path, recording, digits)


def _write_tdms(path: Path, recording: Recording, digits: int) -> None:
    from nptdms import ChannelObject, RootObject, TdmsWriter

    timing = {"wf_increment": 1 / recording.even_rate(), "wf_start_offset": recording.timebase.t0}
    channels = [
        ChannelObject(
            "Measurement",
            c.name,
            recording[c.name],
            timing | ({"unit_string": c.unit} if c.unit else {}),
        )
        for c in recording.channels
    ]
    with TdmsWriter(str(path)) as writer:
        writer.write_segment([RootObject({"description": _NOTE}), *channels])


def _write_lvm(path: Path, recording: Recording, digits: int) -> None:
    count = len(recording.channels)
    header = [
        ["LabVIEW Measurement", ""],
        ["Writer_Version", "2"],
        ["Reader_Version", "2"],
        ["Separator", "Tab"],
        ["Decimal_Separator", "."],
        ["Multi_Headings", "No"],
        ["X_Columns", "No"],
        ["Time_Pref", "Relative"],
        ["Description", _NOTE],
        ["***End_of_Header***", ""],
        ["", ""],
        ["Channels", str(count), *[""] * count],
        ["Samples", *[str(recording.samples)] * count, ""],
        ["Y_Unit_Label", *(channel.unit or "" for channel in recording.channels), ""],
        ["X_Dimension", *["Time"] * count, ""],
        ["X0", *[f"{recording.timebase.t0:.16E}"] * count, ""],
        ["Delta_X", *[f"{1 / recording.even_rate():.16E}"] * count, ""],
        ["***End_of_Header***", *[""] * (count + 1)],
        ["X_Value", *recording.names, "Comment"],
    ]
    row = "".join([f"\t%.{digits}g"] * count) + "\r\n"
    _write_text(
        path, "".join("\t".join(line) + "\r\n" for line in header), row, recording.read(), "cp1252"
    )


def _write_csv(path: Path, recording: Recording, digits: int) -> None:
    names = recording.names
    headings = [f"{c.name} ({c.unit})" if c.unit else c.name for c in recording.channels]
    formats = ["%s" if channel.text else f"%.{digits}g" for channel in recording.channels]
    if recording.rate is not None:
        names = [Recording.TIME, *names]
        headings, formats = ["time (s)", *headings], ["%.12g", *formats]
    header = f"# {_NOTE}\n{','.join(headings)}\n"
    _write_text(path, header, ",".join(formats) + "\n", recording.read(names), "utf-8")


def _write_text(
    path: Path, header: str, row: str, columns: Mapping[str, NDArray[Any]], encoding: str
) -> None:
    with path.open("w", encoding=encoding, newline="") as stream:
        stream.write(header)
        stream.writelines(
            row % cells for cells in zip(*map(np.ndarray.tolist, columns.values()), strict=True)
        )
