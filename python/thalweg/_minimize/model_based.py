"""Quadratic models in a trust region, for functions that are costly, noisy or both."""

from typing import Any

import numpy as np

from .. import _core
from .._callbacks.constraint_blocks import read_blocks
from .._errors import BAD_START, InputError
from .._inputs.checks import number, positive, tolerance
from .._inputs.linear_constraints import is_linear
from .._result import Result
from .._run.request import Request
from .._typing import Array
from . import linear_constraints, polytope, sqp
from .relay import gave_up, relay

#: Beyond this many variables the models' algebra outweighs any but a very costly function.
MODEL_LIMIT = 60


def suits_models(size: int, constraints: tuple[Any, ...]) -> bool:
    """The models' points keep the bounds, but no other constraint."""
    kept = (np.any(getattr(constraint, "keep_feasible", False)) for constraint in constraints)
    return size <= MODEL_LIMIT and not any(kept)


def run(request: Request) -> Result:
    """Run the method. Where it gives up, as at a kink, one that needs no models goes on."""
    try:
        result = run_alone(request)
    except InputError as error:
        # The feasible-point method moves the start onto the constraints before its first call.
        if error.code != BAD_START or not _are_linear(request.constraints):
            raise
        result = Result(x=request.x0, fun=np.inf, maxcv=np.inf, nfev=1, nit=0, success=False)
        return relay(result, request, linear_constraints.run)
    if gave_up(result, request) and "noise" not in result:
        return relay(result, request, sqp.run if request.constraints else polytope.run)
    return result


def run_alone(request: Request) -> Result:
    _take_options(request)
    blocks = read_blocks(request.constraints, request.x0.size)
    blocks.store(request.options)
    request.callbacks = (request.callbacks[0], None, None, *blocks.callbacks)
    result = request.solve(_core.model_based)
    result["method"] = "model-based trust-region"
    if request.constraints:
        result["njev"] = 0
    if "_points" in result:
        best = np.argsort(values := result.pop("_values"), kind="stable")[: request.x0.size + 1]
        points = result.pop("_points").T
        if not request.constraints:
            result["final_simplex"] = _simplex(result, points[best], values[best])
    return result


def _take_options(request: Request) -> None:
    options, unread = request.options, request.unread

    def first(*names: str) -> tuple[str, Any]:
        given = [(name, unread.pop(name)) for name in names if name in unread]
        return given[0] if given else (names[0], None)

    name, radius = first("rhobeg", "initial_tr_radius")
    if radius is not None:
        options["initial_radius"] = positive(name, number(name, radius))
    radius = tolerance(*first("final_tr_radius", "tol", "xatol", "xtol"))
    options["final_radius"] = request.tol if radius is None else radius
    options["absolute_tolerance"] = tolerance(*first("fatol", "ftol"))
    if (allowed := tolerance(*first("catol", "feasibility_tol"))) is not None:
        options["feasibility_tolerance"] = allowed
    if unread.pop("scale", False) and "lower" in options:
        half = options["upper"] / 2 - options["lower"] / 2
        if np.isfinite(half).all():  # As in SciPy, it means nothing otherwise.
            options["typical_x"] = np.where(half > 0, half, 1.0)


def _are_linear(constraints: tuple[Any, ...]) -> bool:
    return bool(constraints) and all(type(c) is not dict and is_linear(c) for c in constraints)


def _simplex(result: Result, points: Array, values: Array) -> tuple[Array, Array]:
    """x and the lowest other points of the models, with x repeated if there are too few."""
    x = result["x"]
    vertices, heights = np.tile(x, (x.size + 1, 1)), np.full(x.size + 1, result["fun"])
    others = np.flatnonzero((points != x).any(axis=1))[: x.size]
    first = x.size + 1 - others.size
    vertices[first:], heights[first:] = points[others], values[others]
    return vertices, heights
