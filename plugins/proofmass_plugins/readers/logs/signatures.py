"""Detecting a log's format from its first bytes, without its library."""

import re

ROSBAG = b"#ROSBAG V2.0\n"
MCAP = b"\x89MCAP0\r\n"
SQLITE = b"SQLite format 3\0"
ZSTD = b"\x28\xb5\x2f\xfd"
_BAG_METADATA = re.compile(rb"(?:\s|#[^\n]*\n|---)*rosbag2_bagfile_information:")
# Every DataFlash log first describes the message that describes messages.
_FMT = re.compile(rb"\xa3\x95\x80\x80\x59FMT\0BBnNZ|\A\xa3\x95\x80..[\w\0]{20}", re.DOTALL)
_UFF = re.compile(rb"(?:\xef\xbb\xbf)?(?: *\r?\n)* {4}-1 *\r?\n(?= {2})[ \d]{5}\d(?:b .*| *)\r?\n")


def rosbag(head: bytes) -> int:
    """Any version, so that the reader can say which it reads."""
    return 100 * head.startswith(b"#ROSBAG V")


def bag_metadata(head: bytes) -> bool:
    """Say whether this is the metadata.yaml of a ROS 2 bag."""
    return bool(_BAG_METADATA.match(head[:4096]))


def rosbag2(head: bytes) -> int:
    """A database of topics, the folder's metadata, or what may be a compressed part."""
    if head.startswith(ZSTD):
        return 15
    database = head.startswith(SQLITE) and b"serialization_format" in head
    return 100 * (database or bag_metadata(head))


def mcap(head: bytes) -> int:
    """The format's magic string."""
    return 100 * head.startswith(MCAP)


def ulog(head: bytes) -> int:
    """The format's magic string."""
    return 100 * head.startswith(b"ULog\x01\x12\x35")


def dataflash(head: bytes) -> int:
    """There is no magic string, but a log starts with the formats of its messages."""
    return 90 * (head.startswith(b"\xa3\x95") and bool(_FMT.search(head)))


def uff(head: bytes) -> int:
    """A delimiter and a dataset's number. A column of integers may start so, but has no text."""
    start = _UFF.match(head)
    return 90 * bool(start and re.search(rb"[A-Za-z]|\d +-?\d", head[start.end() :][:1000]))
