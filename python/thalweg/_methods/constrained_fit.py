"""The trust-region method on a tensor model, for fits under linear constraints."""

import numpy as np

from .. import _core
from .._linear_constraints import in_slsqp_order, read_all
from .._result import Result
from .request import Request


def run(request: Request) -> Result:
    rows = read_all(request.constraints, request.x0.size)
    result = request.solve(_core.constrained_fit, rows.matrix.T, rows.lower, rows.upper)
    result["multipliers"] = in_slsqp_order(rows, result["row_multipliers"])
    result["active_rows"] = np.compress(result["_sides"], rows.matrix, axis=0)
    result["method"] = "constrained trust-region"
    return result
