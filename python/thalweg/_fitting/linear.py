"""Linear least squares within bounds, with SciPy's signatures."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import describe
from .._callbacks.sparse import is_operator
from .._errors import InputError, SolverError
from .._inputs.bounds import from_sides
from .._inputs.checks import budget, matrix, tolerance, vector
from .._inputs.matrices import is_sparse, read_matrix
from .._result import Result
from .._run.request import Request
from .._run.solve import solve
from .._typing import Array, Options
from .options import STATUS, UNBOUNDED
from .sparse import run_with_jacobian


class LinearFitResult(Result):
    """What `lsq_linear` returns."""

    __slots__ = ()

    @property
    def unbounded_sol(self) -> tuple[Any, ...]:
        """The solution without bounds, first in a tuple: for a dense A, that of `lstsq`."""
        A, b = self["_problem"]
        if isinstance(A, np.ndarray):
            return np.linalg.lstsq(A, np.ravel(b))
        return (_solve(A, b, UNBOUNDED, {})["x"],)


def lsq_linear(
    A: Any,
    b: ArrayLike,
    bounds: Any = UNBOUNDED,
    method: str = "trf",
    tol: float | None = None,
    lsq_solver: str | None = None,
    lsmr_tol: float | str | None = None,
    max_iter: int | None = None,
    verbose: int = 0,
    *,
    lsmr_maxiter: int | None = None,
) -> LinearFitResult:
    """Minimize half the squared norm of `A @ x - b` within bounds, as SciPy's `lsq_linear` does.

    Parameters
    ----------
    A, b
        A dense or sparse matrix, or a `LinearOperator`, and the right-hand side.
    bounds
        (lower, upper), or a `Bounds`. Equal bounds fix a variable.
    method, lsq_solver, lsmr_tol, lsmr_maxiter
        They tune SciPy's methods, and change nothing here: the form of `A` decides the method,
        which solves to the accuracy that `A` allows.
    tol
        On the cosine between the residuals and a free column. Left alone, it asks for all digits.
    max_iter
        Limits the iterations. If `A` is dense and there are bounds, each frees one variable.
    verbose
        1 or 2 prints a closing report.

    Returns
    -------
    Result
        `x`, `cost`, the residuals `fun`, `optimality`, `active_mask`, `nit`, `message`, `success`,
        and a `status` that is positive for a solution. `unbounded_sol` is found when it is read.

    Examples
    --------
    >>> from thalweg import lsq_linear
    >>> lsq_linear([[1, 0], [1, 1], [1, 2]], [1, 3, 5], bounds=(0, 1.5)).x.round(3)
    array([1.5, 1.5])
    """
    if method not in ("trf", "bvls"):
        raise InputError(f"method must be 'trf' or 'bvls', but is {method!r}")
    if lsq_solver not in (None, "exact", "lsmr"):
        raise InputError(f"lsq_solver must be None, 'exact' or 'lsmr', but is {lsq_solver!r}")
    if verbose not in (0, 1, 2):
        raise InputError(f"verbose must be 0, 1 or 2, but is {verbose!r}")
    if lsmr_tol not in (None, "auto") and not (isinstance(lsmr_tol, float) and lsmr_tol > 0):
        raise InputError(f"lsmr_tol must be None, 'auto' or a positive float, but is {lsmr_tol!r}")
    if lsmr_maxiter is not None and lsmr_maxiter < 1:
        raise InputError(f"lsmr_maxiter must be None or positive, but is {lsmr_maxiter!r}")
    options: Options = {"max_iterations": budget("max_iter", max_iter)}
    if tol is not None:
        options["gradient_tolerance"] = tolerance("tol", tol)
    result = LinearFitResult(_solve(A, b, bounds, options))
    if not is_operator(A):
        A = A.copy() if is_sparse(A) else np.array(A, dtype=float)
    result["_problem"] = A, np.array(b, dtype=float)
    result["status"] = STATUS[result["reason"]]
    x = result["x"]
    result["active_mask"] = np.where(x <= options["lower"], -1, x >= options["upper"])
    if verbose:
        print(f"{result.message}\nIterations: {result.nit}. Cost: {result.cost:.6g}.")
    return result


def nnls(A: Any, b: ArrayLike, *, maxiter: int | None = None) -> tuple[Array, float]:
    """Minimize the norm of `A @ x - b` subject to `x >= 0`, as SciPy's `nnls` does.

    Parameters
    ----------
    A, b
        A dense or sparse matrix, or a `LinearOperator`, and the right-hand side.
    maxiter
        As `max_iter` in `lsq_linear`.

    Returns
    -------
    x, rnorm
        The solution, and the norm of its residuals.

    Raises
    ------
    SolverError
        If no solution was found. It is a `RuntimeError`.

    Examples
    --------
    >>> from thalweg import nnls
    >>> x, rnorm = nnls([[1, 0], [1, 0], [0, 1]], [2, 1, -1])
    >>> x.round(3), round(rnorm, 3)
    (array([1.5, 0. ]), 1.225)
    """
    result = _solve(A, b, (0, np.inf), {"max_iterations": budget("maxiter", maxiter)})
    if not result["success"]:
        raise SolverError(f"nnls: {result['message']}", result=result)
    return result["x"], float(np.sqrt(2 * result["cost"]))


def _solve(A: Any, b: Any, bounds: Any, options: Options) -> Result:
    if not (is_sparse(A) or is_operator(A)):
        A = matrix("A", A)
    if len(A.shape) != 2 or 0 in A.shape:
        raise InputError(f"A must be a matrix with rows and columns, but has shape {A.shape}")
    m, n = A.shape
    side = vector("b", np.ravel(b) if np.shape(b) == (m, 1) else b, m)
    options["lower"], options["upper"] = from_sides(bounds, n)
    if is_sparse(A):
        options["b"] = side
        return solve(_core.linear_fit, (n, *read_matrix("A", A, m, n).arguments), (), options)
    if not is_operator(A):
        return solve(_core.dense_linear_fit, (A, side), (), options)
    callbacks = (
        describe("A", lambda x: A.matvec(x) - side, (), "vector"),
        describe("A", lambda _: A, (), "matrix"),
        None,
    )
    return run_with_jacobian(Request(np.zeros(n), callbacks, options, {}), A)
