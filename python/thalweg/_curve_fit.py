"""`curve_fit`, with SciPy's signature."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._bounds import from_sides
from ._callbacks import AS_PARAMETERS, Callback, describe, is_numba
from ._checks import positive, positive_vector, real_array, require_finite, vector
from ._compiled import Compiled
from ._errors import InputError, SolverError, warn
from ._fit_options import UNBOUNDED, fit_options
from ._fit_result import Curve, FitResult, model_parameters
from ._least_squares import run_fit
from ._methods.request import Request, listed
from ._result import Result
from ._status import Reason
from ._typing import Array, Function, Options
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
    start = first_guess(f, bounds) if p0 is None else vector("p0", p0)
    if kwargs:
        jac = from_leastsq(kwargs, jac, start.size)
    core, own_loss = fit_options(start.size, jac, bounds, method, **kwargs)
    xdata, observed, errors = _read_data(f, xdata, ydata, sigma, check_finite, nan_policy)
    core["m"], core["observed"] = observed.size, observed
    weights, factor = (None, None) if errors is None else _use_errors(errors, observed.size, core)
    count = observed.size if weights is None else int(np.count_nonzero(weights))

    callbacks = (*describe_model(f, jac, xdata, start.size), own_loss)
    request = Request(start, callbacks, core, {}, None, listed(constraints))
    if callback is not None:
        request.observer = observer_for(callback, _iteration)
    if not (absolute_sigma or request.constraints):
        core["observations"] = count
    result = run_fit(_core.curve_fit, request, verbose, history, workers)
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


def describe_model(
    model: Function, jac: Any, xdata: Any, size: int, name: str = "f"
) -> tuple[Callback, Callback | None]:
    """Describe a model of `size` parameters, and its Jacobian if that is a function."""
    return (
        describe(name, model, (xdata,), "vector", AS_PARAMETERS, size),
        describe("jac", jac, (xdata,), "matrix", AS_PARAMETERS, size) if callable(jac) else None,
    )


def first_guess(model: Function, bounds: Any) -> Array:
    """Return ones, or else the middle of the bounds, or one unit inside a single bound."""
    if not callable(model):
        raise InputError(f"the model must be callable, but is {model!r}")
    size = len(model_parameters(model))
    if not size:
        raise InputError("p0 is needed, since the model's signature does not show its parameters")
    if bounds is UNBOUNDED or bounds is None:
        return np.ones(size)
    return np.array([_inside(*pair) for pair in zip(*from_sides(bounds, size), strict=True)])


def _inside(lower: float, upper: float) -> float:
    if math.isfinite(lower):
        return lower / 2 + upper / 2 if math.isfinite(upper) else lower + 1
    return upper - 1 if math.isfinite(upper) else 1.0


def from_leastsq(keywords: dict[str, Any], jac: Any, size: int) -> Any:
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


def read_predictors(model: Function, xdata: Any) -> Any:
    """As in SciPy, a list, tuple or array becomes float64, and the model gets anything else as is.

    A compiled model can read only arrays, so a pandas object is converted for it.
    """
    if isinstance(xdata, (np.ndarray, list, tuple)) or (
        hasattr(xdata, "__array__") and (isinstance(model, Compiled) or is_numba(model))
    ):
        return np.asarray(real_array("xdata", xdata), order="C")
    return xdata


def omits_nan(nan_policy: Any) -> bool:
    if nan_policy not in (None, "raise", "omit"):
        raise InputError(f"nan_policy must be None, 'raise' or 'omit', but is {nan_policy!r}")
    return bool(nan_policy == "omit")


def _read_data(
    model: Function, xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: Any
) -> tuple[Any, Array, Array | None]:
    errors = None if sigma is None else real_array("sigma", sigma)
    if nan_policy is None and (errors is None or errors.ndim < 2):
        predictors, observed = _core.finite_vector(xdata), _core.finite_vector(ydata)
        if predictors is not None and observed is not None:
            return predictors, observed, errors
    xdata, observed = read_predictors(model, xdata), real_array("ydata", ydata)
    if errors is not None and errors.shape == observed.shape:
        errors = errors.ravel()
    omits = nan_policy is not None and omits_nan(nan_policy)
    if omits and not check_finite:
        xdata, observed, errors = _omit_nan(xdata, observed, errors)
    if check_finite or check_finite is None or nan_policy == "raise":
        require_finite("ydata", observed)
        if isinstance(xdata, np.ndarray) and (check_finite or nan_policy is None):
            require_finite("xdata", xdata)
        elif isinstance(xdata, np.ndarray) and np.isnan(xdata).any():
            raise InputError("xdata holds a NaN")
    if not observed.size:
        raise InputError("ydata is empty" + (", once its NaNs are omitted" if omits else ""))
    return xdata, np.require(observed.ravel(), requirements=("C", "A")), errors


def _omit_nan(xdata: Any, observed: Array, errors: Array | None) -> tuple[Any, Array, Array | None]:
    predictors, size = real_array("xdata", xdata), observed.size
    if predictors.shape[-observed.ndim :] != observed.shape:
        raise InputError(
            f"to omit NaNs, the shape of xdata must end in that of ydata, {observed.shape}, "
            f"but is {predictors.shape}"
        )
    predictors = predictors.reshape(*predictors.shape[: -observed.ndim], size)
    observed = observed.ravel()
    kept = ~(np.isnan(observed) | np.isnan(predictors).any(tuple(range(predictors.ndim - 1))))
    if errors is not None and errors.shape in ((size,), (size, size)):
        errors = errors[kept] if errors.ndim == 1 else errors[np.ix_(kept, kept)]
    return np.ascontiguousarray(predictors[..., kept]), observed[kept], errors


def _use_errors(errors: Array, size: int, core: Options) -> tuple[Array | None, Array | None]:
    """Return the weights, or else the Cholesky factor of a covariance matrix."""
    if errors.shape == (size,) or errors.size == 1:
        if np.count_nonzero(errors) < errors.size or np.count_nonzero(errors != errors):
            raise InputError("sigma must not be zero or NaN")
        weights = (
            np.reciprocal(errors) if errors.shape == (size,) else np.full(size, 1 / errors.item())
        )
        core["weights"] = weights
        return weights, None
    if errors.shape != (size, size):
        raise InputError(
            f"sigma must be a number, or have shape ({size},) or ({size}, {size}), "
            f"but has shape {errors.shape}"
        )
    require_finite("sigma", errors)
    try:
        # A lower triangle by rows is, to Fortran, the upper triangle that it expects.
        factor = core["error_factor"] = np.ascontiguousarray(np.linalg.cholesky(errors))
    except np.linalg.LinAlgError:
        raise InputError("sigma, as a covariance matrix, must be positive definite") from None
    return None, factor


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
