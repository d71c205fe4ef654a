"""Conjugate gradients with Powell's restarts, within bounds."""

from .. import _core
from .._result import Result
from .._run.request import Request
from .smooth import take_tolerances, take_wolfe_conditions


def run(request: Request) -> Result:
    take_tolerances(request)
    take_wolfe_conditions(request, 0.5)
    result = request.solve(_core.conjugate_gradient)
    result["method"] = "conjugate gradients"
    return result
