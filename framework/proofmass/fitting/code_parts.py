"""Functions that only compiled code calls, compiled once and as parts of their callers.

numba compiles such a function anew for each constant that it is given, and optimises it to machine
code that never runs. Avoiding both takes private parts of numba; without them it is only slower.
"""

from contextlib import suppress
from functools import partial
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

    def is_linkable(self) -> bool:
        """Say whether callers get the code to keep. If not, they would call what does not exist."""
        functions = self._get_module_for_linking().functions
        return all(one.linkage.name != "available_externally" for one in functions)


class _PartCompiler(Compiler):
    """Compiles a part or, if anything fails, compiles anew as numba itself would."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.plain_compiler = partial(Compiler, *arguments, **options)

    def compile_extra(self, *arguments: Any, **options: Any) -> Any:
        with suppress(Exception):
            library = self.state.library = _PartLibrary(self.state.targetctx.codegen(), "part")
            result = super().compile_extra(*arguments, **options)
            if library.is_linkable():
                return result
        return self.plain_compiler().compile_extra(*arguments, **options)


def make_part(dispatcher: Any) -> None:
    """Change a dispatcher that has the option ``no_cpython_wrapper``, before it compiles."""
    template = dispatcher.get_call_template

    def by_type(*given: Any, **options: Any) -> Any:
        with suppress(Exception):
            return template([types.unliteral(one) for one in given[0]], *given[1:], **options)
        return template(*given, **options)

    dispatcher.get_call_template = by_type
    dispatcher._compiler.pipeline_class = _PartCompiler
