"""The file of a checkpoint: checked lines of JSON, only ever appended. See docs/checkpoints.md."""

import errno
import json
import os
import re
import sys
import time
import zlib
from typing import Any

from .._errors import InputError

VERSION = 1
_OPENING = b"thalweg checkpoint %d\n" % VERSION
#: Each record reaches the operating system at once, and the disk too unless one did this recently.
_SYNC_SECONDS = 1.0


class LogFile:
    """An open, locked log. Nothing in the file changes before the first `append`."""

    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | bytes | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, but is {path!r}")
        self.name = os.fsdecode(path)
        try:
            self._file = open(path, "a+b", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise self.refusal(f"cannot be opened: {error.strerror}") from error
        #: The length of the part that is whole, until the rest has been cut off.
        self._whole: int | None = 0
        self._synced = -_SYNC_SECONDS

    def refusal(self, cause: str) -> InputError:
        return InputError(f"checkpoint {self.name!r} {cause}. It has been left as it was")

    def read(self) -> list[dict[str, Any]]:
        """Return the records. A last one that was cut short is not among them."""
        self._lock()
        self._file.seek(0)
        opening = self._file.readline(2 * len(_OPENING))
        if opening != _OPENING:
            if _OPENING.startswith(opening):
                return []
            if version := re.fullmatch(rb"thalweg checkpoint (\d+)\n", opening):
                raise self.refusal(
                    f"has format version {int(version[1])}, and this release reads {VERSION}"
                )
            raise self.refusal("is not a checkpoint log")
        *lines, _unfinished = self._file.readall().split(b"\n")
        records: list[dict[str, Any]] = []
        length = len(_OPENING)
        for number, line in enumerate(lines, start=2):
            if line[:9] != b"%08x " % zlib.crc32(line[9:]):
                if number == len(lines) + 1 and records:
                    break  # A loss of power can spoil the last line without shortening it.
                raise self.refusal(f"is damaged at line {number}; the lines before it are sound")
            records.append(json.loads(line[9:]))
            length += len(line) + 1
        self._whole = length if records else 0
        return records

    def append(self, record: dict[str, Any]) -> None:
        text = json.dumps(record, separators=(",", ":")).encode()
        data = b"%08x %s\n" % (zlib.crc32(text), text)
        if self._whole is not None:
            self._file.truncate(self._whole)
            data = data if self._whole else _OPENING + data
            self._whole = None
        while data:
            data = data[self._file.write(data) :]
        if time.monotonic() - self._synced >= _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        with self._file:
            if self._whole is None:
                os.fsync(self._file.fileno())

    def _lock(self) -> None:
        """Forked workers do not inherit this kind of lock, so none outlives a killed run."""
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error says that the file system has no locks.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise self.refusal("is in use by another process") from None
