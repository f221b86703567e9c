"""Workbooks and zip archives, whose tables are read as text is."""

import re

from proofmass import FileFormat

ZIP = (b"PK\3\4", b"PK\5\6")  # a first member, or the directory of an empty archive
COMPOUND = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"  # .xls, and any Office file with a password
_FIRST_NAME = 30  # the offset of the first member's name
_OFFICE_PART = re.compile(rb"\[Content_Types\]\.xml|_rels/|docProps/|xl/")
_OPEN_DOCUMENT = b"mimetypeapplication/vnd.oasis.opendocument.spreadsheet"


def _workbook(head: bytes) -> int:
    """A workbook whose first parts do not show what it is gets here through the zip reader."""
    office = _OFFICE_PART.match(head, _FIRST_NAME) and b"xl/" in head
    zipped = head.startswith(ZIP) and (office or head.startswith(_OPEN_DOCUMENT, _FIRST_NAME))
    return 70 * bool(zipped) or 50 * head.startswith(COMPOUND)


def _zip(head: bytes) -> int:
    """Formats built on zip outrank it."""
    return 50 * head.startswith(ZIP)


# A result records only these versions, so they rise with those of the formats read within them.
FORMATS = [
    FileFormat("workbook", _workbook, f"{__name__}.workbook:read"),
    FileFormat("zip", _zip, f"{__name__}.archive:read"),
]
