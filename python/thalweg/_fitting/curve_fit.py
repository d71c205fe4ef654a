"""`curve_fit`, with SciPy's signature."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.compiled import Compiled
from .._callbacks.complex_step import model_by_complex_steps
from .._errors import BAD_START, InputError, SolverError, warn
from .._inputs.bounds import within_bounds
from .._inputs.checks import positive, positive_vector, real_array, vector
from .._result import Result
from .._run.monitor import observer_for
from .._run.request import Request, listed
from .._status import Reason
from .._typing import Array, Function
from .curve import Curve
from .data import (
    check_counts,
    describe_model,
    first_guess,
    read_data,
    spread_observation,
    use_errors,
)
from .estimate import Kept
from .least_squares import run_fit
from .options import AUTOMATIC, UNBOUNDED, Default, fit_options
from .parameters import Ties, hide_ties, names_of_model, read_parameters
from .result import FitResult
from .ties import run_tied, spread_errors, tied_jacobian, tied_model

#: MINPACK's numbers for the ways to succeed, by those of `least_squares`.
_MINPACK_STATUS = {1: 4, 2: 1, 3: 2, 4: 3}
_POSITIVE = "A model of counts must be positive wherever something was counted."


class CurveFit(tuple[Any, ...]):
    """SciPy's tuple (popt, pcov, ...), which also has the fields and methods of its `result`."""

    result: FitResult

    def __getattr__(self, name: str) -> Any:
        if name == "result" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.result, name)

    def _repr_html_(self) -> str:
        return self.result._repr_html_()


def curve_fit(
    f: Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | Mapping[str, float] | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = UNBOUNDED,
    method: str | None = None,
    jac: Any = None,
    *,
    fixed: Mapping[str, float] | None = None,
    tied: Mapping[str, str | Function] | None = None,
    full_output: bool = False,
    nan_policy: str | None = None,
    constraints: Any = (),
    callback: Function | None = None,
    verbose: int = 0,
    history: bool = False,
    workers: Any = None,
    ftol: float | Default | None = AUTOMATIC,
    xtol: float | Default | None = AUTOMATIC,
    gtol: float | Default | None = AUTOMATIC,
    x_scale: Any = None,
    loss: str | Function = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    maxfev: int | None = None,
    noise: float | None = None,
    Dfun: Any = None,
    col_deriv: bool = False,
    epsfcn: float | None = None,
    diag: ArrayLike | None = None,
    factor: float | None = None,
    args: Any = None,
) -> CurveFit:
    """Fit a model to data. The arguments are those of SciPy's `curve_fit`.

    Parameters
    ----------
    f
        The model, `f(xdata, *parameters)`.
    xdata, ydata
        The predictors and the observations.
    p0
        The start, as a sequence or as a dictionary by name. By default, all ones.
    bounds
        (all lower, all upper), a `Bounds`, or a dictionary of pairs by name. None is no bound.
    fixed
        The values of parameters that are not to vary, by name.
    tied
        For each parameter that follows others: the name of the one that it equals, or a function
        of the dictionary of parameters.
    loss
        'poisson' fits counts by maximum likelihood. The rest are as in `least_squares`.
    sigma, absolute_sigma
        The standard deviations of `ydata`, or their covariance matrix. They are only relative
        unless `absolute_sigma` is set.
    check_finite, nan_policy
        Whether to refuse data that are not finite; and 'omit', to leave out observations with a
        NaN, or 'raise'.
    jac
        `jac(xdata, *parameters)`, with a column for each parameter, or a scheme of differences.
    full_output
        Return (infodict, mesg, ier) too.
    maxfev
        Limits every call of `f`.
    constraints, callback, verbose, history, workers, method, ftol, xtol, gtol, x_scale
        As in `least_squares`.
    f_scale, diff_step, tr_solver, tr_options, jac_sparsity, max_nfev, noise
        As in `least_squares`.
    Dfun, col_deriv, epsfcn, diag
        As in SciPy's `leastsq`: `jac`, whether it is transposed, the square of `diff_step`, and the
        reciprocal of `x_scale`.
    factor, args
        SciPy passes these to `leastsq`. The first gives a warning, and the second is refused.

    Returns
    -------
    CurveFit
        The tuple (popt, pcov), which also has the attributes of a `FitResult`, such as `params`,
        `errors`, `confidence_intervals()`, `predict()`, `summary()` and `plot()`. It covers every
        parameter, fixed and tied ones included.

    Raises
    ------
    SolverError
        A RuntimeError, if no solution was found.

    Warns
    -----
    ThalwegWarning
        Naming any parameters that the data do not determine.

    Examples
    --------
    >>> import numpy as np
    >>> from thalweg import curve_fit
    >>> def decay(t, height, rate):
    ...     return height * np.exp(-rate * t)
    >>> fit = curve_fit(decay, [0, 1, 2, 3, 4], [5.1, 2.9, 1.9, 1.1, 0.7])
    >>> fit.x.round(1), fit.stderr.round(2)
    (array([5.1, 0.5]), array([0.09, 0.02]))
    >>> fit = curve_fit(decay, [0, 1, 2, 3, 4], [5.1, 2.9, 1.9, 1.1, 0.7], fixed={"height": 5})
    >>> np.round(fit.confidence_intervals()["rate"], 2)
    array([0.47, 0.55])
    """
    start = _core.finite_vector(p0)
    names: Sequence[str] = ()
    ties = None
    if (
        fixed is not None
        or tied is not None
        or (start is None and isinstance(p0, Mapping))
        or (type(bounds) is not tuple and isinstance(bounds, Mapping))
    ):
        names, start, bounds, ties = _by_name(f, p0, bounds, fixed, tied)
    elif start is None:
        start = first_guess(f, bounds) if p0 is None else _flat(p0)
    if args is not None:
        raise InputError("args is not a keyword here: the model takes only xdata and parameters")
    if epsfcn:
        diff_step = math.sqrt(positive("epsfcn", epsfcn) or 0)
    if diag is not None:
        x_scale = 1 / positive_vector("diag", diag, start.size)
    if factor is not None:
        warn("factor was not honoured: the first trust radius is chosen from the problem")
    jac = jac if Dfun is None else Dfun
    if col_deriv and callable(jac):
        jac = partial(_transposed, jac)
    core, own_loss = fit_options(
        start.size, jac, bounds, method, ftol, xtol, gtol, x_scale, loss, f_scale, diff_step,
        tr_solver, tr_options, jac_sparsity, max_nfev, maxfev, noise,
    )  # fmt: skip
    labels = getattr(xdata, "name", None), getattr(ydata, "name", None)
    xdata, observed, errors = read_data(f, xdata, ydata, sigma, check_finite, nan_policy)
    if is_poisson := loss == "poisson":
        check_counts(observed, sigma)
        absolute_sigma = True
    sizing_calls = 0
    if observed.size == 1:
        first = within_bounds(start, core)
        observed, sizing_calls = spread_observation(
            f, xdata, observed, ties(first) if ties else first
        )
    if sizing_calls and core.get("max_calls", 1) > 1:
        core["max_calls"] -= sizing_calls
    core["m"], core["observed"] = observed.size, observed
    weights, root = (None, None) if errors is None else use_errors(errors, observed.size, core)
    if "noise" in core and errors is not None:
        core["noise"] *= float(np.max(1 / (abs(errors) if root is None else root.diagonal())))
    count = observed.size if weights is None else int(np.count_nonzero(weights))

    model = f
    if ties is not None:
        model = tied_model(f, ties, observed.size)
        jac = tied_jacobian(jac, ties, observed.size) if callable(jac) else jac
    if isinstance(jac, str) and jac == "cs":
        real = f if isinstance(f, Compiled) else model  # Only the bare one is known to be real.
        jac = model_by_complex_steps(real, xdata, within_bounds(start, core))
    callbacks = (*describe_model(model, jac, xdata, start.size), own_loss)
    request = Request(start, callbacks, core, {}, None, listed(constraints))
    if callback is not None:
        request.observer = observer_for(callback, _iteration)
    if not (absolute_sigma or request.constraints):
        core["observations"] = count
    try:
        if ties is None:
            result = run_fit(_core.curve_fit, request, verbose, history, workers)
        else:
            run = partial(run_fit, _core.curve_fit, request, verbose, history, workers)
            result = run_tied(run, request, ties)
    except InputError as error:
        if is_poisson and error.code == BAD_START:
            raise InputError(f"{error} {_POSITIVE}", BAD_START) from None
        raise
    result["nfev"] += sizing_calls
    result["_kept"] = Kept(request, f, ties)
    result["_curve"] = Curve(
        f, xdata, observed, weights, root, count, bool(absolute_sigma), names, is_poisson, labels
    )
    if ties is not None:
        spread_errors(result, request, ties)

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


def _by_name(
    f: Function, p0: Any, bounds: Any, fixed: Any, tied: Any
) -> tuple[list[str], Array, Any, Ties | None]:
    """Return the names, and the start, bounds and ties as a fit by position takes them."""
    p0 = p0 if p0 is None or isinstance(p0, Mapping) else _flat(p0)
    names = names_of_model(f, p0, bounds, fixed, tied)
    _, start, lower, upper, ties = hide_ties(read_parameters(names, p0, bounds, fixed, tied))
    return names, start, (lower, upper) if np.isfinite([lower, upper]).any() else UNBOUNDED, ties


def _flat(p0: Any) -> Array:
    return vector("p0", real_array("p0", p0).ravel())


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
