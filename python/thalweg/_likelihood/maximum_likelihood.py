"""`maximum_likelihood`: `minimize`, with names, errors and intervals."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import describe
from .._callbacks.constraint_blocks import read_blocks
from .._callbacks.pair import Pair
from .._errors import InputError, warn
from .._fitting.estimate import Kept, mark_bounds
from .._fitting.parameters import Parameters, Ties, checked_names, read_parameters
from .._inputs.bounds import from_pairs
from .._inputs.checks import limit, number, tolerance, vector
from .._inputs.constraints import Bounds, LinearConstraint, NonlinearConstraint
from .._minimize.choice import choose
from .._minimize.minimize import minimize
from .._run.monitor import parameter_names
from .._run.request import Request, listed
from .._typing import Array, Function, Options
from .result import LikelihoodResult


def maximum_likelihood(
    nll: Function,
    x0: ArrayLike | Mapping[str, float],
    args: Any = (),
    method: str | Function | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    names: Sequence[str] | None = None,
    fixed: Mapping[str, float] | None = None,
    tied: Mapping[str, str | Function] | None = None,
    observations: int | None = None,
    verbose: bool = False,
    history: bool = False,
    workers: Any = None,
    noise: float | None = None,
) -> LikelihoodResult:
    """Minimize a negative log-likelihood, and find the errors of the estimates.

    Parameters
    ----------
    nll
        `nll(x, *args)` is -log L, where x is the vector of all the parameters.
    x0
        The start: a vector, or a dictionary whose keys name the elements of x in order.
    names
        A name for each element of x, if `x0` does not list them all.
    bounds
        As in `minimize`, or a dictionary of (lower, upper) by name.
    fixed, tied
        As in `curve_fit`. A tie becomes a constraint, so it holds at the solution but not at
        every call.
    observations
        How many there are, for the result's `bic`.
    args, jac, constraints, noise
        As in `minimize`.
    method, hess, hessp, tol, callback, options, verbose, history, workers
        As in `minimize`. They steer the search for the maximum, and not the errors or profiles.

    Returns
    -------
    LikelihoodResult
        It has the fields of `minimize`, and `params`, `errors`, `covariance`, `aic`, `bic`,
        `confidence_intervals()`, `plot_profiles()` and `summary()`.

    Raises
    ------
    InputError
        If an argument is not valid, or `nll` is not finite at the start.

    Warns
    -----
    ThalwegWarning
        If no maximum was found, when the errors are NaN; or naming parameters that the likelihood
        does not determine.

    Examples
    --------
    >>> import numpy as np
    >>> from thalweg import maximum_likelihood
    >>> waits = np.array([0.3, 2.1, 0.9, 4.2, 1.4, 0.2, 2.9, 4.0])
    >>> def nll(x):
    ...     return np.sum(np.log(x[0]) + waits / x[0])
    >>> fit = maximum_likelihood(nll, {"mean": 1}, bounds={"mean": (0, None)})
    >>> round(fit.params["mean"], 2), round(fit.errors["mean"], 2)
    (2.0, 0.71)
    >>> np.round(fit.confidence_intervals()["mean"], 2)
    array([1.07, 4.38])
    """
    given = _read(nll, x0, names, bounds, fixed, tied)
    names, start, lower, upper, ties = given
    observations = limit("observations", observations, least=1)
    constraints = listed(constraints)
    if ties is not None:
        start = vector("x0", ties(start.clip(lower, upper)))
        constraints += _as_constraints(ties, start)
    box = Bounds(lower, upper) if np.isfinite([lower, upper]).any() else None
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"options must be a dictionary, but is {options!r}")
    options = dict(options or {})
    if (noise := options.pop("noise", noise)) is not None:
        noise = tolerance("noise", number("noise", noise))
    probed = 0
    usual, _ = choose(None, start.size, constraints, hess, hessp, set())
    if method is None and usual == "quasi_newton":
        probed = _scale_search(_describe(nll, jac, args, (), start, given, noise), options)
    result = LikelihoodResult(
        minimize(
            nll, start, args, method, jac, hess, hessp, box, constraints, tol, callback, options,
            verbose=verbose, history=history, workers=workers, noise=noise,
        )
    )  # fmt: skip
    result.update(names=names, active_mask=np.zeros(start.size, int))
    mark_bounds(result, lower, upper)
    if ties is not None:
        result["_tied"] = ties.remarks()
    if observations is not None:
        result["observations"] = observations
    result["nfev"] += probed
    noise = result.get("noise", noise)
    request = _describe(nll, jac, args, constraints, result["x"], given, noise)
    result["_kept"] = Kept(request)
    _find_errors(result, request)
    return result


def _read(nll: Any, x0: Any, names: Any, bounds: Any, fixed: Any, tied: Any) -> Parameters:
    if isinstance(x0, Mapping):
        if not x0:
            raise InputError("x0 is empty")
        names = x0 if names is None else names
        names = checked_names(names, len(names) if hasattr(names, "__len__") else len(x0))
    else:
        x0 = vector("x0", x0)
        names = [f"x[{j}]" for j in range(x0.size)] if names is None else names
        names = checked_names(names, x0.size)
    if len(names) > 1 and callable(nll) and set(parameter_names(nll)) >= set(names):
        raise InputError(
            f"nll must take its parameters as one vector: pass lambda x: nll(*x), for "
            f"{', '.join(names)}"
        )
    if bounds is not None and not isinstance(bounds, Mapping):
        bounds = from_pairs(bounds, len(names))
    return read_parameters(names, x0, bounds, fixed, tied, start="x0")


def _as_constraints(ties: Ties, start: Array) -> tuple[Any, ...]:
    """Return an equation for each tie, in units of the value that it starts with."""
    equations: list[Any] = []
    for name, j in zip(ties.rules, ties.indices, strict=True):
        unit, source = abs(start[j]) or 1.0, ties.source(name)
        if source == name:
            equations.append(NonlinearConstraint(partial(_gap, ties, j, unit), 0, 0))
        else:
            row = np.zeros(start.size)
            row[[j, ties.names.index(source)]] = 1 / unit, -1 / unit
            equations.append(LinearConstraint(row, 0, 0))
    return tuple(equations)


def _gap(ties: Ties, j: int, unit: float, x: Array) -> Any:
    return (x[j] - ties(x)[j]) / unit


def _describe(
    nll: Function, jac: Any, args: Any, constraints: Any, x: Array, given: Parameters, noise: Any
) -> Request:
    """State the problem as python/binding/python_nonlinear.f90 reads it."""
    core: Options = {"lower": given.lower, "upper": given.upper, "noise": noise}
    blocks = read_blocks(constraints, x.size)
    blocks.central = False
    blocks.store(core)
    if jac is True:
        functions: Any = Pair(nll, args, None).callbacks(x.size)
    else:
        gradient = describe("jac", jac, args, "vector") if callable(jac) else None
        functions = describe("nll", nll, args, "scalar"), gradient
    return Request(x, (*functions, None, *blocks.callbacks), core, {})


def _scale_search(request: Request, options: dict[str, Any]) -> int:
    """Give the search its first Hessian, unless the caller did or is counting. Return the calls."""
    if options.keys() & {"hess_inv0", "maxfev", "maxfun"}:
        return 0
    found = request.solve(_core.starting_curvatures)
    if found["success"]:
        options["hess_inv0"] = np.diag(1 / found["curvatures"])
    return int(found["nfev"])


def _find_errors(result: LikelihoodResult, request: Request) -> None:
    """Replace the minimizer's rough Hessian, which serves only to guess the first steps."""
    n = request.x0.size
    rough, _ = result.pop("hess", None), result.pop("hess_inv", None)
    if not result["success"]:
        result.update(covariance=np.full((n, n), np.nan), rank=int(np.sum(~result["_fixed"])))
        warn(f"The likelihood has no errors, since no maximum was found: {result['message']}")
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        guess = rough.diagonal() ** -0.5 if isinstance(rough, np.ndarray) else np.zeros(n)
    found = request.solve(_core.likelihood_errors, guess)
    covariance = found["covariance"] if found["success"] else np.full((n, n), np.nan)
    result.update(covariance=covariance, hess_inv=covariance, rank=found["rank"])
    result["nfev"] += found["nfev"]
    if result["undetermined"]:
        warn(f"The likelihood does not determine {', '.join(result['undetermined'])}")
