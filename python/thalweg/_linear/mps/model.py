"""What the sections of a file state, and the program that this amounts to."""

from array import array
from dataclasses import dataclass, field
from math import isclose

import numpy as np
from numpy.typing import NDArray

from ..._typing import Array
from ..program import LinearProgram
from ..quadratic_program import QuadraticProgram
from .errors import Fault, quoted
from .source import decode_names

#: The magnitude from which a bound, a right-hand side or a range is infinite.
INFINITE = 1e20


@dataclass
class Model:
    """Rows and columns are numbered as they appear, N rows included."""

    name: bytes = b""
    maximize: bool | None = None
    objective: int | None = None
    rows: dict[bytes, int] = field(default_factory=dict)
    row_types: bytearray = field(default_factory=bytearray)
    columns: dict[bytes, int] = field(default_factory=dict)
    #: The row, the column and the line of each entry, in turn.
    places: "array[int]" = field(default_factory=lambda: array("q"))
    values: "array[float]" = field(default_factory=lambda: array("d"))
    rhs: dict[int, float] = field(default_factory=dict)
    ranges: dict[int, float] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    #: The value and the line of each element of the Hessian, by its two columns.
    hessian: dict[tuple[int, int], tuple[float, int]] = field(default_factory=dict)
    #: Warnings, held back until the whole file has been read.
    notes: list[str] = field(default_factory=list)

    def program(self) -> LinearProgram:
        types = np.frombuffer(self.row_types, dtype="S1")
        is_constraint = types != b"N"
        rows, columns, values = self._entries_by_column()
        objective = -1 if self.objective is None else self.objective
        cost = np.zeros(len(self.columns))
        cost[columns[rows == objective]] = values[rows == objective]
        kept = is_constraint[rows] & (values != 0)
        row_lower, row_upper = self._row_bounds(types)
        lower, upper = self._column_bounds()
        constraints = [name for name, row in self.rows.items() if self.row_types[row] != ord("N")]
        [name], row_names, column_names = decode_names(
            [[self.name], constraints, list(self.columns)], self.notes
        )
        linear = LinearProgram(
            cost=cost,
            column_starts=np.searchsorted(columns[kept], np.arange(len(cost) + 1)),
            row_indices=(np.cumsum(is_constraint) - 1)[rows[kept]],
            values=values[kept],
            row_lower=row_lower[is_constraint],
            row_upper=row_upper[is_constraint],
            lower=lower,
            upper=upper,
            constant=0.0 - self.rhs.get(objective, 0.0),
            maximize=bool(self.maximize),
            name=name,
            row_names=row_names,
            column_names=column_names,
        )
        return self._with_hessian(linear) if self.hessian else linear

    def _with_hessian(self, linear: LinearProgram) -> QuadraticProgram:
        for (i, j), (value, line) in self.hessian.items():
            if not isclose(value, self.hessian.get((j, i), (0.0, 0))[0], rel_tol=1e-6):
                first, second = (quoted(list(self.columns)[k]) for k in (i, j))
                raise Fault(
                    f"the term of columns {first} and {second} differs from that of {second} and "
                    f"{first}; QMATRIX holds both triangles, and QUADOBJ one",
                    line,
                )
        places = sorted(self.hessian)
        columns, rows = np.transpose(places)
        return QuadraticProgram(
            **vars(linear),
            hessian_starts=np.searchsorted(columns, np.arange(len(self.columns) + 1)),
            hessian_indices=rows,
            hessian_values=np.array([self.hessian[place][0] for place in places]),
        )

    def _entries_by_column(self) -> tuple[NDArray[np.int64], NDArray[np.int64], Array]:
        rows, columns, lines = np.frombuffer(self.places, dtype=np.int64).reshape(-1, 3).T
        keys = columns * len(self.rows) + rows
        order = np.argsort(keys, kind="stable")
        repeats = np.flatnonzero(np.diff(keys[order]) == 0)
        if repeats.size:
            # Other readers add the two, keep the first or keep the last: no reading is safe.
            at = repeats[np.argmin(order[repeats + 1])]
            first, second = order[at], order[at + 1]
            raise Fault(
                f"column {quoted(list(self.columns)[columns[first]])} already has an entry in row "
                f"{quoted(list(self.rows)[rows[first]])}, on line {lines[first]}",
                int(lines[second]),
            )
        return rows[order], columns[order], np.frombuffer(self.values)[order]

    def _row_bounds(self, types: NDArray[np.bytes_]) -> tuple[Array, Array]:
        rhs = _spread(self.rhs, len(types), 0.0)
        lower = np.where(types == b"L", -np.inf, rhs)
        upper = np.where(types == b"G", np.inf, rhs)
        for row, span in self.ranges.items():
            width = abs(span) if abs(span) < INFINITE else np.inf
            kind = chr(self.row_types[row])
            if kind == "L" or (kind == "E" and span < 0):
                lower[row] = rhs[row] - width
            elif kind != "N":
                upper[row] = rhs[row] + width
        return lower, upper

    def _column_bounds(self) -> tuple[Array, Array]:
        lower = _spread(self.lower, len(self.columns), 0.0)
        freed = [j for j, bound in self.upper.items() if bound < 0 and j not in self.lower]
        if freed:
            lower[freed] = -np.inf
            self.notes.append(
                f"column {quoted(list(self.columns)[freed[0]])} has a negative upper bound and no "
                f"lower bound, which is therefore minus infinity, not 0 ({len(freed)} such in all)"
            )
        return lower, _spread(self.upper, len(self.columns), np.inf)


def _spread(given: dict[int, float], size: int, default: float) -> Array:
    limits = np.full(size, default)
    limits[list(given)] = list(given.values())
    return np.where(np.abs(limits) < INFINITE, limits, np.copysign(np.inf, limits))
