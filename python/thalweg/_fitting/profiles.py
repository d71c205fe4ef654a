"""The profiles of a least-squares fit, tied parameters included."""

from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._callbacks.callbacks import describe
from .._errors import SolverError
from .._result import Result
from .._run.request import Request
from .._run.solve import solve
from .._typing import Array, Options
from .estimate import warn_if_changed
from .parameters import Ties

#: The options that state the problem. The rest only said how hard to try.
_PROBLEM = (
    *("lower", "upper", "observed", "weights", "error_factor", "loss", "loss_scale", "noise"),
    *("matrix", "row_lower", "row_upper"),
)
#: A residual this stiff, in standard errors, widens a tied parameter's interval by 0.005%.
_STIFFNESS = 100
#: Ample room for what the solver adds to the cost of an empty bin of counts.
_LIFT = 1e-6
_FIELDS = ("limits", "ends", "sampled", "statistic")


def solver_view(result: Result, ties: Ties | None) -> tuple[Array, Array]:
    """Return x and the covariance as the solver has them, with tied parameters held at zero."""
    x, covariance = result["x"].copy(), np.array(result["covariance"], order="F")
    if ties is not None:
        x[ties.indices] = covariance[ties.indices] = covariance[:, ties.indices] = 0
    return x, covariance


def trace_fit(
    result: Result, request: Request, ties: Ties | None, wanted: list[int], options: Options
) -> Result:
    options = options | {
        name: request.options[name] for name in _PROBLEM if name in request.options
    }
    options["m"] = np.size(result["fun"])
    x, covariance = solver_view(result, ties)
    sources = {j: ties.names.index(ties.source(ties.names[j])) if ties else j for j in wanted}
    options["wanted"] = np.zeros(x.size)
    options["wanted"][list(sources.values())] = 1
    found = solve(_core.profile_fit, (x, covariance), request.callbacks, options)
    if not found["success"]:
        raise SolverError(f"The profiles could not be traced: {found['message']}")
    if "noise" not in options:
        slack = _LIFT * options["m"] if "loss" in options else 0
        warn_if_changed(result["cost"], found["least"], result, slack)
    found["fall"] = found["least"] - found["fun"]
    if ties is None:
        return found
    for j in set(sources.values()) & set(ties.indices):
        derived = _trace_tie(result, request, ties, j, options)
        for field in _FIELDS:
            found[field][:, j] = derived[field][:, -1]
        if (fall := derived["least"] - derived["fun"]) > found["fall"]:
            found.update(found_lower=True, fall=fall, x=derived["x"][:-1])
    for field in _FIELDS:
        found[field][:, list(sources)] = found[field][:, list(sources.values())]
    found["x"] = np.array(ties(found["x"]), float)
    return found


def _trace_tie(result: Result, request: Request, ties: Ties, j: int, options: Options) -> Result:
    """Profile a function of the parameters, as one more parameter that a stiff residual binds."""
    x, held = solver_view(result, ties)
    value, error, n = result["x"][j], result["stderr"][j], x.size
    covariance = np.pad(held, (0, 1))
    covariance[n, :n] = covariance[:n, n] = np.where(held.any(0), result["covariance"][j], 0)
    covariance[n, n] = error**2
    scatter = np.sqrt(2 * result["cost"] / options["dof"]) if options["dof"] > 0 else 1
    weight = _STIFFNESS * scatter / (error if 0 < error < np.inf else abs(value) or 1)
    room = np.inf if error else 0
    options = options | {
        "lower": np.append(options["lower"], value - room),
        "upper": np.append(options["upper"], value + room),
        "wanted": np.eye(n + 1)[n],
    }
    if "matrix" in options:
        options["matrix"] = np.pad(options["matrix"].reshape(-1, n), ((0, 0), (0, 1))).ravel()
    binding = describe("tied", partial(_binding, ties, j, weight), (), "scalar")
    callbacks = (request.callbacks[0], None, request.callbacks[2], binding)
    return solve(_core.profile_fit, (np.append(x, value), covariance), callbacks, options)


def _binding(ties: Ties, j: int, weight: float, x: Array) -> Any:
    return weight * (ties(x[:-1])[j] - x[-1])
