"""`curve_fit`, with SciPy's signature."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._bounds import within_bounds
from ._checks import positive, positive_vector, real_array, vector
from ._complex_step import model_by_complex_steps
from ._errors import InputError, SolverError, warn
from ._fit_data import describe_model, first_guess, read_data, spread_observation, use_errors
from ._fit_options import UNBOUNDED, fit_options
from ._fit_result import Curve, FitResult
from ._least_squares import run_fit
from ._methods.request import Request, listed
from ._result import Result
from ._status import Reason
from ._typing import Function
from ._watch import observer_for

#: MINPACK's numbers for the ways to succeed, by those of `least_squares`.
_MINPACK_STATUS = {1: 4, 2: 1, 3: 2, 4: 3}


class CurveFit(tuple[Any, ...]):
    """SciPy's tuple (popt, pcov, ...), which also has the fields and methods of its `result`."""

    result: FitResult

    def __getattr__(self, name: str) -> Any:
        if name == "result" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.result, name)


def curve_fit(
    f: Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = UNBOUNDED,
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    constraints: Any = (),
    callback: Function | None = None,
    verbose: int = 0,
    history: bool = False,
    workers: Any = None,
    **kwargs: Any,
) -> CurveFit:
    """Fit `f(xdata, *parameters)` to `ydata`. The arguments are those of SciPy's `curve_fit`.

    `p0` is the start, by default all ones. `sigma` holds the standard deviations of `ydata`, or
    their covariance matrix; they are only relative unless `absolute_sigma` is set. `nan_policy`
    'omit' leaves out observations with a NaN. `jac(xdata, *parameters)` has a column for each
    parameter. `maxfev` limits every call of `f`. Other keywords are those of `least_squares`.

    Returns (popt, pcov), with (infodict, mesg, ier) too if `full_output` is set. The tuple also
    has the attributes of a `FitResult`, such as `stderr`, `summary()` and `plot()`. A failure
    raises `SolverError`, a RuntimeError, and parameters that the data do not determine are named
    in a `ThalwegWarning`.
    """
    start = first_guess(f, bounds) if p0 is None else vector("p0", _flat(p0))
    if kwargs:
        jac = _from_leastsq(kwargs, jac, start.size)
    core, own_loss = fit_options(start.size, jac, bounds, method, **kwargs)
    xdata, observed, errors = read_data(f, xdata, ydata, sigma, check_finite, nan_policy)
    sizing_calls = 0
    if observed.size == 1:
        observed, sizing_calls = spread_observation(f, xdata, observed, within_bounds(start, core))
    if sizing_calls and core.get("max_calls", 1) > 1:
        core["max_calls"] -= sizing_calls
    core["m"], core["observed"] = observed.size, observed
    weights, factor = (None, None) if errors is None else use_errors(errors, observed.size, core)
    if "noise" in core and errors is not None:
        core["noise"] *= float(np.max(1 / (abs(errors) if factor is None else factor.diagonal())))
    count = observed.size if weights is None else int(np.count_nonzero(weights))

    if isinstance(jac, str) and jac == "cs":
        jac = model_by_complex_steps(f, xdata, within_bounds(start, core))
    callbacks = (*describe_model(f, jac, xdata, start.size), own_loss)
    request = Request(start, callbacks, core, {}, None, listed(constraints))
    if callback is not None:
        request.observer = observer_for(callback, _iteration)
    if not (absolute_sigma or request.constraints):
        core["observations"] = count
    result = run_fit(_core.curve_fit, request, verbose, history, workers)
    result["nfev"] += sizing_calls
    result["_curve"] = Curve(f, xdata, observed, weights, factor, count, bool(absolute_sigma))

    if not result["success"] and result["reason"] != Reason.STOPPED:
        raise SolverError(f"Optimal parameters not found: {result['message']}", result=result)
    covariance = result["covariance"]
    if result["success"] and not _core.is_all_finite(covariance.ravel("K")):
        _warn_of_covariance(result)
    if full_output:
        is_minpack = method == "lm" or (method is None and "lower" not in core)
        fit = CurveFit((result["x"], covariance, *_full_output(result, is_minpack)))
    else:
        fit = CurveFit((result["x"], covariance))
    fit.result = result
    return fit


def _flat(p0: Any) -> Any:
    return p0 if _core.finite_vector(p0) is not None else real_array("p0", p0).ravel()


def _from_leastsq(keywords: dict[str, Any], jac: Any, size: int) -> Any:
    """Restate the keywords of SciPy's `leastsq` as those of `least_squares`, and return `jac`."""
    if "args" in keywords:
        raise InputError("args is not a keyword here: the model takes only xdata and parameters")
    if error := keywords.pop("epsfcn", None):
        keywords["diff_step"] = math.sqrt(positive("epsfcn", error) or 0)
    if (diag := keywords.pop("diag", None)) is not None:
        keywords["x_scale"] = 1 / positive_vector("diag", diag, size)
    if keywords.pop("factor", None) is not None:
        warn("factor was not honoured: the first trust radius is chosen from the problem")
    jac = keywords.pop("Dfun", jac)
    return partial(_transposed, jac) if keywords.pop("col_deriv", False) and callable(jac) else jac


def _transposed(jac: Function, *arguments: Any) -> Any:
    return np.transpose(jac(*arguments))


def _iteration(fun: float, **fields: Any) -> Result:
    return Result(cost=fun, **fields)


def _warn_of_covariance(result: FitResult) -> None:
    if result["undetermined"]:
        cause = f"the data do not determine {', '.join(result['undetermined'])}"
    elif not result["dof"]:
        cause = "no observations are left to estimate the scatter"
    else:
        cause = "there is no Jacobian at the solution"
    warn(f"Covariance of the parameters could not be estimated: {cause}")


def _full_output(result: FitResult, is_minpack: bool) -> tuple[dict[str, Any], str, int]:
    info = {"nfev": result["nfev"], "njev": result["njev"], "fvec": result["fun"]}
    if not is_minpack:
        return info, result["message"], result["status"]
    # MINPACK's fjac is the transposed R of a pivoted QR. Any order of columns serves its purpose.
    jacobian = result["jac"]
    rows, columns = jacobian.shape
    q, r = np.linalg.qr(jacobian)
    info["fjac"] = np.zeros((columns, rows))
    info["fjac"][:, : len(r)] = r.T
    info["ipvt"], info["qtf"] = np.arange(columns), q.T @ result["fun"]
    return info, result["message"], _MINPACK_STATUS.get(result["status"], result["status"])
