"""BFGS within bounds."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._errors import InputError
from .._inputs.checks import matrix
from .._result import Result
from .._run.request import Request
from .._typing import Array
from .smooth import take_tolerances, take_wolfe_conditions


def run(request: Request) -> Result:
    take_tolerances(request)
    if request.unread:
        take_wolfe_conditions(request, 0.9)
        if "hess_inv0" in request.unread:
            request.options["first_factor"] = _factor(
                request.unread.pop("hess_inv0"), request.x0.size
            )
    result = request.solve(_core.quasi_newton)
    result["method"] = "quasi-Newton"
    return result


def _factor(inverse: ArrayLike, size: int) -> Array:
    """Return the lower Cholesky factor, by columns, of the Hessian that has this inverse."""
    try:
        given = matrix("hess_inv0", inverse, size, size)
        return np.linalg.cholesky(np.linalg.inv(given / 2 + given.T / 2)).ravel("F")
    except np.linalg.LinAlgError:
        raise InputError("hess_inv0 must be positive definite") from None
