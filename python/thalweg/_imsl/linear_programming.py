"""DLPRS and SLPRS."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._errors import FATAL, WARNING, InputError
from .._inputs.bounds import side
from .._inputs.checks import (
    MAX_SIZE,
    broadcast,
    limit,
    positive,
    positive_vector,
    tolerance,
    vector,
)
from .._inputs.matrices import Matrix, from_entries, read_matrix
from .._linear.simplex import DUAL, PRIMAL, PRIMAL_LEAST_COST, bound, choice, run, starting_basis
from .._result import Result
from .._run.monitor import observer_for
from .._run.solve import ErrorTable, conclude
from .._status import Reason
from .._typing import Array, Function, Options

_ERRORS: ErrorTable = {
    Reason.UNBOUNDED: (WARNING, 1),
    Reason.ITERATION_LIMIT: (FATAL, 2),
    Reason.TIME_LIMIT: (FATAL, 2),
    Reason.INFEASIBLE: (WARNING, 3),
    Reason.NUMERICAL_FAILURE: (FATAL, 4),
}
# For a run that ended before it had a point.
_EARLY_ERRORS: ErrorTable = {Reason.INFEASIBLE: (FATAL, 5)}

# The manual's mark for no bound, as single precision may have rounded it.
_MARK = 1e30 * (1 - 2**-23)


def dlprs(
    a: ArrayLike,
    bl: ArrayLike | None,
    bu: ArrayLike | None,
    c: ArrayLike,
    xlb: ArrayLike | None = 0,
    xub: ArrayLike | None = None,
    *,
    irtype: ArrayLike | None = None,
    maximize: bool = False,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    basis: ArrayLike | Result | None = None,
    callback: Function | None = None,
    disp: bool = False,
) -> Result:
    """Minimize `c @ x` subject to `bl <= a @ x <= bu` and `xlb <= x <= xub`, with a dense `a`.

    Parameters
    ----------
    a
        The matrix of the constraints.
    bl, bu, xlb, xub
        The limits. They broadcast, and None, infinity or a magnitude of 1e30 or more is no limit.
    c
        The costs.
    irtype
        Picks each row's limits as the manual does: 0, equal to `bl`; 1, `bu`; 2, `bl`; 3, both.
    maximize
        Maximize instead.
    max_iterations, time_limit
        Limits, the second in seconds.
    basis
        An earlier result, or its `basis`, to start from.
    callback
        Sees each iterate, and stops the run by raising StopIteration.
    disp
        Print the progress.

    Returns
    -------
    Result
        It adds `duals` and `reduced_costs`, the derivatives of `fun` by the active limits of the
        rows and of the variables, and `row_values` and `basis`.

    Raises
    ------
    SolverError
        At a limit (code 2), after numerical trouble (4), or if bounds cross (5).

    Warns
    -----
    ThalwegWarning
        If the problem is unbounded (code 1) or infeasible (3).

    Examples
    --------
    >>> from thalweg import dlprs
    >>> dlprs([[1, 1]], 3, None, [1, 2], xub=2).x.round(3)
    array([2., 1.])
    """
    keywords = locals()
    cost = vector("c", c)
    matrix = read_matrix("a", a, None, len(cost))
    return _solve("dlprs", matrix, bl, bu, cost, xlb, xub, keywords, {})


def slprs(
    a: Any,
    bl: ArrayLike | None,
    bu: ArrayLike | None,
    c: ArrayLike,
    xlb: ArrayLike | None = 0,
    xub: ArrayLike | None = None,
    *,
    irtype: ArrayLike | None = None,
    maximize: bool = False,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    basis: ArrayLike | Result | None = None,
    callback: Function | None = None,
    disp: bool = False,
    pricing: Literal["steepest_edge", "least_cost"] | None = None,
    candidates: int | None = None,
    check_interval: int | None = None,
    refactor_interval: int | None = None,
    column_scale: ArrayLike | None = None,
    row_scale: ArrayLike | None = None,
    cost_scale: float | None = None,
    smallest_entry: float | None = None,
    largest_entry: float | None = None,
    relative_tolerance: float | None = None,
    dual_tolerance_factor: float | None = None,
    absolute_tolerance: float | None = None,
    pivot_threshold: float | None = None,
) -> Result:
    """Solve a linear program as `dlprs` does, with a sparse matrix.

    Parameters
    ----------
    a
        A SciPy sparse matrix, or `(values, (rows, cols))`. Duplicate entries add up.
    bl, bu, c, xlb, xub, irtype, maximize, time_limit, callback, disp
        As in `dlprs`.
    max_iterations
        By default 3 times the number of variables and rows.
    basis
        An earlier result to start from, such as the `result` of an error at a limit.
    pricing, candidates
        "least_cost", or a number of candidates for partial pricing, selects the primal method.
    check_interval, refactor_interval
        In iterations.
    column_scale, row_scale, cost_scale
        Scales to use in place of those that the solver finds.
    smallest_entry, largest_entry
        The magnitudes in `a` are checked against these.
    relative_tolerance, absolute_tolerance
        For violations that cannot be removed.
    dual_tolerance_factor
        Multiplies the tolerance on reduced costs.
    pivot_threshold
        For the sparse factorization. By default 0.1.

    Returns
    -------
    Result
        As from `dlprs`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import slprs
    >>> slprs(([1, 1], ([0, 0], [0, 1])), 3, None, [1, 2], xub=2).x.round(3)
    array([2., 1.])
    """
    keywords = locals()
    cost = vector("c", c)
    matrix = _sparse(a, len(cost), (bl, bu, irtype))
    _check_magnitudes(matrix.values, keywords)
    options = _sparse_options(keywords, matrix.m, matrix.n)
    return _solve("slprs", matrix, bl, bu, cost, xlb, xub, keywords, options)


def _solve(
    routine: str,
    a: Matrix,
    bl: Any,
    bu: Any,
    cost: Array,
    xlb: Any,
    xub: Any,
    given: Mapping[str, Any],
    options: Options,
) -> Result:
    if given.get("irtype") is not None:
        bl, bu = _selected(given["irtype"], bl, bu, a.m)
    options.update(
        cost=cost,
        row_lower=bound("bl", bl, a.m, -np.inf, _MARK),
        row_upper=bound("bu", bu, a.m, np.inf, _MARK),
        lower=bound("xlb", xlb, a.n, -np.inf, _MARK),
        upper=bound("xub", xub, a.n, np.inf, _MARK),
        maximize=bool(given.get("maximize")),
        time_limit=tolerance("time_limit", given.get("time_limit")),
        basis=starting_basis(given.get("basis"), a.n, (a.m,)),
    )
    if given.get("max_iterations") is not None:
        options["max_iterations"] = limit("max_iterations", given["max_iterations"])
    result = run(a, options, observer_for(given.get("callback")), bool(given.get("disp")))
    return conclude(routine, result, _EARLY_ERRORS if result["x"] is None else _ERRORS)


def _selected(irtype: Any, bl: Any, bu: Any, m: int) -> tuple[Array, Array]:
    kinds = broadcast("irtype", irtype, m)
    if not np.isin(kinds, range(4)).all():
        raise InputError("every element of irtype must be 0, 1, 2 or 3")
    low, high = side("bl", bl, m, -np.inf), side("bu", bu, m, np.inf)
    upper = np.select([kinds == 0, kinds == 2], [low, np.inf], high)
    return np.where(kinds == 1, -np.inf, low), upper


def _sparse(a: Any, n: int, row_vectors: tuple[Any, ...]) -> Matrix:
    """With a list of entries, the vectors tell the number of rows, or else the indices do."""
    if not isinstance(a, tuple):
        return read_matrix("a", a, None, n)
    try:
        values, (rows, columns) = a
        lengths = [len(given) for given in row_vectors if np.ndim(given) == 1]
        m = max(lengths, default=1)
        if m == 1:
            m = int(np.max(rows, initial=0)) + 1
    except (TypeError, ValueError, OverflowError):
        raise InputError("a must be a sparse matrix or (values, (rows, cols))") from None
    return from_entries("a", values, rows, columns, min(m, MAX_SIZE), n)


def _check_magnitudes(values: Array, given: Mapping[str, Any]) -> None:
    least = tolerance("smallest_entry", given.get("smallest_entry"))
    most = tolerance("largest_entry", given.get("largest_entry"))
    if not (least or most):
        return
    magnitudes = np.abs(values[values != 0])
    if least and (magnitudes < least).any():
        raise InputError(f"a has an entry of magnitude {magnitudes.min()}, below smallest_entry")
    if most and (magnitudes > most).any():
        raise InputError(f"a has an entry of magnitude {magnitudes.max()}, above largest_entry")


def _sparse_options(given: Mapping[str, Any], m: int, n: int) -> Options:
    options: Options = {"max_iterations": 3 * (m + n)}
    for name in ("candidates", "check_interval", "refactor_interval"):
        options[name] = limit(name, given.get(name)) or None
    for name in ("relative_tolerance", "absolute_tolerance"):
        options[name] = tolerance(name, given.get(name))
    for name in ("cost_scale", "pivot_threshold"):
        options[name] = positive(name, given.get(name))
    for name, size in (("row_scale", m), ("column_scale", n)):
        if given.get(name) is not None:
            options[name] = positive_vector(name, given[name], size)
    factor = positive("dual_tolerance_factor", given.get("dual_tolerance_factor"))
    options["dual_tolerance"] = None if factor is None else 1e-7 * factor
    methods = {
        "steepest_edge": PRIMAL if options["candidates"] else DUAL,
        "least_cost": PRIMAL_LEAST_COST,
    }
    options["method"] = choice("pricing", given.get("pricing") or "steepest_edge", methods)
    return options
