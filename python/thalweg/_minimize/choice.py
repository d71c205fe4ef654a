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
    interior_point,
    limited_memory,
    linear_constraints,
    model_based,
    newton,
    noisy,
    polytope,
    quasi_newton,
    sqp,
    truncated_newton,
)
from .model_based import suits_models

METHODS: dict[str, Callable[[Request], Result]] = {
    "conjugate_gradient": conjugate_gradient.run,
    "interior_point": interior_point.run,
    "limited_memory": limited_memory.run,
    "linear_constraints": linear_constraints.run,
    "model_based": model_based.run,
    "newton": newton.run,
    "noisy": noisy.run,
    "polytope": polytope.run,
    "quasi_newton": quasi_newton.run,
    "sqp": sqp.run,
    "truncated_newton": truncated_newton.run,
}

#: Up to this many variables the dense BFGS update costs less than the evaluations that it saves.
DENSE_LIMIT = 200
#: Beyond this many, a Hessian is not built from differences or products.
NEWTON_LIMIT = 500

#: The methods that use no derivatives.
BY_VALUES = ("polytope", "model_based", "noisy")
#: Options that only the polytope honours, and those that only methods with gradients do.
_FOR_POLYTOPE = frozenset(("initial_simplex", "adaptive"))
_FOR_GRADIENTS = frozenset(("jac", "gtol", "eps", "finite_diff_rel_step", "workers"))
#: Options that any method honours.
_FOR_ALL = frozenset(
    ("noise", "maxiter", "maxfev", "maxfun", "f_target", "disp", "iprint", "verbose", "return_all")
)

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
    "powell": ("model_based", SEARCH),
    "cobyla": ("model_based", COBYLA),
    "cobyqa": ("model_based", COBYQA),
    "slsqp": (None, SLSQP),
    "trust-constr": (None, TRUST_CONSTR),
    "interior-point": ("interior_point", USUAL),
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
    name: str | None,
    size: int,
    constraints: tuple[Any, ...],
    hess: Any,
    hessp: Any,
    given: set[str],
) -> tuple[str, Numbering]:
    """Return the method to run. Constraints and bounds are kept, whichever was named.

    `given` names the options, and `jac`, `workers` and `noise` if the call has them.
    """
    method, numbering = NAMES[name]
    if constraints and name is None:
        numbering = SLSQP
    if method == "model_based":
        others = _FOR_GRADIENTS if constraints else _FOR_POLYTOPE
        if suits_models(size, constraints) and given.isdisjoint(others):
            return method, numbering
        method = "polytope"
    is_noisy = "noise" in given and given <= _FOR_ALL and hess is None and hessp is None
    if is_noisy and name is None and suits_models(size, constraints):
        return "noisy", numbering
    if constraints:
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
