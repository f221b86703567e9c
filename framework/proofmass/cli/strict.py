"""The exit status that ``--strict`` asks for."""

from collections.abc import Collection

from proofmass.cli.console import warn

# Undecided is not 0: a dead axis is undecided, and a script must not take it for a pass.
_STATUSES = {"fail": 3, "undecided": 4}


def strict_status(outcomes: Collection[str]) -> int:
    """Give the status for the results' outcomes, of which an empty one had no limits."""
    if not any(outcomes):
        warn('--strict had nothing to judge, since no limit was checked; see --set "limits=..."')
    elif not all(outcomes):
        warn("--strict did not judge the datasets that have no limits")
    return next((status for outcome, status in _STATUSES.items() if outcome in outcomes), 0)
