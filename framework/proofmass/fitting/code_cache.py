"""Keeping compiled code between runs, under a key of all that it was compiled from.

numba's own cache notices edits only to the function's file, and trusts whatever it reads. This one
takes its place through private parts of numba. Whatever fails here, the function is compiled.
"""

import hashlib
import os
import pickle
import re
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from llvmlite.binding import address_of_symbol
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from proofmass.fitting.code_key import code_key

# A function has an entry for each signature, and for each environment that shares the folder.
MOST_ENTRIES = 32
MOST_IDLE_SECONDS = 90 * 86_400
_SUFFIX = ".proofmass.nbi"
_CHECKSUM_BYTES = 32


class CodeCache(FunctionCache):
    """One function's compiled code: a file for each key, in the folder that numba would use."""

    def __init__(self, dispatcher: Any) -> None:
        function = dispatcher.py_func
        super().__init__(function)
        self.dispatcher = dispatcher
        self.folder = Path(self.cache_path)
        name = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}"
        self.prefix = re.sub(r"[^\w.]", "", name, flags=re.ASCII) + "-"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Give the stored code, or None if there is none that is whole."""
        with suppress(Exception):
            path = self._path(sig, target_context.codegen())
            stored_signature, symbols, code = pickle.loads(_read(path))
            if stored_signature == sig:
                _provide(symbols, target_context)
                return self._impl.rebuild(target_context, code)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store newly compiled code, over any damaged entry."""
        with suppress(Exception):
            if self._impl.check_cachable(data):
                path = self._path(sig, data.codegen)
                self._prune(keep=MOST_ENTRIES - 1)
                _write(path, dumps((sig, _needed_symbols(data.library), self._impl.reduce(data))))

    def flush(self) -> None:
        """Forget all of the function's code, as ``recompile`` asks."""
        self._prune(keep=0)

    def _path(self, signature: Any, codegen: Any) -> Path:
        processor = codegen.magic_tuple()
        return (
            self.folder / f"{self.prefix}{code_key(self.dispatcher, signature, processor)}{_SUFFIX}"
        )

    def _prune(self, keep: int) -> None:
        """Delete all but this function's latest entries, and any function's that are long idle."""
        used: dict[Path, float] = {}
        for path in self.folder.glob(f"*{_SUFFIX}"):
            with suppress(OSError):
                used[path] = path.stat().st_mtime
        latest_first = sorted(used, key=used.__getitem__, reverse=True)
        own = [path for path in latest_first if path.name.startswith(self.prefix)]
        idle = [path for path in used if time.time() - used[path] > MOST_IDLE_SECONDS]
        for path in (*own[keep:], *idle):
            with suppress(OSError):
                path.unlink()


def _needed_symbols(library: Any) -> list[str] | None:
    """Name the functions and variables that the code takes from outside, if that can be told."""
    with suppress(Exception):
        module = library._final_module
        values = (*module.functions, *module.global_variables)
        return [v.name for v in values if v.is_declaration and not v.name.startswith("llvm.")]
    return None


def _provide(symbols: list[str] | None, target_context: Any) -> None:
    """Start only as much of numba as the code needs. All of it takes half a second."""
    with suppress(Exception):
        from numba.core.runtime import rtsys

        if symbols is not None:
            if any(name.startswith("NRT_") for name in symbols):
                rtsys.initialize(target_context)
            if all(map(address_of_symbol, symbols)):
                return
    target_context.refresh()


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> bytes:
    """Give an entry's content, and mark it as used. Damaged machine code would crash Python."""
    stored = path.read_bytes()
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if checksum != _checksum(path, content):
        raise ValueError(f"{path} is damaged")
    with suppress(OSError):
        os.utime(path)
    return content


def _write(path: Path, content: bytes) -> None:
    # With the entries' suffix, a part that a kill leaves behind is pruned in its turn.
    part = path.with_name(f"{uuid.uuid4().hex}{_SUFFIX}")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        part.write_bytes(_checksum(path, content) + content)
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)
