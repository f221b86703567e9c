"""Types for steps' options, and the conversion of written text by declared type."""

import types
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    PydanticUserError,
    TypeAdapter,
    ValidationError,
)
from pydantic_core import core_schema

from proofmass import units
from proofmass.data.filenames import encodable
from proofmass.errors import suggest
from proofmass.fitting.montecarlo import MOST_DRAWS
from proofmass.plugin.entered import DECIMAL_COMMA, AcceptedForms, Entered, choose_reading


@dataclass(frozen=True)
class InputFile:
    """A file or folder that a step may read, through ``ctx.path``.

    As an option's type it makes the runner find the file, record its hash and, for a replay, find
    it again.

    Attributes
    ----------
    name
        Its relative path, for messages and the provenance.
    location
        Where it lies. Reading it from here leaves it out of the provenance.
    members
        A folder's files, or ``None`` for a file.
    named
        False for a file that was only found in a folder or by a pattern.
    """

    name: str
    location: Path = field(repr=False)
    members: tuple["InputFile", ...] | None = None
    named: bool = True

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_wrap_validator_function(_path_text, core_schema.str_schema())


class PathText(str):
    """The written path of an `InputFile` option, before the runner finds the file."""

    __slots__ = ()


def _path_text(value: Any, as_text: Callable[[Any], str]) -> PathText:
    """Let a name that is not UTF-8 pass, which pydantic would refuse as text."""
    return PathText(value if isinstance(value, str) else as_text(value))


def _known_unit(text: str) -> str:
    if not units.is_known(text):
        raise ValueError(f"'{text}' is not a unit; write one such as V, g, m/s^2, deg/s or count")
    return units.normalise(text) or text


Unit = Annotated[str, AfterValidator(_known_unit)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Draws = Annotated[int, Field(ge=0, le=MOST_DRAWS)]

_CONFIG = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)
_LISTS = (list, tuple, Sequence)
_MAPS = (dict, Mapping)


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    try:
        return TypeAdapter(annotation, config=_CONFIG)
    except PydanticUserError:  # a bare dataclass, such as InputFile, takes no configuration
        return TypeAdapter(annotation)


def json_schema(annotation: Any) -> dict[str, Any]:
    """Give the JSON Schema of an option's type."""
    return _adapter(annotation).json_schema()


def convert(
    value: Any,
    annotation: Any,
    base: Path = Path(),
    warn: Callable[[str], None] = lambda message: None,
) -> Any:
    """Convert a written value to the declared type, or raise ValueError saying what is expected.

    A path starts from ``base``. ``warn`` is told of a value that has two valid readings.
    """
    if isinstance(value, Entered):
        value = _reading(value, annotation, base, warn)
    try:
        return _adapter(annotation).validate_python(_prepare(value, annotation))
    except ValidationError as error:
        raise ValueError(_explain(error, value, annotation)) from None


def _reading(value: Entered, annotation: Any, base: Path, warn: Callable[[str], None]) -> Any:
    members, leaves = _members(annotation), _leaves(annotation)
    accepted = AcceptedForms(
        fits=partial(_fits, annotation=annotation),
        a_list=any(_is_kind(member, _LISTS) for member in members),
        a_mapping=any(_is_kind(member, _MAPS) for member in members),
        one_text=str in members or Any in members,
        anything=Any in leaves,
        text=bool(leaves & {str, InputFile, Any}),
        paths=InputFile in leaves,
        fractions=float in leaves,
    )
    return choose_reading(value, accepted, base, warn)


def _fits(value: Any, annotation: Any) -> bool:
    try:
        convert(value, annotation)
    except ValueError:
        return False
    return True


def _is_kind(member: Any, kinds: tuple[Any, ...]) -> bool:
    return member is Any or (get_origin(member) or member) in kinds


def _leaves(annotation: Any) -> set[Any]:
    """Collect the types of the single values within a type."""
    leaves: set[Any] = set()
    for member in _members(annotation):
        if get_origin(member) in _LISTS:
            leaves.update(*map(_leaves, get_args(member)))
        elif get_origin(member) not in _MAPS:
            leaves.add(member)
    return leaves


def _members(annotation: Any) -> list[Any]:
    """List the alternatives of a type, without their constraints."""
    if get_origin(annotation) is Annotated:
        return _members(get_args(annotation)[0])
    if get_origin(annotation) in (typing.Union, types.UnionType):
        return [member for part in get_args(annotation) for member in _members(part)]
    return [annotation]


def _choices(annotation: Any) -> list[Any]:
    return [c for m in _members(annotation) if get_origin(m) is Literal for c in get_args(m)]


def _prepare(value: Any, annotation: Any) -> Any:
    """Read a value as people write it: 1e5 for an integer, 0,5 for 0.5, one item for a list."""
    members = [member for member in _members(annotation) if member is not type(None)]
    lists = [member for member in members if get_origin(member) in _LISTS]
    maps = [member for member in members if get_origin(member) in _MAPS]
    if isinstance(value, Entered):  # an item of a list, or a parameter within one
        value = _reading(value, annotation, Path(), lambda message: None)
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        inner = get_args(maps[0])[1] if maps else Any
        return {str(key): _prepare(item, inner) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [part for member in lists for part in get_args(member) if part is not Ellipsis]
        inner = typing.Union[tuple(items)] if items else Any  # noqa: UP007
        return [_prepare(item, inner) for item in value]
    if value is not None and lists and len(lists) + len(maps) == len(members):
        return _prepare([value], annotation)
    if not isinstance(value, str | Path | date):
        return value
    text = str(value)
    if InputFile not in members:
        text = encodable(text)
    for choice in _choices(annotation):
        if text.strip().casefold() == str(choice).casefold():
            return choice
    if float in members or int in members:
        number = _number(text)
        if number is not None and not (str in members and getattr(value, "quoted", False)):
            return number
    return text


def _number(text: str) -> float | None:
    text = text.strip().replace("−", "-")
    if DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return None


def _explain(error: ValidationError, value: Any, annotation: Any) -> str:
    shown = repr(value) if len(repr(value)) < 60 else repr(value)[:57] + "..."
    for fault in error.errors():
        if fault["type"] == "value_error":
            return fault["msg"].removeprefix("Value error, ")
        if fault["type"].startswith(("greater_than", "less_than", "too_", "finite")):
            return f"{shown} is out of range: {fault['msg'].replace('Input', 'it').lower()}"
    choices = [str(choice) for choice in _choices(annotation)]
    near = suggest(value, choices) if choices and isinstance(value, str) else ""
    return f"{shown} is not {describe(annotation)}" + (
        f"; {near}" if near.startswith("did") else ""
    )


def describe(annotation: Any) -> str:
    """Name a type in words."""
    simple = {
        float: "a number",
        int: "a whole number",
        str: "text",
        bool: "true or false",
        InputFile: "a path",
    }
    words = []
    for member in _members(annotation):
        origin, parts = get_origin(member), get_args(member)
        if origin is Literal:
            words += [f"'{choice}'" for choice in parts]
        elif origin is tuple and Ellipsis not in parts:
            words.append(f"a list of {len(parts)} (each {describe(parts[0])})")
        elif origin in _LISTS:
            words.append(f"a list (each {describe(parts[0])})")
        elif origin in _MAPS:
            words.append(f"a mapping (each value {describe(parts[1])})")
        elif member is not type(None):
            words.append(simple.get(member, "a value"))
    return " or ".join(dict.fromkeys(words))
