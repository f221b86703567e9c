"""Text that is safe for a terminal, and aligned columns of it."""

from collections.abc import Sequence


def printable(text: object) -> str:
    """Escape control characters, so that text from a file cannot affect the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def print_table(
    rows: Sequence[Sequence[object]], right: Sequence[int] = (), indent: str = ""
) -> None:
    """Print aligned columns, those in ``right`` flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            c.rjust(w) if i in right else c.ljust(w)
            for i, (c, w) in enumerate(zip(row, widths, strict=True))
        )
        print((indent + "  ".join(padded)).rstrip())
