"""The trust-region method on a tensor model, for fits under linear constraints."""

from .. import _core
from .._inputs.linear_constraints import store_constraints
from .._result import Result
from .._run.request import Request


def run(request: Request) -> Result:
    rows = store_constraints(request.options, request.constraints, request.x0.size)
    result = request.solve(_core.constrained_fit)
    result["active_rows"] = rows.compress(result["_sides"], axis=0)
    result["method"] = "constrained trust-region"
    return result
