"""`read_mps`."""

import codecs
import os
from numbers import Real
from typing import IO, Any, Literal

from ..._errors import InputError, warn
from ..program import LinearProgram
from .errors import Fault, MPSError
from .records import Records
from .sections import Parser
from .source import Source

MAX_SIZE = 1 << 30
LAYOUTS = {"auto": ["auto", "fixed"], "fixed": ["fixed"], "free": ["free"]}


def read_mps(
    path: str | bytes | os.PathLike[Any] | IO[Any],
    *,
    format: Literal["auto", "fixed", "free"] = "auto",
    encoding: str | None = None,
    objective: str | None = None,
    rhs: str | None = None,
    ranges: str | None = None,
    bounds: str | None = None,
    max_size: int = MAX_SIZE,
) -> LinearProgram:
    r"""Read a linear or quadratic program from an MPS file. Its `solve()` gives a `Result`.

    Parameters
    ----------
    path
        The file's path, or an open file. gzip, bzip2 and xz are recognised by their content.
    format
        Fixed format has its fields in set columns, and allows blanks in names. Free format
        separates them by white space. By default the file decides.
    encoding
        Needed only to spell names from a code page other than Windows-1252. UTF-8, UTF-16 and
        UTF-32 are recognised.
    objective
        The N row to optimize. By default, the one that OBJNAME gives, or else the first.
    rhs, ranges, bounds
        The set to use from each of these sections. By default, the first.
    max_size
        The most bytes to accept, before and after decompression: 1 GiB by default.

    Returns
    -------
    LinearProgram
        The program, with the file's names for its rows and columns. If the file has QUADOBJ or
        QMATRIX, it is a `QuadraticProgram`.

    Raises
    ------
    MPSError
        With the line and the cause, if the file is malformed or too large, or has integer
        variables or quadratic constraints.

    Examples
    --------
    >>> import io
    >>> from thalweg import read_mps
    >>> lines = ["ROWS", " N cost", " G need", "COLUMNS", " x cost 2 need 1", "RHS", " b need 3"]
    >>> print(read_mps(io.StringIO("\n".join([*lines, "ENDATA"]))).solve().fun)
    6.0
    """
    _check_arguments(path, format, encoding, max_size)
    names = {"objective": objective, "rhs": rhs, "ranges": ranges, "bounds": bounds}
    wanted = {key: _encoded(key, name) for key, name in names.items()}
    title = _title(path)
    try:
        program, notes = _read(Source(path, encoding, max_size), LAYOUTS[format], wanted)
    except Fault as fault:
        error = MPSError(
            f"{title}, line {fault.line}: {fault}" if fault.line else f"{title}: {fault}"
        )
        error.line = fault.line
        raise error from None
    for note in notes:
        warn(f"{title}: {note}")
    return program


def _read(
    source: Source, layouts: list[str], wanted: dict[str, bytes | None]
) -> tuple[LinearProgram, list[str]]:
    """Try each layout. If none fits, the one that gets furthest knows best what is wrong."""
    faults: list[tuple[int, Fault]] = []
    for layout in layouts:
        records = Records(source.lines(), layout)
        try:
            model = Parser(records, wanted).parse()
            return model.program(), model.notes
        except Fault as fault:
            if not records.line and fault.line is None:
                raise Fault("the file is empty") from None
            cause = str(fault)
            # The last line of a file that was cut is often malformed, but that is only a symptom.
            is_open = records.header not in (None, b"", b"ENDATA") and fault.line is None
            if is_open and "cut short" not in cause and records.is_at_end():
                cause = f"the file ends here without ENDATA, so it may be cut short ({cause})"
            faults.append((records.number, Fault(cause, fault.line or records.number)))
    raise max(faults, key=lambda pair: pair[0])[1]


def _check_arguments(path: object, format: str, encoding: str | None, max_size: object) -> None:
    if not isinstance(path, str | bytes | os.PathLike) and not hasattr(path, "read"):
        raise InputError(f"path must be a path or an open file, not {type(path).__name__}.")
    if not isinstance(format, str) or format not in LAYOUTS:
        raise InputError(f"format must be 'auto', 'fixed' or 'free', not {format!r}.")
    if not isinstance(max_size, Real) or not float(max_size) > 0:
        raise InputError(f"max_size must be a positive number of bytes, not {max_size!r}.")
    if encoding is not None:
        try:
            "".encode(encoding)
            codecs.getincrementaldecoder(encoding)
        except (LookupError, TypeError):
            raise InputError(f"encoding must name a text encoding, not {encoding!r}.") from None


def _encoded(argument: str, name: object) -> bytes | None:
    if name is not None and not isinstance(name, str):
        raise InputError(f"{argument} must be a name in the file, not {name!r}.")
    return None if name is None else name.encode()


def _title(path: object) -> str:
    name = path if isinstance(path, str | bytes | os.PathLike) else getattr(path, "name", None)
    return os.fsdecode(name) if isinstance(name, str | bytes | os.PathLike) else "MPS input"
