"""Compiling sample-by-sample recursions."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

# Options that numba may withdraw. They change only the speed, so they are dropped if it does.
_PRIVATE_OPTIONS = ("_nrt", "forceinline", "no_cpython_wrapper", "no_cfunc_wrapper")


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile with ``numba.njit`` and these options, keeping the code between runs if possible.

    The code is kept beside the source or, if that folder is read-only, in the user's cache. It is
    compiled again when the function, one that it calls or a constant that they use has changed, in
    whichever file. Division by zero gives inf or NaN, as in NumPy. A command says once that it
    is compiling; from Python that goes to the logger ``proofmass``, at the level INFO.

    Parameters
    ----------
    function
        The function, when this is used as a bare decorator.
    options
        Passed to ``numba.njit``.
    """
    import numba

    settings = {"error_model": "numpy", "nogil": True, **options}
    for name in _PRIVATE_OPTIONS:
        if name in settings and not _numba_knows(name):
            del settings[name]

    def compile_it(target: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**settings)(target)
        if settings.get("no_cpython_wrapper"):
            with suppress(Exception):
                from proofmass.fitting.code_parts import make_part

                make_part(dispatcher)
        else:
            _keep_code(dispatcher)
        return dispatcher

    return compile_it(function) if function else compile_it


def _keep_code(dispatcher: Any) -> None:
    """With no folder to write to, or a numba whose private parts differ, each process compiles."""
    from proofmass.fitting.code_events import is_kept

    is_kept[dispatcher] = False
    with suppress(Exception):
        from proofmass.fitting.code_cache import CodeCache

        dispatcher._cache = CodeCache(dispatcher)
        is_kept[dispatcher] = True


def _numba_knows(option: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return getattr(CPUTargetOptions, option, None) is not None
