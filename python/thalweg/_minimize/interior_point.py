"""The interior-point method, for large problems with sparse derivatives."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._callbacks.callbacks import is_compiled
from .._callbacks.sparse import is_operator
from .._callbacks.sparse_blocks import SparseBlocks, call, compressed
from .._errors import InputError, warn
from .._inputs.checks import limit, positive, real_array, tolerance
from .._result import Result
from .._run.request import Request
from .._typing import Options
from .large import keeps_rows, point_inside


def run(request: Request) -> Result:
    options, n = request.options, request.x0.size
    point, is_kept = point_inside(request.x0, options), keeps_rows(request.constraints)
    # The log must see the matrices as the user gives them, before they are compressed.
    log, request = request.log, replace(request, log=None)
    if log is not None:
        request.callbacks = log.wrap(request.callbacks, n, options)
    blocks = SparseBlocks(request.constraints, point, None if log is None else log.through)
    blocks.store(options)
    _take_options(request, blocks.matrix.m)
    value, gradient, hessian = request.callbacks
    if is_kept and gradient is None:
        warn("keep_feasible holds for the iterates, but without jac not for differences")
    may_try = hessian is not None and not is_compiled(hessian) and not is_kept
    if hessian and may_try and is_operator(call(hessian, point)):
        warn("hess is not used, as it returns an operator: differences stand in")
        hessian = None
    request.callbacks = value, gradient, compressed(hessian, n, n, True), *blocks.callbacks
    options["compiled"] = np.array([is_compiled(c) for c in request.callbacks], float)
    result = request.solve(_core.interior_point, *blocks.matrix.arguments)
    if "constr_nfev" in result:
        result["constr_nfev"] += blocks.calls
    if hessian and may_try and not request.constraints and result["success"]:
        result["hess"] = call(hessian, result["x"])
    is_secant = result.pop("_used_secants", False)
    result["method"] = "limited-memory interior point" if is_secant else "interior point"
    return result


def _take_options(request: Request, m: int) -> None:
    options, unread = request.options, request.unread
    # As in SLSQP, one tolerance serves the objective, the residual and the constraints.
    accuracy = tolerance("ftol", unread.pop("ftol")) if "ftol" in unread else request.tol
    if accuracy is not None:
        options.setdefault("gradient_tolerance", accuracy)
        options["function_tolerance"] = options["feasibility_tolerance"] = accuracy
    if "catol" in unread:
        options["feasibility_tolerance"] = tolerance("catol", unread.pop("catol"))
    name = "initial_barrier_parameter"
    options["initial_barrier"] = positive(name, unread.pop(name, None))
    options["memory"] = limit("maxcor", unread.pop("maxcor", None), 1)
    if unread.get("sparse_jacobian"):
        del unread["sparse_jacobian"]
    if "warm_start" in unread:
        _take_warm_start(unread.pop("warm_start"), request.x0.size, m, options)


def _take_warm_start(earlier: Any, n: int, m: int, options: Options) -> None:
    fields = ("row_multipliers", "multipliers", m), ("bound_multipliers", "bound_multipliers", n)
    for field, option, size in fields:
        try:
            given = earlier[field]
        except (KeyError, TypeError, IndexError):
            raise InputError(f"warm_start must be an earlier result, with its {field}") from None
        values = real_array(f"warm_start.{field}", given)
        if values.shape != (size,):
            raise InputError(
                f"warm_start.{field} must have {size} elements, but has shape {values.shape}"
            )
        options[option] = np.ascontiguousarray(values)
