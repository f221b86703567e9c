"""A step: one typed function with a version."""

import dataclasses
import inspect
import re
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

from proofmass.data.result import Value
from proofmass.plugin.context import Context

Function = TypeVar("Function", bound=Callable[..., Any])
REQUIRED = inspect.Parameter.empty
MARK = "proofmass_step_version"


def step(*, version: int) -> Callable[[Function], Function]:
    """Mark a function as a step. It stays an ordinary function.

    Its positional arguments are its inputs, each annotated `Recording`, `Dataset`, `Table`,
    `Estimate` or `Plot`, and perhaps one annotated `Context`. Its keyword-only arguments are its
    options, described under "Parameters" in its docstring. It returns one of those five values.
    One annotated ``-> None`` passes the previous value on. One that may return ``None`` has no
    result when it does, and a step that needs that result is not run. A step from `Recording` to
    `Recording` is run on each recording of a dataset.

    Parameters
    ----------
    version
        Raise it whenever the same input would give another result.
    """

    def mark(function: Function) -> Function:
        setattr(function, MARK, version)
        return function

    return mark


class OptionGroup:
    """Options that several steps take, declared once as the fields of a dataclass.

    A step's keyword-only argument of such a type stands for those fields. Each is an option of the
    step, with its help under "Parameters" in the class's docstring.

    Attributes
    ----------
    shared
        If true, each option is also a parameter of every recipe that has none of that name. It
        goes to the last step of the recipe that takes it.
    """

    shared: ClassVar[bool] = False


@dataclass(frozen=True)
class Option:
    """A keyword argument of a step."""

    annotation: Any
    default: Any
    help: str
    shared: bool = False


@dataclass(frozen=True)
class Input:
    """A value that a step takes."""

    kinds: tuple[type, ...]
    required: bool


@dataclass(frozen=True)
class Step:
    """What a step's signature and docstring say. ``gives`` is empty if it returns nothing."""

    name: str
    plugin: str
    version: int
    function: Callable[..., Any]
    inputs: dict[str, Input]
    options: dict[str, Option]
    context: str | None
    gives: tuple[type, ...]
    doc: str
    groups: dict[str, Any] = field(default_factory=dict)

    @property
    def summary(self) -> str:
        """The docstring's first line."""
        return self.doc.partition("\n")[0]

    @property
    def qualified_name(self) -> str:
        """The name as ``plugin:step``."""
        return f"{self.plugin}:{self.name}"

    def arguments(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Give the function's keyword arguments, with each `OptionGroup` made of its options."""
        arguments = dict(options)
        for key, group in self.groups.items():
            names = [each.name for each in dataclasses.fields(group) if each.name in arguments]
            arguments[key] = group(**{name: arguments.pop(name) for name in names})
        return arguments

    @classmethod
    def of(cls, function: Callable[..., Any], plugin: str) -> "Step":
        """Read a decorated function. Raises TypeError if it is no valid step."""
        name = function.__name__
        if not hasattr(function, MARK):
            raise TypeError(f"{name} lacks the decorator @step(version=1)")
        hints = typing.get_type_hints(function, include_extras=True)
        doc, helps = _split_docstring(inspect.getdoc(function) or "")
        options: dict[str, Option] = {}
        inputs, groups, context = {}, {}, None
        for key, argument in inspect.signature(function).parameters.items():
            if key not in hints:
                raise TypeError(f"argument '{key}' of {name} needs a type annotation")
            if hints[key] is Context:
                context = key
            elif argument.kind is argument.KEYWORD_ONLY:
                new = {key: Option(hints[key], argument.default, helps.get(key, ""))}
                if OptionGroup in getattr(hints[key], "__mro__", ()):
                    groups[key], new = hints[key], _options_of(hints[key])
                if twice := new.keys() & options.keys():
                    raise TypeError(f"{name} has the option '{min(twice)}' twice")
                options |= new
            else:
                kinds = _kinds(hints[key], f"argument '{key}' of {name}, unless it follows a *,")
                inputs[key] = Input(kinds, argument.default is REQUIRED)
        if "return" not in hints:
            raise TypeError(f"{name} needs a return annotation")
        gives = _kinds(hints["return"], f"what {name} returns")
        version = getattr(function, MARK)
        return cls(name, plugin, version, function, inputs, options, context, gives, doc, groups)


def _options_of(group: Any) -> dict[str, Option]:
    hints = typing.get_type_hints(group, include_extras=True)
    helps: dict[str, str] = {}
    for base in reversed(group.__mro__):
        helps |= _split_docstring(inspect.cleandoc(base.__doc__ or ""))[1]
    return {
        each.name: Option(
            hints[each.name],
            REQUIRED if each.default is dataclasses.MISSING else each.default,
            helps.get(each.name, ""),
            group.shared,
        )
        for each in dataclasses.fields(group)
    }


def _kinds(annotation: Any, what: str) -> tuple[type, ...]:
    kinds = tuple(k for k in typing.get_args(annotation) or [annotation] if k is not type(None))
    if not set(kinds) <= set(typing.get_args(Value)):
        raise TypeError(f"{what} must be a Recording, Dataset, Table, Estimate or Plot")
    return kinds


def _split_docstring(doc: str) -> tuple[str, dict[str, str]]:
    """Give the prose, and the help for each name in a NumPy-style Parameters section."""
    prose, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", doc, flags=re.MULTILINE)
    body = dict(zip(sections[::2], sections[1::2], strict=True)).get("Parameters", "")
    entries = re.findall(r"^(\w[\w, ]*).*\n((?:[ \t]+.*\n?)+)", body, flags=re.MULTILINE)
    helps = {n.strip(): " ".join(text.split()) for names, text in entries for n in names.split(",")}
    return prose.strip(), helps
