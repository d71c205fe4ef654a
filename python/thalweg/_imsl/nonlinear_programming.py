"""NNLPF and NNLPG."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import Callback, as_tuple, describe
from .._callbacks.constraint_blocks import EQUATION, INEQUALITY, Blocks
from .._errors import FATAL, InputError, SolverError
from .._inputs.bounds import sides
from .._inputs.checks import limit, positive, positive_vector, tolerance, vector
from .._result import Result
from .._run.monitor import observer_for
from .._run.solve import ErrorTable, conclude, solve
from .._status import Reason
from .._typing import Array, Function, Options
from .keywords import count

_ERRORS: ErrorTable = {
    Reason.NUMERICAL_FAILURE: (FATAL, 3),
    Reason.NO_PROGRESS: (FATAL, 6),
    Reason.ITERATION_LIMIT: (FATAL, 7),
    Reason.INFEASIBLE: (FATAL, 8),
    Reason.SLOW_PROGRESS: (FATAL, 9),
    Reason.FALSE_CONVERGENCE: (FATAL, 10),
}
_EPS = sys.float_info.epsilon


def nnlpf(
    fcn: Function,
    xguess: ArrayLike,
    m: int,
    me: int,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    *,
    iprint: int | None = 0,
    max_iterations: int | None = 200,
    tau0: float | None = 1.0,
    del0: float | None = None,
    smallw: float | None = None,
    delmin: float | None = None,
    scfmax: float | None = 1e4,
    xscale: ArrayLike | None = None,
    epsdif: float | None = None,
    epsfcn: float | None = None,
    idtype: int | None = 1,
    taubnd: float | None = None,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize under nonlinear constraints by SQP, with gradients by differences.

    Parameters
    ----------
    fcn
        `fcn(x, iact, *args)` is the objective if `iact` is 0, and otherwise that constraint. Where
        it is undefined, return NaN: the step is then shortened.
    xguess
        The start.
    m, me
        There are `m` constraints. The first `me` must be zero, and the rest at least zero.
    xlb, xub
        The bounds. They broadcast, and None or infinity is no bound.
    iprint
        How much to print, from 0 to 4.
    max_iterations
        A limit.
    tau0
        The sum of violations up to which the objective may be evaluated.
    del0
        The distance within which a constraint starts as binding. By default `tau0`/2.
    smallw, delmin
        The error allowed in a multiplier's sign, and the violation allowed at the end.
    scfmax
        The limit on the objective's scaling.
    xscale
        The sizes of the variables. By default 1.
    epsdif, epsfcn
        The precision of the gradients, and of the functions.
    idtype, taubnd
        Forward (1), central (2) or sixth-order (3) differences, and how far they may cross a bound:
        by default not at all.
    args
        Further arguments for the functions.
    callback
        Sees each iterate, and stops the run by raising StopIteration.

    Returns
    -------
    Result
        It adds `jac`, `njev`, `multipliers`, `bound_multipliers`, `constr`, `maxcv` and
        `optimality`.

    Raises
    ------
    ThalwegError
        For the manual's errors of types 4 and 5. Its `result` holds the best point.

    Examples
    --------
    >>> from thalweg import nnlpf
    >>> def fcn(x, iact):
    ...     return 2 - x[0] - x[1] if iact else (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> nnlpf(fcn, [0, 0], 1, 0).x.round(3)
    array([0.5, 1.5])
    """
    keywords = locals()
    start = vector("xguess", xguess)
    options = _shared_options(keywords)
    epsfcn = tolerance("epsfcn", epsfcn)
    options["typical_x"] = positive_vector("xscale", 1 if xscale is None else xscale, start.size)
    if epsfcn is not None:
        if epsfcn >= 1:
            raise InputError(f"epsfcn must be less than 1, but is {epsfcn}")
        options["precision"] = max(epsfcn, _EPS)
    options["difference_rule"] = _choice(keywords, "idtype", 1, 3)
    options["bound_overstep"] = tolerance("taubnd", taubnd)
    return _minimize("nnlpf", fcn, None, start, m, me, xlb, xub, keywords, options)


def nnlpg(
    fcn: Function,
    grad: Function,
    xguess: ArrayLike,
    m: int,
    me: int,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    *,
    iprint: int | None = 0,
    max_iterations: int | None = 200,
    tau0: float | None = 1.0,
    del0: float | None = None,
    smallw: float | None = None,
    delmin: float | None = None,
    scfmax: float | None = 1e4,
    args: Any = (),
    callback: Function | None = None,
) -> Result:
    """Minimize under nonlinear constraints by SQP, with the gradients.

    Parameters
    ----------
    fcn
        `fcn(x, iact, *args)` is the objective if `iact` is 0, and otherwise that constraint. Where
        it is undefined, return NaN: the step is then shortened.
    grad
        The gradients, `grad(x, iact, *args)`.
    xguess
        The start.
    m, me
        There are `m` constraints. The first `me` must be zero, and the rest at least zero.
    xlb, xub
        The bounds. They broadcast, and None or infinity is no bound.
    iprint, max_iterations, tau0, del0, smallw, delmin, scfmax, args, callback
        As in `nnlpf`.

    Returns
    -------
    Result
        As from `nnlpf`, whose errors apply too.

    Examples
    --------
    >>> from thalweg import nnlpg
    >>> def fcn(x, iact):
    ...     return 2 - x[0] - x[1] if iact else (x[0] - 1) ** 2 + (x[1] - 2) ** 2
    >>> def grad(x, iact):
    ...     return [-1, -1] if iact else 2 * (x - [1, 2])
    >>> nnlpg(fcn, grad, [0, 0], 1, 0).x.round(3)
    array([0.5, 1.5])
    """
    keywords = locals()
    start = vector("xguess", xguess)
    options = _shared_options(keywords)
    return _minimize("nnlpg", fcn, grad, start, m, me, xlb, xub, keywords, options)


def _choice(given: Mapping[str, Any], name: str, first: int, last: int) -> int:
    value = count(given, name, first, least=first)
    if value > last:
        raise InputError(f"{name} must lie between {first} and {last}, but is {value}")
    return value


def _shared_options(given: Mapping[str, Any]) -> Options:
    tau0 = positive("tau0", given.get("tau0")) or 1.0
    del0 = positive("del0", given.get("del0")) or tau0 / 2
    epsdif = tolerance("epsdif", given.get("epsdif")) or _EPS
    smallw = tolerance("smallw", given.get("smallw"))
    if smallw is None:
        smallw = _EPS ** (2 / 3)
    delmin = positive("delmin", given.get("delmin"))
    scfmax = positive("scfmax", given.get("scfmax")) or 1e4
    if scfmax < 1:
        raise InputError(f"scfmax must be at least 1, but is {scfmax}")
    return {
        "classical": True,
        "for_imsl": True,
        "journal_level": _choice(given, "iprint", 0, 4),
        "max_iterations": count(given, "max_iterations", 200, least=0),
        "safe_violation": tau0,
        "binding_distance": del0,
        "gradient_precision": epsdif,
        "multiplier_tolerance": smallw,
        "feasibility_tolerance": delmin or min(del0 / 10, max(epsdif, 1e-6 * del0, smallw)),
        "max_objective_scaling": scfmax,
    }


def _print_line(codes: Array) -> float:
    print(codes.astype(np.uint8).tobytes().decode())
    return 0.0


def _minimize(
    routine: str,
    fcn: Function,
    grad: Function | None,
    start: Array,
    m: int,
    me: int,
    xlb: Any,
    xub: Any,
    keywords: Mapping[str, Any],
    options: Options,
) -> Result:
    rows, equations = limit("m", m), limit("me", me)
    if rows is None or equations is None or equations > rows:
        raise InputError(f"m and me must be whole numbers with me <= m, but are {m} and {me}")
    if xlb is not None or xub is not None:
        options["lower"], options["upper"] = sides(xlb, xub, start.size, ("xlb", "xub"))
    extra = as_tuple(keywords.get("args", ()))

    def described(iact: int) -> tuple[Callback, Callback | None]:
        function = describe("fcn", fcn, (iact, *extra), "scalar")
        if routine == "nnlpf":
            return function, None
        return function, describe("grad", grad, (iact, *extra), "vector")

    blocks = Blocks()
    for iact in range(1, rows + 1):
        blocks.add(*described(iact), 1, EQUATION if iact <= equations else INEQUALITY)
    blocks.store(options)
    printer = describe("print", _print_line, (), "scalar") if options["journal_level"] else None
    callbacks = (*described(0), printer, *blocks.callbacks)
    observer = observer_for(keywords.get("callback"))
    try:
        result = solve(_core.sqp, (start,), callbacks, options, observer)
    except InputError as error:
        # The manual numbers a failure at the start. An error from within a callback has a result.
        if error.code == InputError.code or error.result is not None:
            raise
        code = 1 if str(error).startswith("A constraint") else 2
        raise SolverError(f"{routine}: {error}", code) from None
    return conclude(routine, result, _ERRORS)
