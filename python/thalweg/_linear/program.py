"""A linear program as plain arrays."""

import os
from dataclasses import dataclass, field
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._inputs.checks import budget, number, positive, tolerance, vector
from .._inputs.matrices import Matrix, from_columns
from .._result import Result
from .._run.monitor import observer_for
from .._typing import Array, Function, Options
from .mps.writer import write
from .result import LinearResult
from .simplex import METHODS, SCIPY_STATUS, bound, choice, run, starting_basis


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
            f"<{type(self).__name__} {self.name!r}: {sense}, {rows} rows, {columns} variables, "
            f"{len(self.values)} nonzeros>"
        )

    def solve(
        self,
        *,
        method: Literal["dual", "primal"] = "dual",
        presolve: bool = True,
        basis: ArrayLike | Result | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        primal_tolerance: float | None = None,
        dual_tolerance: float | None = None,
        callback: Function | None = None,
        disp: bool = False,
    ) -> LinearResult:
        """Solve by the simplex method. The result's `fun` includes the constant.

        `basis`, an earlier result or its `basis`, starts a changed problem from there. The
        tolerances are 1e-7 by default, and `time_limit` is in seconds. `callback` sees each
        iterate.

        `status` is numbered as `linprog` numbers it. `duals` and `reduced_costs` are the
        derivatives of `fun` by the active bounds of the rows and of the variables, and `row_values`
        is `A @ x`. Without an optimum these describe the last basis.
        """
        a, options = self._checked()
        options |= {
            "constant": number("constant", self.constant),
            "maximize": bool(self.maximize),
            "method": choice("method", method, METHODS),
            "presolve": bool(presolve),
            "basis": starting_basis(basis, a.n, (a.m,)),
            "max_iterations": budget("max_iterations", max_iterations),
            "time_limit": tolerance("time_limit", time_limit),
            "primal_tolerance": positive("primal_tolerance", primal_tolerance),
            "dual_tolerance": positive("dual_tolerance", dual_tolerance),
        }
        result = run(a, options, observer_for(callback), disp)
        result["status"] = SCIPY_STATUS[result["reason"]]
        result.name_rows_at_odds(self.row_names, self.column_names)
        return result

    def write_mps(self, path: str | os.PathLike[Any] | IO[str]) -> None:
        """Write an MPS file in free format, compressed if its name ends in .gz, .bz2 or .xz.

        Numbers keep every digit. A name that MPS cannot hold is changed, with a warning.
        """
        a, problem = self._checked()
        problem |= {"constant": number("constant", self.constant), "maximize": self.maximize}
        problem |= {"row_names": self.row_names, "column_names": self.column_names}
        write(path, self.name, problem, a, self._hessian())

    def _hessian(self) -> Matrix | None:
        return None

    def _checked(self) -> tuple[Matrix, Options]:
        """Return the matrix, and the vectors as options."""
        m, n = np.size(self.row_lower), np.size(self.cost)
        options = {
            "cost": vector("cost", self.cost, n),
            "lower": bound("lower", self.lower, n, -np.inf),
            "upper": bound("upper", self.upper, n, np.inf),
            "row_lower": bound("row_lower", self.row_lower, m, -np.inf),
            "row_upper": bound("row_upper", self.row_upper, m, np.inf),
        }
        a = from_columns("the matrix", self.column_starts, self.row_indices, self.values, m, n)
        return a, options
