"""A linear program as plain arrays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._result import Result
from .._typing import Array


@dataclass(eq=False)
class LinearProgram:
    """Minimize (or maximize) `cost @ x + constant` subject to

        row_lower <= A @ x <= row_upper,    lower <= x <= upper.

    A is stored by columns, as in SciPy's CSC format: column j holds `values[k]` in row
    `row_indices[k]`, for k in `range(column_starts[j], column_starts[j + 1])`. The entries of a
    column may come in any order, and duplicates add up. An absent bound is infinite. The lists of
    names are empty or complete.
    """

    cost: Array
    column_starts: NDArray[np.integer[Any]]
    row_indices: NDArray[np.integer[Any]]
    values: Array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    constant: float = 0.0
    maximize: bool = False
    name: str = ""
    row_names: list[str] = field(default_factory=list)
    column_names: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of variables."""
        return len(self.row_lower), len(self.cost)

    def __repr__(self) -> str:
        rows, columns = self.shape
        sense = "maximize" if self.maximize else "minimize"
        return (
            f"<LinearProgram {self.name!r}: {sense}, {rows} rows, {columns} variables, "
            f"{len(self.values)} nonzeros>"
        )

    def solve(self, **options: Any) -> Result:
        """Solve by the simplex method. The result's `fun` includes the constant."""
        raise NotImplementedError
