"""A batch's yield in words, for the index and the console."""

from collections import Counter

from proofmass.runner.batch.rows import Row

_NOT_PASSED = {"fail": "FAIL", "undecided": "UNDECIDED", "lost": "No result", "": "Not checked"}


def yield_lines(rows: list[Row], most: int) -> list[str]:
    """State the yield, then name up to ``most`` of each kind that did not pass.

    Every dataset counts, so that one which could not be judged never raises the yield.
    """
    if not any(row.limits for row in rows):
        return []
    passed = sum(row.limits == "pass" for row in rows)
    percent = 1000 * passed // len(rows) / 10  # rounded down, so that 100 % means all
    lines = [f"Yield: {passed:,} of {len(rows):,} pass their limits ({percent:g} %)."]
    tested = Counter(row.about.get("serial") for row in rows)
    for kind, word in _NOT_PASSED.items():
        own = [row for row in rows if (row.limits if row.has_result else "lost") == kind]
        if own:
            names = ", ".join(_name(row, tested[row.about.get("serial")]) for row in own[:most])
            rest = f" and {len(own) - most:,} more" if len(own) > most else ""
            lines.append(f"{word} ({len(own):,}): {names}{rest}")
    return lines


def _name(row: Row, times_tested: int) -> str:
    if not (serial := row.about.get("serial")):
        return row.dataset
    return f"{serial} ({row.about.get('date') or row.dataset})" if times_tested > 1 else serial
