"""Compiling sample-by-sample recursions."""

from collections.abc import Callable
from typing import Any


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile with ``numba.njit`` and these options, keeping the code between runs if possible.

    The code is kept beside the source or, if that folder is read-only, in the user's cache.
    Division by zero gives inf or NaN, as in NumPy.
    """
    import numba

    def compile_it(target: Callable[..., Any]) -> Any:
        settings = {"error_model": "numpy", "nogil": True, **options}
        try:
            return numba.njit(cache=True, **settings)(target)
        except (RuntimeError, UnicodeError):  # no folder can be written to, or its name encoded
            return numba.njit(**settings)(target)

    return compile_it(function) if function else compile_it
