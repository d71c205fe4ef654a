"""The model-based method in place of differences, where noise is too much for them."""

from collections.abc import Callable

import numpy as np

from .._errors import BAD_START, InputError
from .._result import Result
from .._run.request import Request
from . import model_based
from .relay import add_work, gave_up, has_work_left, onward, relay

#: A relative move in x, and a relative change that it cannot make in a smooth constraint.
_NUDGE, _JUMP = 1e-14, 1e-9


def run(request: Request) -> Result:
    """The result has the fields that callers of BFGS expect."""
    result = model_based.run_alone(request)
    result["njev"] = 0
    if "hess" in result and not request.constraints:
        result["hess_inv"] = np.linalg.pinv(np.nan_to_num(result["hess"]), hermitian=True)
    return result


def run_past_noise(first: Callable[[Request], Result], request: Request) -> Result:
    """Run a method that takes differences, and go on by models if noise has defeated those."""
    result = first(request)
    if result["success"] and "noise" not in result:
        return result
    if not model_based.suits_models(request.x0.size, request.constraints):
        return result
    failed = gave_up(result, request)
    if failed and "noise" in result:
        return relay(result, request, run)
    if (failed or result["success"]) and _has_noisy_constraints(result, request):
        return relay(result, request, run)
    return result


def _has_noisy_constraints(result: Result, request: Request) -> bool:
    """The final check measures only the objective's noise. One more call shows the constraints'."""
    if "constr" not in result or not has_work_left(result, request):
        return False
    probe = onward(result, request)
    probe.x0, probe.options["max_calls"] = result["x"] * (1 + _NUDGE), 1
    try:
        again = model_based.run_alone(probe)
    except InputError as error:
        if error.code != BAD_START:
            raise
        return False
    add_work(result, again)
    if "constr" not in again or not has_work_left(result, request):
        return False
    return not np.allclose(again["constr"], result["constr"], _JUMP, _JUMP)
