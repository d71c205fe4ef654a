"""`linprog`, with SciPy's arguments and results."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, warn
from .._inputs.checks import budget, positive, real_array, require_finite, tolerance, vector
from .._inputs.matrices import Matrix, multiply, read_matrix, stack
from .._result import Result
from .._run.monitor import observer_for
from .._status import Reason
from .._typing import Array, Options
from .result import LinearResult
from .simplex import (
    AT_LOWER,
    AT_UPPER,
    DUAL,
    HUGE_BOUND,
    IN_BASIS,
    METHODS,
    SCIPY_STATUS,
    choice,
    run,
    starting_basis,
)

_SCIPY_METHODS = ("highs", "highs-ds", "highs-ipm", "simplex", "revised simplex", "interior-point")
_METHODS = {**dict.fromkeys(_SCIPY_METHODS, DUAL), **METHODS}
_NOTHING = np.empty(0)


def linprog(
    c: ArrayLike,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = (0, None),
    method: str | None = "highs",
    callback: Callable[[Result], object] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
    *,
    basis: ArrayLike | Result | None = None,
) -> LinearResult:
    """Minimize `c @ x` under linear constraints. The arguments are those of SciPy's `linprog`.

    Parameters
    ----------
    c
        The costs.
    A_ub, b_ub, A_eq, b_eq
        The constraints `A_ub @ x <= b_ub` and `A_eq @ x == b_eq`. The matrices are dense, or
        SciPy's sparse ones.
    bounds
        One (lower, upper) pair, a pair for each variable, or a `Bounds`. None is no bound.
    method
        Each of SciPy's names runs the dual simplex method, as "dual" does. "primal" runs the primal
        one.
    callback
        `callback(result)` sees each iterate, and stops the run by raising StopIteration.
    options
        `maxiter`, `time_limit` (seconds), `presolve`, `disp`, `primal_feasibility_tolerance` and
        `dual_feasibility_tolerance` (1e-7), and `tol` for both.
    x0
        A vertex to start from.
    integrality
        Integer variables are refused.
    basis
        An earlier result, or its `basis`, from which to start a changed problem.

    Returns
    -------
    LinearResult
        `status` is 0 at an optimum, 1 at a limit, 2 if infeasible, 3 if unbounded, and 4 after
        numerical trouble. Beside `slack` and `con`, each of `ineqlin`, `eqlin`, `lower` and `upper`
        has a `residual`, and `marginals`: the derivatives of `fun` by those limits. It adds `duals`
        (inequalities first), `reduced_costs` and `basis`, and the methods `ranging()` and
        `conflict()`.

    Examples
    --------
    >>> from thalweg import linprog
    >>> linprog([-1, -2], A_ub=[[1, 1]], b_ub=[3], bounds=(0, 2)).x.round(3)
    array([1., 2.])
    """
    cost = _flat("c", c)
    if not cost.size:
        raise InputError("c is empty")
    require_finite("c", cost)
    n = len(cost)
    if integrality is not None:
        _refuse_integers(integrality)
    a_ub, upper_sides = _rows("A_ub", A_ub, "b_ub", b_ub, n)
    a_eq, sides = _rows("A_eq", A_eq, "b_eq", b_eq, n)
    require_finite("b_eq", sides)
    a = stack(a_ub, a_eq)
    row_upper = np.concatenate((upper_sides, sides))
    row_lower = row_upper.copy()
    row_lower[: a_ub.m] = -np.inf
    lower, upper = _bounds(bounds, n)
    settings, disp = _settings(options) if options else ({}, False)
    settings.update(cost=cost, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
    if method != "highs" and method is not None:
        settings["method"] = choice("method", method, _METHODS)
    if basis is not None:
        if x0 is not None:
            warn("x0 is ignored, since basis is given")
        settings["basis"] = starting_basis(basis, n, (a_ub.m, a_eq.m))
    elif x0 is not None:
        settings["basis"] = _basis_at(vector("x0", x0, n), a, settings)
    observer = None if callback is None else observer_for(_adapted(callback, a, row_upper, a_ub.m))
    result = run(a, settings, observer, disp)
    result.name_rows_at_odds()
    _add_scipy_fields(result, lower, upper, row_upper, a_ub.m)
    return result


def _flat(name: str, value: Any) -> Array:
    """SciPy takes any array with at most one long axis for a vector."""
    array = real_array(name, value)
    if array.ndim > 1 and array.size not in array.shape:
        raise InputError(f"{name} must be one-dimensional, but has shape {array.shape}")
    return array.ravel()


def _rows(name: str, a: Any, side_name: str, sides: Any, n: int) -> tuple[Matrix, Array]:
    if a is None and sides is None:
        return Matrix.empty(n), _NOTHING
    rows = Matrix.empty(n) if a is None else read_matrix(name, a, None, n)
    values = _NOTHING if sides is None else _flat(side_name, sides)
    if len(values) != rows.m:
        raise InputError(
            f"{side_name} must have an element for each of the {rows.m} rows of {name}, "
            f"but has {len(values)}"
        )
    if rows.m and not values.max() < HUGE_BOUND:
        if np.isnan(values).any():
            raise InputError(f"{side_name} must not hold a NaN or None")
        if side_name == "b_ub":
            values = np.where(values >= HUGE_BOUND, np.inf, values)
    return rows, values


def _bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """As in SciPy, NaN means no bound just as None does, and crossed bounds are infeasible."""
    try:
        if hasattr(bounds, "lb"):
            bounds = np.transpose(np.broadcast_arrays(bounds.lb, bounds.ub))
        pairs = np.array(() if bounds is None else bounds, float)
    except (TypeError, ValueError, OverflowError) as cause:
        raise InputError(f"bounds must hold (lower, upper) pairs of numbers: {cause}") from None
    if pairs.shape == (n, 2):
        lower, upper = pairs.T
        return (
            np.where(lower > -HUGE_BOUND, lower, -np.inf),
            np.where(upper < HUGE_BOUND, upper, np.inf),
        )
    if pairs.size not in (0, 2):
        raise InputError(f"bounds must be one pair or {n} pairs, but has shape {pairs.shape}")
    low, high = pairs.ravel().tolist() or (0.0, np.inf)
    return (
        np.full(n, low if low > -HUGE_BOUND else -np.inf),
        np.full(n, high if high < HUGE_BOUND else np.inf),
    )


def _refuse_integers(integrality: ArrayLike) -> None:
    marked = np.flatnonzero(real_array("integrality", integrality))
    if marked.size:
        raise InputError(
            f"integrality makes variable {marked[0]} an integer or semicontinuous one, "
            "but linprog solves only continuous problems"
        )


def _settings(options: Mapping[str, Any]) -> tuple[Options, bool]:
    """Translate SciPy's options for the core, and say whether progress is to be shown."""
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dictionary, but is {options!r}")
    given = {name: value for name, value in options.items() if value is not None}
    for name in ("disp", "presolve"):
        if given.get(name, True) not in (True, False):
            warn(f"{name} should be True or False, but is {given[name]!r}")
    both = positive("tol", given.pop("tol", None))
    settings: Options = {
        "max_iterations": budget("maxiter", given.pop("maxiter", None)),
        "time_limit": tolerance("time_limit", given.pop("time_limit", None)),
        "presolve": bool(given.pop("presolve", True)),
    }
    for kind in ("primal", "dual"):
        name = f"{kind}_feasibility_tolerance"
        settings[f"{kind}_tolerance"] = positive(name, given.pop(name, both))
    disp = bool(given.pop("disp", False))
    if given.get("simplex_dual_edge_weight_strategy") in ("steepest", "steepest-devex"):
        del given["simplex_dual_edge_weight_strategy"]
    if given:
        warn(f"linprog ignores these options: {', '.join(map(str, given))}")
    return settings, disp


def _basis_at(x: Array, a: Matrix, settings: Options) -> Array:
    """The basis of a vertex has the variables and rows that lie off their bounds."""
    values = np.concatenate((x, multiply(a, x)))
    reach = 1e-9 * (1 + np.abs(values))
    at_lower = values <= np.concatenate((settings["lower"], settings["row_lower"])) + reach
    at_upper = values >= np.concatenate((settings["upper"], settings["row_upper"])) - reach
    return np.select([at_lower, at_upper], [AT_LOWER, AT_UPPER], IN_BASIS).astype(np.float64)


def _adapted(callback: Any, a: Matrix, sides: Array, inequalities: int) -> Any:
    """Give the callback the fields that SciPy's own simplex methods do."""

    def forward(intermediate_result: Result) -> object:
        state = intermediate_result
        residual = sides - multiply(a, state.x)
        state.update(slack=residual[:inequalities], con=residual[inequalities:])
        state.update(phase=1 if state.maxcv > 1e-7 else 2, status=0, success=False, message="")
        return callback(state)

    return forward if callable(callback) else callback


def _add_scipy_fields(
    result: Result, lower: Array, upper: Array, sides: Array, inequalities: int
) -> None:
    reason = result["reason"]
    result["status"] = SCIPY_STATUS[reason]
    result["crossover_nit"] = 0
    if reason is Reason.INFEASIBLE or reason is Reason.UNBOUNDED or result["x"] is None:
        result.update(dict.fromkeys(("x", "fun", "slack", "con", "duals", "reduced_costs")))
        for name in ("ineqlin", "eqlin", "lower", "upper"):
            result[name] = Result(residual=None, marginals=None)
        result.pop("row_values")
        return
    x, duals, reduced = result["x"], result["duals"], result["reduced_costs"]
    residual = sides - result.pop("row_values")
    slack = result["slack"] = residual[:inequalities]
    con = result["con"] = residual[inequalities:]
    at_upper = np.where(result["basis"][: len(x)] == AT_UPPER, reduced, 0.0)
    result["ineqlin"] = Result(residual=slack, marginals=duals[:inequalities])
    result["eqlin"] = Result(residual=con, marginals=duals[inequalities:])
    result["lower"] = Result(residual=x - lower, marginals=reduced - at_upper)
    result["upper"] = Result(residual=upper - x, marginals=at_upper)
    result.update(mip_node_count=0, mip_dual_bound=0.0, mip_gap=0.0)
