"""A Fortran source as statements, whatever its form, encoding and line endings."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..._errors import InputError

_FREE_SUFFIXES = (".f90", ".f95", ".f03", ".f08", ".f18")
SUFFIXES = (".f", ".for", ".ftn", ".f77", ".fpp", *_FREE_SUFFIXES)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: Lines that only one of the forms allows, or that are most unlikely in the other.
_FREE_LINE = re.compile(
    r"(?:[abe-z]| {1,4}[a-z]|call +\w+ *\()|[^c*!][^!]{0,70}&\s*(?:!.*)?$", re.I
)
_FIXED_LINE = re.compile(r"\*|c(?:\s*$|\s+[^\s=(%]|[-*=c]{3})| {5}[^\sa-z!0]|\t[1-9]\D", re.I)
_TOKEN = re.compile(r"""'[^']*'?|"[^"]*"?|!.*|[^'"!]+""")
_INCLUDE = re.compile(r"""\s*#?\s*include\s*['"<]([^'">]+)['">]""", re.I)
_HOLLERITH = re.compile(r"[(,/]\s*(\d+)H", re.I)
_LAST_COLUMN, _CARD = 72, 80


class Statement(NamedTuple):
    """In upper case, without blanks, label or comment, and with each string left empty."""

    text: str
    line: int
    #: The file that it names, if it is an INCLUDE line.
    included: str | None = None


def statements(path: Path, content: bytes) -> Iterator[Statement]:
    lines = re.split(r"\r*\n|\r", _decoded(path, content))
    is_fixed = _is_fixed(path, lines)
    text, first, quote, continues = "", 0, "", False
    for number, line in enumerate(lines, 1):
        if not line.strip() or (line[0] in "cC*dD" and is_fixed):
            continue
        if is_fixed and not line.lstrip().startswith("#"):
            continues, line = _fixed_fields(line)
        elif is_fixed and line.startswith("     #"):
            continues, line = True, line[6:]
        if not (is_fixed and continues) and line.lstrip().startswith("!"):
            continue
        if found := _INCLUDE.match(line):
            if not continues:
                yield from _split(text, first)
                text = ""
            yield Statement("", number, found[1])
        if found or line.lstrip().startswith("#"):
            continue
        if not continues:
            yield from _split(text, first)
            text, first, quote = "", number, ""
        code, quote = _code(line.lstrip().removeprefix("&"), quote)
        continues = (line if quote else code).rstrip().endswith("&")
        text += code.removesuffix("&")
    yield from _split(text, first)


def _decoded(path: Path, content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 3 * content.count(0) > len(content.rstrip(b"\0")) > 0:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    # Old systems pad a file or its lines with nulls, or end it with Ctrl-Z.
    text = re.sub(r"[\0\x1a]+(?=[\r\n]|$)", "", text)
    if 50 * len(re.findall(r"[\0-\x08\x0e-\x19]", text)) > len(text):
        raise InputError(f"{path} is neither a Fortran source nor an object file")
    return re.sub("[\0\ufeff\u200b\f\x1a]", "", text).replace("\xa0", " ")


def _is_fixed(path: Path, lines: list[str]) -> bool:
    """The suffix decides, unless more of the lines speak against it than for it."""
    lead = sum(bool(_FIXED_LINE.match(line)) - bool(_FREE_LINE.match(line)) for line in lines)
    return lead > 0 if lead else path.suffix.lower() not in _FREE_SUFFIXES


def _fixed_fields(line: str) -> tuple[bool, str]:
    """Whether the line is a continuation, and its statement field."""
    if line.lstrip().startswith("!") and line.index("!") != 5:
        return False, line
    if found := re.match(r"[ \d]{0,5}\t([1-9]?)", line):
        return bool(found[1]), line[found.end() :]
    line = line.rstrip()
    # Past column 72 stands either a card's number or more code, which compilers can read too.
    tail = line[_LAST_COLUMN:]
    if re.fullmatch(r"[\w .-]{1,8}", tail) and (
        line[_LAST_COLUMN - 1] == " " or (len(line) == _CARD and tail[-2:].isdigit())
    ):
        line = line[:_LAST_COLUMN]
    if not re.fullmatch(r"[ \d]*", line[:5]):
        return False, line
    return line[5:6] not in " 0", line[6:]


def _code(line: str, quote: str) -> tuple[str, str]:
    """The code of a line that begins within this quote, if any; and the quote left open."""
    parts, rest, quote = [], quote + line, ""
    while token := _TOKEN.match(rest):
        text, rest = token[0], rest[token.end() :]
        if text[0] in "'\"":
            parts.append("''")
            quote = "" if len(text) > 1 and text[-1] == text[0] else text[0]
        elif found := _HOLLERITH.search(text):
            parts.append(text[: found.start(1)] + "''")
            rest = (text[found.end() :] + rest)[int(found[1]) :]
        elif text[0] != "!":
            parts.append(text)
    return "".join("".join(parts).split()).upper(), quote


def _split(text: str, line: int) -> Iterator[Statement]:
    for part in text.split(";"):
        if part := part.lstrip("0123456789"):
            yield Statement(part, line)
