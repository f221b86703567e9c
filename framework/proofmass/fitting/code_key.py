"""A digest of all that a function's machine code is compiled from, the same in every process.

numba builds in the functions that are called and the values of global names, whatever their file.
A ``numba.extending.overload`` is followed only as far as the file of the function it stands for.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cache
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import llvmlite
import numba
import numpy as np
from numba.extending import is_jitted

# What comes from these is known by its name and their versions.
_LIBRARIES = ("builtins", "numba", "numpy")
_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_LITERALS = (type(None), type(...), int, float, complex, str, bytes, slice, range, np.dtype)

_first_digests: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


class NoKeyError(Exception):
    """What the code is compiled from cannot be told, so it must not be kept."""


def code_key(dispatcher: Any, signature: Any, processor: Any) -> str:
    """Give the key of a compiled function's code for these argument types and this processor."""
    root = _Description()
    parts = [root.of((_VERSIONS, processor, signature, dispatcher))]
    functions = list(dict.fromkeys(root.callees))
    for function in functions:  # which grows as callees are found
        digest, callees = _function_digest(function)
        functions += [callee for callee in dict.fromkeys(callees) if callee not in functions]
        parts.append((digest, [functions.index(callee) for callee in callees]))
    return _digest(ascii(parts).encode())


def _function_digest(target: Any) -> tuple[str, list[Any]]:
    """Give the digest of one function, compiled or plain, and the functions that it refers to."""
    function = target.py_func if is_jitted(target) else target
    code = function.__code__
    global_names, attributes = _names(code)
    description = _Description(attributes)
    facts = description.of(
        (
            function.__module__,
            _file_digest(code.co_filename),
            code,  # the file may have changed since it was imported
            function.__defaults__,
            function.__kwdefaults__,
            [cell.cell_contents for cell in function.__closure__ or ()],
            {name: function.__globals__.get(name) for name in global_names},
            (target.targetoptions, target.locals) if is_jitted(target) else None,
        )
    )
    digest = _digest(ascii(facts).encode())
    if _first_digests.setdefault(target, digest) != digest:
        # Code that this process compiled earlier holds the old value, and its callers take it in.
        raise NoKeyError(f"a constant of {function.__qualname__} has changed in this process")
    return digest, description.callees


class _Description:
    """Turns values into plain data, free of addresses. Functions are gathered in ``callees``."""

    def __init__(self, attributes: tuple[str, ...] = ()) -> None:
        self.attributes = attributes
        self.callees: list[Any] = []
        self.modules: set[ModuleType] = set()

    def of(self, value: Any) -> Any:
        """Describe a value by its content."""
        if isinstance(value, Enum):
            return value.name, self.of(type(value))
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return repr(value.dtype), value.shape, value.strides, _digest(value.tobytes())
        if isinstance(value, _LITERALS):
            return repr(value)
        if isinstance(value, tuple | list):
            return getattr(value, "_fields", None), [self.of(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(ascii(self.of(item)) for item in value)
        if isinstance(value, Mapping):
            return [(key, self.of(value[key])) for key in sorted(value)]
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars
            return value.co_code, names, self.of(value.co_consts)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, numba.types.Type):
            # The name of a named tuple's type does not give the order of its fields.
            parts = [getattr(value, part, None) for part in ("instance_class", "types", "dtype")]
            return str(value), self.of(parts)
        return self._callable(value)

    def _module(self, module: ModuleType) -> Any:
        """Describe those of a module's attributes that the function may use."""
        if _is_library(module.__name__) or module in self.modules:
            return module.__name__
        self.modules.add(module)
        used = {name: getattr(module, name) for name in self.attributes if hasattr(module, name)}
        return module.__name__, self.of(used)

    def _callable(self, value: Any) -> Any:
        home, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
        if name and (_is_library(home) or isinstance(value, BuiltinFunctionType | np.ufunc)):
            return home, name
        if is_jitted(value) or isinstance(value, FunctionType):
            self.callees.append(value)
            return name
        if isinstance(value, type) and issubclass(value, Enum):
            return name, self.of({key: item.value for key, item in value.__members__.items()})
        if isinstance(value, type) and issubclass(value, tuple | BaseException):
            fields = [getattr(value, part, None) for part in ("_fields", "_field_defaults")]
            return home, name, self.of(fields)
        if isinstance(getattr(value, "__wrapped__", None), FunctionType):  # such as an intrinsic
            return type(value).__name__, self.of((value.__wrapped__, getattr(value, "types", None)))
        raise NoKeyError(f"the content of a {type(value).__name__} is unknown")


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


@cache
def _names(code: CodeType) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Give the global names and the attribute names that the code reads."""
    instructions = list(_instructions(code))

    def read_by(*operations: str) -> tuple[str, ...]:
        return tuple({one.argval for one in instructions if one.opname in operations})

    return read_by("LOAD_GLOBAL"), read_by("LOAD_ATTR", "LOAD_METHOD")


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


@cache
def _file_digest(name: str) -> str | None:
    try:
        return _digest(Path(name).read_bytes())
    except OSError:  # such as a notebook's cell
        return None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]  # short, for the sake of Windows's paths
