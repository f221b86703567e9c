"""Time histories in Universal Files: dataset 58, as text or binary."""

import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyuff

from proofmass import Context, DataError, Recording, Timebase, units
from proofmass_plugins.readers.errors import counted, damage_in
from proofmass_plugins.readers.logs.groups import is_named, listing, no_group
from proofmass_plugins.readers.logs.topics import warn_cut
from proofmass_plugins.readers.names_and_units import unit_of
from proofmass_plugins.readers.stored_table import Array, Column, Options, StoredTable
from proofmass_plugins.readers.text_file import decode
from proofmass_plugins.readers.to_recording import to_recording
from proofmass_plugins.toolkit.reading.opening import NotDataError

Function = Mapping[str, Any]  # a dataset 58, as pyuff gives it
_FUNCTION, _UNITS = 58, 164
_OPENING = re.compile(rb" {4}-1 *\r?\n( *(\d+)(b?)[^\r\n]*)\r?\n")
_HEADER = re.compile(rb"(?:[^\n]*\n){11}")
_CLOSING = re.compile(rb" {4}-1 *(?:\r?\n|\r?\Z)")
_DELIMITER = b"    -1\n"
# Codes of the format.
_UNKNOWN, _GENERAL, _TIME_RESPONSE, _TIME = 0, 1, 1, 17
_REAL = (2, 4)
_PER_SECOND = {8: "", 11: "/s", 12: "/s^2"}  # displacement, velocity and acceleration
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_LENGTHS = {"m": 1.0, "cm": 100.0, "mm": 1000.0, "ft": 1 / 0.3048, "in": 1 / 0.0254}  # in a metre


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read the time histories: one recording for those that share a time base."""
    with damage_in(path, "UFF"):
        groups: dict[object, list[Function]] = {}
        for function in _time_histories(path, ctx):
            groups.setdefault(_abscissa(function), []).append(function)
    named = {f"set{functions[0]['number']}": functions for functions in groups.values()}
    wanted = options.get("group")
    chosen = [group for group in named if not wanted or is_named(group, wanted)]
    if not chosen:
        raise no_group(path.name, wanted, named, ctx)
    others = listing([group for group in named if group not in chosen])
    return [to_recording(_stored(path.name, g, named[g], others), options, ctx) for g in chosen]


def _time_histories(path: Path, ctx: Context) -> list[Function]:
    histories: list[Function] = []
    length, spectra = None, 0
    for number, found in enumerate(_datasets(path, ctx), 1):
        if found["type"] == _UNITS:
            sizes = _LENGTHS.items()
            length = next((u for u, size in sizes if np.isclose(size, found["length"])), None)
        elif not _is_time_history(found):
            spectra += 1
        elif len(found["data"]):
            histories.append(
                {**_counted(found, path.name, ctx), "number": number, "length": length}
            )
    if not histories:
        raise NotDataError(
            f"{path.name} holds no time history",
            "only dataset 58 with real values over time is read; export the time data",
        )
    if spectra:
        ctx.warn(
            "channel_skipped",
            f"left out {counted(spectra, 'function')} of {path.name}: only time histories are read",
        )
    return histories


def _datasets(path: Path, ctx: Context) -> list[Function]:
    """Have pyuff read a tidy copy, as it takes only UTF-8, no padding and no open end."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "tidy.uff")
        with copy.open("wb") as stream:
            for dataset in _tidied(path.read_bytes(), path.name, ctx):
                stream.write(_DELIMITER + dataset + _DELIMITER)
        file = pyuff.UFF(str(copy))
        return [file.read_sets(at) for at in range(file.get_n_sets())]


def _tidied(content: bytes, name: str, ctx: Context) -> Iterator[bytes]:
    """Yield the functions and units, without their delimiters."""
    at = 0
    while opening := _OPENING.search(content, at):
        kind, binary = int(opening[2]), bool(opening[3])
        header = _HEADER.match(content, opening.end()) if kind == _FUNCTION else None
        start = (header or opening).end()
        closing = _CLOSING.search(content, start)
        body = content[start : closing.start() if closing else None]
        if not closing:
            if not at and not (header and (binary or b"\n" in body)):
                raise EOFError("it ends within its first dataset")
            warn_cut(name, ctx)
            body = body if binary else body[: body.rfind(b"\n") + 1]
        if header and body:
            lines = [opening[1], *header[0].split(b"\n")[:-1]]
            head = "".join(f"{decode(line.rstrip()):80}\n" for line in lines).encode()
            yield head + (body if binary else _trimmed(body).replace(b"D", b"E"))
        elif kind == _UNITS and closing:
            yield opening[1] + b"\n" + body
        if not closing:
            return
        at = closing.end()
    if not at:
        raise EOFError("it has no dataset")
    if content[at:].strip(b" \r\n\0\x1a"):
        warn_cut(name, ctx)


def _trimmed(lines: bytes) -> bytes:
    return b"".join(line.rstrip() + b"\n" for line in lines.splitlines() if line.strip())


def _is_time_history(function: Function) -> bool:
    unit = _label(function, "abscissa_axis_units_lab")
    return (
        function["func_type"] in (_UNKNOWN, _TIME_RESPONSE)
        and function["ord_data_type"] in _REAL
        and function["abscissa_spec_data_type"] in (_UNKNOWN, _GENERAL, _TIME)
        and not units.compatible(unit_of(unit), "Hz")
    )


def _counted(function: Function, name: str, ctx: Context) -> Function:
    """Hold a function to its stated length: writers fill its last line with zeros."""
    stated, held = function["num_pts"], len(function["data"])
    if function.get("binary") and function.get("fp_format") != 2:
        raise DataError(f"{name} holds numbers that are not IEEE 754", "export it as ASCII UFF")
    if stated <= 0 or np.any(function["data"][stated:]):
        raise ValueError(f"a function states {stated:,} values, and holds {held:,}")
    if held < stated:
        if function.get("binary") and not function["abscissa_spacing"]:
            raise ValueError(f"a function states {stated:,} pairs, and holds {held:,}")
        warn_cut(name, ctx)
    return {**function, "data": function["data"][:stated], "x": function["x"][:stated]}


def _abscissa(function: Function) -> object:
    even = function["abscissa_min"], function["abscissa_inc"], len(function["data"])
    return _time_unit(function), even if function["abscissa_spacing"] else function["x"].tobytes()


def _time_unit(function: Function) -> str:
    unit = unit_of(_label(function, "abscissa_axis_units_lab"))
    return unit if unit and units.compatible(unit, "s") else "s"


def _stored(
    file: str, group: str, functions: Sequence[Function], properties: Mapping[str, Any]
) -> StoredTable:
    first, arrays = functions[0], [function["data"] for function in functions]
    columns = [
        Column(at, name, _unit(function, name), at + 1, metadata={"aliases": _aliases(function)})
        for at, (function, name) in enumerate(zip(functions, _names(functions), strict=True))
    ]
    timebase, time, seconds = Timebase(), None, units.factor(_time_unit(first), "s")
    if first["abscissa_spacing"]:
        t0 = first["abscissa_min"] * seconds
        timebase = Timebase(_rate(first["abscissa_inc"], seconds), t0 if np.isfinite(t0) else 0.0)
    else:
        columns.append(time := Column(len(arrays), "time", _time_unit(first)))
        arrays.append(first["x"])

    def load(keys: Sequence[int], rows: int) -> Iterator[list[Array]]:
        for start in range(0, len(arrays[0]), rows):
            yield [arrays[key][start : start + rows].copy() for key in keys]

    notes = {key: text for key in ("id2", "id3", "id4", "id5") if (text := _label(first, key))}
    metadata = {"group": group, "properties": {**notes, **properties}}
    return StoredTable(file, columns, load, len(arrays[0]), timebase, time, metadata=metadata)


def _rate(increment: float, seconds: float) -> float | None:
    """Give the roundest rate that the increment's six digits allow."""
    if not 0 < increment * seconds < np.inf:
        return None
    exact = 1 / (increment * seconds)
    rounded = (float(f"{exact:.{digits}e}") for digits in range(5))
    half_digit = 0.5001 * 10.0 ** (np.floor(np.log10(increment)) - 5)
    return next((r for r in rounded if abs(1 / (r * seconds) - increment) <= half_digit), exact)


def _label(function: Function, key: str) -> str:
    text = str(function.get(key) or "").strip()
    return "" if text.upper() == "NONE" else text


def _point(function: Function) -> str:
    """Name the response's node and direction, as in ``12+Z``."""
    direction = function.get("rsp_dir") or 0
    if not 0 < abs(direction) < len(_DIRECTIONS):
        return ""
    return f"{function['rsp_node']}{'+' if direction > 0 else '-'}{_DIRECTIONS[abs(direction)]}"


def _title(function: Function) -> str:
    """Give the first ID line without the unit at its end, unless it only says "time history"."""
    unit = re.escape(_label(function, "ordinate_axis_units_lab"))
    title = re.sub(rf"\s*(:\s*{unit}|\({unit}\)|\[{unit}\])$", "", _label(function, "id1"))
    return "" if re.match(r"(?i)time\b", title) else title


def _names(functions: Sequence[Function]) -> list[str]:
    """Use the first kind of label that tells the functions apart."""
    kinds = [
        [_title(function) for function in functions],
        [_point(function) for function in functions],
        [_label(function, "ordinate_axis_lab") for function in functions],
    ]
    numbered = [f"function {function['number']}" for function in functions]
    return next((each for each in kinds if all(each) and len(set(each)) == len(each)), numbered)


def _aliases(function: Function) -> list[str]:
    return [alias for alias in (_label(function, "id1"), _point(function)) if alias]


def _unit(function: Function, name: str) -> str | None:
    """Give the unit that is written, else that which the quantity has in the file's system."""
    if label := _label(function, "ordinate_axis_units_lab"):
        return unit_of(label, name)
    per_second = _PER_SECOND.get(function["ordinate_spec_data_type"])
    if per_second is None or not function["length"]:
        return None
    return ("rad" if "R" in _point(function) else function["length"]) + per_second
