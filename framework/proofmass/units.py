"""Units as text, in the spellings that instruments write.

``g`` is standard gravity, never a gram. Angles and counts are dimensions of their own, so Hz is
not rad/s. ``None`` is an unknown unit: it propagates through products and converts to nothing.
Common symbols are tabled here because pint takes half a second to load; pint resolves the rest.
"""

import math
import re
from collections import Counter
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.errors import DataError

__all__ = [
    "STANDARD_GRAVITY",
    "compatible",
    "convert",
    "divide",
    "factor",
    "is_known",
    "multiply",
    "normalise",
    "power",
    "si",
]

STANDARD_GRAVITY = 9.80665

_Powers = dict[str, float]
_DEGREE = math.pi / 180
_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "k": 1e3, "M": 1e6}
_PREFIXED: dict[str, tuple[float, _Powers]] = {
    "m": (1, {"m": 1}),
    "s": (1, {"s": 1}),
    "Hz": (1, {"s": -1}),
    "rad": (1, {"rad": 1}),
    "deg": (_DEGREE, {"rad": 1}),
    "K": (1, {"K": 1}),
    "A": (1, {"A": 1}),
    "N": (1, {"kg": 1, "m": 1, "s": -2}),
    "Pa": (1, {"kg": 1, "m": -1, "s": -2}),
    "V": (1, {"kg": 1, "m": 2, "s": -3, "A": -1}),
    "T": (1, {"kg": 1, "s": -2, "A": -1}),
    "Gal": (0.01, {"m": 1, "s": -2}),
}
_SYMBOLS: dict[str, tuple[float, _Powers]] = {
    **_PREFIXED,
    **{
        prefix + symbol: (scale * size, dimension)
        for prefix, scale in _PREFIXES.items()
        for symbol, (size, dimension) in _PREFIXED.items()
    },
    **{p + "g": (_PREFIXES.get(p, 1) * STANDARD_GRAVITY, {"m": 1, "s": -2}) for p in ("", *"num")},
    "kg": (1, {"kg": 1}),
    "min": (60, {"s": 1}),
    "h": (3600, {"s": 1}),
    "rev": (2 * math.pi, {"rad": 1}),
    "rpm": (2 * math.pi / 60, {"rad": 1, "s": -1}),
    "gauss": (1e-4, _PREFIXED["T"][1]),
    "mgauss": (1e-7, _PREFIXED["T"][1]),
    "degC": (1, {"K": 1}),
    "cdegC": (1e-2, {"K": 1}),
    "mdegC": (1e-3, {"K": 1}),
    "degF": (5 / 9, {"K": 1}),
    "%": (0.01, {}),
    "ppm": (1e-6, {}),
    **{name: (1, {name: 1}) for name in ("count", "raw", "dB", "px")},
}
_ZERO_KELVIN = {"degC": -273.15, "cdegC": -27_315.0, "mdegC": -273_150.0, "degF": -459.67}
# pint finds a prefix in most short words: Gs would be gigaseconds, and PS petasiemens.
_UNLIKELY_PREFIX = re.compile(
    r"giga(?!hertz|pascal|ohm|byte|bit)|femto(?!farad|tesla|ampere|meter)"
    r"|tera|peta|exa|zetta|yotta|ronna|quetta|atto|zepto|yocto|ronto|quecto"
)
_WORDS = {
    word: symbol
    for symbol, words in {
        "V": "v volt volts",
        "mV": "millivolt millivolts",
        "N": "newton newtons",
        "s": "sec secs second seconds",
        "ms": "msec millisecond milliseconds",
        "us": "usec microsecond microseconds",
        "ns": "nsec nanosecond nanoseconds",
        "m": "meter meters metre metres",
        "h": "hr hour hours",
        "Hz": "hz hertz",
        "g": "g gee g's gn",
        "deg": "deg degree degrees",
        "rad": "rad radian radians",
        "rpm": "rpm",
        "gauss": "gauss",
        "mgauss": "mgauss milligauss",
        "Gal": "gal",
        "degC": "degc celsius",
        "degF": "degf fahrenheit",
        "count": "count counts lsb lsbs cnt tick ticks",
        "raw": "au",
    }.items()
    for word in words.split()
}
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−µμ", "-0123456789-uu")
_REWRITES = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in [
        (r"\*\*", "^"),
        (r"^a\.u\.?$", "raw"),
        (r"(?:[°º]|\bdeg(?:rees?)?)[ _]?([CF])\b", r"deg\1"),
        ("℃", "degC"),
        (r"\b(?-i:Grad|GRAD) ?(C\b)?", r"deg\1"),  # German; the gradian is grad or gon
        ("[°º]", "deg"),
        (r"\bU/min\b", "rpm"),
        (r"\b(?-i:Nm)\b", "(N m)"),
        (r"\bmps\^?2|\bm/ss\b", "(m/s^2)"),
        (r"\b(m?)dps\b", r"\1deg/s"),
        (r"(?:√|\bsqrt|\brt)\(?(Hz|s|hr?)\b\)?", r"\1^0.5"),
        (r"\^\((-?[\d.]+)\)", r"^\1"),
        (r"\bper\b", "/"),
        # ms^-2 is an acceleration with its space left out, not per square millisecond.
        (r"(^|[/(])(?-i:([ucm]?m|m?rad|m?deg)s)\^?(-[123])(?![\d.])", r"\1(\2 s^\3)"),
    ]
]
_TOKEN = re.compile(
    r"\s*(?:([/(*·.])|(\)|1(?![\d.])|[^\W\d][^\W\d]*(?:'s)?|%)\^?(-?\d+(?:\.\d+)?)?)"
)


@cache
def _parse(unit: str) -> tuple[tuple[str, float], ...]:
    """Split a unit into symbols and powers. Text that is no product of symbols is one symbol."""
    text = unit.strip().translate(_SUPERSCRIPTS)
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    groups: list[tuple[int, _Powers]] = [(1, {})]
    sign, at = 1, 0
    while at < len(text) and (token := _TOKEN.match(text, at)):
        mark, symbol, exponent = token.groups()
        at = token.end()
        if mark == "(":
            groups.append((sign, {}))
        elif symbol == ")" and len(groups) > 1:
            sign, inner = groups.pop()
            _accumulate(groups[-1][1], inner, sign * float(exponent or 1))
        elif symbol and symbol != "1":
            name = symbol if symbol in _SYMBOLS else _WORDS.get(symbol.lower(), symbol)
            _accumulate(groups[-1][1], {name: 1}, sign * float(exponent or 1))
        sign = -1 if mark == "/" else 1
    if at < len(text) or len(groups) > 1:
        return ((unit.strip(), 1.0),)
    return tuple(groups[0][1].items())


def _accumulate(total: _Powers, part: _Powers, exponent: float) -> None:
    for symbol, n in part.items():
        total[symbol] = total.get(symbol, 0) + n * exponent
        if not total[symbol]:
            del total[symbol]


def _spell(powers: _Powers) -> str:
    def term(symbol: str, n: float) -> str:
        return symbol if n == 1 else f"{symbol}^{n:g}"

    above = "*".join(term(symbol, n) for symbol, n in powers.items() if n > 0)
    return "/".join([above or "1", *(term(symbol, -n) for symbol, n in powers.items() if n < 0)])


@cache
def _pint() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def _define(symbol: str) -> tuple[float, _Powers] | None:
    if symbol in _SYMBOLS:
        return _SYMBOLS[symbol]
    if not symbol.isalpha():
        return None
    try:
        if _UNLIKELY_PREFIX.match(_pint().get_name(symbol)):
            return None
        base = _pint().Quantity(1.0, symbol).to_base_units()
        short = {_pint().get_symbol(name): n for name, n in base.unit_items()}
    except (AttributeError, TypeError, ValueError):  # pint's own errors derive from these
        return None
    return float(base.magnitude), short


def _base(unit: str) -> tuple[float, _Powers]:
    size, dimension = 1.0, dict[str, float]()
    for symbol, n in _parse(unit):
        scale, powers = _define(symbol) or (1.0, {symbol: 1})
        size *= scale**n
        _accumulate(dimension, powers, n)
    return size, dimension


def normalise(unit: str | None) -> str | None:
    """Give the standard spelling of a unit: ``m s⁻²`` is ``m/s^2``.

    Parameters
    ----------
    unit
        As an instrument or a user wrote it. Blank text gives ``None``.
    """
    return _spell(dict(_parse(unit))) if unit and unit.strip() else None


def is_known(unit: str) -> bool:
    """Say whether every symbol in the text is a unit."""
    return bool(unit.strip()) and all(_define(symbol) for symbol, _ in _parse(unit))


@lru_cache(maxsize=4096)
def compatible(unit: str | None, other: str | None) -> bool:
    """Say whether both units are stated and measure the same thing."""
    if unit is None or other is None:
        return False
    return Counter(_parse(unit)) == Counter(_parse(other)) or _base(unit)[1] == _base(other)[1]


def factor(unit: str | None, to: str) -> float:
    """Give the multiplier that converts a difference or an uncertainty.

    Parameters
    ----------
    unit, to
        The present unit and the one wanted.

    Raises
    ------
    DataError
        ``unit`` is unknown, or the two measure different things.
    """
    if unit is None:
        raise DataError(f"cannot convert to {to}: the unit is unknown", "state it with `unit`")
    if _parse(unit) == _parse(to):
        return 1.0
    if not compatible(unit, to):
        raise DataError(
            f"cannot convert {unit} to {to}: they measure different things",
            "check that this is the right channel, and that its unit is stated correctly",
        )
    return _base(unit)[0] / _base(to)[0]


def convert(values: ArrayLike, unit: str | None, to: str) -> NDArray[np.float64]:
    """Convert values to another unit, allowing for the zero of a temperature scale.

    Parameters
    ----------
    values
        Of any shape.
    unit, to
        The present unit and the one wanted.

    Returns
    -------
    ndarray
        In the shape of ``values``. It may share their memory if the units are equal.

    Raises
    ------
    DataError
        ``unit`` is unknown, or the two measure different things.
    """
    scale = factor(unit, to)
    zero, new_zero = (_ZERO_KELVIN.get(normalise(name) or "", 0.0) for name in (unit, to))
    array = np.asarray(values, dtype=float)
    if zero == new_zero:
        return array if scale == 1 else array * scale
    return (array - zero) * scale + new_zero


def _combine(*parts: tuple[str | None, float]) -> str | None:
    total: _Powers = {}
    for unit, exponent in parts:
        if unit is None:
            return None
        _accumulate(total, dict(_parse(unit)), exponent)
    return _spell(total)


def multiply(unit: str | None, other: str | None) -> str | None:
    """Give the unit of a product: ``m/s^2`` times ``s`` is ``m/s``. ``None`` if either is."""
    return _combine((unit, 1), (other, 1))


def divide(unit: str | None, other: str | None) -> str | None:
    """Give the unit of a quotient: ``m/s^2`` over ``V`` is ``m/s^2/V``. ``None`` if either is."""
    return _combine((unit, 1), (other, -1))


def power(unit: str | None, exponent: float) -> str | None:
    """Give the unit of a power: ``m/s`` to the power 2 is ``m^2/s^2``. ``None`` stays ``None``."""
    return _combine((unit, exponent))


def si(unit: str | None) -> str | None:
    """Give the coherent SI unit of the same quantity: ``m/s^2`` for ``mg``, ``V`` for ``mV``."""
    if unit is None:
        return None
    dimension = _base(unit)[1]
    named = (name for name in ("V", "T", "N", "Pa") if _PREFIXED[name][1] == dimension)
    return next(named, _spell(dimension))
