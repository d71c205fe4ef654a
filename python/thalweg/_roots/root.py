"""`root` and `fsolve`, with SciPy's signatures."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import as_tuple
from .._errors import InputError, warn
from .._inputs.checks import real_array, vector
from .._result import Result
from .._run.monitor import Monitor
from .._typing import Array, Function, Observer
from .systems import complete, request_for, solve_overdetermined, solve_system

#: SciPy's methods that give the function an x of the shape of x0, and whose `tol` bounds it.
_SHAPED = (
    "broyden1",
    "broyden2",
    "anderson",
    "linearmixing",
    "diagbroyden",
    "excitingmixing",
    "krylov",
    "df-sane",
)
_METHODS = ("hybr", "lm", *_SHAPED)
_XTOL = 1.49012e-08


def root(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    method: str = "hybr",
    jac: Function | bool | None = None,
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    verbose: bool = False,
    history: bool = False,
    noise: float | None = None,
) -> Result:
    """Solve n equations in n unknowns. The arguments are those of SciPy's `root`.

    Parameters
    ----------
    fun
        The residuals, `fun(x, *args)`.
    x0
        The start.
    args
        Further arguments for `fun` and `jac`.
    method
        Any of SciPy's names. Powell's hybrid method serves them all but 'lm', which also takes
        more equations than unknowns.
    jac
        The Jacobian, or True if `fun` returns it after the residuals. By default, differences.
        If it is sparse or an operator, and there are over 200 unknowns, nothing dense is formed.
    tol
        Stands for `xtol`.
    callback
        Called as `callback(x, f)` after each iteration, which costs a call of `fun`. It stops the
        run by raising StopIteration or by returning True.
    options
        `xtol`, the relative error allowed in x; `fatol`, a size of the residuals that is small
        enough; `maxfev` and `maxiter`; `disp`; `col_deriv`, `band`, `eps`, `factor` and `diag`, as
        in `fsolve`; and `escape`, which if False ends the run where the residuals first stop
        falling, rather than look further afield; and `jac_sparsity`, as in `least_squares`.
    verbose, history
        As in `minimize`. The value shown is half the sum of squares.
    noise
        The standard deviation of the error in each residual, if it is known. Otherwise it is
        measured.

    Returns
    -------
    Result
        It has SciPy's fields, and `reason`. `success` is true only at a root: a minimum of the sum
        of squares that is not one is a failure, and the message says so.

    Raises
    ------
    InputError
        If an argument is not valid, or a residual is not finite at the start.

    Examples
    --------
    >>> from thalweg import root
    >>> root(lambda x: [x[0] + x[1] - 3, x[0] * x[1] - 2], [0, 3]).x.round(6)
    array([1., 2.])
    """
    if not isinstance(method, str) or (name := method.lower()) not in _METHODS:
        raise InputError(f"method must be one of {', '.join(_METHODS)}, but is {method!r}")
    try:
        unread = {**options} if options else {}
    except TypeError:
        raise InputError(f"options must be a dictionary, but is {options!r}") from None
    if tol is not None:
        unread.setdefault("xtol", tol)
    if noise is not None:
        unread["noise"] = noise
    if name == "lm" and "maxiter" in unread:  # SciPy's counts calls.
        unread["maxfev"] = unread.pop("maxiter")
    report = bool(unread.pop("disp", False))
    args, start = as_tuple(args), _flattened(x0)
    pair = None
    if not callable(jac):
        if not (jac is None or isinstance(jac, (bool, int, np.bool_))):
            raise InputError(f"jac must be callable, True or None, but is {jac!r}")
        pair = _Pair(fun) if jac else None
        fun, jac = (pair.residuals, pair.jacobian) if pair else (fun, None)
    shape = np.shape(x0) if name in _SHAPED and np.ndim(x0) != 1 else None
    if shape is not None:
        fun = partial(_in_shape, fun, shape)
        jac = None if jac is None else partial(_in_shape, jac, shape)

    request = request_for(fun, start, args, jac, unread)
    solver = solve_overdetermined if name == "lm" else solve_system
    if callback is not None:
        request.observer = _observer(callback, fun, args)
    if verbose or history or report:
        monitor = Monitor(request.observer, verbose, history, report, "cost")
        request.observer = monitor.observer
        result = monitor.run(lambda: _with_cost(solver(request)))
    else:
        result = solver(request)
    if pair is not None:
        result["nfev"] = pair.calls
    elif callback is not None:
        result["nfev"] += result["nit"]
    if shape is not None:
        result["x"] = result["x"].reshape(shape)
    return complete(result, request)


def fsolve(
    func: Function,
    x0: ArrayLike,
    args: Any = (),
    fprime: Function | None = None,
    full_output: bool | int = 0,
    col_deriv: bool | int = 0,
    xtol: float = _XTOL,
    maxfev: int = 0,
    band: tuple[int, int] | None = None,
    epsfcn: float | None = None,
    factor: float = 100,
    diag: ArrayLike | None = None,
) -> Any:
    """Solve n equations in n unknowns, as `root` does. The arguments are those of SciPy's `fsolve`.

    Parameters
    ----------
    func
        The residuals, `func(x, *args)`.
    x0
        The start.
    args
        Further arguments for `func` and `fprime`.
    fprime
        The Jacobian. By default, differences.
    full_output
        Whether to return more than x.
    col_deriv
        Whether `fprime` returns the transpose of the Jacobian.
    xtol
        The relative error allowed in x.
    maxfev
        The limit on calls of `func`, or 0 for 200 (n + 1).
    band
        How many diagonals of the Jacobian lie below and above the main one. It saves calls.
    epsfcn
        The steps of differences are its square root, relative to x.
    factor
        The first step is at most this multiple of the scaled start.
    diag
        The reciprocals of the variables' sizes, which are otherwise found from the Jacobian.

    Returns
    -------
    ndarray or tuple
        x, with a RuntimeWarning if it is not a root. With `full_output` there is no warning, but
        a tuple: x; a dictionary of `nfev`, `njev`, `fvec`, `fjac`, `r` and `qtf`; a number that
        is 1 for a root; and a message.

    Examples
    --------
    >>> from thalweg import fsolve
    >>> fsolve(lambda x: x**3 - 8, 1).round(6)
    array([2.])
    """
    unread: dict[str, Any] = {"xtol": None if xtol is _XTOL else xtol, "maxfev": maxfev}
    unread.update(col_deriv=col_deriv, band=band, eps=epsfcn, factor=factor, diag=diag)
    request = request_for(func, _flattened(x0), as_tuple(args), fprime, unread)
    result = complete(solve_system(request), request)
    if full_output:
        details = {name: result.get(name) for name in ("nfev", "njev", "fjac", "r", "qtf")}
        return result["x"], details | {"fvec": result["fun"]}, result["status"], result["message"]
    if not result["success"]:
        warn(RuntimeWarning(result["message"]))
    return result["x"]


def _flattened(x0: Any) -> Array:
    start = _core.finite_vector(x0)
    return vector("x0", real_array("x0", x0).ravel()) if start is None else start


def _in_shape(function: Function, shape: tuple[int, ...], x: Array, *args: Any) -> Any:
    return function(x.reshape(shape), *args)


def _with_cost(result: Result) -> Result:
    result["cost"] = float(np.sum(np.square(result["fun"]))) / 2
    return result


def _observer(callback: Function, fun: Function, args: tuple[Any, ...]) -> Observer:
    if not callable(callback):
        raise InputError(f"callback must be callable, but is {callback!r}")

    def observe(x: Array, *_: Any) -> bool:
        residuals = np.array(fun(x.copy(), *args), float).ravel()
        try:
            answer = callback(x, residuals)
        except StopIteration:
            return True
        return isinstance(answer, (bool, np.bool_)) and bool(answer)

    return observe


class _Pair:
    """Splits a function that returns the residuals and the Jacobian, and counts its calls."""

    def __init__(self, function: Function) -> None:
        self._function, self.calls = function, 0
        self._point, self._values = b"", (None, None)

    def residuals(self, x: Array, *args: Any) -> Any:
        return self._both(x, args)[0]

    def jacobian(self, x: Array, *args: Any) -> Any:
        return self._both(x, args)[1]

    def _both(self, x: Array, args: tuple[Any, ...]) -> tuple[Any, Any]:
        if (point := x.tobytes()) != self._point:
            self.calls += 1
            both = self._function(x, *args)
            if not isinstance(both, (tuple, list)) or len(both) != 2:
                raise InputError(
                    f"with jac=True, fun must return (residuals, Jacobian), not {both!r:.80}"
                )
            self._point, self._values = point, (both[0], both[1])
        return self._values
