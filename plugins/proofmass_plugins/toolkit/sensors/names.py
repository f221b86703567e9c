"""What a channel's name says: the quantity, the axis and the unit."""

import re
from collections.abc import Collection
from functools import lru_cache

from proofmass import units

# The unit of each inertial sensor's quantity.
QUANTITIES = {"accelerometer": "m/s^2", "gyroscope": "rad/s", "magnetometer": "T"}


def _word(pattern: str) -> str:
    return rf"(?<![a-z])({pattern})(?![a-z])"


def _symbol(letters: str) -> str:
    """Match ``ax``, ``a_x``, ``a1x`` or ``imu_ax_raw``, but not the ``b_x`` of ``sensor_b_x``."""
    return rf"(^[{letters}]\d?[ _.-]?|(?<![a-z])[{letters}])[xyz](?![a-z])"


_HOUSEKEEPING = (
    r"time ?stamps?|stamps?|seq|sequence|counter|index|idx|id|instance|status|flags?|valid|dt"
    r"|covariance|variance|accuracy|clipping|checksum|crc|quat|quaternion"
    r"|(sample|packet|frame|error|calibration)[ _]?(count|number|no)"
)
# The first that fits counts, so that `gyro_temp` is a temperature and `gyro_roll` a gyroscope.
_KINDS = (
    ("other", _word(_HOUSEKEEPING)),
    ("reference", r"(?<![a-z])(ref|true|truth)"),
    ("temperature", _word(r"temp|temperature")),
    ("other", r"(acc|gyr).*[^a-z]mag$"),
    ("gyroscope", r"gyr|angular|omega|ang[ _]?vel|(roll|pitch|yaw)[ _]?(rate|speed)"),
    ("magnetometer", r"(?<![a-z])mag(?!nitude)"),
    ("accelerometer", r"acc"),
    ("gyroscope", _symbol("wg")),
    ("magnetometer", _symbol("mbh")),
    ("accelerometer", _symbol("a")),
    ("temperature", r"temp|^t$"),
    ("other", r"time|^counter|^samples?$|index|packet|quat|supply|^vcc|^vdd|label|^pose"),
    ("other", r"^q[ _.]?[0-3wxyz]$|^q\[\d\]$|^(n|nano)?secs?$|orientation"),
    ("angle", _word(r"roll|pitch|yaw|heading|euler|angle|ang|encoder")),
)
_MAGNITUDE = re.compile(_word("magnitude|absolute|norm|resultant"))
_AXIS = re.compile(r"(?:^|[^a-z]|^[avgwmbh]|acc|accel|gyro?|mag)([xyz])(?:$|[^a-z]|out|axis|acc)")
_PREFIXED_AXIS = re.compile(r"[^a-z][agwm]([xyz])(?![a-z])")
_SUFFIXES = {
    r"(?i:g)": "g",
    r"(?i:mg)": "mg",
    r"[uµ]g": "ug",
    r"(?i:m_?p?s_?2|mss|m_per_s2|m/s\^?2)": "m/s^2",
    r"(?i:dps|deg_?p?s|deg_per_s|deg/s)": "deg/s",
    r"(?i:mdps)": "mdeg/s",
    r"(?i:rad_s|radps|rad_per_s|rad/s)": "rad/s",
    r"(?i:rpm)": "rpm",
    r"(?i:[uµ]t)": "uT",
    r"nT": "nT",
    r"mT": "mT",
    r"(?i:gauss)": "gauss",
    r"(?i:mgauss)": "mgauss",
    r"(?i:deg_?c)": "degC",
    r"(?i:deg)": "deg",
    r"mm": "mm",
    r"V": "V",
    r"mV": "mV",
}
_SUFFIX = re.compile(
    rf"(.+?)[_ ](?:{'|'.join(f'({each})' for each in _SUFFIXES)})(?:\[\d\]|_[xyzXYZ])?"
)
_OWN_SUFFIXES = {
    ("magnetometer", "g"): "gauss",
    ("magnetometer", "mg"): "mgauss",
}


def _spaced(name: str) -> str:
    """Give a name without its group, in lower case, with the words of camelCase apart."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.rpartition("/")[2].strip()).lower()


@lru_cache(maxsize=4096)
def kind_named(name: str) -> str | None:
    """Tell what a name says is measured: a sensor, "reference", "temperature", "angle", "other"."""
    spaced = _spaced(name)
    if _MAGNITUDE.search(spaced) and axis_of(name) is None and "ref" not in spaced:
        return "other"
    return next((kind for kind, pattern in _KINDS if re.search(pattern, spaced)), None)


def sensor_named(text: str) -> str | None:
    """Tell which inertial sensor a topic, a tag or a file is named for, if for just one."""
    words = _spaced(text.replace("/", " "))
    patterns = {
        "accelerometer": r"(?<![a-z])acc(el[a-z]*|l)?(?![a-z])",
        "gyroscope": r"gyr|angular",
        "magnetometer": r"(?<![a-z])mag(net[a-z]*|n)?(?![a-z])",
    }
    found = [kind for kind, pattern in patterns.items() if re.search(pattern, words)]
    return found[0] if len(found) == 1 else None


def _axis_match(name: str) -> re.Match[str] | None:
    spaced = re.sub(r"(?<=[a-z])(?=[XYZ])", " ", name.rpartition("/")[2]).lower()
    return _AXIS.search(spaced) or _PREFIXED_AXIS.search(spaced)


def axis_of(name: str) -> int | None:
    """Give 0, 1 or 2 for a name that says x, y or z."""
    match = _axis_match(name)
    return "xyz".index(match[1]) if match else None


def stem_of(name: str) -> str:
    """Give what the axes of one sensor share: the name without its axis, or its last number."""
    if match := _axis_match(name):
        group = name.rpartition("/")[0]
        return f"{group}/{match.string[: match.start(1)]}*{match.string[match.end(1) :]}"
    return re.sub(r"\d+(?=\D*$)", "#", name)


def unit_in_suffix(name: str, beside: Collection[str] = ()) -> str | None:
    """Read the unit of ``gx_dps`` or ``acc_x_mg``. ``beside`` names the other channels."""
    if re.fullmatch(r"(?i).*temp[a-z]*\d?_c", name):
        return "degC"
    if not (match := _SUFFIX.fullmatch(name.strip())):
        return None
    stem, kind = match[1], kind_named(match[1])
    unit = list(_SUFFIXES.values())[(match.lastindex or 0) - 2]
    unit = _OWN_SUFFIXES.get((kind or "", unit), unit)
    if unit == "g" and kind not in ("accelerometer", "reference"):
        # Beside `x_a`, `x_g` is a gyroscope's x; and `high_g` names a sensor.
        lettered = any(re.fullmatch(rf"(?i){re.escape(stem)}_[a-fh-z]", other) for other in beside)
        if kind or lettered or re.search(r"(?i)(high|low|hi|lo)$", stem):
            return None
    if kind in QUANTITIES and not any(units.compatible(unit, u) for u in (QUANTITIES[kind], "V")):
        return None
    return unit
