"""Working through long arrays in chunks, so that no temporary array is as long as they are."""

from collections.abc import Iterator

CHUNK = 1 << 16  # values: a few such arrays fit in a processor's cache


def chunks(count: int, each: int = 1, overlap: int = 0) -> Iterator[slice]:
    """Cut ``count`` items, of ``each`` values, into slices that reach ``overlap`` into the next."""
    size = max(CHUNK // max(each, 1), 1)
    return (slice(start, min(start + size + overlap, count)) for start in range(0, count, size))
