"""Nelder and Mead's polytope search, within bounds."""

import numpy as np

from .. import _core
from .._inputs.checks import matrix, tolerance
from .._result import Result
from .._run.request import Request


def run(request: Request) -> Result:
    options, unread, size = request.options, request.unread, request.x0.size
    options["x_spread"] = tolerance("xatol", unread.pop("xatol", request.tol))
    options["f_spread"] = tolerance("fatol", unread.pop("fatol", request.tol))
    if (adaptive := unread.pop("adaptive", None)) is not None:
        options["adaptive"] = bool(adaptive)
    if (simplex := unread.pop("initial_simplex", None)) is not None:
        vertices = matrix("initial_simplex", simplex, size + 1, size)
        if "upper" in options:
            # As in SciPy: a simplex begun on an upper bound is mirrored, not flattened against it.
            upper = options["upper"]
            vertices = np.where(vertices > upper, upper - (vertices - upper), vertices)
        options["vertices"] = np.ascontiguousarray(vertices).ravel()
    result = gather_simplex(request.solve(_core.polytope))
    result["method"] = "polytope"
    return result


def gather_simplex(result: Result) -> Result:
    """Join the vertices and their values as SciPy's `final_simplex`."""
    if "values" in result:
        result["final_simplex"] = result.pop("vertices").T, result.pop("values")
    return result
