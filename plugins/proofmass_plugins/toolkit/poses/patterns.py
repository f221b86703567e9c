"""Matching the names of files and poses to a user's pattern."""

from fnmatch import fnmatchcase


def fits_with_brackets(name: str, pattern: str) -> bool:
    """Match with square brackets as text, for a pattern such as ``Test [2024]/xin_*``."""
    return fnmatchcase(name.casefold(), pattern.casefold().replace("[", "[[]"))
