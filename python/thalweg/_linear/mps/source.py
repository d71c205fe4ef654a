"""The lines of a file, whatever its compression, encoding and line ends.

Lines stay bytes. Keywords and numbers are ASCII in every code page, so only the spelling of names
depends on which one it is, and that is settled once they have all been read.
"""

import codecs
import importlib
import io
import os
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, Any

from .errors import Fault

BLOCK = 1 << 20
LONGEST_LINE = 1 << 16

# These modules are imported when needed, since Python can be built without them.
COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "lzma"}
FOREIGN = {b"PK\3\4": "a zip archive", b"\x28\xb5\x2f\xfd": "compressed with Zstandard"}
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
WIDE_ENCODINGS = ["utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"]
# What editors and web pages leave in text. Unseen, they would make two names of one.
INVISIBLE, SPACES = (
    re.compile(b"|".join(character.encode() for character in characters))
    for characters in (
        "\ufeff\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060",
        "\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000",
    )
)


class Source:
    """A file's content, which can be gone through more than once."""

    def __init__(
        self, file: str | bytes | os.PathLike[Any] | IO[Any], encoding: str | None, max_size: int
    ) -> None:
        self.encoding = encoding
        self.max_size = max_size
        if isinstance(file, str | bytes | os.PathLike):
            with open(file, "rb") as stream:
                self._check_size(os.fstat(stream.fileno()).st_size)
                self.content = self._read(stream)
        else:
            self.content = self._read(file)
        for magic, kind in FOREIGN.items():
            if self.content.startswith(magic):
                raise Fault(f"the file is {kind}; unpack it first")
        # Expanding once without keeping anything finds damage or excess in little memory.
        size = 0
        for block in self._expanded():
            size += len(block)
            self._check_size(size)

    def lines(self) -> Iterator[bytes]:
        return chain.from_iterable(self._line_lists())

    def _check_size(self, size: int) -> None:
        if size > self.max_size:
            raise Fault(
                f"the file holds more than the limit of {self.max_size:,} bytes; "
                "raise max_size to read it"
            )

    def _read(self, stream: IO[Any]) -> bytes:
        content = io.BytesIO()
        while block := stream.read(BLOCK):
            if isinstance(block, str):
                block, self.encoding = block.encode(errors="surrogateescape"), None
            content.write(block)
            self._check_size(content.tell())
        return content.getvalue()

    def _expanded(self) -> Iterator[bytes]:
        stream = io.BytesIO(self.content)
        for magic, module in COMPRESSIONS.items():
            if self.content.startswith(magic):
                stream = importlib.import_module(module).open(stream)
        try:
            while block := stream.read(BLOCK):
                yield block
        except MemoryError:
            raise
        except Exception as error:  # Each decompressor has exceptions of its own.
            raise Fault(f"the compressed data are damaged or cut short ({error})") from None

    def _line_lists(self) -> Iterator[list[bytes]]:
        blocks = self._expanded()
        first = next(blocks, b"")
        encoding = self.encoding or _wide_encoding(first)
        blocks = chain([first], blocks)
        count, rest = 0, b""
        for block in _as_utf8(blocks, encoding) if encoding else blocks:
            text = rest + block
            # The last line may go on in the next block, and so may a CR LF.
            end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            lines, rest = _split(text[:end], count), text[end:]
            count += len(lines)
            yield lines
            if len(rest) > LONGEST_LINE:
                break
        yield _split(rest, count)


def _split(text: bytes, lines_before: int) -> list[bytes]:
    if not text.isascii():
        text = SPACES.sub(b" ", INVISIBLE.sub(b"", text))
    # Control-Z ends a DOS file.
    lines = text.replace(b"\x1a", b"").splitlines()
    if len(text) > LONGEST_LINE and max(map(len, lines or [text])) > LONGEST_LINE:
        place = next((i for i, line in enumerate(lines) if len(line) > LONGEST_LINE), 0)
        raise Fault(f"the line is longer than {LONGEST_LINE:,} bytes", lines_before + place + 1)
    return lines


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if the text begins with its byte-order mark or with ASCII written in it."""
    for encoding in WIDE_ENCODINGS:
        first = start[:4].decode(encoding, errors="replace")[:1]
        if first == "\ufeff" or "\0" < first < "\x7f":
            return encoding
    return None


def _as_utf8(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for block in blocks:
            text = decoder.decode(block).encode()
            line += text.count(b"\n")
            yield text
        yield decoder.decode(b"", final=True).encode()
    except UnicodeDecodeError as error:
        line += error.object[: error.start].decode(encoding, errors="replace").count("\n")
        raise Fault(f"the text is not valid {encoding} ({error.reason})", line) from None
    except UnicodeError as error:
        raise Fault(f"the text is not valid {encoding} ({error})", line) from None


def decode_names(groups: list[list[bytes]], notes: list[str]) -> list[list[str]]:
    """Decode all names alike: as UTF-8 if they are that, and otherwise as Windows-1252."""
    try:
        return [[name.decode() for name in group] for group in groups]
    except UnicodeDecodeError:
        notes.append(
            "the names are not UTF-8, and were read as Windows-1252; if they look wrong, "
            "pass the code page as encoding (the numbers do not depend on it)"
        )
        return [[name.decode("cp1252", "backslashreplace") for name in group] for group in groups]
