"""One thread for linear algebra.

BLAS splits a long sum among its threads, so their number decides the last bits of a result.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

# Read when a library loads, so they serve only a process that has yet to import NumPy.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
Control = tuple[Callable[[], int], Callable[[int], object]]

_lock = threading.Lock()
_runs: list[list[tuple[Control, int]]] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold the OpenBLAS of NumPy's and SciPy's wheels to one thread, in a caller's own process."""
    will_obey = "scipy" not in sys.modules and os.environ.get("OPENBLAS_NUM_THREADS") == "1"
    controls = [*_controls("numpy"), *([] if will_obey else _controls("scipy"))]
    with _lock:
        _runs.append([(control, control[0]()) for control in controls])
        for _, set_threads in controls:
            set_threads(1)
    try:
        yield
    finally:
        with _lock:
            # Runs may overlap in threads. The last to end restores what the first one found.
            for (_, set_threads), before in _runs.pop():
                set_threads(before)


@cache
def _controls(package: str) -> list[Control]:
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        return []
    folder = Path(spec.origin).parent
    homes = (folder.with_name(f"{package}.libs"), folder / ".dylibs")
    controls: list[Control] = []
    for path in (path for home in homes for path in home.glob("*openblas*")):
        for name in (f"{p}openblas_%s_num_threads{s}" for p in ("scipy_", "") for s in ("64_", "")):
            with suppress(OSError, AttributeError):
                library = ctypes.CDLL(str(path))
                controls.append((library[name % "get"], library[name % "set"]))
                break
    return controls
