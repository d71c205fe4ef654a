"""Fits with tied parameters. The solver holds those at zero, and the model fills them in."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError, attached_result
from .._inputs.linear_constraints import read_rows
from .._run.request import Request
from .._typing import Array, Function, Observer, Options
from .curve import evaluate
from .parameters import Ties
from .propagation import propagate


def tied_model(model: Function, ties: Ties, m: int) -> Function:
    return partial(_values, model, ties, m)


def _values(model: Function, ties: Ties, m: int, xdata: Any, *x: Any) -> Any:
    return evaluate(model, xdata, ties(x), m)


def tied_jacobian(jac: Function, ties: Ties, m: int) -> Function:
    return partial(_jacobian, jac, ties, m)


def _jacobian(jac: Function, ties: Ties, m: int, xdata: Any, *x: Any) -> Any:
    matrix = np.asarray(evaluate(jac, xdata, ties(x), m, len(x)))
    if matrix.shape != (m, len(x)):
        return matrix  # For the solver to refuse.
    sizes = np.square(np.where(np.equal(x, 0), 1, x) / 100)
    return matrix @ tie_slopes(ties, np.array(x), np.diag(sizes), {})


def tie_slopes(ties: Ties, x: Array, covariance: Array, options: Options) -> Array:
    """Return the derivatives of all the parameters by those that are not tied."""
    slopes = np.eye(x.size)
    sources = [ties.source(name) for name in ties.rules]
    if ties.has_functions():
        found = propagate(ties, x.size, x, covariance, options)["slopes"]
        slopes[ties.indices] = found[ties.indices]
    for j, source in zip(ties.indices, sources, strict=True):
        slopes[j] = slopes[ties.names.index(source)]
    slopes[:, ties.indices] = 0
    return slopes


def spread_covariance(covariance: Array, slopes: Array) -> Array:
    """Return slopes @ covariance @ slopes.T, where infinities pass only to what follows them."""
    is_lost = np.isinf(covariance.diagonal(axis1=-2, axis2=-1))
    spread = slopes @ np.where(np.isinf(covariance), 0, covariance) @ slopes.swapaxes(-1, -2)
    lost = ((slopes != 0) & is_lost[..., np.newaxis, :]).any(-1)
    return np.where(lost[..., np.newaxis] | lost[..., np.newaxis, :], np.inf, spread)


def run_tied(run: Callable[[], Any], request: Request, ties: Ties) -> Any:
    """Run a fit, and show the tied values to its callback, and in the result of an exception."""
    for index, constraint in enumerate(request.constraints):
        rows = read_rows(constraint, index, request.x0.size)[0]
        if used := [ties.names[j] for j in ties.indices if rows[:, j].any()]:
            raise InputError(f"constraints[{index}] cannot involve {used[0]}, which is tied")
    if request.observer is not None:
        request.observer = partial(_observe, request.observer, ties)
    try:
        return run()
    except BaseException as error:
        if "x" in (so_far := attached_result(error) or {}) and len(so_far["x"]) == len(ties.names):
            so_far["x"] = np.array(ties(so_far["x"]), float)
        raise


def spread_errors(result: Any, request: Request, ties: Ties) -> None:
    """Give the tied parameters of a finished fit their values and errors."""
    slopes = tie_slopes(ties, result["x"], result["covariance"], request.options)
    result["covariance"] = spread_covariance(result["covariance"], slopes)
    result.update(x=np.array(ties(result["x"]), float), _slopes=slopes, _tied=ties.remarks())
    result["active_mask"][ties.indices] = 0
    for row in result.get("history", {}).get("x", ()):
        row[:] = ties(row)


def _observe(observer: Observer, ties: Ties, x: Array, *state: Any) -> object:
    return observer(np.array(ties(x), float), *state)
