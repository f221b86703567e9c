"""Columns' headings, from the constant text around their numbers: `ax=0.1 g, ay=0.2 g`."""

import re
from collections.abc import Sequence

from proofmass_plugins.readers.names_and_units import is_everyday_unit, name_and_unit, unit_of
from proofmass_plugins.readers.text.tokens import Token
from proofmass_plugins.readers.time_names import time_name

_UNIT = re.compile(
    r"\s*[(\[]?((?:m s-2|[^\s,;|:=()\[\]{}<>\"'])+)[)\]]?(?=$|[\s,;|)\]}>\"])(?!\s*[:=])"
)
_LABEL = re.compile(
    r"([^\W\d][\w./ -]*?(?: ?(?:\([^()]+\)|\[[^\[\]]+\]))?)[\"']?\s*(?:[:=]\s*[(\[{<\"']?\s*)?$"
)
_AXIS = re.compile(r"(?i)(.*?)[ _.]?\b[xyz]|(.*)_[xyz]")


def texts_around(line: str, fields: Sequence[Token]) -> list[str]:
    """Give the text before each field, and that after the last."""
    starts = [*(field.start for field in fields), len(line)]
    return [line[a:b] for a, b in zip([0, *(f.end for f in fields)], starts, strict=True)]


def headings_of(line: str, fields: Sequence[Token]) -> list[str]:
    """Give a heading such as ``ax (g)`` for each field, or "" where the line says nothing of it."""
    texts = texts_around(line, fields)
    names: list[str] = []
    units: list[str] = []
    # In `X 1 T 2` a word is the next number's label, though T could be a unit.
    bare_labels = bool(re.search(r"[A-Za-z]\s*$", texts[0])) and fields[0].kind == "number"
    for at, field in enumerate(fields):
        # A field's own heading, such as the unit in `x (g): 1`, comes before a unit behind it.
        name, unit = name_and_unit(_label(texts[at]) if field.kind == "number" else "")
        found = _UNIT.match(texts[at + 1]) if field.kind == "number" else None
        is_label = found and bare_labels and not texts[at + 1][found.end() :].strip()
        if found and is_everyday_unit(found[1], name) and not (is_label and at + 1 < len(fields)):
            unit, texts[at + 1] = unit or found[1], texts[at + 1][found.end() :]
        names.append(name)
        units.append(unit or "")
    for run in _runs(names, fields):
        if not names[run[-1]] and not re.search(r"[:=]", texts[run[0]]):
            names[run[0]] = ""  # a word before a list, such as a logger's level, is no label
        _share(names, units, run)
    return [
        f"{name or f'column {at}'} ({unit_of(unit, name)})" if unit else name
        for at, (name, unit) in enumerate(zip(names, units, strict=True), 1)
    ]


def _label(text: str) -> str:
    # In `acc: x=1` both words name the number.
    found = _LABEL.search(re.sub(r"(?i)[:=]\s*[({]?\s*(?=[xyz]\s*[:=])", " ", text))
    return found[1].strip() if found else ""


def _runs(names: Sequence[str], fields: Sequence[Token]) -> list[list[int]]:
    """Group the numbers that one label heads: `acc: 1, 2, 3` or `Accel X: 1, Y: 2, Z: 3`."""
    runs: list[list[int]] = []
    for at, (name, field) in enumerate(zip(names, fields, strict=True)):
        if field.kind != "number":
            continue
        lead = names[runs[-1][0]] if runs and runs[-1][-1] == at - 1 else ""
        axis = name.lower() in ("y", "z") and _AXIS.fullmatch(lead)
        if lead and not time_name(lead) and (axis or not name):
            runs[-1].append(at)
        else:
            runs.append([at])
    return [run for run in runs if len(run) > 1]


def _share(names: list[str], units: list[str], run: Sequence[int]) -> None:
    """Give a run's numbers its label, and its unit if only its first or last has one."""
    lead, stated = names[run[0]], [at for at in run if units[at]]
    axis = _AXIS.fullmatch(lead)
    for count, at in enumerate(run, 1):
        if not (axis and names[run[-1]]):
            names[at] = lead and f"{lead} {count}"
        elif count > 1:
            names[at] = lead[:-1] + names[at]
        if stated in ([run[0]], [run[-1]]):
            units[at] = units[stated[0]]
