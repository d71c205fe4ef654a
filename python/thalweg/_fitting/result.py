"""The result of a fit: its uncertainties, its predictions and its picture."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._errors import AllocationError, InputError
from .._plot import plot_residuals
from .._result import Result
from .._typing import Array, Options
from .bands import curve_at, new_scatter
from .curve import Curve as Curve  # Released pickles look for it here.
from .estimate import Estimate, Kept, checked_level
from .picture import draw_fit
from .profiles import trace_fit
from .ties import spread_covariance

#: Residuals within this fraction of the model's terms are rounding errors.
_ROUNDING = 1e-13


class FitResult(Estimate):
    """The result of a least-squares fit. Beside SciPy's fields it has these, found when first read.

    `params` and `errors` give each parameter's value and standard error by name. `covariance`,
    `stderr` and `correlation` describe the errors too, scaled by the scatter about the fit unless
    `absolute_sigma` was set. Fixed parameters and active constraints do not vary. A parameter that
    merely rests on a bound keeps the error that the data give it, as in SciPy;
    `conditional_covariance` holds it there. `undetermined` lists the `names` of parameters that the
    data do not determine, whose errors are infinite. `rank` counts the combinations of parameters
    that they do determine, and `dof` the observations left over. `aic` and `bic` are the
    information criteria.
    """

    __slots__ = ()
    _DERIVED = (
        *Estimate._DERIVED,
        *("covariance", "conditional_covariance", "rank", "dof", "names", "undetermined"),
    )

    def predict(
        self,
        x: Any = None,
        interval: str | None = None,
        level: float = 0.95,
        sigma: ArrayLike | None = None,
    ) -> Any:
        """Return the model of a `curve_fit` at x, or with an `interval`, (value, low, high).

        Parameters
        ----------
        x
            Predictors, in the form of `xdata`. By default, `xdata` itself.
        interval
            'confidence' for the curve at each point, or 'prediction' for a new observation there.
        level
            The probability that the band covers it.
        sigma
            The errors of the new observations, in the units of the fit's `sigma`. They are needed
            only at a new x, and if those were unequal.
        """
        if "_curve" not in self:
            raise InputError("predict needs a model, which only a result of curve_fit has")
        if interval not in (None, "confidence", "prediction"):
            raise InputError(f"interval must be 'confidence' or 'prediction', but is {interval!r}")
        if sigma is not None and interval != "prediction":
            raise InputError("sigma is only for interval='prediction'")
        level = checked_level(level)
        values, errors = curve_at(self, self._function("predict"), x, interval is not None)
        if errors is None:
            return values
        if interval == "prediction":
            at_data = x is None or np.array_equal(x, self["_curve"].xdata)
            errors = np.hypot(errors, new_scatter(self, values, at_data, sigma))
        with np.errstate(invalid="ignore"):
            half = self._critical(level) * errors
        low = np.maximum(values - half, 0) if self["_curve"].is_poisson else values - half
        return values, low, values + half

    def plot(self, axes: Any = None, level: float | None = 0.95) -> Any:
        """Draw a `curve_fit` with its confidence band above its residuals, and return the figure.

        `axes` is a pair of Matplotlib axes, and `level` is that of the band, or None for no band.
        A `least_squares` result draws its convergence if it has a history, and otherwise its
        residuals.
        """
        if "_curve" in self:
            return draw_fit(self, axes, None if level is None else checked_level(level))
        return super().plot(axes) if "history" in self else plot_residuals(self["fun"], axes)

    def _statistics(self) -> list[str]:
        total, dof = 2 * self["cost"], self["dof"]
        return [
            f"{dof + self['rank']} observations, {dof} degrees of freedom, "
            f"{self['nfev']} evaluations",
            f"{'deviance' if self._is_poisson() else 'sum of squares'} {total:.6g}"
            + (f", per degree of freedom {total / dof:.4g}" if dof else "")
            + f", AIC {self['aic']:.6g}, BIC {self['bic']:.6g}",
        ]

    def _is_poisson(self) -> bool:
        return "_curve" in self and self["_curve"].is_poisson

    def _is_absolute(self) -> bool:
        return bool(self["_curve"].is_absolute if "_curve" in self else self.get("_absolute"))

    def _test_dof(self) -> int:
        return -1 if self._is_absolute() else int(self["dof"])

    def _column_norms(self) -> Any:
        return np.linalg.norm(self["jac"], axis=0)

    def _is_exact(self) -> bool:
        if self._test_dof() <= 0:
            return False
        terms = self._column_norms() * abs(self["x"])
        return bool(np.sqrt(2 * self["cost"]) <= _ROUNDING * np.fmax.reduce(terms, initial=0))

    def _trace(self, kept: Kept, wanted: list[int], options: Options) -> Result:
        return trace_fit(self, kept.request, kept.ties, wanted, options)

    def _misfit(self) -> float:
        total, count = 2 * self["cost"], self._observations()
        if not self._is_poisson():
            return count * math.log(total / count) if total else -math.inf
        y = self["_curve"].ydata.tolist()  # A masked count is zero here, and adds nothing.
        return float(total + 2 * sum(k - k * math.log(k) + math.lgamma(k + 1) for k in y if k))

    def _observations(self) -> int:
        return int(self["_curve"].observations if "_curve" in self else np.size(self["fun"]))

    def _estimate(self, held: Any, is_absolute: bool = False) -> tuple[Array, int]:
        size = self["x"].size
        is_absolute = is_absolute or self._is_absolute()
        matrix, rank, stat = _core.covariance(
            self["jac"],
            self.get("jacobian_accuracy", 0.0),
            np.zeros(size, bool) if held is None else held,
            self.get("active_rows", np.empty((0, size))),
            self["cost"],
            -1 if is_absolute else self._observations(),
        )
        if stat:
            raise AllocationError(
                f"There is not enough memory for the dense covariance of {size:,} parameters. "
                "Take what is needed from the result's jac."
            )
        return (spread_covariance(matrix, self["_slopes"]) if "_slopes" in self else matrix), rank

    def _find_covariance(self) -> Array:
        matrix, self["rank"] = self._estimate(self.get("_fixed"))
        return matrix

    def _find_conditional_covariance(self) -> Array:
        return self._estimate((self["active_mask"] != 0) | self.get("_fixed", False))[0]

    def _find_rank(self) -> Any:
        self.get("covariance")
        return self["rank"]

    def _find_dof(self) -> Any:
        return self._observations() - self["rank"]

    def _find_names(self) -> list[str]:
        known = self["_curve"].parameter_names() if "_curve" in self else ()
        letter = "p" if "_curve" in self else "x"
        return [known[j] if j < len(known) else f"{letter}[{j}]" for j in range(self["x"].size)]

    def _find_undetermined(self) -> list[str]:
        # With no scatter to scale by, every error is infinite, which says nothing of the data.
        matrix = self["covariance"] if self["dof"] else self._estimate(self.get("_fixed"), True)[0]
        return [self["names"][j] for j in np.flatnonzero(np.isinf(matrix.diagonal()))]
