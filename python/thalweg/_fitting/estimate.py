"""What the results of fits and of likelihoods share: names, errors, intervals and summaries."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from .. import _core
from .._errors import InputError, ThalwegWarning, warn
from .._inputs.checks import number
from .._plot import plot_profiles
from .._result import Result
from .._run.request import Request
from .._typing import Array, Function, Options
from .parameters import Ties, require_known
from .summary import as_html, as_text

#: What ends an interval, as fortran/drivers/fitting/profile.f90 numbers it.
_IN_DOUBT = 4
#: Points that are drawn on each side of a profile.
_SAMPLES = 12


class Kept:
    """What a result needs in order to call its function again. A pickle holds None in its place."""

    __slots__ = ("model", "request", "ties")

    def __init__(
        self, request: Request, model: Function | None = None, ties: Ties | None = None
    ) -> None:
        self.request, self.model, self.ties = request, model, ties

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def __deepcopy__(self, _: Any) -> "Kept":
        return self


class Estimate(Result):
    """Parameters with a covariance. The fields in `_DERIVED` are found when they are first read."""

    __slots__ = ()
    _DERIVED: ClassVar[tuple[str, ...]] = (
        "params",
        "errors",
        "stderr",
        "correlation",
        "aic",
        "bic",
    )

    def __missing__(self, name: str) -> Any:
        if name not in self._DERIVED:
            raise KeyError(name)
        self[name] = value = getattr(self, f"_find_{name}")()
        return value

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self._DERIVED

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def __dir__(self) -> list[str]:
        return [*self._DERIVED, *super().__dir__()]

    def __repr__(self) -> str:
        for name in ("stderr", "undetermined"):
            self.get(name)
        return super().__repr__()

    def summary(self) -> str:
        """Return a table of the parameters and their errors, with whatever needs care."""
        return as_text(self, self._statistics())

    def _repr_html_(self) -> str:
        return as_html(self, self._statistics())

    def confidence_intervals(
        self, level: float = 0.95, method: str = "profile", names: Sequence[str] | None = None
    ) -> dict[str, tuple[float, float]]:
        """Return (low, high) for each parameter, by name.

        Parameters
        ----------
        level
            The probability that an interval covers the true value.
        method
            'profile' refits with each parameter held, until the F test rejects it, or the
            likelihood ratio if the errors were not estimated from the scatter. Such an interval
            stops at a bound, and is infinite on a side that the data leave open. 'wald' takes a
            multiple of the standard error on either side, whatever the bounds.
        names
            The parameters wanted, if not all.

        Warns
        -----
        ThalwegWarning
            If a refit finds a better minimum, which is the warning's `result`, or if a limit is
            in doubt.
        """
        level, wanted = checked_level(level), self._wanted(names)
        if method not in ("profile", "wald"):
            raise InputError(f"method must be 'profile' or 'wald', but is {method!r}")
        if method == "wald" or self._is_exact():
            with np.errstate(invalid="ignore"):
                half = np.where(self["stderr"] == 0, 0, self._critical(level) * self["stderr"])
            limits = np.array([self["x"] - half, self["x"] + half])
        else:
            limits = self._profiles(level, wanted, 0)["limits"]
        return {self["names"][j]: (limits.item(0, j), limits.item(1, j)) for j in wanted}

    def plot_profiles(
        self, level: float = 0.95, names: Sequence[str] | None = None, axes: Any = None
    ) -> Any:
        """Draw each profile beside the parabola of its standard error, and return the figure.

        `names` chooses parameters, which are otherwise all that vary. `axes` has one for each.
        """
        level, wanted = checked_level(level), self._wanted(names)
        wanted = [j for j in wanted if names is not None or self["stderr"][j] != 0]
        if not wanted or self._is_exact():
            raise InputError("there is no profile to draw, since no parameter has an error")
        if axes is not None and np.size(axes) < len(wanted):
            raise InputError(f"axes must hold {len(wanted)} axes, one for each profile")
        found = self._profiles(level, wanted, _SAMPLES)
        traced = found["limits"], found["sampled"], found["statistic"]
        panels = [
            (self["names"][j], self["x"][j], self["stderr"][j], *(a[:, j] for a in traced))
            for j in wanted
        ]
        statistic = "-2 log likelihood ratio" if self._test_dof() < 0 else "F statistic"
        return plot_profiles(panels, self._critical(level) ** 2, level, statistic, axes)

    def _wanted(self, names: Sequence[str] | None) -> list[int]:
        if names is None:
            return list(range(self["x"].size))
        names = [names] if isinstance(names, str) else list(names)
        require_known("names", names, self["names"])
        return [self["names"].index(name) for name in names]

    def _critical(self, level: float) -> float:
        return float(_core.critical_value(level, self._test_dof()))

    def _function(self, purpose: str) -> Kept:
        kept: Kept | None = self.get("_kept")
        if kept is None:
            raise InputError(
                f"{purpose} needs the function that was fitted, which a pickled result does not "
                "keep: fit again, starting from this result's x"
            )
        return kept

    def _profiles(self, level: float, wanted: list[int], samples: int) -> Result:
        options = {"level": level, "dof": self._test_dof(), "samples": samples}
        found = self._trace(self._function("a profile"), wanted, options)
        if found["found_lower"]:
            lower = Result(x=found["x"], params=self._by_name(found["x"]), fall=found["fall"])
            where = ", ".join(f"{name} = {value:.6g}" for name, value in lower["params"].items())
            message = (
                f"Profiling found a better minimum, lower by {found['fall']:.3g}, at {where}. "
                "The intervals are those of the worse one: fit again from there."
            )
            warn(ThalwegWarning(message, result=lower))
        elif doubtful := [self["names"][j] for j in wanted if _IN_DOUBT in found["ends"][:, j]]:
            warn(
                f"The interval of {', '.join(doubtful)} is in doubt: the profile jumps there, "
                "or a refit did not converge"
            )
        return found

    def _by_name(self, values: Array) -> dict[str, float]:
        return dict(zip(self["names"], values.tolist(), strict=True))

    def _find_params(self) -> dict[str, float]:
        return self._by_name(self["x"])

    def _find_errors(self) -> dict[str, float]:
        return self._by_name(self["stderr"])

    def _find_stderr(self) -> Any:
        return np.sqrt(self["covariance"].diagonal())

    def _find_correlation(self) -> Any:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self["covariance"] / np.outer(self["stderr"], self["stderr"])

    def _find_aic(self) -> float:
        return float(self._misfit() + 2 * self["rank"])

    def _find_bic(self) -> float:
        return float(self._misfit() + np.log(self._observations()) * self["rank"])

    def _is_exact(self) -> bool:
        """Tell whether the fit leaves only rounding errors, among which there is no profile."""
        return False

    def _test_dof(self) -> int:
        """Return the degrees of freedom of the scatter, or -1 if the errors are known."""
        return -1

    def _trace(self, kept: Kept, wanted: list[int], options: Options) -> Result:
        """Return the fields of a profile entry, and the `fall` to the lowest point it found."""
        raise NotImplementedError

    def _misfit(self) -> float:
        """Return -2 log L, or what stands for it."""
        raise NotImplementedError

    def _observations(self) -> float:
        raise NotImplementedError

    def _statistics(self) -> list[str]:
        """Return the lines that describe the whole fit."""
        raise NotImplementedError


def checked_level(level: Any) -> float:
    if not 0 < (value := number("level", level)) < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.95 does, but is {level}")
    return value


def mark_bounds(result: Result, lower: Array, upper: Array) -> None:
    """Note which parameters are fixed, and which rest on a bound."""
    mask = result["active_mask"]
    mask[result["x"] >= upper] = 1
    mask[result["x"] <= lower] = -1
    result["_fixed"] = lower == upper


def warn_if_changed(then: float, now: float, result: Result, slack: float = 0) -> None:
    """A result holds the caller's arrays, and not copies of them."""
    slack += 1e-6 * max(abs(then), abs(now)) + 100 * result.get("noise", 0)
    if abs(now - then) > slack:
        warn(
            f"The function is {now:.8g} at the solution, but was {then:.8g}: it is noisy, or its "
            "data have been changed since the fit"
        )
