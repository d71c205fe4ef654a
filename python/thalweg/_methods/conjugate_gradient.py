"""Conjugate gradients with Powell's restarts, within bounds."""

from .. import _core
from .._result import Result
from .request import Request
from .smooth import keep_freed_memory, take_tolerances, take_wolfe_conditions


def run(request: Request) -> Result:
    take_tolerances(request)
    take_wolfe_conditions(request, 0.5)
    keep_freed_memory(request)
    result = request.solve(_core.conjugate_gradient)
    result["method"] = "conjugate gradients"
    return result
