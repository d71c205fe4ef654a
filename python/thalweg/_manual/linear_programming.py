"""DLPRS and SLPRS."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .._bounds import side
from .._checks import MAX_SIZE, broadcast, limit, positive, positive_vector, tolerance, vector
from .._errors import FATAL, WARNING, InputError
from .._linear.matrices import Matrix, from_entries, read_matrix
from .._linear.simplex import DUAL, PRIMAL, PRIMAL_LEAST_COST, bound, choice, run, starting_basis
from .._result import Result
from .._solve import ErrorTable, conclude
from .._status import Reason
from .._typing import Array, Function, Options
from .._watch import observer_for
from .keywords import refuse_unknown

if TYPE_CHECKING:
    from typing_extensions import Unpack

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


class Keywords(TypedDict, total=False):
    """What both routines take. None stands for the default."""

    irtype: ArrayLike | None
    maximize: bool
    max_iterations: int | None
    time_limit: float | None
    basis: ArrayLike | Result | None
    callback: Function | None
    disp: bool


class SparseKeywords(Keywords, total=False):
    """What stands for the rest of IPARAM and RPARAM."""

    pricing: Literal["steepest_edge", "least_cost"] | None
    candidates: int | None
    check_interval: int | None
    refactor_interval: int | None
    column_scale: ArrayLike | None
    row_scale: ArrayLike | None
    cost_scale: float | None
    smallest_entry: float | None
    largest_entry: float | None
    relative_tolerance: float | None
    dual_tolerance_factor: float | None
    absolute_tolerance: float | None
    pivot_threshold: float | None


def dlprs(
    a: ArrayLike,
    bl: ArrayLike | None,
    bu: ArrayLike | None,
    c: ArrayLike,
    xlb: ArrayLike | None = 0,
    xub: ArrayLike | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Minimize `c @ x` subject to `bl <= a @ x <= bu` and `xlb <= x <= xub`, with a dense `a`.

    The bounds broadcast. None, infinity, or a magnitude of 1e30 or more means no bound. Keywords:
    `irtype`, which picks each row's limits as the manual does (0, equal to `bl`; 1, `bu`; 2, `bl`;
    3, both); `maximize`; `max_iterations`; `time_limit`, in seconds; `basis`, an earlier result or
    its `basis`, to start from; `callback`, which sees each iterate; and `disp`.

    The result has `duals` and `reduced_costs`, the derivatives of `fun` by the active limits of the
    rows and of the variables, and `row_values` and `basis`. An unbounded (code 1) or infeasible (3)
    problem gives a `ThalwegWarning`. A limit (2), numerical trouble (4) or crossed bounds (5)
    raise a `SolverError`.
    """
    refuse_unknown("dlprs", keywords, Keywords)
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
    **keywords: Unpack[SparseKeywords],
) -> Result:
    """Solve as `dlprs` does, with `a` a SciPy sparse matrix or `(values, (rows, cols))`.

    Duplicate entries add up. `max_iterations` is 3 times the number of variables and rows by
    default. Further keywords: `pricing="least_cost"`, and `candidates` for partial pricing, either
    of which selects the primal method; `check_interval` and `refactor_interval`, in iterations;
    `column_scale`, `row_scale` and `cost_scale`; `smallest_entry` and `largest_entry`, which the
    magnitudes in `a` are checked against; `relative_tolerance` and `absolute_tolerance`, for
    violations that cannot be removed; `dual_tolerance_factor`; and `pivot_threshold` (0.1). To
    restart after a limit, pass the error's `result` as `basis`.
    """
    refuse_unknown("slprs", keywords, SparseKeywords)
    cost = vector("c", c)
    matrix = _sparse(a, len(cost), (bl, bu, keywords.get("irtype")))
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
