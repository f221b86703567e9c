"""Functions that only compiled code calls, compiled once and as parts of their callers.

numba compiles such a function anew for each constant that it is given, and optimises it to machine
code that never runs. Avoiding both takes private parts of numba; without them it is only slower.
"""

from contextlib import suppress
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _PartLibrary(JITCodeLibrary):
    """LLVM code that is kept for callers to link, and never becomes machine code of its own."""

    def _optimize_final_module(self) -> None:
        linked = self._final_module.clone()
        for own, shared in zip(self._final_module.functions, linked.functions, strict=True):
            if not own.is_declaration:
                own.linkage, shared.linkage = "available_externally", "linkonce_odr"
        self._shared_module = linked


class _PartCompiler(Compiler):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        with suppress(Exception):
            self.state.library = _PartLibrary(self.state.targetctx.codegen(), "part")


def make_part(dispatcher: Any) -> None:
    """Change a dispatcher that has the option ``no_cpython_wrapper``, before it compiles."""
    template = dispatcher.get_call_template

    def by_type(arguments: Any, keywords: Any) -> Any:
        return template([types.unliteral(one) for one in arguments], keywords)

    dispatcher.get_call_template = by_type
    dispatcher._compiler.pipeline_class = _PartCompiler
