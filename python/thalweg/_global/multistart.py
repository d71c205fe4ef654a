"""`multistart`: local searches from many points, and the distinct minima that they find."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._callbacks.callbacks import as_tuple
from .._callbacks.compiled import Compiled
from .._errors import BAD_START, InputError, attach_result
from .._fitting.least_squares import least_squares
from .._inputs.checks import limit, matrix, positive
from .._minimize.choice import BY_VALUES, NAMES, spelling
from .._minimize.minimize import minimize
from .._result import Result
from .._run.chunks import as_executor, progress_bar, run_chunks
from .._status import Reason
from .._typing import Array, Function
from .box import read_box
from .starting_points import dispersed_points

#: Short runs that end this many times `distinct` apart are taken to share a minimum.
_SAME_BASIN = 10
#: Polishing starts this far aside, relative to the box, so that it falls off a saddle or a peak
#: on which a symmetric start has landed exactly.
_NUDGE = 1e-5
#: A short run's violation of the constraints matters to its rank only above this.
_FEASIBLE = 1e-4
_SHARES = 64
_FIT_METHODS = ("trf", "dogbox", "lm")
_PASSED_ON = set(inspect.signature(minimize).parameters) - {"fun", "x0", "bounds"}
_FOR_FITS = set(inspect.signature(least_squares).parameters) - {"fun", "x0", "bounds", "checkpoint"}


def multistart(
    fun: Function,
    bounds: Any,
    starts: int | ArrayLike | None = None,
    *,
    polish: int | None = None,
    short_iterations: int | None = None,
    distinct: float = 1e-3,
    executor: Any = None,
    progress: bool = False,
    args: Any = (),
    method: str | Function | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    verbose: bool = False,
    history: bool = False,
    workers: Any = None,
    noise: float | None = None,
) -> Result:
    """Look for the lowest minimum within bounds, and list the others found.

    Each start gets a short run, and the best distinct ends are then run to convergence. An
    exception, Ctrl-C included, comes out with what was found so far as its `result`.

    Parameters
    ----------
    fun
        The objective, `fun(x, *args)`; or residuals, which `least_squares` then fits. One call
        tells which, unless `method` does. A start at which it is not finite is passed over.
    bounds
        As in `minimize`, but finite.
    starts
        A number of points to spread as `ggues` does (by default 20, and 10 more for each variable),
        or an array with a point in each row.
    polish
        How many ends are run to convergence. By default a quarter of the starts, and at least 10.
    short_iterations
        The length of a short run.
    distinct
        Minima are distinct if they differ in some variable by more than this times its range.
    executor
        Any of `concurrent.futures`, or a Dask client, to run chunks of the starts. The result is
        the same.
    progress
        Show a bar.
    args, method, jac, hess, hessp, constraints, tol, callback, options, verbose, history
        As in `minimize`, for each run. With residuals, `jac` is their Jacobian, and `options` holds
        further keywords of `least_squares`, such as `loss`.
    workers, noise
        As in `minimize`, for each run.

    Returns
    -------
    Result
        That of the best run, with `nfev` and `nit` summed over all. `minima` lists the result for
        each distinct minimum, lowest first; its `hits` counts the starts that led there.

    Examples
    --------
    >>> from thalweg import multistart
    >>> search = multistart(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 10, [(-2, 2)])
    >>> [minimum.x.round(2) for minimum in search.minima]
    [array([-1.01]), array([0.99])]
    """
    keywords = {name: value for name, value in locals().items() if name in _PASSED_ON}
    shape = np.asarray(starts).shape
    lower, upper = read_box(bounds, shape[1] if len(shape) == 2 else None)
    points = _read_starts(starts, lower, upper)
    width = np.where(upper > lower, upper - lower, 1.0)
    radius = width * (positive("distinct", distinct) or 0)
    most = limit("polish", polish, least=1) or max(10, len(points) // 4)
    iterations = limit("short_iterations", short_iterations, least=1)
    executor = as_executor(executor)
    is_fit, probes = _returns_residuals(fun, points, keywords, executor)
    box = np.column_stack((lower, upper))
    full = _Fits(fun, box, _fit_keywords(keywords)) if is_fit else _Search(fun, box, keywords)
    short = full.shortened(iterations)

    first: dict[int, Result] = {}
    second: dict[int, Result] = {}
    leaders: list[Result] = []
    try:
        with progress_bar(progress, len(points) + min(most, len(points)), "run") as advance:
            _run_all(short, points, first, executor, advance)
            if not first:
                raise InputError("fun is NaN or infinite at every start", BAD_START)
            leaders = _merge(_ranked(first), _SAME_BASIN * radius)[:most]
            aside = _NUDGE * width * np.cos(np.arange(1, lower.size + 1))
            ends = np.array([_nudged(leader["x"], aside, lower, upper) for leader in leaders])
            advance(min(most, len(points)) - len(leaders))
            _run_all(full, ends, second, executor, advance)
    except BaseException as error:
        if first:
            partial = _gather(first, second, leaders, radius, points, probes)
            partial.update(success=False, status=99, reason=Reason.STOPPED)
            partial.update(message=f"Stopped by {type(error).__name__}.")
            attach_result(error, partial)
        raise
    return _gather(first, second, leaders, radius, points, probes)


@dataclass
class _Search:
    """Runs `minimize` from each point of a chunk. It can be pickled if the functions can."""

    fun: Function
    bounds: Array
    keywords: dict[str, Any]

    def shortened(self, iterations: int | None) -> "_Search":
        options = dict(self.keywords.get("options") or {})
        if iterations is None:
            iterations = 10 + len(self.bounds)
            method = self.keywords.get("method")
            is_noisy = method is None and self.keywords["noise"] and not self.keywords["jac"]
            if is_noisy or (not callable(method) and NAMES[spelling(method)][0] in BY_VALUES):
                iterations *= 2 * len(self.bounds)  # Each tries only one point.
        options["maxiter"] = min(iterations, options.get("maxiter") or iterations)
        return _Search(self.fun, self.bounds, {**self.keywords, "options": options})

    def __call__(self, points: Array) -> list[Result | None]:
        return [self._run(point) for point in points]

    def _run(self, point: Array) -> Result | None:
        try:
            return self._solve(point)
        except InputError as error:
            if error.code != BAD_START:
                raise
        return None

    def _solve(self, point: Array) -> Result:
        return minimize(self.fun, point, bounds=self.bounds, **self.keywords)


class _Fits(_Search):
    """The same by `least_squares`."""

    def shortened(self, iterations: int | None) -> "_Fits":
        calls = 1 + (iterations or 10 + len(self.bounds))
        calls = min(calls, self.keywords.get("max_nfev") or calls)
        return _Fits(self.fun, self.bounds, {**self.keywords, "max_nfev": calls})

    def _solve(self, point: Array) -> Result:
        return least_squares(self.fun, point, bounds=tuple(self.bounds.T), **self.keywords)


def _fit_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    """Turn the keywords of `minimize` into those of `least_squares`."""
    given = {name: value for name, value in keywords.items() if value is not None}
    options = dict(given.pop("options", {}))
    if "tol" in given:
        given |= dict.fromkeys(("ftol", "xtol", "gtol"), given.pop("tol"))
    given |= {**options, "args": as_tuple(given["args"])}
    if unknown := given.keys() - _FOR_FITS:
        raise InputError(f"least_squares, which runs residuals, takes no {', '.join(unknown)}")
    return given


def _run_all(
    search: _Search, points: Array, found: dict[int, Result], executor: Any, advance: Function
) -> None:
    def keep(first: int, results: list[Result | None]) -> None:
        found.update((first + k, result) for k, result in enumerate(results) if result is not None)
        advance(len(results))

    size = 1 if executor is None else max(1, len(points) // _SHARES)
    chunks = ((first, (points[first : first + size],)) for first in range(0, len(points), size))
    run_chunks(search, chunks, keep, executor)


def _returns_residuals(
    fun: Function, points: Array, keywords: dict[str, Any], executor: Any
) -> tuple[bool, int]:
    """Tell whether the function returns a vector, and how many calls it took to find that out."""
    method = keywords["method"]
    if isinstance(method, str) and method.lower() in _FIT_METHODS:
        return True, 0
    if method is not None or keywords["jac"] is True or not callable(fun):
        return False, 0
    if isinstance(fun, Compiled):
        return (fun.m or 1) > 1, 0
    values: list[Any] = []
    for x in points:
        call = None, (x.copy(), *as_tuple(keywords["args"]))
        run_chunks(fun, [call], lambda _, value: values.append(value), executor)
        # A lone NaN may stand for residuals that failed.
        if not (isinstance(values[-1], float) and np.isnan(values[-1])):
            break
    return np.size(values[-1]) > 1, len(values)


def _read_starts(starts: Any, lower: Array, upper: Array) -> Array:
    if np.ndim(starts) == 0:
        count = limit("starts", starts, least=1) or 20 + 10 * lower.size
        points = dispersed_points(lower, upper, count, "starts")
    elif not len(points := matrix("starts", starts, columns=lower.size)):
        raise InputError("starts is empty")
    return points


def _nudged(x: Array, aside: Array, lower: Array, upper: Array) -> Array:
    moved = x + aside
    return np.where((lower <= moved) & (moved <= upper), moved, x - aside).clip(lower, upper)


def _rank(result: Result) -> tuple[float, float]:
    violation = result.get("maxcv", 0.0)
    return (violation if violation > _FEASIBLE else 0.0), _value(result)


def _value(result: Result) -> float:
    return float(result["cost" if "cost" in result else "fun"])


def _ranked(found: dict[int, Result]) -> list[Result]:
    """Sort the results, with ties in the order of their starts, however they arrived."""
    return sorted((found[k] for k in sorted(found)), key=_rank)


def _merge(ranked: list[Result], radius: Array) -> list[Result]:
    """Keep the best of each group of neighbours, with the group's hits."""
    leaders: list[Result] = []
    places = np.empty((len(ranked), radius.size))
    for result in ranked:
        near = (abs(places[: len(leaders)] - result["x"]) <= radius).all(axis=1)
        if near.any():
            leaders[near.argmax()]["hits"] += result.get("hits", 1)
        else:
            places[len(leaders)] = result["x"]
            leaders.append(type(result)(result, hits=result.get("hits", 1)))
    return leaders


def _gather(
    first: dict[int, Result],
    second: dict[int, Result],
    leaders: list[Result],
    radius: Array,
    points: Array,
    probes: int,
) -> Result:
    polished = {}
    for k, result in second.items():
        # A short run that converged may be nearer than the nudged one, if only by rounding.
        is_better = leaders[k]["success"] and _value(leaders[k]) < _value(result)
        polished[k] = leaders[k] if is_better else type(result)(result, hits=leaders[k]["hits"])
    minima = _merge(_ranked({k: r for k, r in polished.items() if r["success"]}), radius)
    # A run that went clearly lower without converging is the best point all the same.
    best = _ranked(polished if polished and len(polished) == len(leaders) else first)[0]
    if minima and _merge([minima[0], best], radius)[-1]["x"] is minima[0]["x"]:
        best = minima[0]
    runs = [*first.values(), *second.values()]
    totals = {name: sum(run[name] for run in runs) for name in ("nit", "nfev")}
    totals["nfev"] += probes
    return type(best)(best, **totals, minima=minima, starts=points)
