"""`least_squares`, with SciPy's signature."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import describe, known_size, unpacked
from .._callbacks.complex_step import by_complex_steps
from .._errors import InputError, warn
from .._inputs.bounds import within_bounds
from .._inputs.checks import vector
from .._result import Result
from .._run.checkpoint import open_checkpoint
from .._run.monitor import Monitor, observer_for
from .._run.request import Request, listed
from .._run.workers import run_with_workers
from .._typing import Array, Function
from . import constrained_fit, sparse
from .estimate import Kept, mark_bounds
from .options import (
    AUTOMATIC,
    STATUS,
    UNBOUNDED,
    Default,
    check_tr_solver,
    fit_options,
    warn_of_sparse,
)
from .parameters import checked_names
from .result import FitResult
from .sparse_result import SparseFitResult


def least_squares(
    fun: Function,
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = UNBOUNDED,
    method: str = "trf",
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
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Function | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
    history: bool = False,
    noise: float | None = None,
    names: Sequence[str] | None = None,
    absolute_sigma: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> FitResult:
    """Minimize half a sum of squares. The arguments are those of SciPy's `least_squares`.

    Parameters
    ----------
    fun
        The m residuals, `fun(x, *args, **kwargs)`.
    x0
        The start.
    jac
        The m-by-n Jacobian; '2-point' or '3-point' for differences; or 'cs' for complex steps.
        If it returns a sparse matrix or a `LinearOperator`, no dense matrix is formed.
    bounds
        (lower, upper), or a `Bounds`.
    method
        'trf', 'dogbox' or 'lm'. One trust-region Levenberg-Marquardt method serves all three.
    ftol, xtol, gtol
        On the relative fall in the cost, the relative step, and the cosine between the residuals
        and a column of the Jacobian. Left alone, they give all the accuracy that the function
        allows.
    x_scale
        The sizes of the variables, which are otherwise found from the Jacobian.
    loss, f_scale
        'soft_l1', 'huber', 'cauchy', 'arctan' or a function discounts residuals beyond `f_scale`.
    diff_step
        The relative step of each variable's differences.
    tr_solver, tr_options
        They tune SciPy's methods. Here the form of the Jacobian decides the method.
    jac_sparsity
        Where the Jacobian may be nonzero, for differences that move many variables at once.
    max_nfev
        Limits the calls that are not spent on differences.
    verbose
        1 prints a closing report, and 2 or True a table of the iterations too.
    args, kwargs
        Further arguments for `fun` and `jac`.
    callback, history, workers
        As in `minimize`.
    constraints
        `LinearConstraint` objects.
    noise
        The standard deviation of the error in each residual, if it is known. Otherwise it is
        measured.
    names
        A name for each variable, for the result's `params`, `errors`, intervals and summary.
    absolute_sigma
        Whether the residuals are already divided by their true errors. Otherwise the covariance is
        scaled by their scatter.
    checkpoint
        As in `minimize`.

    Returns
    -------
    FitResult
        It has SciPy's fields, and `covariance`, `stderr`, `confidence_intervals()` and
        `summary()`.

    Raises
    ------
    InputError
        If an argument is not valid, or a residual is not finite at the start.

    Examples
    --------
    >>> from thalweg import least_squares
    >>> def residuals(x):
    ...     return [x[0] - 1, x[1] - 2, x[0] * x[1] - 2]
    >>> least_squares(residuals, [0, 0]).x.round(3)
    array([1., 2.])
    """
    start = vector("x0", x0)
    core, own_loss = fit_options(
        start.size, jac, bounds, method, ftol, xtol, gtol, x_scale, loss, f_scale, diff_step,
        max_nfev=max_nfev, noise=noise,
    )  # fmt: skip
    names = None if names is None else checked_names(names, start.size)
    if loss == "poisson":
        raise InputError("loss='poisson' needs the counts and the model apart: use curve_fit")
    if (known := known_size(fun)) is not None:
        core["m"] = known
    args = unpacked(args, fun)
    if kwargs:
        fun, jac = (partial(f, **kwargs) if callable(f) else f for f in (fun, jac))
    if isinstance(jac, str) and jac == "cs":
        jac = by_complex_steps(fun, within_bounds(start, core), args)
    callbacks = (
        describe("fun", fun, args, "vector"),
        describe("jac", jac, args, "matrix") if callable(jac) else None,
        own_loss,
    )
    request = Request(start, callbacks, core, {}, None, listed(constraints))
    is_sparse_wanted = tr_solver is not None or tr_options or jac_sparsity is not None
    if is_sparse_wanted:
        check_tr_solver(tr_solver)
        if jac_sparsity is not None and not (callable(jac) or request.constraints):
            request.unread["jac_sparsity"] = jac_sparsity
    if callback is None and checkpoint is None:
        result = run_fit(_core.least_squares, request, verbose, history, workers)
    else:
        residuals = _Residuals(fun, callbacks[0][2])
        request.observer = observer_for(callback, partial(_Iteration.of, residuals))
        with open_checkpoint(
            checkpoint, "least_squares", start, core, request.constraints
        ) as request.log:
            result = run_fit(_core.least_squares, request, verbose, history, workers)
        request.log = None
        result["nfev"] += residuals.calls
    if is_sparse_wanted and not isinstance(result, SparseFitResult):
        warn_of_sparse(tr_solver, tr_options, jac_sparsity)
    elif tr_options:
        warn("tr_options could not be honoured: they tune SciPy's LSMR")
    result["_kept"] = Kept(request)
    if names is not None:
        result["names"] = names
    if absolute_sigma:
        result["_absolute"] = True
    return result


def run_fit(
    entry: Function, request: Request, verbose: int, history: bool, workers: Any
) -> FitResult:
    """Run a fit through the entry, unless it has constraints, and complete its result."""
    if verbose or history or workers is not None or request.constraints:
        fields = _run_with_extras(entry, request, verbose, history, workers)
    else:
        fields = _run_plain(entry, request)
    result = (SparseFitResult if fields.get("method") == sparse.METHOD else FitResult)(fields)
    result["status"] = STATUS[result["reason"]]
    x = result["x"]
    result["active_mask"] = np.zeros(x.size, int)
    if "lower" in request.options:
        mark_bounds(result, request.options["lower"], request.options["upper"])
    if "jac" not in fields:  # The run ended before there was a Jacobian at x.
        result["jac"] = np.broadcast_to(np.nan, (np.size(result["fun"]), x.size))
        result["grad"] = np.full(x.size, np.nan)
    return result


def _run_plain(entry: Function, request: Request) -> Result:
    if request.unread:
        return sparse.run_with_pattern(request, request.unread["jac_sparsity"])
    return sparse.run_by_form(entry, request)


def _run_with_extras(
    entry: Function, request: Request, verbose: int, history: bool, workers: Any
) -> Result:
    if verbose not in (0, 1, 2):
        raise InputError(f"verbose must be 0, 1, 2 or True, but is {verbose!r}")
    run: Callable[[Request], Result]
    run = _run_constrained if request.constraints else partial(_run_plain, entry)
    if workers is not None and request.unread:
        warn("workers could not be honoured: the differences of jac_sparsity are taken in turn")
    elif workers is not None and request.callbacks[1] is None:
        run = partial(run_with_workers, run, workers=workers)
    monitor = Monitor(
        request.observer, verbose is True or verbose == 2, history, verbose == 1, "cost"
    )
    request.observer = monitor.observer
    return monitor.run(run, request)


def _run_constrained(request: Request) -> Result:
    request.options["accurate_jacobian"] = True
    return constrained_fit.run(request)


class _Residuals:
    """Evaluates the residuals for a callback that asks for them, and counts those calls."""

    def __init__(self, function: Function, args: tuple[Any, ...]) -> None:
        self._function, self._args, self.calls = function, args, 0

    def __call__(self, x: Array) -> Array:
        self.calls += 1
        return np.array(self._function(x.copy(), *self._args), float).ravel()


class _Iteration(Result):
    """An `intermediate_result`, whose residuals `fun` cost a call if they are read."""

    __slots__ = ()

    @classmethod
    def of(cls, residuals: _Residuals, fun: float, **fields: Any) -> Result:
        return cls(cost=fun, **fields, _residuals=partial(residuals, fields["x"].copy()))

    def __missing__(self, name: str) -> Any:
        if name != "fun":
            raise KeyError(name)
        return self.setdefault(name, self["_residuals"]())
