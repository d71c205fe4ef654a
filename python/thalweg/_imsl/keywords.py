"""The keywords that stand for IPARAM, RPARAM and the optional arguments that routines share."""

from collections.abc import Mapping
from typing import Any

from .._errors import FATAL, WARNING
from .._inputs.bounds import sides
from .._inputs.checks import limit, positive, positive_vector, tolerance
from .._run.solve import ErrorTable
from .._status import Reason
from .._typing import Options

ALERT = 2

#: The errors of the quasi-Newton and Newton routines.
MINIMIZATION_ERRORS: ErrorTable = {
    Reason.REDUCTION_CONVERGED: (WARNING, 1),
    Reason.FALSE_CONVERGENCE: (FATAL, 2),
    Reason.ITERATION_LIMIT: (FATAL, 3),
    Reason.EVALUATION_LIMIT: (FATAL, 4),
    Reason.GRADIENT_LIMIT: (FATAL, 5),
    Reason.UNBOUNDED: (FATAL, 6),
    Reason.HESSIAN_LIMIT: (FATAL, 7),
    Reason.STEP_CONVERGED: (ALERT, 7),
    Reason.ROUNDING_LIMIT: (ALERT, 7),
    Reason.SLOW_PROGRESS: (ALERT, 7),
    Reason.NO_PROGRESS: (WARNING, 8),
}

_TOLERANCES = (
    "gradient_tolerance",
    "step_tolerance",
    "function_tolerance",
    "false_convergence_tolerance",
)


def count(given: Mapping[str, Any], name: str, default: int, least: int = 1) -> int:
    """Return a limit, or the manual's default for it."""
    value = limit(name, given.get(name), least)
    return default if value is None else value


def shared_options(given: Mapping[str, Any], size: int, xlb: Any, xub: Any) -> Options:
    """Translate the keywords that stand for IPARAM and RPARAM, and the bounds, for the core."""
    options: Options = {
        "classical": True,
        "max_iterations": count(given, "max_iterations", 100, least=0),
        "max_evaluations": count(given, "max_evaluations", 400),
    }
    if xlb is not None or xub is not None:
        options["lower"], options["upper"] = sides(xlb, xub, size, ("xlb", "xub"))
    for name, value in given.items():
        if value is None:
            continue
        if name in _TOLERANCES:
            options[name] = tolerance(name, value)
        elif name in ("max_step", "initial_radius"):
            options[name] = positive(name, value)
        elif name == "xscale":
            options["typical_x"] = 1 / positive_vector(name, value, size)
        elif name == "good_digits" and (digits := count(given, name, 15)) < 15:
            options["precision"] = 10.0**-digits
    return options


def minimization_options(given: Mapping[str, Any], size: int, xlb: Any, xub: Any) -> Options:
    """Translate those of the quasi-Newton and Newton routines."""
    options = shared_options(given, size, xlb, xub)
    options["max_gradients"] = count(given, "max_gradients", 400)
    options["typical_f"] = positive("fscale", given.get("fscale"))
    return options
