"""The trust-region method on a tensor model, for fits under linear constraints."""

import numpy as np

from .. import _core
from .._linear_constraints import as_options, in_slsqp_order, read_all
from .._result import Result
from .request import Request


def run(request: Request) -> Result:
    rows = read_all(request.constraints, request.x0.size)
    request.options.update(as_options(rows.matrix, rows.lower, rows.upper))
    result = request.solve(_core.constrained_fit)
    result["multipliers"] = in_slsqp_order(rows, result["row_multipliers"])
    result["active_rows"] = np.compress(result["_sides"], rows.matrix, axis=0)
    result["method"] = "constrained trust-region"
    return result
