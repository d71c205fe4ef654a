"""The errors of a sparse fit, found without a dense matrix unless one is asked for."""

import math
from typing import Any

import numpy as np

from .. import _core
from .._callbacks.sparse import by_rows, is_operator
from .._errors import AllocationError, InputError
from .._result import Result
from .._run.solve import solve
from .._typing import Array, Options
from .estimate import Kept
from .result import FitResult

#: The most elements of a dense matrix that is formed only to derive something else.
_MOST_DENSE = 2**24
#: The most elements of a covariance.
_LARGEST = 2**28


class SparseFitResult(FitResult):
    """A `FitResult` whose `jac` is sparse, or an operator. `stderr` forms no dense matrix."""

    __slots__ = ()

    def __repr__(self) -> str:
        return Result.__repr__(self)

    def _variances(self, held: Any, whole: bool) -> Result:
        """For residuals whose errors are of size 1."""
        jacobian, size = self["jac"], self["x"].size
        if whole and size**2 > _LARGEST:
            raise AllocationError(
                f"The covariance of {size:,} parameters is too large to hold. stderr needs none."
            )
        if "jacobian_accuracy" not in self:
            unknown = np.full(size, np.nan)
            return Result(variances=unknown, matrix=whole and np.outer(unknown, unknown), rank=0)
        if is_operator(jacobian):
            if self.get("_robust"):
                raise InputError("the errors under a robust loss need jac to return a matrix")
            self._require_small("The errors of a fit with a LinearOperator")
            columns = np.array([jacobian.matvec(column) for column in np.eye(size)])
            jacobian = columns.reshape(size, -1).T
        held = np.zeros(size, bool) if held is None else held
        arrays = held, whole, *by_rows("jac", jacobian, (None, size))
        return solve(_core.sparse_variances, arrays, (), {})

    def _require_small(self, what: str) -> None:
        if math.prod(self["jac"].shape) > _MOST_DENSE:
            raise AllocationError(f"{what} need a dense Jacobian, and this one is too large.")

    def _scaled(self, variances: Array, rank: int) -> Array:
        """By the scatter about the fit, unless the errors are known."""
        if self._is_absolute():
            return variances
        dof = self._observations() - rank
        with np.errstate(invalid="ignore"):
            scaled = variances * (2 * self["cost"] / dof if dof > 0 else np.inf)
        return np.where(np.isfinite(variances) & (variances != 0), scaled, variances)

    def _estimate(self, held: Any, is_absolute: bool = False) -> tuple[Array, int]:
        found = self._variances(held, whole=True)
        return self._scaled(found["matrix"], found["rank"]), found["rank"]

    def _diagonal(self) -> Any:
        if "_variances" not in self:
            self["_variances"] = self._variances(self.get("_fixed"), whole=False)
        return self["_variances"]

    def _find_rank(self) -> Any:
        return self._diagonal()["rank"]

    def _find_stderr(self) -> Any:
        return np.sqrt(self._scaled(self._diagonal()["variances"], self["rank"]))

    def _find_undetermined(self) -> list[str]:
        return [self["names"][j] for j in np.flatnonzero(np.isinf(self._diagonal()["variances"]))]

    def _column_norms(self) -> Any:
        return np.sqrt(np.ravel((self["jac"].T.power(2)).sum(axis=1)))

    def _is_exact(self) -> bool:
        return hasattr(self["jac"], "power") and super()._is_exact()

    def _trace(self, kept: Kept, wanted: list[int], options: Options) -> Result:
        if is_operator(self["jac"]):
            raise InputError("a fit with a LinearOperator has no profiles: use method='wald'")
        self._require_small("Profiles, unlike method='wald',")
        return super()._trace(kept, wanted, options)
