"""A program as the text of an MPS file in free format, with every digit."""

import os
import re
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import IO, Any

import numpy as np

from ..._errors import InputError, warn
from ..._inputs.matrices import Matrix, as_entries
from ..._typing import Options

#: The modules, which a Python may have been built without.
_COMPRESSORS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
#: Names that some reader would take for a keyword.
_RESERVED = re.compile(
    r"'?MARKER'?|NAME|OBJSENSE?|OBJNAME|ROWS|COLUMNS|RHS|RANGES|BOUNDS|ENDATA|QUADOBJ|QMATRIX", re.I
)


def write(
    path: str | os.PathLike[Any] | IO[str],
    title: str,
    problem: Options,
    a: Matrix,
    p: Matrix | None,
) -> None:
    """`problem` has the vectors, "constant", "maximize", "row_names" and "column_names"."""
    text = "".join(f"{line}\n" for line in _lines(title, problem, a, p))
    if not isinstance(path, str | os.PathLike):
        if not hasattr(path, "write"):
            raise InputError(f"path must be a path or an open file, not {type(path).__name__}.")
        path.write(text)
        return
    data = text.encode()
    if module := _COMPRESSORS.get(os.path.splitext(path)[1].lower()):
        data = import_module(module).compress(data)
    with open(path, "wb") as file:
        file.write(data)


def _lines(title: str, problem: Options, a: Matrix, p: Matrix | None) -> Iterator[str]:
    *rows, objective = _usable("row", problem["row_names"], a.m, "R", "COST")
    columns = _usable("column", problem["column_names"], a.n, "C")
    limits = zip(rows, problem["row_lower"].tolist(), problem["row_upper"].tolist(), strict=True)
    forms = [_row_form(*row) for row in limits]
    yield f"NAME          {'_'.join(title.split())}".rstrip()
    if problem["maximize"]:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", f" N  {objective}")
    yield from (f" {kind}  {name}" for name, (kind, _, _) in zip(rows, forms, strict=True))
    yield "COLUMNS"
    a = as_entries(a)
    entries = (
        np.r_[a.places, : a.n],
        np.r_[a.rows, np.full(a.n, -1)],
        np.r_[a.values, problem["cost"]],
    )
    for j, i, value in _summed(*entries):
        yield _card("", columns[j], objective if i < 0 else rows[i], value)
    yield "RHS"
    if problem["constant"]:
        yield _card("", "RHS", objective, -problem["constant"])
    yield from (_card("", "RHS", r, f[1]) for r, f in zip(rows, forms, strict=True) if f[1])
    yield from _section(
        "RANGES", [_card("", "RANGE", r, f[2]) for r, f in zip(rows, forms, strict=True) if f[2]]
    )
    bounds = zip(columns, problem["lower"].tolist(), problem["upper"].tolist(), strict=True)
    yield from _section("BOUNDS", [card for bound in bounds for card in _bound_cards(*bound)])
    if p is not None:
        p = as_entries(p)
        halves = np.where(p.rows == p.places, p.values, p.values / 2)
        terms = _summed(np.minimum(p.rows, p.places), np.maximum(p.rows, p.places), halves)
        yield from _section("QUADOBJ", [_card("", columns[j], columns[i], v) for j, i, v in terms])
    yield "ENDATA"


def _section(header: str, cards: list[str]) -> list[str]:
    return [header, *cards] if cards else []


def _card(kind: str, first: str, second: str, value: float | None = None) -> str:
    """Short names keep to the columns of fixed format."""
    number = "" if value is None else repr(value).replace("inf", "1e+30")
    return f" {kind:2} {first:8}  {second:8}  {number}".rstrip()


def _summed(columns: Any, rows: Any, values: Any) -> Iterator[tuple[int, int, float]]:
    """The column, row and value of each distinct entry, in order."""
    places, which = np.unique(np.column_stack((columns, rows)), axis=0, return_inverse=True)
    return zip(*places.T.tolist(), np.bincount(which.ravel(), values).tolist(), strict=True)


def _row_form(name: str, lower: float, upper: float) -> tuple[str, float, float]:
    """The type, right-hand side and range. A free row is an L row, which readers do not drop."""
    if not (lower <= upper and lower < np.inf and upper > -np.inf):
        raise InputError(f"MPS cannot state row {name}, whose limits are {lower} and {upper}")
    if lower == upper:
        return "E", lower, 0
    if lower == -np.inf:
        return "L", upper, 0
    width = 0 if upper == np.inf else upper - lower
    # The limit of smaller magnitude is given, since the other loses less to rounding.
    return ("G", lower, width) if abs(lower) <= abs(upper) else ("L", upper, width)


def _bound_cards(name: str, lower: float, upper: float) -> Iterator[str]:
    if lower == upper:
        yield _card("FX", "BOUND", name, lower)
    elif (lower, upper) == (-np.inf, np.inf):
        yield _card("FR", "BOUND", name)
    else:
        if lower == -np.inf:
            yield _card("MI", "BOUND", name)
        elif lower or upper < 0:
            yield _card("LO", "BOUND", name, lower)
        if upper < np.inf:
            yield _card("UP", "BOUND", name, upper)


def _usable(what: str, names: Sequence[str], size: int, letter: str, *more: str) -> list[str]:
    """Return distinct names that are one field each, and say if any had to change."""
    if len(names) not in (0, size):
        raise InputError(f"{what}_names has {len(names)} names, but there are {size} {what}s")
    given = [str(name) for name in names] or [f"{letter}{k}" for k in range(size)]
    taken, chosen = set(given), dict[str, None]()
    for k, name in enumerate([*given, *more]):
        new = re.sub(
            r"^[*$]|^$", "_", "".join(c if c.isprintable() and c != " " else "_" for c in name)
        )
        while (
            new in chosen
            or _RESERVED.fullmatch(new)
            or (new in taken and (new != name or k >= size))
        ):
            new += "_"
        chosen[new] = None
    if changed := [(old, new) for old, new in zip(given, chosen, strict=False) if old != new]:
        old, new = changed[0]
        warn(f"MPS cannot hold the {what} name {old!r}, so it is {new!r} ({len(changed)} in all)")
    return list(chosen)
