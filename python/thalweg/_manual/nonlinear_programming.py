"""NNLPF and NNLPG."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._bounds import sides
from .._callbacks import Callback, as_tuple, describe
from .._checks import limit, positive, positive_vector, tolerance, vector
from .._constraint_blocks import EQUATION, INEQUALITY, Blocks
from .._errors import FATAL, InputError, SolverError
from .._result import Result
from .._solve import ErrorTable, conclude, solve
from .._status import Reason
from .._typing import Array, Function, Options
from .._watch import observer_for
from .keywords import count, refuse_unknown

if TYPE_CHECKING:
    from typing_extensions import Unpack

_ERRORS: ErrorTable = {
    Reason.NUMERICAL_FAILURE: (FATAL, 3),
    Reason.NO_PROGRESS: (FATAL, 6),
    Reason.ITERATION_LIMIT: (FATAL, 7),
    Reason.INFEASIBLE: (FATAL, 8),
    Reason.SLOW_PROGRESS: (FATAL, 9),
    Reason.FALSE_CONVERGENCE: (FATAL, 10),
}
_EPS = sys.float_info.epsilon


class GradientKeywords(TypedDict, total=False):
    """What `nnlpg` takes. None stands for the default."""

    args: Any
    callback: Function | None
    iprint: int | None
    max_iterations: int | None
    tau0: float | None
    del0: float | None
    smallw: float | None
    delmin: float | None
    scfmax: float | None


class DifferenceKeywords(GradientKeywords, total=False):
    """What `nnlpf` adds."""

    xscale: ArrayLike | None
    epsdif: float | None
    epsfcn: float | None
    idtype: int | None
    taubnd: float | None


def nnlpf(
    fcn: Function,
    xguess: ArrayLike,
    m: int,
    me: int,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    **keywords: Unpack[DifferenceKeywords],
) -> Result:
    """Minimize `fcn(x, 0, *args)` subject to `m` constraints, with gradients by differences.

    Constraint `iact`, from 1 to `m`, is `fcn(x, iact, *args)`. The first `me` must be zero and the
    rest at least zero. Where a function is undefined, return NaN: the step is then shortened.

    Keywords, with the manual's defaults: `max_iterations` (200); `iprint` (0 to 4), how much to
    print; `tau0` (1), the sum of violations up to which the objective may be evaluated; `del0`
    (`tau0`/2), the distance within which a constraint starts as binding; `delmin`, the violation
    allowed at the end; `smallw`, the error allowed in a multiplier's sign; `scfmax` (1e4), the
    limit on the objective's scaling; `xscale` (1), the sizes of the variables; `epsfcn` and
    `epsdif`, the precision of the functions and of their gradients; `idtype` (1), for forward,
    central (2) or sixth-order (3) differences; `taubnd` (0), how far these may cross a bound;
    `args`; and `callback`, which sees each iterate.

    The result adds `jac`, `njev`, `multipliers`, `bound_multipliers`, `constr`, `maxcv` and
    `optimality`. An error of type 4 or 5 raises a `ThalwegError`.
    """
    refuse_unknown("nnlpf", keywords, DifferenceKeywords)
    start = vector("xguess", xguess)
    options = _shared_options(keywords)
    xscale, epsfcn = keywords.get("xscale"), tolerance("epsfcn", keywords.get("epsfcn"))
    options["typical_x"] = positive_vector("xscale", 1 if xscale is None else xscale, start.size)
    if epsfcn is not None:
        if epsfcn >= 1:
            raise InputError(f"epsfcn must be less than 1, but is {epsfcn}")
        options["precision"] = max(epsfcn, _EPS)
    options["difference_rule"] = _choice(keywords, "idtype", 1, 3)
    options["bound_overstep"] = tolerance("taubnd", keywords.get("taubnd"))
    return _minimize("nnlpf", fcn, None, start, m, me, xlb, xub, keywords, options)


def nnlpg(
    fcn: Function,
    grad: Function,
    xguess: ArrayLike,
    m: int,
    me: int,
    xlb: ArrayLike | None = None,
    xub: ArrayLike | None = None,
    **keywords: Unpack[GradientKeywords],
) -> Result:
    """Minimize as `nnlpf` does, with the gradients `grad(x, iact, *args)`.

    The keywords are those of `nnlpf`, but for the ones that govern differences and `xscale`.
    """
    refuse_unknown("nnlpg", keywords, GradientKeywords)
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
