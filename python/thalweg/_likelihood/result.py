"""The result of `maximum_likelihood`."""

from typing import Any

import numpy as np

from .. import _core
from .._errors import SolverError
from .._fitting.estimate import Estimate, Kept, warn_if_changed
from .._result import Result
from .._run.solve import solve
from .._typing import Options


class LikelihoodResult(Estimate):
    """The fields of `minimize`, and the estimates' errors from the Hessian.

    `params` and `errors` give each value and standard error by name, and `covariance`, `stderr` and
    `correlation` are arrays. Fixed parameters and active constraints do not vary. A parameter that
    merely rests on a bound keeps the error that the curvature gives it; `conditional_covariance`
    holds it there. `undetermined` lists the `names` of those whose errors are infinite, and `rank`
    counts the combinations that are determined. `bic` is NaN unless `observations` was given.
    """

    __slots__ = ()
    _DERIVED = (*Estimate._DERIVED, "conditional_covariance", "undetermined")

    def _statistics(self) -> list[str]:
        counted = not np.isnan(self._observations())
        return [
            (f"{self['observations']} observations, " if counted else "")
            + f"{self['rank']} free parameters, {self['nfev']} evaluations",
            f"negative log-likelihood {self['fun']:.8g}, AIC {self['aic']:.6g}"
            + (f", BIC {self['bic']:.6g}" if counted else ""),
        ]

    def _misfit(self) -> float:
        return float(2 * self["fun"])

    def _observations(self) -> float:
        return float(self.get("observations", np.nan))

    def _trace(self, kept: Kept, wanted: list[int], options: Options) -> Result:
        request = kept.request
        options = options | request.options
        options["wanted"] = np.isin(np.arange(self["x"].size), wanted).astype(float)
        arrays = self["x"], self["covariance"]
        found = solve(_core.profile_likelihood, arrays, request.callbacks, options)
        if not found["success"]:
            raise SolverError(f"The profiles could not be traced: {found['message']}")
        if not options.get("noise"):
            warn_if_changed(self["fun"], found["least"], self)
        found["fall"] = found["least"] - found["fun"]
        return found

    def _find_undetermined(self) -> list[str]:
        return [self["names"][j] for j in np.flatnonzero(np.isinf(self["stderr"]))]

    def _find_conditional_covariance(self) -> Any:
        matrix = self["covariance"].copy()
        known = np.isfinite(matrix.diagonal())
        for j in np.flatnonzero(self["active_mask"]):
            if known[j] and matrix[j, j] > 0:
                column = matrix[known, j]
                matrix[np.ix_(known, known)] -= np.outer(column, column / matrix[j, j])
            matrix[j] = matrix[:, j] = 0
        return matrix
