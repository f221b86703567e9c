"""A compiled parser for rows of short decimal numbers, which is what most large files hold.

A whole number below 2^53 and a power of ten up to 10^22 are both exact floats, so one product or
quotient of the two is the nearest float: the same that pyarrow gives. Anything else is declined.
"""

from collections.abc import Sequence

import numpy as np

from proofmass.fitting import compiled
from proofmass_plugins.readers.arrow import EMPTY
from proofmass_plugins.readers.columns import Array

_POWERS = np.array([float(10**n) for n in range(23)])
_SKIPPED, _VOID = -1, -2
_LF, _CR, _PLUS, _MINUS, _ZERO, _E = b"\n\r+-0e"
# Nothing here allocates, and counting references to the arrays would take a third of the time.
_kernel = compiled(forceinline=True, _nrt=False)


def parse(
    data: bytes, delimiter: str, mark: str, wanted: Sequence[int], columns: int, width: int
) -> Array | None:
    """Give the wanted columns, shape (wanted, rows). Cells after ``columns`` must be empty."""
    if not data.endswith(b"\n"):
        return None
    codes = np.frombuffer(data, np.uint8)
    slots = np.where(np.arange(width) < columns, _SKIPPED, _VOID)
    slots[list(wanted)] = range(len(wanted))
    values = np.empty((len(wanted), _count_lines(codes)))
    rows = _parse(codes, ord(delimiter), ord(mark), slots, EMPTY, values)
    return values[:, :rows] if rows > 0 else None


@_kernel
def _count_lines(codes: Array) -> int:
    lines = 0
    for at in range(len(codes)):
        lines += codes[at] == _LF
    return lines


@_kernel
def _digits(codes: Array, at: int, value: int) -> tuple[int, int]:
    """Append the digits at ``at`` to a value. Unsigned indices spare a check for negative ones."""
    digit = codes[np.uint64(at)] - _ZERO
    while 0 <= digit < 10:
        value = value * 10 + digit
        at += 1
        digit = codes[np.uint64(at)] - _ZERO
    return at, value


@_kernel
def _number(codes: Array, at: int, mark: int) -> tuple[int, float]:
    """Give where a number ends, and its value. The end is -1 if it cannot be read exactly."""
    negative = int(codes[np.uint64(at)] == _MINUS)
    start = at + negative
    at, whole = _digits(codes, start, 0)
    count, exponent = at - start, 0
    if codes[np.uint64(at)] == mark:
        start = at + 1
        at, whole = _digits(codes, start, whole)
        count, exponent = count + at - start, start - at
    if codes[np.uint64(at)] | 32 == _E:
        sign = codes[at + 1]
        start = at + 1 + int(sign == _PLUS) + int(sign == _MINUS)
        at, power = _digits(codes, start, 0)
        if not 0 < at - start < 4:
            return -1, 0.0
        exponent += -power if sign == _MINUS else power
    if not 0 < count < 19 or whole >= 1 << 53 or abs(exponent) > 22:
        return -1, 0.0
    value = whole / _POWERS[-exponent] if exponent < 0 else whole * _POWERS[exponent]
    return at, value * (1 - 2 * negative)


@_kernel
def _parse(
    codes: Array, delimiter: int, mark: int, slots: Array, empty: float, values: Array
) -> int:
    """Fill ``values``, and give the number of rows or -1. The final line feed stops every scan."""
    at = row = 0
    last = len(slots) - 1
    while at < len(codes):
        if codes[at] == _LF or codes[at] == _CR:
            at += 1
            continue
        if row == values.shape[1]:
            return -1
        for column in range(last + 1):
            code, value = codes[np.uint64(at)], empty
            if code != delimiter and code > _CR:
                at, value = _number(codes, at, mark)
                if at < 0 or slots[column] == _VOID:
                    return -1
            if slots[column] >= 0:
                values[slots[column], row] = value
            code = codes[np.uint64(at)]
            if (code != delimiter) if column < last else (code != _LF and code != _CR):
                return -1
            at += 1
        row += 1
    return row
