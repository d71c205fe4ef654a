"""The feasible-point quasi-Newton method, for `minimize` when every constraint is linear."""

import numpy as np

from .. import _core
from .._errors import warn
from .._inputs.checks import tolerance
from .._inputs.linear_constraints import store_constraints
from .._result import Result
from .._run.request import Request


def run(request: Request) -> Result:
    options, unread = request.options, request.unread
    store_constraints(options, request.constraints, request.x0.size)
    if request.callbacks[1] is None:
        for constraint in request.constraints:
            if np.count_nonzero(getattr(constraint, "keep_feasible", False)):
                warn("keep_feasible holds for the iterates, but without jac not for differences")
    options.setdefault("gradient_tolerance", request.tol)
    if unread:
        options["function_tolerance"] = tolerance("ftol", unread.pop("ftol", None))
        options["step_tolerance"] = tolerance("xtol", unread.pop("xtol", None))
    result = request.solve(_core.feasible_point)
    result["method"] = "feasible-point quasi-Newton"
    return result
