"""Newton's method on products with the Hessian, within bounds."""

from .. import _core
from .._result import Result
from .._run.request import Request
from .smooth import take_tolerances, take_wolfe_conditions


def run(request: Request) -> Result:
    take_wolfe_conditions(request, 0.9)
    take_tolerances(request)
    result = request.solve(_core.truncated_newton)
    result["method"] = "truncated Newton"
    return result
