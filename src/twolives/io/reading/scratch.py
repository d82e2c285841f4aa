"""Opens temporary files for what a run puts aside. They have no name, so even a kill leaves nothing behind."""

import errno
import io
import os
import tempfile
from typing import IO, Any

from twolives.errors import NoRoom


class _Scratch(io.FileIO):
    """A temporary file that says what to do when its disk is full."""

    def write(self, data: Any) -> int:
        """Write some bytes, and raise `NoRoom` if the disk, a quota or a limit on file sizes leaves no space."""
        try:
            return super().write(data)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise NoRoom(
                f"the temporary folder {tempfile.gettempdir()} is full ({error.strerror}): "
                "free some space there, or set TMPDIR to a folder that has more"
            ) from None


def scratch_file() -> IO[bytes]:
    """Return a new temporary file, open for writing and reading. It is gone once it is closed."""
    with tempfile.TemporaryFile() as file:
        return io.BufferedRandom(_Scratch(os.dup(file.fileno()), "r+b"))
