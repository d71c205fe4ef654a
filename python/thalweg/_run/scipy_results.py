"""How each of SciPy's methods numbers its endings, and the fields that its users expect."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._result import Result
from .._status import Reason
from .._typing import Array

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


#: The successes that are not owed to a small gradient.
_WITHOUT_GRADIENT = (Reason.STEP_CONVERGED, Reason.REDUCTION_CONVERGED, Reason.ROUNDING_LIMIT)

USUAL = Numbering()
SEARCH = Numbering(failure=4, iterations=2)
SLSQP = Numbering(0, 8, 9, 9, {Reason.INFEASIBLE: 4})
TNC = Numbering(0, 6, 3, 3, {Reason.REDUCTION_CONVERGED: 1, Reason.STEP_CONVERGED: 2})
TRUST_CONSTR = Numbering(1, 4, 0, 0, {Reason.STOPPED: 3} | dict.fromkeys(_WITHOUT_GRADIENT, 2))
COBYLA = Numbering(0, -1, 20, 3, {Reason.VALUE_CONVERGED: 1})
COBYQA = Numbering(0, -1, 6, 5, {Reason.VALUE_CONVERGED: 1})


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
        if result["status"] == 2:  # No step, however short, could make progress.
            result["tr_radius"] = 0.0


class DenseOperator(np.ndarray[Any, Any]):
    """An array that also acts as the operator which SciPy returns as `hess_inv` under bounds."""

    def todense(self) -> Array:
        return np.array(self)

    def matvec(self, vector: Any) -> Any:
        return np.asarray(self) @ vector

    def __mul__(self, other: Any) -> Any:
        return self.matvec(other) if np.ndim(other) == 1 else np.asarray(self) * other
