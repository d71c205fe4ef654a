"""Limited-memory BFGS within bounds."""

import numpy as np

from .. import _core
from .._errors import AllocationError
from .._inputs.checks import limit
from .._result import Result
from .._run.request import Request
from .inverse_hessian import InverseHessian
from .smooth import take_tolerances

_MEMORY = 10


def run(request: Request) -> Result:
    take_tolerances(request)
    request.options["max_trials"] = limit("maxls", request.unread.pop("maxls", None), 1)
    memory = limit("maxcor", request.unread.pop("maxcor", None), 1) or _MEMORY
    try:
        # The solver works in this array, so that `hess_inv` can keep the pairs without a copy.
        history = np.empty((2, memory, request.x0.size))
    except (MemoryError, ValueError):
        raise AllocationError(
            f"There is not enough memory for the limited-memory method to keep {memory:,} steps of "
            f"{request.x0.size:,} variables. Lower maxcor, or use method='CG'."
        ) from None
    result = request.solve(_core.limited_memory, history.T)
    if "_slots" in result:
        result["hess_inv"] = InverseHessian(result.pop("_diagonal"), history, result.pop("_slots"))
    result["method"] = "limited-memory quasi-Newton"
    return result
