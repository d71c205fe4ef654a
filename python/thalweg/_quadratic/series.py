"""Many quadratic programs with the same matrices."""

import threading
import weakref
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._errors import AllocationError, InputError
from .._inputs.bounds import sides
from .._inputs.checks import budget, matrix, vector
from .._inputs.matrices import is_sparse, read_matrix
from .._result import Result
from .._typing import Options
from .arguments import STATUS, finish, finish_options, packed, right_side
from .solve_qp import solve_converting, solve_qp

#: Sparse matrices of a problem larger than this, in n (n + m), are not made dense.
_MOST_DENSE = 4e6


class QuadraticSolver:
    """Solve many quadratic programs that differ only in their vectors.

    Each solve starts from the factors and the active set of the one before. The matrices are
    copied. One solver serves one thread at a time, and a pickle holds only the matrices.

    Parameters
    ----------
    P, G, A
        As in `solve_qp`. A sparse problem with n (n + m) above four million keeps only its active
        set, and is factored again each time.

    Examples
    --------
    >>> from thalweg import QuadraticSolver
    >>> solver = QuadraticSolver([[1, 0], [0, 1]], A=[[1, 1]])
    >>> [solver.solve([-1, -2], b=[total], lb=0).x.round(3).tolist() for total in (0.5, 2)]
    [[0.0, 0.5], [0.5, 1.5]]
    """

    def __init__(self, P: Any, G: Any = None, A: Any = None) -> None:
        P = P if is_sparse(P) else matrix("P", P)
        self._n = n = P.shape[0]
        if not n:
            raise InputError("P is empty")
        self._rows = {
            name: 0 if a is None else read_matrix(name, a, n if name == "P" else None, n).m
            for name, a in (("P", P), ("G", G), ("A", A))
        }
        self._matrices = tuple(a if a is None else _copied(a) for a in (P, G, A))
        self._lock, self._handle = threading.Lock(), 0
        self._last: Result | None = None
        if any(map(is_sparse, self._matrices)) and n * sum(self._rows.values()) > _MOST_DENSE:
            return
        dense = (
            a if a is None else packed(matrix(name, a, columns=n))
            for name, a in (("P", P), ("A", A), ("G", G))
        )
        options: Options = {"arrays": tuple(dense)}
        finish_options(options, n, 0, (A, G))
        self._handle = _core.open_series(_core.Session({}, (), options, None, None))
        if not self._handle:
            raise AllocationError(f"There is not enough memory for dense matrices of order {n:,}.")
        weakref.finalize(self, _core.close_series, self._handle).atexit = False

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._matrices

    def solve(
        self,
        q: ArrayLike,
        h: ArrayLike | None = None,
        b: ArrayLike | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        *,
        maxiter: int | None = None,
    ) -> Result:
        """Return what `solve_qp` would for these vectors. None is not the last value, but none."""
        with self._lock:
            if not self._handle:
                P, G, A = self._matrices
                result = solve_qp(P, q, G, h, A, b, lb, ub, warm_start=self._last, maxiter=maxiter)
                self._last = result if result["success"] else None
                return result
            options: Options = {"arrays": (q, b, h, lb, ub)}
            if maxiter is not None:
                options["max_iterations"] = budget("maxiter", maxiter)
            numbers = self._handle, self._rows["A"]
            convert = partial(_convert, self._n, self._rows)
            result = finish(solve_converting(_core.solve_series, numbers, options, convert))
        result["status"] = STATUS[result["reason"]]
        return result


def _copied(a: Any) -> Any:
    return a.copy() if is_sparse(a) else np.array(a)


def _convert(n: int, rows: dict[str, int], options: Options) -> None:
    q, b, h, lb, ub = options["arrays"]
    limits = []
    for name, side_name, side, absent in (("A", "b", b, None), ("G", "h", h, np.inf)):
        if side is None and rows[name]:
            raise InputError(f"{side_name} must be given, since the solver has {name}")
        limits.append(None if side is None else right_side(side_name, side, rows[name], absent))
    vectors = (vector("q", q, n), *limits, *sides(lb, ub, n, ("lb", "ub")))
    options["arrays"] = tuple(v if v is None else packed(v) for v in vectors)
