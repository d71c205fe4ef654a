"""The result of a fit: its uncertainties, its summary and its picture."""

from typing import Any

import numpy as np

from .. import _core
from .._errors import AllocationError
from .._plot import plot_residuals
from .._result import Result
from .._typing import Array
from .curve import Curve as Curve  # Released pickles look for it here.
from .picture import draw_fit

_DERIVED = (
    "covariance",
    "conditional_covariance",
    "stderr",
    "correlation",
    "rank",
    "dof",
    "names",
    "undetermined",
)


class FitResult(Result):
    """The result of a least-squares fit. Beside SciPy's fields it has these, found when first read.

    `covariance`, `stderr` and `correlation` describe the parameters' errors, scaled by the scatter
    about the fit unless `absolute_sigma` was set. Fixed parameters and active constraints do not
    vary. A parameter that merely rests on a bound keeps the error that the data give it, as in
    SciPy; `conditional_covariance` holds it there. `undetermined` lists the `names` of parameters
    that the data do not determine, whose errors are infinite. `rank` counts the combinations of
    parameters that they do determine, and `dof` the observations left over.
    """

    __slots__ = ()

    def __missing__(self, name: str) -> Any:
        if name not in _DERIVED:
            raise KeyError(name)
        self[name] = value = getattr(self, f"_find_{name}")()
        return value

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in _DERIVED

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def __dir__(self) -> list[str]:
        return [*_DERIVED, *super().__dir__()]

    def __repr__(self) -> str:
        for name in ("stderr", "undetermined"):
            self.get(name)
        return super().__repr__()

    def summary(self) -> str:
        """Return a table of the parameters and their errors, with whatever needs care."""
        width = max(len("parameter"), *map(len, self["names"]))
        lines = [
            f"{'Converged' if self['success'] else 'NOT CONVERGED'}: {self['message']}",
            f"{self['dof'] + self['rank']} observations, {self['dof']} degrees of freedom, "
            f"{self['nfev']} evaluations",
            f"sum of squares {2 * self['cost']:.6g}"
            + (
                f", per degree of freedom {2 * self['cost'] / self['dof']:.4g}"
                if self["dof"]
                else ""
            ),
            "",
            f"{'parameter':<{width}} {'value':>15} {'std. error':>11}",
        ]
        for j, name in enumerate(self["names"]):
            value, error = self["x"][j], self["stderr"][j]
            lines.append(f"{name:<{width}} {value:15.8g} {error:11.4g}  {self._remark(j)}".rstrip())
        return "\n".join(lines + self._correlated_pairs())

    def plot(self, axes: Any = None) -> Any:
        """Draw a `curve_fit` above its residuals, and return the figure.

        `axes` is a pair of Matplotlib axes. A `least_squares` result draws its convergence if it
        has a history, and otherwise its residuals.
        """
        if "_curve" in self:
            return draw_fit(self, self["_curve"], axes)
        return super().plot(axes) if "history" in self else plot_residuals(self["fun"], axes)

    def _remark(self, j: int) -> str:
        if "_fixed" in self and self["_fixed"][j]:
            return "fixed"
        remarks = ["not determined by the data"] if self["names"][j] in self["undetermined"] else []
        if side := self["active_mask"][j]:
            remarks.append(f"on its {'upper' if side > 0 else 'lower'} bound")
        if np.isinf(self["stderr"][j]) and not remarks:
            remarks.append("no observations are left to estimate the scatter")
        return ", ".join(remarks)

    def _correlated_pairs(self, notable: float = 0.99, most: int = 5) -> list[str]:
        names, correlation = self["names"], np.triu(np.nan_to_num(self["correlation"]), 1)
        pairs = sorted(
            np.argwhere(abs(correlation) > notable), key=lambda p: -abs(correlation[tuple(p)])
        )
        lines = [
            f"{names[i]} and {names[j]} are strongly correlated ({correlation[i, j]:.5f})"
            for i, j in pairs[:most]
        ]
        return ["", *lines] if lines else []

    def _observations(self) -> int:
        return int(self["_curve"].observations if "_curve" in self else np.size(self["fun"]))

    def _estimate(self, held: Any, is_absolute: bool = False) -> tuple[Array, int]:
        size = self["x"].size
        is_absolute = is_absolute or ("_curve" in self and self["_curve"].is_absolute)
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
        return matrix, rank

    def _find_covariance(self) -> Array:
        matrix, self["rank"] = self._estimate(self.get("_fixed"))
        return matrix

    def _find_conditional_covariance(self) -> Array:
        return self._estimate(self["active_mask"] != 0)[0]

    def _find_rank(self) -> Any:
        self.get("covariance")
        return self["rank"]

    def _find_dof(self) -> Any:
        return self._observations() - self["rank"]

    def _find_stderr(self) -> Any:
        return np.sqrt(self["covariance"].diagonal())

    def _find_correlation(self) -> Any:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self["covariance"] / np.outer(self["stderr"], self["stderr"])

    def _find_names(self) -> list[str]:
        known = self["_curve"].parameter_names() if "_curve" in self else ()
        letter = "p" if "_curve" in self else "x"
        return [known[j] if j < len(known) else f"{letter}[{j}]" for j in range(self["x"].size)]

    def _find_undetermined(self) -> list[str]:
        # With no scatter to scale by, every error is infinite, which says nothing of the data.
        matrix = self["covariance"] if self["dof"] else self._estimate(self.get("_fixed"), True)[0]
        return [self["names"][j] for j in np.flatnonzero(np.isinf(matrix.diagonal()))]
