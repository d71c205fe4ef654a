"""What the reader raises."""

from ..._errors import InputError


class MPSError(InputError):
    """An MPS file is malformed, too large, or more than a linear program.

    `line` is the number of the line at fault, from 1, or None if the fault is the whole file's.
    """

    line: int | None = None


class Fault(Exception):
    """A cause, on its way to `read_mps`, which adds the file's name and the current line."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def quoted(field: bytes) -> str:
    """A field as a message shows it."""
    longest = 60
    text = field[:longest].decode(errors="replace")
    return repr(text + "..." * (len(field) > longest))
