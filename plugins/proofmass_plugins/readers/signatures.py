"""Detecting a file's format. Each function scores the first bytes, and the highest score wins."""

import codecs
import re
import zlib

GZIP = b"\x1f\x8b"
HDF5 = b"\x89HDF\r\n\x1a\n"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZERO_SHARE = 0.7  # UTF-16 has a zero byte in each ASCII character, and a table is mostly ASCII
_BYTES_PER_CONTROL = 50  # text has a few stray control bytes at most; binary data have one in ten
_CONTROLS = bytes([*range(9), *range(14, 27), *range(28, 32)])
_LVM = re.compile(rb'\s*"?(LabVIEW Measurement|X_Value"?[\t,;]|Channels[\t,]\d+\s)', re.IGNORECASE)
_BARE_LVM = re.compile(rb"(?:(?:\t(?:[-+.,\deE]+|-?Inf|NaN))+[\r\n]+){2,}[^\r\n]*")


def wide_encoding(head: bytes) -> str | None:
    """Name the UTF-16 or UTF-32 codec from a byte-order mark, or from where zero bytes lie."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    even, odd = (head[at:400:2] for at in (0, 1))
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > _ZERO_SHARE * len(zeros) and len(letters) > 1 and 0 not in letters:
            return name
    return None


def _as_text(head: bytes) -> bytes:
    """Give the start of a text file, unzipped and in an 8-bit encoding. Nothing if it is binary."""
    if head.startswith(GZIP):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, 4096)
        except zlib.error:
            return b"?"  # the text reader says what is wrong with it
    if encoding := wide_encoding(head):
        head = head[:8192].decode(encoding, "ignore").encode()
    head = head[:4096].removeprefix(codecs.BOM_UTF8).rstrip(b"\0")
    controls = len(head) - len(head.translate(None, _CONTROLS))
    binary = controls > 1 + len(head) / _BYTES_PER_CONTROL or head.startswith(b"%PDF")
    return b"" if binary else head


def text(head: bytes) -> int:
    """Any text may be a table, so every signature outranks it."""
    return 10 * bool(_as_text(head))


def lvm(head: bytes) -> int:
    """Without its header, a file still starts with the column line or an empty X column."""
    start = _as_text(head)
    if match := _LVM.match(start):
        return 100 if match[1].lower().startswith(b"lab") else 50 * (b"x_value" in start.lower())
    return 20 * bool(_BARE_LVM.fullmatch(start))


def tdms(head: bytes) -> int:
    """An index file starts with TDSh, and holds no samples."""
    return 100 * head.startswith(b"TDSm")


def matlab(head: bytes) -> int:
    """Versions 5 to 7.3 end their 128-byte header with a byte-order mark."""
    return 100 * (head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"))


def hdf5(head: bytes) -> int:
    """The signature may follow a user block. Formats built on HDF5 outrank it."""
    return 60 * any(head.startswith(HDF5, at) for at in (0, *(512 << n for n in range(7))))


def npy(head: bytes) -> int:
    """The format's magic string."""
    return 100 * head.startswith(b"\x93NUMPY")


def parquet(head: bytes) -> int:
    """The magic letters could also start a heading, but a page header follows them here."""
    return 100 * (head.startswith(b"PAR1") and not head[4:5].decode("latin-1").isprintable())
