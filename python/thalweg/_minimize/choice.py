"""Which method serves a call of `minimize`."""

from collections.abc import Callable
from typing import Any

from .._errors import InputError
from .._inputs.linear_constraints import is_linear
from .._result import Result
from .._run.request import Request
from .._run.scipy_results import COBYLA, COBYQA, SEARCH, SLSQP, TNC, TRUST_CONSTR, USUAL, Numbering
from . import (
    conjugate_gradient,
    limited_memory,
    linear_constraints,
    newton,
    polytope,
    quasi_newton,
    sqp,
)

METHODS: dict[str, Callable[[Request], Result]] = {
    "conjugate_gradient": conjugate_gradient.run,
    "limited_memory": limited_memory.run,
    "linear_constraints": linear_constraints.run,
    "newton": newton.run,
    "polytope": polytope.run,
    "quasi_newton": quasi_newton.run,
    "sqp": sqp.run,
}

#: Up to this many variables the dense BFGS update costs less than the evaluations that it saves.
DENSE_LIMIT = 200
#: Beyond this many, a Hessian is not built from differences or products.
NEWTON_LIMIT = 500

#: For each name: the method when there are no constraints (None to choose), and the numbering.
NAMES: dict[str | None, tuple[str | None, Numbering]] = {
    None: (None, USUAL),
    "bfgs": ("quasi_newton", USUAL),
    "l-bfgs-b": ("limited_memory", USUAL),
    "tnc": ("limited_memory", TNC),
    "cg": ("conjugate_gradient", USUAL),
    "newton-cg": ("newton", USUAL),
    "dogleg": ("newton", USUAL),
    "trust-ncg": ("newton", USUAL),
    "trust-exact": ("newton", USUAL),
    "trust-krylov": ("newton", USUAL),
    "nelder-mead": ("polytope", SEARCH),
    "powell": ("polytope", SEARCH),
    "cobyla": ("polytope", COBYLA),
    "cobyqa": ("polytope", COBYQA),
    "slsqp": (None, SLSQP),
    "trust-constr": (None, TRUST_CONSTR),
}


def spelling(method: Any) -> str | None:
    """Return the key of a method in NAMES."""
    if method is None:
        return None
    if not isinstance(method, str) or method.lower() not in NAMES:
        known = ", ".join(name for name in NAMES if name)
        raise InputError(f"method must be one of {known}, but is {method!r}")
    return method.lower()


def choose(
    name: str | None, size: int, constraints: tuple[Any, ...], hess: Any, hessp: Any
) -> tuple[str, Numbering]:
    """Return the method to run. Constraints and bounds are kept, whichever was named."""
    method, numbering = NAMES[name]
    if constraints:
        numbering = SLSQP if name is None else numbering
        for constraint in constraints:
            if type(constraint) is dict or not is_linear(constraint):
                return "sqp", numbering
        return "linear_constraints", numbering
    if method is None and (callable(hess) or isinstance(hess, str) or hessp is not None):
        method = "newton"
    if method == "newton" and not callable(hess):
        is_update = hasattr(hess, "update")  # One of SciPy's quasi-Newton strategies.
        method = None if is_update or size > NEWTON_LIMIT else method
    return method or ("quasi_newton" if size <= DENSE_LIMIT else "limited_memory"), numbering
