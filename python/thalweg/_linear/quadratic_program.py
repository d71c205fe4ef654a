"""A quadratic program as plain arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._inputs.checks import budget, number
from .._inputs.matrices import Matrix, from_columns, multiply
from .._quadratic.arguments import STATUS
from .._quadratic.sparse import run_sparse
from .._result import Result
from .._typing import Array
from .program import LinearProgram


@dataclass(eq=False, repr=False, kw_only=True)
class QuadraticProgram(LinearProgram):
    """A `LinearProgram` whose objective has the further term `x @ P @ x / 2`.

    P has both its triangles, and is stored by columns as A is. It must be positive semidefinite,
    or negative semidefinite in a maximization.
    """

    hessian_starts: NDArray[np.integer[Any]]
    hessian_indices: NDArray[np.integer[Any]]
    hessian_values: Array

    def solve(self, *, max_iterations: int | None = None) -> Result:  # type: ignore[override]
        """Solve as `solve_qp` does, whose `status` the result has. `fun` includes the constant.

        `duals` and `reduced_costs` are the derivatives of `fun` by the active bounds of the rows
        and of the variables, and `row_values` is `A @ x`.
        """
        a, options = self._checked()
        sign = -1 if self.maximize else 1
        hessian = self._hessian()
        options["gradient"] = sign * options.pop("cost")
        options["max_iterations"] = budget("max_iterations", max_iterations)
        result = run_sparse(hessian._replace(values=sign * hessian.values), a, options)
        result["status"] = STATUS[result["reason"]]
        result["fun"] = sign * result["fun"] + number("constant", self.constant)
        if "multipliers" in result:
            result["duals"] = 0 - sign * result.pop("multipliers")
            result["reduced_costs"] = sign * result.pop("bound_multipliers")
            result["row_values"] = multiply(a, result["x"])
        return result

    def _hessian(self) -> Matrix:
        n, parts = self.shape[1], (self.hessian_starts, self.hessian_indices, self.hessian_values)
        return from_columns("the Hessian", *parts, n, n)
