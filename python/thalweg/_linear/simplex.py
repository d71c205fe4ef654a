"""Running the simplex method, with what all of its Python interfaces share."""

import math
import time
from typing import Any

import numpy as np

from .. import _core
from .._errors import InputError
from .._inputs.bounds import side
from .._inputs.checks import real_array
from .._inputs.matrices import Matrix
from .._result import Result
from .._run.solve import solve
from .._status import Reason
from .._typing import Array, Observer, Options
from .result import LinearResult

#: The elements of a basis.
AT_LOWER, IN_BASIS, AT_UPPER, AT_ZERO = range(4)

#: The core's numbers for its methods.
DUAL, PRIMAL, PRIMAL_LEAST_COST = range(3)
METHODS = {"dual": DUAL, "primal": PRIMAL}

#: SciPy's `status` for each ending.
SCIPY_STATUS = {
    Reason.OPTIMAL: 0,
    Reason.ITERATION_LIMIT: 1,
    Reason.TIME_LIMIT: 1,
    Reason.INFEASIBLE: 2,
    Reason.UNBOUNDED: 3,
    Reason.NUMERICAL_FAILURE: 4,
    Reason.STOPPED: 99,
}

#: HiGHS, and with it SciPy and many MPS files, takes a bound of this size for no bound.
HUGE_BOUND = 1e20

_SECONDS_BETWEEN_LINES = 0.5
_POINT_FIELDS = ("x", "fun", "duals", "reduced_costs", "row_values", "basis")


def run(a: Matrix, options: Options, observer: Observer | None, disp: bool = False) -> LinearResult:
    """Solve the program whose costs and bounds are among the options.

    The observer sees each iterate. Where there is no point, the fields that describe it are None.
    """
    options["show_iterates"] = observer is not None
    if disp:
        options["show_progress"] = True
        print(f"Simplex method: {a.m} rows, {a.n} variables")
        observer = _Display(observer)
    result = LinearResult(solve(_core.simplex, (a.n, *a.arguments), (), options, observer))
    result.keep(a, options)
    if "x" not in result:
        result.update(dict.fromkeys(_POINT_FIELDS))
    if disp:
        value = f" Objective: {result.fun:.12g}." if result.success else ""
        print(f"{result.message} Iterations: {result.nit}.{value}", flush=True)
    return result


class _Display:
    """Prints a line now and then, and passes every iterate on."""

    def __init__(self, observer: Observer | None) -> None:
        self.observer = observer
        self.began = time.perf_counter()
        self.printed = -math.inf
        print(f"{'iteration':>10} {'objective':>20} {'primal inf.':>12} {'dual inf.':>12} seconds")

    def __call__(
        self, x: Array, nit: int, nfev: int, fun: float, dual: float, primal: float
    ) -> object:
        seconds = time.perf_counter() - self.began
        if seconds >= self.printed + _SECONDS_BETWEEN_LINES:
            self.printed = seconds
            value = "(first phase)" if math.isnan(fun) else f"{fun:.12g}"
            print(f"{nit:10} {value:>20} {primal:12.2e} {dual:12.2e} {seconds:7.1f}", flush=True)
        return self.observer is not None and self.observer(x, nit, nfev, fun, dual, primal)


def bound(name: str, value: Any, size: int, absent: float, mark: float | None = None) -> Array:
    """Return one side of the bounds. None means no bound, and so does a huge number on the side
    of `absent`, or any number whose magnitude reaches `mark`.
    """
    values = side(name, value, size, absent)
    if size and not _core.are_plain_bounds(values, absent, HUGE_BOUND):
        if np.isnan(values).any():
            raise InputError(f"{name} must not be NaN, but element {np.isnan(values).argmax()} is")
        huge = math.copysign(1, absent) * values >= HUGE_BOUND
        values = np.where(huge if mark is None else np.abs(values) >= mark, absent, values)
    return values


def starting_basis(basis: Any, n: int, row_groups: tuple[int, ...]) -> Array | None:
    """Return a basis from its codes, or from the result of a problem that has since grown or shrunk
    at the end of its variables and of each group of rows.
    """
    if basis is None:
        return None
    if isinstance(basis, Result):
        return _refitted(basis, n, row_groups)
    codes = real_array("basis", basis)
    if codes.shape != (n + sum(row_groups),):
        raise InputError(
            f"basis must have an element for each of the {n} variables and {sum(row_groups)} rows, "
            f"but has shape {codes.shape}"
        )
    if not np.isin(codes, range(AT_ZERO + 1)).all():
        raise InputError("every element of basis must be 0, 1, 2 or 3")
    return np.ascontiguousarray(codes)


def _refitted(result: Result, n: int, row_groups: tuple[int, ...]) -> Array:
    if result.get("basis") is None or result.get("x") is None:
        raise InputError("basis is a result that holds no solution to start from")
    ends = [len(result.x)]
    if len(row_groups) == 2:
        ends.append(ends[0] + len(result.get("slack", ())))
    parts = [np.full(n, float(AT_LOWER)), *(np.full(size, float(IN_BASIS)) for size in row_groups)]
    for new, old in zip(parts, np.split(np.asarray(result.basis), ends), strict=True):
        new[: len(old)] = old[: len(new)]
    return np.concatenate(parts)


def choice(name: str, value: Any, choices: dict[str, int]) -> int:
    """Return the number for one of some names, in any case."""
    if isinstance(value, str) and value.lower() in choices:
        return choices[value.lower()]
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, but is {value!r}")
