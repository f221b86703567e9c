"""What a text file states above its table or beside it: properties, a rate, units, a date order."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle

from proofmass import Context, DataError, units
from proofmass_plugins.readers import cells
from proofmass_plugins.readers.cells import SPACE, is_word
from proofmass_plugins.readers.names_and_units import is_unit, unit_of
from proofmass_plugins.readers.stored_table import Column, Options
from proofmass_plugins.readers.text.dialect import TableGuess
from proofmass_plugins.readers.text.preamble import COMMENT_MARK
from proofmass_plugins.toolkit.reading.options import set_to

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\d.:])"
_RATE = re.compile(
    r"(?:(?:sampl(?:e|ing)|update|output[ _]data|acquisition|scan)[ _]?(?:rate|freq(?:uency)?)"
    r"|(?-i:\b[fF]s)|\bfs(?=.*hz)|\bodr|\brate_hz|^\W*rate(?=.*hz)|abtastrate"
    r"|(?:output|data|log(?:ging)?|record(?:ing)?|measurement)[ _]?(?:rate|frequency)(?=.*hz)"
    r"|sampled at|date format \S+ at)"
    rf"[ _]*(?:[(\[]?(k?)hz[)\]]?)?[\s:=,;\"]*{_NUMBER}[ ,;\t]*"
    r"(?:(k?)(?:hz|s/s|sps)\b|[\s,;\"]*$|(?<=[,;\t ])(?=\w+ ?[:=]))",
    re.IGNORECASE,
)
_INTERVAL_KEY = (
    r"(?:\bdt|\bdelta[ _]?t|(?:sampl(?:e|ing)|time|log(?:ging)?)[ _]?(?:interval|period|step)"
    r"|^\W*(?:x[ _]?)?increment)"
)
_INTERVAL = re.compile(
    rf"{_INTERVAL_KEY}(?:[ _]*[(\[]?(s|ms|us|µs)\b[)\]]?)?[\s:=,;\"]*{_NUMBER}"
    r"(?:[ ,;\t\"]*(s|ms|us|µs)\b|[\s,;\"]*$)?",
    re.IGNORECASE,
)
_DATE_FORMAT = re.compile(r"(?i)\b(dd?|mm?|yy)[-/.](dd?|mm?)[-/.](yy(?:yy)?|dd?)\b")
_EPOCH = re.compile(r"(?i)\bepoch (?:period|length)\D*(?:(\d+):(\d\d):(\d\d)|(\d+) ?s)")
_FEWEST_SETTINGS = 3  # beside the samples; fewer words there may be remarks
_MOST_SETTINGS_ROWS = 40


def properties_of(lines: Sequence[str], delimiter: str) -> dict[str, str]:
    """Collect the `key: value` lines above a table. Others are joined as its `title`."""
    found, title = {}, []
    for line in lines[:200]:
        text = COMMENT_MARK.sub("", line[:1000]).strip(' \t",;-=')
        marks = ":=" if delimiter == SPACE else re.escape(f":={delimiter}")
        if pair := re.fullmatch(
            rf"([^\W\d][^{marks}]{{0,40}}?)(?<!\d)\s*[{marks}][\s,;\"]*(.+)", text
        ):
            found[pair[1]] = pair[2]
        elif text:
            title.append(text)
    return found | ({"title": "\n".join(title)[:2000]} if title else {})


def rates_in(lines: Sequence[str]) -> set[float]:
    """Give the sample rates in Hz that the lines above a table state."""
    rates = set()
    for line in (line[:1000] for line in lines[:2000]):
        for match in _RATE.finditer(line):
            value = cells.number(match[2], ",") or 0
            rates.add(value * (1000 if match[1] or match[3] else 1))
        for match in _INTERVAL.finditer(line):
            # Instruments that write exponents write SI units.
            unit = match[1] or match[3] or ("s" if "e" in match[2].lower() else "")
            if unit and (interval := cells.number(match[2])):
                rates.add(float(f"{units.factor('s', unit.lower()) / interval:.12g}"))
    return {rate for rate in rates if 0 < rate < 1e12}


def date_order_in(lines: Sequence[str]) -> str | None:
    """Give the order of a date format that the lines declare, such as d/MM/yyyy."""
    found = (match for line in lines[:200] for match in _DATE_FORMAT.finditer(line[:1000]))
    orders = {"".join(part[0] for part in match.groups()).lower() for match in found}
    return orders.pop() if len(orders) == 1 and orders < {"dmy", "mdy", "ymd"} else None


def check_epochs(lines: Sequence[str], name: str, options: Options, ctx: Context) -> None:
    """Refuse an activity monitor's summary, unless its rate is stated."""
    found = next(filter(None, (_EPOCH.search(line[:1000]) for line in lines[:200])), None)
    parts = [int(part or 0) for part in found.groups()] if found else [0] * 4
    if not (epoch := 3600 * parts[0] + 60 * parts[1] + parts[2] + parts[3]):
        return
    finding = f"{name} holds activity counts, summed over epochs of {epoch} s, not accelerations"
    if not options.get("rate"):
        raise DataError(
            finding,
            "export the raw samples from the monitor's software",
            f"to read the counts all the same, give {set_to('rate', f'{1 / epoch:.6g}', ctx)}",
        )
    ctx.warn("activity_counts", finding)


def settings_beside(guess: TableGuess) -> dict[range, dict[str, str]]:
    """Find lists of settings in columns of their own, which are empty further down.

    Gives each list by its columns: the key's, the value's, and any before the next samples.
    """
    if guess.delimiter == SPACE or guess.first >= len(guess.lines):
        return {}
    lines = range(guess.first, min(guess.first + _MOST_SETTINGS_ROWS, len(guess.lines)))
    found: dict[range, dict[str, str]] = {}
    for at, cell in enumerate(guess.row(guess.first)[: guess.width]):
        stop = next((n for n in guess.numeric if n > at), at)
        if not is_word(cell) or stop < at + 2 or any(at in columns for columns in found):
            continue
        rows = [row[at:stop] for row in map(guess.row, lines) if "".join(row[at : at + 1])]
        listed = {row[0]: " ".join(row[1:]).strip() for row in rows}
        if len(listed) == len(rows) >= _FEWEST_SETTINGS and not any(guess.sample[0][at:stop]):
            found[range(at, stop)] = listed
    return found


def with_axes(
    columns: Sequence[Column], properties: Mapping[str, str], named: bool
) -> list[Column]:
    """Apply an oscilloscope's horizontal unit to the first column, and its vertical to the rest."""

    def stated(key: str) -> list[str]:
        values = (v for k, v in properties.items() if re.fullmatch(key, k, re.IGNORECASE))
        return re.findall(r"[^\s,;\"]+", next(values, ""))

    across, up = stated(r"(horizontal|x)[ _]?units?"), stated(r"(vertical|y)[ _]?units?")
    if len(columns) < 2 or not across or unit_of(across[0]) not in ("s", "ms", "us", "ns"):
        return list(columns)
    time, *channels = columns
    found = [
        replace(time, name=time.name if named else "time", unit=time.unit or unit_of(across[0]))
    ]
    if len(up) not in (1, len(channels)):
        return found + channels
    for channel, unit in zip(channels, cycle(up)):
        known = unit_of(unit, channel.name) if is_unit(unit, channel.name) else None
        found.append(replace(channel, unit=channel.unit or known))
    return found
