"""File locks, which the system drops when their process ends, however it ends."""

import errno
import sys
from typing import IO


def try_lock(stream: IO[bytes]) -> bool:
    """Lock an open file, or give False if another holds it.

    Raises OSError on a file system that has no locks.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            stream.seek(0)
            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES, errno.EDEADLK):
            return False
        raise
    return True
