"""One thread for linear algebra.

BLAS splits a long sum among its threads, so their number decides the last bits of a result.
"""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from typing import Any

# Read when a library loads, so they serve only a process that has yet to import NumPy.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

_lock = threading.Lock()
_runs: set[object] = set()
_callers_limits: dict[str, int] = {}  # by the library's path


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold every BLAS to one thread in a caller's own process, and then restore its limits.

    Runs may overlap in threads. A limit that holds for the whole process is restored by the last
    run to end; one that holds for a thread, as MKL's may, by that thread's run.
    """
    try:
        blas, run = _loaded_blas(), object()
    except UnicodeError:
        # threadpoolctl cannot open a library whose path the locale cannot spell. `ONE_THREAD`
        # still holds for the command line and for a batch's workers.
        blas = None
    if blas is None:
        yield
        return
    try:
        with _lock:
            _runs.add(run)
            limits = {library["filepath"]: library["num_threads"] for library in blas.info()}
            threaded = {path: limit for path, limit in limits.items() if limit != 1}
            for path, limit in _set_for_process(dict.fromkeys(threaded, 1)).items():
                _callers_limits.setdefault(path, limit)
            this_thread = blas.limit(limits=1)
        with this_thread:
            yield
    finally:
        with _lock:
            _runs.discard(run)
            if not _runs:
                _set_for_process(_callers_limits)
                _callers_limits.clear()


def _loaded_blas() -> Any:
    """Give control of each BLAS that a run may use."""
    from threadpoolctl import ThreadpoolController

    # Only a loaded library can be limited, and SciPy's wheels bring an OpenBLAS of their own.
    will_obey = os.environ.get("OPENBLAS_NUM_THREADS") == "1"
    import_module("numpy" if will_obey else "scipy.linalg")
    return ThreadpoolController().select(user_api="blas")


def _set_for_process(limits: Mapping[str, int]) -> dict[str, int]:
    """Set limits by path, and give the earlier ones.

    They are set from a thread that then ends, so only those that hold for the process last.
    threadpoolctl may also reserve such a limit to the thread that set it, while that lives.
    """
    if not limits:
        return {}
    blas, earlier = _loaded_blas(), {}

    def set_limits() -> None:
        for library in blas.info():
            if (path := library["filepath"]) in limits:
                earlier[path] = library["num_threads"]
                blas.select(filepath=path).limit(limits=limits[path])

    thread = threading.Thread(target=set_limits)
    thread.start()
    thread.join()
    return earlier
