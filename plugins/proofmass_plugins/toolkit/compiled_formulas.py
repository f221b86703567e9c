"""Plain arithmetic within compiled code, written straight into its caller.

numba takes tens of milliseconds over even the shortest function, and more over each call. A
`formula` is instead run once at each call, on stand-ins that write down every operation.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partialmethod, wraps
from typing import Any, TypeVar, get_args, get_type_hints

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
_FLOAT, _INTEGER = ir.DoubleType(), ir.IntType(64)


def row(array: NDArray[Any], at: int) -> NDArray[Any]:
    """Give ``array[at]`` of a C-contiguous array and all that follows it, flat.

    In compiled code that is a pointer, to be indexed from 0 upwards only. It compiles far faster
    than a view. Calling it also puts this file into the key of the caller's code.
    """
    return array[at:].reshape(-1)


@type_callable(row)
def _type_row(context: Any) -> Any:
    def pointer(array: Any, at: Any) -> Any:
        fits = array.layout == "C" and array.ndim <= 2 and types.unliteral(at) == types.intp
        return types.CPointer(array.dtype) if fits else None

    return pointer


@lower_builtin(row, types.Array, types.Integer)
def _generate_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, (array, at) = signature.args[0], arguments
    found = context.make_array(kind)(context, builder, array)
    width = builder.extract_value(found.shape, 1) if kind.ndim == 2 else at.type(1)
    return builder.gep(found.data, [builder.mul(at, width)])


def formula(function: Function) -> Function:
    """Let compiled code call a function of 64-bit numbers, tuples of them, and pointers to floats.

    It may use ``+ - * /``, indexing, loops of a fixed length and other formulas, but no condition.
    Its annotation must give what it returns: None, a float or a tuple. Python can still call it.
    """

    @wraps(function)
    def returned(*arguments: Any) -> Any:
        return _numba_type(get_type_hints(function)["return"])

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = [_stand_in(builder, *pair) for pair in zip(signature.args, arguments, strict=True)]
        return _result(context, builder, signature.return_type, function(*given))

    type_callable(function)(lambda context: returned)
    lower_builtin(function, types.VarArg(types.Any))(generate)
    return function


class _Value:
    """A number or a pointer of the code that is being written."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _combined(self, operation: str, reflected: bool, other: _Value | float) -> _Value:
        pair = (other, self) if reflected else (self, other)
        if operation != "div" and all(map(_is_integer, pair)):
            found = getattr(self.builder, operation)(*map(_integer, pair))
        else:
            found = getattr(self.builder, f"f{operation}")(*(_float(one) for one in pair))
        return _Value(self.builder, found)

    __add__ = partialmethod(_combined, "add", False)
    __radd__ = partialmethod(_combined, "add", True)
    __sub__ = partialmethod(_combined, "sub", False)
    __rsub__ = partialmethod(_combined, "sub", True)
    __mul__ = partialmethod(_combined, "mul", False)
    __rmul__ = partialmethod(_combined, "mul", True)
    __truediv__ = partialmethod(_combined, "div", False)
    __rtruediv__ = partialmethod(_combined, "div", True)

    def __neg__(self) -> _Value:
        return self._combined("mul", False, -1)

    def __getitem__(self, at: _Value | int) -> _Value:
        return _Value(self.builder, self.builder.load(self._address(at)))

    def __setitem__(self, at: _Value | int, number: _Value | float) -> None:
        self.builder.store(_float(number), self._address(at))

    def _address(self, at: _Value | int) -> Any:
        return self.builder.gep(self.value, [_integer(at)], inbounds=True)

    def _refuse(self, *_: object) -> Any:
        raise TypeError("a formula cannot depend on a value, which is unknown as it is compiled")

    __bool__ = __eq__ = __iter__ = _refuse


def _is_integer(number: _Value | float) -> bool:
    return number.value.type == _INTEGER if isinstance(number, _Value) else isinstance(number, int)


def _integer(number: _Value | float) -> Any:
    return number.value if isinstance(number, _Value) else _INTEGER(number)


def _float(number: _Value | float) -> Any:
    if not isinstance(number, _Value):
        return _FLOAT(float(number))
    return number.builder.sitofp(number.value, _FLOAT) if _is_integer(number) else number.value


def _stand_in(builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = (builder.extract_value(value, at) for at in range(len(kind)))
        return tuple(_stand_in(builder, *pair) for pair in zip(kind, parts, strict=True))
    if types.unliteral(kind) not in (types.float64, types.int64, types.CPointer(types.float64)):
        raise TypeError(f"a formula cannot take {kind}")
    return _Value(builder, value)


def _numba_type(hint: Any) -> Any:
    if parts := get_args(hint):
        return types.BaseTuple.from_types([_numba_type(part) for part in parts])
    return {float: types.float64, type(None): types.none}[hint]


def _result(context: Any, builder: Any, kind: Any, found: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = [_result(context, builder, *pair) for pair in zip(kind, found, strict=True)]
        return context.make_tuple(builder, kind, parts)
    return context.get_dummy_value() if kind == types.none else _float(found)
