"""Choosing among a log's topics or messages, and telling the user of the others."""

import difflib
import textwrap
from collections.abc import Collection
from typing import Any

from proofmass import Context, DataError
from proofmass_plugins.readers.errors import no_rows

_LINE = 100  # characters of a property that `inspect` shows
_MOST_LISTED = 100


def instance_name(name: str, instance: object) -> str:
    """Name one of several sensors that share a topic or message: ``IMU:1``."""
    return f"{name}:{instance}"


def is_named(group: str, wanted: str) -> bool:
    """Say whether ``wanted`` names this group, or the topic of which it is an instance."""
    return _folded(wanted) in (_folded(group), _folded(group.partition(":")[0]))


def _folded(name: str) -> str:
    return name.strip("/ ").casefold()


def no_group(file: str, wanted: str | None, groups: Collection[str], ctx: Context) -> DataError:
    """Give the error for a log that lacks the named group, or any that is read by default."""
    if not groups:
        return no_rows(file)
    more = ", ..." if len(groups) > _MOST_LISTED else ""
    remedy = [
        f"its groups are {', '.join(sorted(groups)[:_MOST_LISTED])}{more}",
        f"name one with {ctx.setting('group')}",
    ]
    if not wanted:
        return DataError(
            f"{file} has no standard IMU, magnetometer, temperature or position messages", *remedy
        )
    by_fold = {_folded(group): group for group in groups}
    nearest = difflib.get_close_matches(_folded(wanted), by_fold, n=1)
    hints = [f"did you mean '{by_fold[name]}'?" for name in nearest]
    return DataError(f"{file} has no group '{wanted}'", *hints, *remedy)


def listing(others: Collection[str]) -> dict[str, Any]:
    """List the groups that were not read, as properties that each fit on a line."""
    lines = textwrap.wrap(", ".join(sorted(others)), _LINE, break_on_hyphens=False)
    return {
        f"other groups ({number})" if number > 1 else "other groups": line
        for number, line in enumerate(lines, 1)
    }
