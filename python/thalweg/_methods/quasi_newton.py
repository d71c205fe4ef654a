"""BFGS within bounds."""

from .. import _core
from .._result import Result
from .request import Request
from .smooth import take_tolerances


def run(request: Request) -> Result:
    take_tolerances(request)
    result = request.solve(_core.quasi_newton)
    result["method"] = "quasi-Newton"
    return result
