"""What happens around compiling. numba tells of it only when it has found no code to load."""

import gc
from typing import Any
from weakref import WeakKeyDictionary

from numba.core import event

from proofmass.compile_notice import announce

# The dispatchers that `compiled` made, and whether their code is kept between runs.
is_kept: WeakKeyDictionary[Any, bool] = WeakKeyDictionary()


class _Compiling(event.Listener):
    """Gives the notice, and pauses the garbage collector, which would take a tenth of the time."""

    def __init__(self) -> None:
        self.was_collecting: list[bool] = []  # compiling nests, but only ever in one thread

    def on_start(self, started: Any) -> None:
        self.was_collecting.append(gc.isenabled())
        if (kept := is_kept.get(started.data["dispatcher"])) is not None:
            announce(kept)
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if self.was_collecting and self.was_collecting.pop():
            if not gc.get_freeze_count():
                # This makes the compiler's objects old, so that only a full collection visits them.
                gc.freeze()
                gc.unfreeze()
            gc.enable()


event.register("numba:compile", _Compiling())
