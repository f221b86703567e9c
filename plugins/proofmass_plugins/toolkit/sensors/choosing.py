"""Choosing channels by one rule: what the user states, else the first guess that fits any.

Where that leaves too many or too few, the run stops and names the setting.
"""

import re
from collections.abc import Callable, Collection, Sequence

from proofmass import Channel, DataError, Recording, units

Guess = Callable[[Channel], bool]
_UNCERTAINTY = re.compile(r"(.+)_u|u_(.+)|u\((.+)\)", re.IGNORECASE)
_MOST_LISTED = 20


def with_role(recording: Recording, role: str) -> list[Channel]:
    """List the channels that the ``read`` step was given for a role, in the order given."""
    return [channel for channel in recording.channels if channel.role == role]


def uncertainty_of(recording: Recording, name: str) -> Channel | None:
    """Find the channel that holds another's standard uncertainty: ``x_u``, ``u_x`` or ``u(x)``."""
    return next((c for c in recording.channels if _subject(c.name) == name.casefold()), None)


def _subject(name: str) -> str | None:
    match = _UNCERTAINTY.fullmatch(name.strip())
    return next(group for group in match.groups() if group).casefold() if match else None


def measured(recording: Recording) -> list[Channel]:
    """List the numeric channels, without those that hold another's uncertainty."""
    names = {name.casefold() for name in recording.names}
    return [c for c in recording.channels if not c.text and _subject(c.name) not in names]


def unassigned(recording: Recording) -> list[Channel]:
    """List the measured channels that have no role yet."""
    return [channel for channel in measured(recording) if channel.role is None]


def named_like(pattern: str) -> Guess:
    """Guess by a regular expression, in any case, within the name without its group."""
    return lambda channel: bool(re.search(pattern, channel.name.rpartition("/")[2], re.IGNORECASE))


def measured_in(*wanted: str) -> Guess:
    """Guess by a unit that converts to one of these."""
    return lambda channel: any(units.compatible(channel.unit, unit) for unit in wanted)


def first_guess(channels: Sequence[Channel], *guesses: Guess) -> list[Channel]:
    """Give the channels that fit the first guess that any of them fits."""
    return next((found for fits in guesses if (found := list(filter(fits, channels)))), [])


def require(
    found: Sequence[Channel],
    recording: Recording,
    what: str,
    setting: str,
    counts: Collection[int] = (1,),
) -> list[Channel]:
    """Give the channels found for ``what``, if there are as many as needed."""
    if len(found) in counts:
        return list(found)
    several = max(counts) > 1
    raise DataError(
        f"{' or '.join(map(str, sorted(counts)))} {what} channel{'s are' if several else ' is'} "
        f"needed, but {recording.name} has {len(found) or 'none'} that could be meant",
        f"its channels are {listed(recording)}",
        f'name them with --set "{setting}=[{", ".join("XYZ"[: max(counts)])}]", by name or position'
        if several
        else f"name it with --set {setting}=..., by name or position",
    )


def listed(recording: Recording) -> str:
    """Name a recording's channels with their positions, for a message."""
    channels = recording.channels[:_MOST_LISTED]
    return ", ".join(f"{c.position}: {c.name}" if c.position else c.name for c in channels)
