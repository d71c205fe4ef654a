"""`multistart`: local searches from many points, and the distinct minima that they find."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import BAD_START, InputError, attach_result
from .._inputs.bounds import from_pairs
from .._inputs.checks import limit, matrix, positive
from .._minimize.choice import NAMES, spelling
from .._minimize.minimize import minimize
from .._result import Result
from .._run.chunks import as_executor, progress_bar, run_chunks
from .._status import Reason
from .._typing import Array, Function
from .starting_points import dispersed_points

#: Short runs that end this many times `distinct` apart are taken to share a minimum.
_SAME_BASIN = 10
#: Polishing starts this far aside, relative to the box, so that it falls off a saddle or a peak
#: on which a symmetric start has landed exactly.
_NUDGE = 1e-5
#: A short run's violation of the constraints matters to its rank only above this.
_FEASIBLE = 1e-4
_SHARES = 64
_PASSED_ON = set(inspect.signature(minimize).parameters) - {"fun", "x0", "bounds"}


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
        The objective, `fun(x, *args)`. A start at which it is not finite is passed over.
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
        As in `minimize`, for each run.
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
    lower, upper = _read_box(bounds, starts)
    points = _read_starts(starts, lower, upper)
    width = np.where(upper > lower, upper - lower, 1.0)
    radius = width * (positive("distinct", distinct) or 0)
    most = limit("polish", polish, least=1) or max(10, len(points) // 4)
    full = _Search(fun, np.column_stack((lower, upper)), keywords)
    short = full.shortened(limit("short_iterations", short_iterations, least=1))
    executor = as_executor(executor)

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
            partial = _gather(first, second, leaders, radius, points)
            partial.update(success=False, status=99, reason=Reason.STOPPED)
            partial.update(message=f"Stopped by {type(error).__name__}.")
            attach_result(error, partial)
        raise
    return _gather(first, second, leaders, radius, points)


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
            if not callable(method) and NAMES[spelling(method)][0] == "polytope":
                iterations *= 2 * len(self.bounds)  # Each moves only one vertex.
        options["maxiter"] = min(iterations, options.get("maxiter") or iterations)
        return _Search(self.fun, self.bounds, {**self.keywords, "options": options})

    def __call__(self, points: Array) -> list[Result | None]:
        return [self._run(point) for point in points]

    def _run(self, point: Array) -> Result | None:
        try:
            return minimize(self.fun, point, bounds=self.bounds, **self.keywords)
        except InputError as error:
            if error.code != BAD_START:
                raise
        return None


def _run_all(
    search: _Search, points: Array, found: dict[int, Result], executor: Any, advance: Function
) -> None:
    def keep(first: int, results: list[Result | None]) -> None:
        found.update((first + k, result) for k, result in enumerate(results) if result is not None)
        advance(len(results))

    size = 1 if executor is None else max(1, len(points) // _SHARES)
    chunks = ((first, (points[first : first + size],)) for first in range(0, len(points), size))
    run_chunks(search, chunks, keep, executor)


def _read_box(bounds: Any, starts: Any) -> tuple[Array, Array]:
    if np.ndim(starts) == 2:
        size = np.shape(starts)[1]
    elif hasattr(bounds, "lb"):
        size = max(np.size(bounds.lb), np.size(bounds.ub))
    else:
        size = len(bounds) if hasattr(bounds, "__len__") else 0
    if not size:
        raise InputError("bounds must hold a (lower, upper) pair for each variable")
    lower, upper = from_pairs(bounds, size)
    if not np.isfinite(upper - lower).all():
        raise InputError("bounds must be finite, since the starts are spread between them")
    return lower, upper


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
    return (violation if violation > _FEASIBLE else 0.0), result["fun"]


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
            leaders.append(Result(result, hits=result.get("hits", 1)))
    return leaders


def _gather(
    first: dict[int, Result],
    second: dict[int, Result],
    leaders: list[Result],
    radius: Array,
    points: Array,
) -> Result:
    polished = {}
    for k, result in second.items():
        # A short run that converged may be nearer than the nudged one, if only by rounding.
        is_better = leaders[k]["success"] and leaders[k]["fun"] < result["fun"]
        polished[k] = leaders[k] if is_better else Result(result, hits=leaders[k]["hits"])
    minima = _merge(_ranked({k: r for k, r in polished.items() if r["success"]}), radius)
    # A run that went clearly lower without converging is the best point all the same.
    best = _ranked(polished if polished and len(polished) == len(leaders) else first)[0]
    if minima and _merge([minima[0], best], radius)[-1]["x"] is minima[0]["x"]:
        best = minima[0]
    runs = [*first.values(), *second.values()]
    totals = {name: sum(run[name] for run in runs) for name in ("nit", "nfev")}
    return Result(best, **totals, minima=minima, starts=points)
