"""A value typed on the command line or into a manifest, before its option's type is known."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

DECIMAL_COMMA = re.compile(r"[+-]?(0,\d+|\d+,(?!\d{3}$)\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # 1,500 may also be 1.5 or 1500


class Entered(str):
    """The text as typed, with each way to read it. Its option's type chooses one.

    Attributes
    ----------
    text
        The value as one text, without any quotes around it.
    collection
        The list or mapping that it spells in YAML, if it does.
    items
        Its parts between commas, within the brackets if it is ``bracketed``.
    names
        Likewise, but a comma before a space is part of a name, as in ``Accel, X``.
    unquoted
        What stands between single quotes, which ``cmd.exe`` does not remove.
    as_yaml
        What a recipe would read, after dropping comments, tags and anchors.
    fault
        Why it is no list or mapping, if it starts as one.
    """

    text: str = ""
    collection: list[Any] | dict[str, Any] | None = None
    bracketed = False
    items: tuple[Any, ...] = ()
    names: tuple[Any, ...] = ()
    unquoted: "Entered | None" = None
    as_yaml: Any = None
    fault = ""


@dataclass(frozen=True)
class AcceptedForms:
    """What a declared type takes: as a whole (``a_list`` to ``one_text``), and as its items."""

    fits: Callable[[Any], bool]
    a_list: bool
    a_mapping: bool
    one_text: bool
    anything: bool
    text: bool
    paths: bool
    fractions: bool


def choose_reading(
    value: Entered, accepted: AcceptedForms, base: Path, warn: Callable[[str], None]
) -> Any:
    """Give the first reading that fits the type, or else the likeliest, for its error."""
    if accepted.paths and (path := _existing_path(value, base)):
        return path
    if value.fault and (accepted.a_list or accepted.a_mapping):
        raise ValueError(value.fault)
    readings = _readings(value, accepted)
    for reading in filter(accepted.fits, readings):
        if reading is value.text and (ambiguity := _ambiguity(value, accepted)):
            warn(ambiguity)
        elif isinstance(reading, list) and _GROUPED.fullmatch(value) and not accepted.text:
            warn(
                f"{value} is read as two numbers; write [{value}] for that, or one without a comma"
            )
        return reading
    if value.unquoted and accepted.fits(value.unquoted):
        return choose_reading(value.unquoted, accepted, base, warn)
    if value.as_yaml is not None and accepted.fits(value.as_yaml):
        warn(f"'{value}' is read as {value.as_yaml!r}; leave out the rest")
        return value.as_yaml
    return readings[0]


def _existing_path(value: Entered, base: Path) -> str | None:
    # Within double quotes, YAML would read the backslashes of a Windows path as escapes.
    within_quotes = value[1:-1] if value[0] == value[-1] == '"' else ""
    for text in filter(None, (value.text, str(value), within_quotes)):
        # Unlike Path's, these raise nothing for text that cannot be a path.
        if os.path.exists(base / os.path.expanduser(text)):  # noqa: PTH110, PTH111
            return text
    return None


def _readings(value: Entered, accepted: AcceptedForms) -> list[Any]:
    """List what the value may mean to this type, the likeliest first."""
    if isinstance(value.collection, dict) and accepted.a_mapping:
        return [value.collection]
    if not accepted.a_list:
        return [value.text]
    items = list(value.items)
    if isinstance(value.collection, list):
        return [value.collection, items] if value.bracketed else [value.collection]
    if value.bracketed:
        return [items]
    if not items:
        return [value.text]
    if accepted.fractions and not accepted.text and DECIMAL_COMMA.fullmatch(value.text):
        return [value.text, items, [items]]
    if accepted.fits(["text"]) and _is_one_text(value, accepted):
        return [value.text, items]
    return [list(value.names or items), items, [items], value.text]


def _is_one_text(value: Entered, accepted: AcceptedForms) -> bool:
    """Say whether the commas belong to a name, or to a text that the step takes apart itself."""
    spaced = len(value.names) < len(value.items)
    return not value.names or (accepted.one_text and (spaced or accepted.anything))


def _ambiguity(value: Entered, accepted: AcceptedForms) -> str:
    """Say how else a value that was read as one number or text could be meant."""
    if not accepted.a_list and not accepted.a_mapping:
        return ""
    if DECIMAL_COMMA.fullmatch(value) and accepted.fits(list(value.items)):
        number = value.replace(",", ".")
        return (
            f"{value} is read as the one number {number}; "
            f"write {number} for that, or [{value}] for two numbers"
        )
    inner = value.unquoted
    if inner and inner.collection and len(inner.collection) > 1 and accepted.fits(inner.collection):
        return (
            f"{value} is read as one text; if it is a list, put the whole setting in double "
            "quotes, since cmd.exe passes single quotes on"
        )
    return ""
