"""Errors that name a cause and a remedy."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any


class ProofmassError(Exception):
    """A fault that the user can correct.

    Parameters
    ----------
    message
        What is wrong, in lower case and without a full stop.
    hints
        Further lines: what was found, then what to do.
    plots
        `Plot` values that show the fault. The command line writes them to a diagnosis page.
    """

    exit_status = 1

    def __init__(self, message: str, *hints: str, plots: Sequence[Any] = ()) -> None:
        super().__init__(message, *hints)
        self.message = message
        self.hints = tuple(hint for hint in hints if hint)
        self.plots = tuple(plots)

    def __str__(self) -> str:
        return "\n  ".join([self.message, *self.hints])


class DataError(ProofmassError):
    """The data cannot be read, or do not determine the result. Exit status 1."""


class UsageError(ProofmassError):
    """The call or the recipe is wrong. Exit status 2."""

    exit_status = 2


def suggest(word: str, choices: Iterable[str], most: int = 20) -> str:
    """Name the nearest valid spelling, or else the choices."""
    by_fold = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_fold, n=1)
    if nearest:
        return f"did you mean '{by_fold[nearest[0]]}'?"
    names = list(by_fold.values())
    if not names:
        return "there are none to choose from"
    return f"choose from {', '.join(names[:most])}{', ...' if len(names) > most else ''}"
