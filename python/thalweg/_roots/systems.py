"""What `root` and `fsolve` share: their options, and the choice of a solver."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._callbacks.callbacks import describe, known_size
from .._callbacks.sparse import is_operator
from .._errors import InputError, warn
from .._fitting.sparse import run_by_form, run_with_jacobian, run_with_pattern
from .._inputs.checks import budget, limit, number, positive, positive_vector, tolerance
from .._result import Result
from .._run.request import Request
from .._run.scipy_results import STOPPED, Numbering
from .._status import Reason
from .._typing import Array, Function, Options

#: The `status` of SciPy's 'hybr'.
NUMBERING = Numbering(1, 4, 2, 2, {Reason.STOPPED: STOPPED})

#: Beyond so many unknowns, a sparse Jacobian stays sparse.
_DENSE_LIMIT = 200
_EPS = float(np.finfo(float).eps)


def request_for(
    fun: Function, start: Array, args: tuple[Any, ...], jac: Any, unread: dict[str, Any]
) -> Request:
    """Check a call. The options that are honoured are taken out of `unread`."""
    core: Options = {"max_calls": 200 * (start.size + 1)}
    if (known := known_size(fun)) is not None:
        core["m"] = known
    if unread:
        if unread.pop("col_deriv", False) and jac is not None:
            jac = partial(_transposed, jac)
        _translate(unread, start.size, core)
    callbacks = (
        describe("fun", fun, args, "vector"),
        None if jac is None else describe("jac", jac, args, "matrix"),
    )
    return Request(start, callbacks, core, unread)


def solve_system(request: Request) -> Result:
    """Solve a square system. Every call of `root` or `fsolve` for one comes through here."""
    core, size = request.options, request.x0.size
    if request.callbacks[1] is None and "jac_sparsity" in request.unread:
        return solve_overdetermined(request)
    if size > _DENSE_LIMIT and request.callbacks[1] is not None:
        core["may_be_sparse"] = True
    result = request.solve(_core.root_system)
    if "_sparse" in result:
        if (shape := result["_sparse"].shape) != (size, size):
            raise InputError(f"jac returned shape {shape}, but must return shape {(size, size)}")
        result = solve_overdetermined(request, result["_sparse"])
        result["nfev"] += "m" not in core
    else:
        result["method"] = "Powell's hybrid"
    return result


def solve_overdetermined(request: Request, jacobian: Any = None) -> Result:
    """Minimize the sum of squares of any number of residuals, and succeed only at a root.

    `jacobian` is the sparse one at the start, if that has been found.
    """
    core = request.options
    enough = core.pop("absolute_tolerance", 0.0)
    for name in ("radius_factor", "lower_bandwidth", "upper_bandwidth", "escapes", "may_be_sparse"):
        core.pop(name, None)
    request = replace(request, callbacks=(*request.callbacks, None))
    if jacobian is not None:
        result = run_with_jacobian(request, jacobian)
    elif request.callbacks[1] is None and "jac_sparsity" in request.unread:
        result = run_with_pattern(request, request.unread.pop("jac_sparsity"))
    else:
        result = run_by_form(_core.least_squares, request)
    if result["success"] and not _is_root(result, request, enough):
        message = "No root was found. x minimizes the sum of squares, but is not a root."
        result.update(success=False, reason=Reason.NO_PROGRESS, message=message)
    return result


def _is_root(result: Result, request: Request, enough: float) -> bool:
    """Whether the tolerance on x, the noise or rounding explains every residual."""
    core, (_, fun, args, *_) = request.options, request.callbacks[0] or ("", None, ())
    sizes = np.maximum(abs(result["x"]), _EPS**0.5 * abs(request.x0))
    jacobian = result.get("jac", np.zeros((1, sizes.size)))
    if is_operator(jacobian):  # With mixed signs, the terms of a row seldom always cancel.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (8, sizes.size))
        terms = np.max([abs(jacobian.matvec(sizes * mixture)) for mixture in signs], axis=0)
    else:
        terms = abs(jacobian) @ sizes
    floor = max(enough, 3 * core.get("noise", 0))
    left = abs(result["fun"])
    left = left[left > np.maximum(floor, terms * max(core.get("step_tolerance") or 0, _EPS**0.75))]
    if not left.size or left.max() > 32 * _EPS or fun is None:
        return not left.size
    # At a multiple root the Jacobian vanishes, and only the first residuals give a scale.
    result["nfev"] += 1
    return bool(left.max() <= 32 * _EPS * np.max(np.abs(fun(request.x0.copy(), *args))))


def complete(result: Result, request: Request) -> Result:
    """Number the ending as SciPy does, and warn of the options that were left."""
    result["status"] = NUMBERING.status(result)
    if request.unread:
        warn(f"the {result['method']} method did not honour {', '.join(map(str, request.unread))}")
    return result


def _translate(unread: dict[str, Any], size: int, core: Options) -> None:
    core["step_tolerance"] = tolerance("xtol", unread.pop("xtol", None))
    core["max_iterations"] = budget("maxiter", unread.pop("maxiter", None)) or None
    core["max_calls"] = budget("maxfev", unread.pop("maxfev", None)) or core["max_calls"]
    core["radius_factor"] = positive("factor", unread.pop("factor", None))
    core["escapes"] = bool(unread.pop("escape", True))
    if (enough := tolerance("fatol", unread.pop("fatol", None))) is not None:
        core["absolute_tolerance"] = enough
    if (noise := unread.pop("noise", None)) is not None:
        core["noise"] = tolerance("noise", number("noise", noise))
    if (diag := unread.pop("diag", None)) is not None:
        core["typical_x"] = 1 / positive_vector("diag", diag, size)
    if precision := tolerance("eps", unread.pop("eps", None)):
        if not math.isfinite(precision) or precision >= 1:
            raise InputError(f"eps, or epsfcn, must be less than 1, but is {precision}")
        # It sets the steps of differences, and loosens no test.
        core["difference_steps"] = np.full(size, max(precision, _EPS) ** 0.5)
        core["relative_steps"] = True
    if (band := unread.pop("band", None)) is not None:
        try:
            below, above = band
        except (TypeError, ValueError):
            raise InputError(f"band must be a pair of counts, but is {band!r}") from None
        core["lower_bandwidth"] = limit("band[0]", below)
        core["upper_bandwidth"] = limit("band[1]", above)


def _transposed(jac: Function, x: Array, *args: Any) -> Any:
    columns = jac(x, *args)
    return columns.T if hasattr(columns, "T") else np.transpose(columns)
