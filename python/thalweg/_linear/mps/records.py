"""Lines as section headers and as lists of fields, in fixed or free format."""

import re
from collections.abc import Iterable, Iterator
from math import isfinite, isnan

from .errors import Fault, quoted

SECTIONS = {b"ROWS", b"COLUMNS", b"RHS", b"RANGES", b"BOUNDS", b"ENDATA"}
#: Headers whose value may follow on the same line.
SETTINGS = {b"OBJSENSE", b"OBJSENS", b"OBJNAME"}
#: The objective's Hessian: one triangle of it, or both.
QUADRATIC = {b"QUADOBJ", b"QMATRIX"}
UNSUPPORTED = {
    **dict.fromkeys([b"QSECTION", b"QUADS"], "quadratic terms, but not as QUADOBJ or QMATRIX"),
    b"QCMATRIX": "quadratic constraints",
    b"CSECTION": "cones",
    **dict.fromkeys([b"SOS", b"SETS"], "special ordered sets"),
    b"INDICATORS": "indicator constraints",
    b"GENCONS": "general constraints",
    b"PWLOBJ": "a piecewise linear objective",
    **dict.fromkeys([b"LAZYCONS", b"USERCUTS"], "cuts for integer programming"),
}

# Fields begin in columns 2, 5, 15, 25, 40 and 50. A number may run on past its twelve columns.
FIXED = r" (..) (.{8})  (.{8})  (?=(.{15}))(?: *[^ ]* *)(?<=^.{39})(.{8})  ( *[^ ]* *)"
FIXED_LONG_NUMBER = r" (..) (.{8})  (.{8})  ( *[^ ]+) *()()"
FIXED_LAYOUTS = [re.compile(FIXED), re.compile(FIXED_LONG_NUMBER)]
#: The columns of a card that precede its sequence number.
CARD = 72
SPACE, STAR = b" *"
UNDERSCORE = ord("_")


class Records:
    """Goes through a file a section at a time. `number` and `line` are those last read.

    `layout` is "fixed", "free", or "auto", which is free but refuses a line that has another
    meaning in fixed format.
    """

    def __init__(self, lines: Iterable[bytes], layout: str) -> None:
        self.layout = layout
        self.number = 0
        self.line = b""
        #: The header that ended the last section, or None at the end of the file.
        self.header: bytes | None = b""
        self.comment_says_maximize = False
        self._lines = enumerate(lines, 1)

    def section(self) -> Iterator[list[bytes]]:
        """Yield the fields of each line up to the next header."""
        section = self.header
        tabular = section in SECTIONS | QUADRATIC and section != b"ENDATA"
        fixed, wary = tabular and self.layout == "fixed", tabular and self.layout == "auto"
        for number, line in self._lines:
            fields = line.split()
            if not fields:
                continue
            self.number, self.line = number, line
            if len(fields) < 3 or line[0] != SPACE or not tabular:
                if line[0] == STAR or (not tabular and fields[0][0] == STAR):
                    self.comment_says_maximize |= line.upper().startswith(b"*SENSE:MAX")
                    continue
                # A header is on a card too, which may have a sequence number.
                is_card = line[CARD - 8 : CARD] == b" " * 8 and not line[:CARD].isspace()
                if is_card and _is_header(line[:CARD].split(), line, tabular):
                    fields, self.line = line[:CARD].split(), line[:CARD]
                if _is_header(fields, line, tabular):
                    self.header = fields[0].upper()
                    return
                if tabular and len(fields) == 1 and not line[:1].isspace():
                    raise Fault(f"{quoted(fields[0])} is not the name of a section")
            if fixed:
                fields = _fixed_fields(line, typed=section in (b"ROWS", b"BOUNDS"))
            elif wary and line[12:14] == b"  " and SPACE in line[4:12].strip():
                _require_one_meaning(line)
            yield fields
        self.header = None

    def is_at_end(self) -> bool:
        """Whether nothing follows the line last read. This uses up the lines."""
        return not any(line.strip() for _, line in self._lines)

    def after_header(self) -> bytes:
        """What follows the keyword on the header's line."""
        return b"".join(self.line.split(None, 1)[1:]).strip()


def _is_header(fields: list[bytes], line: bytes, in_table: bool) -> bool:
    # Free format need not indent its data, and a set is often called RHS.
    word = fields[0].upper()
    if word in UNSUPPORTED or word in QUADRATIC:
        return len(fields) == 1 or (len(fields) in (2, 4) and not line[:1].isspace())
    if word in SECTIONS:
        return len(fields) == 1
    return (word in SETTINGS and len(fields) <= 2) or (word == b"NAME" and not in_table)


def _cut(line: bytes) -> list[bytes] | None:
    """The six fields of a line that keeps to the fixed columns."""
    # Writers count the columns of UTF-8 in characters or in bytes.
    for encoding in ["ascii"] if line.isascii() else ["utf-8", "latin-1"]:
        text = line.decode(encoding, "surrogateescape").expandtabs()
        # A card has its sequence number from column 73, and a dollar sign begins a comment.
        if text[61:72].isspace():
            text = text[:61]
        if text[37:40] == "  $" and not _looks_numeric(text[49:].encode(errors="replace")):
            text = text[:39]
        for layout in FIXED_LAYOUTS:
            if found := layout.fullmatch(text.rstrip(" ").ljust(49)):
                return [f.strip(" ").encode(encoding, "surrogateescape") for f in found.groups()]
    return None


def _fixed_fields(line: bytes, typed: bool) -> list[bytes]:
    """The fields as free format would give them, but for a blank name, which is kept."""
    fields = _cut(line)
    if fields is None or bool(fields[0]) != typed:
        raise Fault("the fields are not in the columns of fixed format (2, 5, 15, 25, 40 and 50)")
    while fields and not fields[-1]:
        fields.pop()
    return fields if typed else fields[1:]


def _require_one_meaning(line: bytes) -> None:
    fields = _cut(line)
    if fields and fields[2] and _looks_numeric(fields[3]):
        raise Fault(
            f"{quoted(fields[1])} is one name in fixed format and several fields in free format; "
            "pass format='fixed' or format='free'"
        )


def _looks_numeric(field: bytes) -> bool:
    try:
        limit(field)
    except Fault:
        return False
    return True


def limit(field: bytes) -> float:
    """A number that may be infinite."""
    try:
        value = float(field)
    except ValueError:
        try:
            value = float(field.lower().replace(b"d", b"e").replace("\u2212".encode(), b"-"))
        except ValueError:
            value = float("nan")
    # Python would read 1_0 as ten.
    if isnan(value) or UNDERSCORE in field:
        hint = "; write a decimal point, and no separators" if b"," in field else ""
        raise Fault(f"{quoted(field)} is not a number{hint}" if field else "a number is missing")
    return value


def coefficient(field: bytes) -> float:
    """A finite number."""
    try:
        value = float(field)
        if isfinite(value) and UNDERSCORE not in field:
            return value
    except ValueError:
        pass
    value = limit(field)
    if not isfinite(value):
        raise Fault(f"{quoted(field)} is not finite, as a coefficient must be")
    return value
