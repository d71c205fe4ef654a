"""Sequential quadratic programming, for constraints of any kind."""

from .. import _core
from .._callbacks.constraint_blocks import read_blocks
from .._inputs.checks import tolerance
from .._result import Result
from .._run.request import Request


def run(request: Request) -> Result:
    options, unread = request.options, request.unread
    blocks = read_blocks(request.constraints, request.x0.size)
    blocks.store(options)
    request.callbacks = (*request.callbacks[:2], None, *blocks.callbacks)
    # As in SLSQP, one tolerance serves the objective, the residual and the constraints.
    accuracy = tolerance("ftol", unread.pop("ftol")) if "ftol" in unread else request.tol
    if accuracy is not None:
        options.setdefault("gradient_tolerance", accuracy)
        options["function_tolerance"] = options["feasibility_tolerance"] = accuracy
    if "catol" in unread:
        options["feasibility_tolerance"] = tolerance("catol", unread.pop("catol"))
    result = request.solve(_core.sqp)
    result["method"] = "SQP"
    return result
