"""`minimize`, with SciPy's signature, and `scipy_method`, which lends it to SciPy."""

import os
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._callbacks.callbacks import Callback, as_tuple, describe
from .._callbacks.complex_step import by_complex_steps
from .._callbacks.pair import Pair
from .._errors import InputError, warn
from .._inputs.bounds import from_pairs, within_bounds
from .._inputs.checks import number, tolerance, vector
from .._result import Result
from .._run.checkpoint import Checkpoint, open_checkpoint, together
from .._run.monitor import Monitor, observer_for, parameter_names
from .._run.request import Request, listed
from .._run.scipy_options import translate, use_differences, use_step
from .._run.scipy_results import add_fields
from .._run.workers import run_with_workers
from .._typing import Array, Function, Observer, Options
from .choice import BY_VALUES, METHODS, choose, spelling
from .large import LARGE_METHODS, SMALL, choose_for_size, second_derivative
from .noisy import run_past_noise

#: The default gtol of SciPy's trust-constr.
_GTOL = 1e-8


def minimize(
    fun: Function,
    x0: ArrayLike,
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
    verbose: bool = False,
    history: bool = False,
    workers: Any = None,
    noise: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Minimize a function of several variables. The arguments are those of SciPy's `minimize`.

    Parameters
    ----------
    fun
        The objective, `fun(x, *args)`: a Python function, a numba function or a `Compiled`.
    x0
        The start.
    args
        Further arguments for `fun` and its derivatives.
    method
        Any of SciPy's names, which selects the nearest method here; 'interior-point'; or a
        function, as in SciPy. By default the problem decides. 'COBYQA' suits a function that is
        costly or noisy.
    jac
        The gradient; True if `fun` returns (value, gradient); '2-point' or '3-point' for
        differences; or 'cs' for complex steps.
    hess, hessp
        The Hessian, or `hessp(x, p, *args)`, its product with a vector.
    bounds
        A (lower, upper) pair for each variable, or a `Bounds`. `fun` is never called outside them.
    constraints
        Dictionaries, and `LinearConstraint` and `NonlinearConstraint` objects.
    tol
        The method's main tolerance.
    callback
        `callback(x)` or `callback(intermediate_result)` sees each iteration, and stops the run by
        raising StopIteration.
    options
        `maxiter`, `maxfun` or `maxfev`, `gtol`, `ftol`, `xtol`, `disp` and others of SciPy's.
    verbose, history
        Print a table of the iterations, and record them for `result.plot()`.
    workers
        A number, an executor or a function like `map`, to find differences in parallel.
    noise
        The standard deviation of the error in `fun`, if it is known. Otherwise it is measured.
        Given without a method or derivatives, it selects the model-based method.
    checkpoint
        A file in which to log the calls. The same call resumes from it, and repeats none of them.

    Returns
    -------
    Result
        It has `x`, `fun`, `success`, `status`, `message`, `reason`, `method`, `nit` and `nfev`, and
        `jac`, `hess`, `hess_inv`, `multipliers` and others where the method has them.

    Raises
    ------
    InputError
        If an argument is not valid, or `fun` is not finite at the start.

    Warns
    -----
    ThalwegWarning
        Naming any option that was not honoured.

    Examples
    --------
    >>> from thalweg import minimize
    >>> def rosenbrock(x):
    ...     return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
    >>> minimize(rosenbrock, [-1.2, 1]).x.round(3)
    array([1., 1.])
    >>> minimize(rosenbrock, [-1.2, 1], bounds=[(None, 0.5), (0, None)]).x.round(3)
    array([0.5 , 0.25])
    """
    start = vector("x0", x0)
    unread = _given(options) if options is not None else {}
    if callable(method):
        if tol is not None:
            unread.setdefault("tol", tol)
        keywords = {"jac": jac, "hess": hess, "hessp": hessp, "bounds": bounds, **unread}
        keywords |= {"constraints": constraints, "callback": callback}
        if noise is not None:
            keywords["noise"] = noise
        if checkpoint is not None:
            keywords["checkpoint"] = checkpoint
        # SciPy passes args by keyword, which would miss a third parameter of another name.
        third = parameter_names(method, positional=True)[2:3]
        by_position = bool(third) and third[0] not in ("args", *keywords)
        extra = as_tuple(args)
        if by_position:
            return cast(Result, method(fun, start, extra, **keywords))
        return cast(Result, method(fun, start, args=extra, **keywords))
    name = None if method is None else spelling(method)
    constraints = listed(constraints)
    core: Options = {}
    checkpoint = unread.pop("checkpoint", checkpoint)
    if (noise := unread.pop("noise", noise)) is not None:
        core["noise"] = tolerance("noise", number("noise", noise))
    given = set(unread)
    if jac is not None or workers is not None or noise:
        named = {
            "jac": jac is not None and jac is not False,
            "workers": workers is not None,
            "noise": noise,
        }
        given.update(word for word in named if named[word])
    ours, numbering = choose(name, start.size, constraints, hess, hessp, given)
    if bounds is not None:
        core["lower"], core["upper"] = from_pairs(bounds, start.size)
    if start.size > SMALL or name == "interior-point":
        ours = choose_for_size(ours, name, start, core, args, jac, hess, hessp, constraints)
    if jac is not None and jac is not True and not callable(jac):
        use_differences(jac, core)
        if jac == "cs" and ours not in BY_VALUES:
            jac = by_complex_steps(fun, within_bounds(start, core), as_tuple(args))

    report = keeps_all = False
    if unread:
        translate(unread, name, ours, core)
        for option in ("eps", "finite_diff_rel_step"):
            if option in unread and ours not in BY_VALUES:
                use_step(option, unread.pop(option), start.size, core)
        workers = unread.pop("workers", workers)
        report, verbose = _loudness(unread, verbose)
        keeps_all = bool(unread.pop("return_all", False))

    pair = Pair(fun, args, core.get("max_calls")) if jac is True else None
    gradient: Callback | None
    if pair:
        value, gradient = pair.callbacks(start.size)
    else:
        value = describe("fun", fun, args, "scalar")
        gradient = describe("jac", jac, args, "vector") if callable(jac) else None
    hessian = None if hess is None and hessp is None else _hessian(ours, hess, hessp, args, unread)
    if ours in BY_VALUES:
        unread.update({"jac": jac} if callable(jac) else {})
        unread.update({"workers": workers} if workers is not None else {})
        gradient = workers = None
        core.pop("central_differences", None)
    observer = None if callback is None else _observer(callback, name)
    tol = None if tol is None else tolerance("tol", tol)
    if name == "trust-constr":
        core["max_optimality"] = core.get("gradient_tolerance", _GTOL if tol is None else tol)
    request = Request(start, (value, gradient, hessian), core, unread, tol, constraints, observer)

    run = METHODS[ours]
    if gradient is None and ours not in BY_VALUES:
        run = partial(run_past_noise, run)
    if workers is not None and gradient is None:
        run = partial(run_with_workers, run, workers=workers)
    if pair:
        run = (
            partial(_run_with_pair, run, pair)
            if checkpoint is None
            else partial(_run_with_logged_pair, run, fun, as_tuple(args))
        )
    if checkpoint is not None:
        run = partial(_run_with_log, run, checkpoint, name)
    if verbose or history or report or keeps_all:
        monitor = Monitor(observer, verbose, history or keeps_all, report)
        request.observer = monitor.observer
        run = partial(monitor.run, run)
    result = run(request)
    result["status"] = numbering.status(result)
    if name is not None or bounds is not None:
        add_fields(result, name, bounds is not None)
    if keeps_all:
        result["allvecs"] = [start.copy(), *result["history"]["x"]]
    if unread:
        warn(f"the {result['method']} method did not honour {', '.join(map(str, unread))}")
    return result


def scipy_method(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    method: str | Function | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    bounds: Any = None,
    history: bool = False,
    **options: Any,
) -> Any:
    """Be the `method` of `scipy.optimize.minimize`, and so of `basinhopping` and its like.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, tol, callback
        As in `minimize`. SciPy passes them.
    method, history
        As in `minimize`. Give them among SciPy's `options`.
    **options
        The rest of those: the `options` of `minimize`, `verbose`, `noise` and `checkpoint`.

    Returns
    -------
    OptimizeResult
        That of `minimize`, in SciPy's class.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from thalweg import scipy_method
    >>> minimize(lambda x: (x[0] - 2) ** 2, [0], method=scipy_method).x.round(3)
    array([2.])
    """
    result = minimize(
        fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options,
        history=history,
    )  # fmt: skip
    scipy = sys.modules.get("scipy.optimize")
    return scipy.OptimizeResult(result) if scipy else result


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return {name: value for name, value in options.items() if value is not None}
    except AttributeError:
        raise InputError(f"options must be a dictionary, but is {options!r}") from None


def _loudness(unread: dict[str, Any], verbose: bool) -> tuple[bool, bool]:
    """Return whether to print a closing report, and whether to print the iterations."""
    disp, iprint, level = (unread.pop(name, 0) for name in ("disp", "iprint", "verbose"))
    return bool(disp or level), bool(verbose or level is True or level > 1 or (disp and iprint > 1))


def _hessian(
    method: str, hess: Any, hessp: Any, args: Any, unread: dict[str, Any]
) -> Callback | None:
    """Describe the Hessian if the method uses one, and otherwise list it as not honoured."""
    if isinstance(hess, str) and hess not in ("2-point", "3-point", "cs"):
        raise InputError(f"hess must be callable, '2-point', '3-point' or 'cs', but is {hess!r}")
    if not (hess is None or callable(hess) or isinstance(hess, str) or hasattr(hess, "update")):
        raise InputError(f"hess must be callable, but is {hess!r}")
    if hessp is not None and not callable(hessp):
        raise InputError(f"hessp must be callable, but is {hessp!r}")
    if method in LARGE_METHODS:
        return second_derivative(method, hess, hessp, args, unread)
    if method != "newton":
        if not hasattr(hess, "update"):
            unread["hessp" if hess is None else "hess"] = None
        return None
    if callable(hess):
        return describe("hess", hess, args, "matrix")
    return describe("hessp", partial(_from_products, hessp), args, "matrix") if hessp else None


def _from_products(hessp: Function, x: Array, *args: Any) -> Any:
    return [np.array(hessp(x.copy(), unit, *args)) for unit in np.eye(x.size)]


def _observer(callback: Function, name: str | None) -> Observer | None:
    if name == "trust-constr" and callable(callback) and len(parameter_names(callback)) == 2:
        return observer_for(
            lambda intermediate_result: callback(intermediate_result.x, intermediate_result)
        )
    return observer_for(callback)


def _run_with_pair(run: Function, pair: Pair, request: Request) -> Result:
    result: Result = run(request)
    result["nfev"] = pair.calls
    return result


def _run_with_log(run: Function, path: Any, name: str | None, request: Request) -> Result:
    with open_checkpoint(
        path, "minimize", request.x0, request.options, request.constraints, method=name
    ) as request.log:
        return cast(Result, run(request))


def _run_with_logged_pair(
    run: Function, fun: Function, args: tuple[Any, ...], request: Request
) -> Result:
    """A value and its gradient make one record, so the log goes inside the pair."""
    log = cast(Checkpoint, request.log)
    logged = log.recorded("fun and jac", partial(together, fun, args), (fun, args))
    pair = Pair(logged, (), request.options.get("max_calls"))
    value, gradient = ((*part[:7], log) for part in pair.callbacks(request.x0.size))
    request.callbacks = value, request.callbacks[1] and gradient, *request.callbacks[2:]
    return _run_with_pair(run, pair, request)
