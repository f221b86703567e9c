"""Passing over an array that is mapped from a file, without coming to hold all of it."""

import mmap
from contextlib import suppress
from typing import Any

import numpy as np


def page_out(array: Any) -> None:
    """Give back the memory of the file that an array is a view of, if any. No value changes."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    # The changes to a copy-on-write map are in no file. Windows pages out by itself.
    is_shared = isinstance(array, np.memmap) and array.mode != "c"
    if is_shared and isinstance(array.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        with suppress(OSError):
            array.base.madvise(mmap.MADV_DONTNEED)
