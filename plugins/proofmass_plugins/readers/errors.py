"""The limits and errors that all readers share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from proofmass import DataError, ProofmassError

MOST_CHANNELS = 10_000
COPY_AGAIN = "copy it again from where it was recorded"


def check_channels(name: str, count: int) -> None:
    """Refuse a file with too many channels."""
    if count > MOST_CHANNELS:
        raise DataError(
            f"{name} has {count:,} channels, and at most {MOST_CHANNELS:,} are read",
            "if its samples run along the rows, transpose it; otherwise split it",
        )


def claims_too_much(name: str, claim: str) -> DataError:
    """Give the error for a header that cannot be true."""
    return DataError(f"the header of {name} claims more than the file holds", claim, COPY_AGAIN)


@contextmanager
def damage_in(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a `DataError`."""
    try:
        yield
    except ProofmassError:
        raise
    except Exception as error:
        raise DataError(
            f"{path.name} is damaged or cut off, or is not in {kind} format",
            f"{type(error).__name__}: {str(error).replace(str(path), path.name)[:200]}",
            COPY_AGAIN,
        ) from error


def counted(count: int, thing: str) -> str:
    """Format a count: "1 row", "2,000 rows"."""
    return f"1 {thing}" if count == 1 else f"{count:,} {thing}s"


def no_rows(name: str) -> DataError:
    """Give the error for a file that has only a header."""
    return DataError(f"{name} has no samples under its header", "check that it was copied whole")
