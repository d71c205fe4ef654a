"""The options that `least_squares`, `curve_fit` and `fit_many` share, and their status numbers."""

from enum import Enum
from typing import Any

import numpy as np

from .._callbacks.callbacks import Callback, describe
from .._errors import InputError, warn
from .._inputs.bounds import from_sides
from .._inputs.checks import budget, number, positive_vector, tolerance
from .._run.scipy_options import use_differences, use_step
from .._status import Reason
from .._typing import Array, Function, Options


class Default(Enum):
    """Leaves a tolerance to the solver. None will not do: as in SciPy, it turns the test off."""

    AUTOMATIC = "automatic"

    def __repr__(self) -> str:
        return self.name


AUTOMATIC = Default.AUTOMATIC
UNBOUNDED = (-np.inf, np.inf)

#: The numbers are those of fortran/drivers/fitting/losses.f90.
_LOSSES = {"linear": 0, "soft_l1": 1, "huber": 2, "cauchy": 3, "arctan": 4, "poisson": 6}
_SUPPLIED_LOSS = 5
_ROUNDING = 1e-12

#: The `status` of SciPy's `least_squares`. It has no number for giving up, so that takes -1.
STATUS = dict.fromkeys(Reason, -1) | {
    Reason.OPTIMAL: 1,
    Reason.VALUE_CONVERGED: 2,
    Reason.REDUCTION_CONVERGED: 2,
    Reason.STEP_CONVERGED: 3,
    Reason.ROUNDING_LIMIT: 4,
    Reason.ITERATION_LIMIT: 0,
    Reason.EVALUATION_LIMIT: 0,
    Reason.GRADIENT_LIMIT: 0,
    Reason.STOPPED: -2,
}


def fit_options(
    size: int,
    jac: Any,
    bounds: Any,
    method: Any,
    /,
    ftol: Any = AUTOMATIC,
    xtol: Any = AUTOMATIC,
    gtol: Any = AUTOMATIC,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: Any = 1.0,
    diff_step: Any = None,
    tr_solver: Any = None,
    tr_options: Any = None,
    jac_sparsity: Any = None,
    max_nfev: Any = None,
    maxfev: Any = None,
    noise: Any = None,
) -> tuple[Options, Callback | None]:
    """Return the options for the core, and the loss if it is the user's own."""
    core: Options = {}
    if method not in (None, "trf", "lm", "dogbox"):
        raise InputError(f"method must be 'trf', 'dogbox' or 'lm', but is {method!r}")
    if bounds is not UNBOUNDED and bounds is not None:
        core["lower"], core["upper"] = from_sides(bounds, size)
    if not (jac is None or callable(jac)):
        use_differences(jac, core)
    if ftol is not AUTOMATIC:
        core["function_tolerance"] = tolerance("ftol", ftol) or 0.0
    if xtol is not AUTOMATIC:
        core["step_tolerance"] = tolerance("xtol", xtol) or 0.0
    if gtol is not AUTOMATIC:
        core["gradient_tolerance"] = tolerance("gtol", gtol) or 0.0
    if x_scale is not None and not (isinstance(x_scale, str) and x_scale == "jac"):
        core["typical_x"] = positive_vector("x_scale", x_scale, size)
    if diff_step is not None and not callable(jac):
        use_step("diff_step", diff_step, size, core)
    if noise is not None:
        core["noise"] = tolerance("noise", number("noise", noise))
    if max_nfev is not None:
        core["max_evaluations"] = budget("max_nfev", max_nfev, least=1)
    if maxfev:
        core["max_calls"] = budget("maxfev", maxfev, least=1)
    if tr_solver is not None or tr_options or jac_sparsity is not None:
        warn_of_sparse(tr_solver, tr_options, jac_sparsity)
    return core, None if loss == "linear" else _use_loss(loss, f_scale, core)


def check_tr_solver(tr_solver: Any) -> None:
    if tr_solver not in (None, "exact", "lsmr"):
        raise InputError(f"tr_solver must be None, 'exact' or 'lsmr', but is {tr_solver!r}")


def warn_of_sparse(tr_solver: Any, tr_options: Any, jac_sparsity: Any) -> None:
    check_tr_solver(tr_solver)
    asked = {
        "tr_solver": tr_solver == "lsmr",
        "tr_options": bool(tr_options),
        "jac_sparsity": jac_sparsity is not None,
    }
    if names := [name for name, is_asked in asked.items() if is_asked]:
        warn(f"{', '.join(names)} could not be honoured: the Jacobian is held and factored densely")


def _use_loss(loss: str | Function, f_scale: Any, core: Options) -> Callback | None:
    core["loss_scale"] = number("f_scale", f_scale)
    if core["loss_scale"] <= 0:
        raise InputError(f"f_scale must be positive, but is {f_scale}")
    if core.get("max_calls", 1) > 1:
        core["max_calls"] -= 1  # One call may be needed to recover the plain residuals.
    if not callable(loss):
        if not isinstance(loss, str) or loss not in _LOSSES:
            raise InputError(f"loss must be callable or one of {', '.join(_LOSSES)}, not {loss!r}")
        if loss == "poisson" and core["loss_scale"] != 1:
            raise InputError("f_scale has no meaning with loss='poisson'")
        core["loss"] = _LOSSES[loss]
        return None
    core["loss"] = _SUPPLIED_LOSS
    return describe("loss", _checked_loss, (loss,), "matrix")


def _checked_loss(z: Array, loss: Function) -> Any:
    """The solver takes the square root of a loss, so it must not be negative."""
    rho = loss(z)
    if np.shape(rho) == (3, z.size) and (least := np.min(rho[0])) < -_ROUNDING:
        raise ValueError(f"loss must not be negative, but returned {least}")
    return rho
