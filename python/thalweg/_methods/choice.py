"""Which method serves a call of `minimize`, and how the SciPy method named numbers its endings."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._linear_constraints import is_linear
from .._result import Result
from .._status import Reason
from .._typing import Array
from . import (
    conjugate_gradient,
    limited_memory,
    linear_constraints,
    newton,
    polytope,
    quasi_newton,
    sqp,
)
from .request import Request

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

#: SciPy's status when a callback stops the run, unless the method has its own.
STOPPED = 99


class Numbering(NamedTuple):
    """A SciPy method's `status` for each ending."""

    success: int = 0
    failure: int = 2
    iterations: int = 1
    evaluations: int = 1
    others: Mapping[Reason, int] = {}

    def status(self, result: Result) -> int:
        reason = result["reason"]
        if reason in self.others:
            return self.others[reason]
        if result["success"]:
            return self.success
        if reason == Reason.ITERATION_LIMIT:
            return self.iterations
        if reason == Reason.STOPPED:
            return STOPPED
        return self.evaluations if reason < Reason.STOPPED else self.failure


_USUAL = Numbering()
_SEARCH = Numbering(failure=4, iterations=2)
_SLSQP = Numbering(0, 8, 9, 9, {Reason.INFEASIBLE: 4})
_TNC = Numbering(0, 6, 3, 3, {Reason.REDUCTION_CONVERGED: 1, Reason.STEP_CONVERGED: 2})
_TRUST_CONSTR = Numbering(1, 4, 0, 0, {Reason.STEP_CONVERGED: 2, Reason.STOPPED: 3})

#: For each name: the method when there are no constraints (None to choose), and the numbering.
NAMES: dict[str | None, tuple[str | None, Numbering]] = {
    None: (None, _USUAL),
    "bfgs": ("quasi_newton", _USUAL),
    "l-bfgs-b": ("limited_memory", _USUAL),
    "tnc": ("limited_memory", _TNC),
    "cg": ("conjugate_gradient", _USUAL),
    "newton-cg": ("newton", _USUAL),
    "dogleg": ("newton", _USUAL),
    "trust-ncg": ("newton", _USUAL),
    "trust-exact": ("newton", _USUAL),
    "trust-krylov": ("newton", _USUAL),
    "nelder-mead": ("polytope", _SEARCH),
    "powell": ("polytope", _SEARCH),
    "cobyla": ("polytope", Numbering(0, -1, 20, 3)),
    "cobyqa": ("polytope", Numbering(0, -1, 6, 5)),
    "slsqp": (None, _SLSQP),
    "trust-constr": (None, _TRUST_CONSTR),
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
        numbering = _SLSQP if name is None else numbering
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


def add_fields(result: Result, name: str | None, has_bounds: bool) -> None:
    """Add the fields that users of the named SciPy method expect."""
    if name is None:
        if has_bounds and type(result.get("hess_inv")) is np.ndarray:
            result["hess_inv"] = result["hess_inv"].view(DenseOperator)
    elif name == "slsqp":
        result.setdefault("multipliers", np.empty(0))
    elif name in ("cobyla", "cobyqa"):
        result.setdefault("maxcv", 0.0)
    elif name == "trust-constr":
        result.update(grad=result.get("jac"), niter=result["nit"])
        result["constr_violation"] = result.get("maxcv", 0.0)


class DenseOperator(np.ndarray[Any, Any]):
    """An array that also acts as the operator which SciPy returns as `hess_inv` under bounds."""

    def todense(self) -> Array:
        return np.array(self)

    def matvec(self, vector: Any) -> Any:
        return np.asarray(self) @ vector
