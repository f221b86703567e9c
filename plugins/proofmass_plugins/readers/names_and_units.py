"""A column's name and unit, from its heading."""

import re

from proofmass import units
from proofmass_plugins.readers.cells import composed

# Enough to judge ordinary headings without loading pint.
_COMMON = re.compile(
    r"[numckM]?(m|s|Hz|rad|deg|K|A|N|Pa|V|T|Gal)|[numk]?g|min|h|rev|rpm|m?gauss|[cm]?degC|degF|ppm"
    r"|count|raw|dB|px|%"
)
_NO_UNITS = re.compile(
    r"[a-fi-kn-rt-zEIOP-RUX-Z]|\d+|(?i:avg|mean|rms|std|min|max|ref|in|out|up|down|left|right|cal"
    r"|filtered|trigger|body|utc|local|ch\d*|[a-z]*_.*)"
)
# Symbols whose case a spreadsheet or a logger may have changed, and that mean nothing else here.
_CASES = {
    symbol.lower(): symbol
    for symbol in ("s", "ms", "us", "ns", "m", "mm", "mV", "uV", "mg", "ug", "uT", "nT", "kHz", "K")
}
_BRACKETED = re.compile(r"(.*?)(\s*)(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])", re.DOTALL)
_TRAILING = re.compile(r"(.+?)(?:\s+/\s+|\s+in\s+|,\s*|\s+(?=\S+/))(\S+)")
_MAGNETIC = re.compile(
    r"(?i)mag(?!nitude)|compass|field|flux|(^|[\W_])([mbh][ _]?[xyz]|b)(?![a-z])"
)
_INERTIAL = re.compile(r"(?i)acc|grav|vib|shock|^[ag][ _]?mag")  # acc_mag is a magnitude
_BRACKETS = str.maketrans("（）［］", "()[]")


def tidy(heading: str) -> str:
    """Give a heading with single spaces and composed accents."""
    return " ".join(composed(heading).translate(_BRACKETS).split())


def _is_common(unit: str) -> bool:
    """Say whether a normalised unit is made of common symbols."""
    symbols = [re.sub(r"\^.*", "", term) for term in re.split(r"[*/]", unit.removeprefix("1/"))]
    return all(_COMMON.fullmatch(symbol) for symbol in symbols)


def unit_of(text: str | None, name: str = "") -> str | None:
    """Normalise a unit that a file states for the channel ``name``."""
    text = (text or "").strip()
    if (match := _BRACKETED.fullmatch(text[:200])) and not match[1]:
        text = (match[3] or match[4] or "").strip()
    if text in ("", "-", "--") or len(text) > 100:
        return None
    if text in ("C", "F", "c") and re.search(r"(?i)te?mp|therm|ambient|^t\d*$", name):
        return f"deg{text.upper()}"
    if gauss_or_g := re.fullmatch(r"(m?)G'?s?", text):
        magnetic = _MAGNETIC.search(name) and not _INERTIAL.search(name)
        return gauss_or_g[1] + ("gauss" if magnetic else "g")
    text = re.sub(r"^grad(?=/)", "deg", text)  # no gyroscope reads in gradians
    text = re.sub(r"(?i)degrees? (c)elsius|degrees? (f)ahrenheit", r"deg\1\2", text)
    recased = re.sub(
        r"[A-Za-z]+", lambda word: _CASES.get(word[0].lower(), word[0]), re.sub("[µμΜ]", "u", text)
    )
    spelled = units.normalise(recased)
    return spelled if spelled and _is_common(spelled) else units.normalise(text)


def _unit_in_name(text: str, name: str) -> str | None:
    """Normalise text that may be a unit or a name. V1 and A2 are names, but m/s2 is a unit."""
    return None if re.match(r"(?!mps2)[^\W\d]+\d[^/]*$", text) else unit_of(text, name)


def is_everyday_unit(text: str, name: str = "") -> bool:
    """Like `is_unit`, but certain and fast, since it knows only common symbols."""
    return _is_common(_unit_in_name(text, name) or "?")


def is_unit(text: str, name: str = "") -> bool:
    """Say whether text that may be part of a name is a unit."""
    unit = _unit_in_name(text, name)
    if unit is None or (_NO_UNITS.fullmatch(unit) and not (unit == "min" and _is_timing(name))):
        return False
    return _is_common(unit) or units.is_known(unit)


def _is_timing(name: str) -> bool:
    return bool(re.search(r"(?i)time|elapsed|duration|zeit|^t$", name))


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """Split ``x (m/s²)``, ``x [m s^-2]`` or ``x / V``. A bracket that holds no unit stays."""
    heading = tidy(heading)
    if len(heading) > 200:
        return heading, None
    if (match := _BRACKETED.fullmatch(heading)) and (name := match[1].rstrip("_")):
        inner = (match[3] or match[4] or "").strip()
        if inner in ("", "-") or (inner == "1" and match[2]):
            return name, unit_of(inner)
        if name + match[2] not in ("u", "U") and is_unit(inner, name):
            return name, unit_of(inner, name)
    elif (match := _TRAILING.fullmatch(heading)) and is_everyday_unit(match[2]):
        return match[1], unit_of(match[2], match[1])
    return heading, None
