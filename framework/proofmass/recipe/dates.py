"""Dates as people and spreadsheets write them."""

import re

_ORDERS = (
    re.compile(r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)(?!\d)"),
    re.compile(r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4})(?!\d)"),
)


def iso_date(text: str) -> str:
    """Respell in ISO 8601 a date that can mean one thing only. Other text stays as it is."""
    for order in _ORDERS:
        if match := order.match(text.strip()):
            time = re.sub(r"^([ T])(\d:)", r"\g<1>0\2", match.string[match.end() :])
            return f"{match['y']}-{match['m']:0>2}-{match['d']:0>2}{time}"
    return text
