"""`workers=`: differences and generations, evaluated in parallel ahead of the solver."""

import contextlib
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError
from .._result import Result
from .._threads import cores
from .._typing import Array, Function
from .calls import Waiting, in_python
from .checkpoint import source_of
from .chunks import as_executor, run_chunks
from .request import Request

_REGION = threading.RLock()


def count_workers(workers: Any) -> int:
    """Return a checked number of workers, where -1 means one for each core."""
    if not isinstance(workers, int | np.integer) or not (workers >= 1 or workers == -1):
        raise InputError(f"workers must be a positive whole number or -1, but is {workers!r}")
    if workers != -1:
        return int(workers)
    return cores()


def run_with_workers(run: Callable[[Request], Result], request: Request, workers: Any) -> Result:
    """Run a method whose differences are found in parallel.

    The solver asks for the same points in the same order as ever, and finds them waiting, so its
    results are those of a serial run.
    """

    def differences(x: Array, moved: Array) -> list[Array]:
        points = []
        for j in np.flatnonzero(moved != x):
            points.append(x.copy())
            points[-1][j] = moved[j]
        return points

    return _run_ahead(run, request, workers, [0], differences)


def run_with_generations(
    run: Callable[[Request], Result], request: Request, workers: Any
) -> Result:
    """Likewise for a method that tells of whole generations, where the constraints come first."""
    indices = [*range(3, len(request.callbacks), 2), 0]
    size = request.x0.size
    return _run_ahead(run, request, workers, indices, lambda flat, _: list(flat.reshape(-1, size)))


def _run_ahead(
    run: Callable[[Request], Result],
    request: Request,
    workers: Any,
    indices: list[int],
    points_of: Callable[[Array, Array], list[Array]],
) -> Result:
    """Evaluate the callbacks of these indices at the points that the solver says are coming."""
    waiting = request.log or Waiting()
    callbacks, functions, originals = list(request.callbacks), {}, []
    for index in indices:
        if (callback := callbacks[index]) is None:
            continue
        name = callback[0]
        functions[name] = in_python(callback, None if index else request.options.get("m"))
        if request.log and callback[7] is not request.log:
            request.log.check(name, functions[name], source_of(callback))
        callbacks[index] = waiting.serving(name, functions[name])
        originals.append(callback[1])
    evaluate = partial(_evaluate, list(functions.values()))

    def keep(x: Array, values: list[Any]) -> None:
        for name, value in zip(functions, values, strict=False):
            waiting.put(name, x, value)

    def look_ahead(first: Array, second: Array) -> None:
        points = waiting.lacking(next(iter(functions)), points_of(first, second))
        if request.log and hasattr(pool, "submit"):  # Each is logged as soon as it is finished.
            run_chunks(evaluate, ((x, (x,)) for x in points), keep, pool)
        elif points:
            for x, values in zip(points, getattr(pool, "map", pool)(evaluate, points), strict=True):
                keep(x, values)

    with _pool_for(workers, originals[-1] if all(originals) else None, evaluate) as pool:
        if pool is None:
            return run(request)
        return run(replace(request, callbacks=tuple(callbacks), lookahead=look_ahead))


def _evaluate(functions: list[Function], x: Array) -> list[Any]:
    """As in a serial run, the last function is not called where one of the others fails."""
    values = [function(x) for function in functions[:-1]]
    with contextlib.suppress(TypeError, ValueError):  # The solver will refuse it, and say why.
        if not all(np.isfinite(value).all() for value in values):
            return values
    return [*values, functions[-1](x)]


@contextlib.contextmanager
def _pool_for(workers: Any, function: Function | None, evaluate: Function) -> Iterator[Any]:
    """Yield an executor or a function like `map`, or None if the run is to be serial."""
    if hasattr(workers, "get_executor"):
        workers = as_executor(workers)
    if callable(getattr(workers, "map", workers)):
        yield workers
    elif (count := count_workers(workers)) == 1:
        yield None
    else:
        pool = _pool(count, function, evaluate)
        try:
            yield pool
        finally:
            if pool is not None:
                pool.shutdown(cancel_futures=True)


def _pool(count: int, function: Function | None, evaluate: Function) -> Any:
    """Return processes if the function can go to them, or else threads; None if neither is safe."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

    layer = _threading_layer()
    if layer and getattr(function, "targetoptions", {}).get("parallel"):
        return None  # It uses every core already.
    # A fresh interpreter would run the user's script again, and lack what was defined at a prompt.
    # A fork has neither fault, but does not survive the threads of OpenMP.
    if sys.platform == "linux" and layer != "omp" and function and _can_pickle(evaluate):
        return ProcessPoolExecutor(count, multiprocessing.get_context("fork"))
    if sys.platform != "linux" and function and _can_pickle(evaluate, importable=True):
        return ProcessPoolExecutor(count)
    return None if layer == "workqueue" else ThreadPoolExecutor(count)


def _can_pickle(function: Function, importable: bool = False) -> bool:
    try:
        pickled = pickle.dumps(function)
    except Exception:  # Each kind of object refuses in its own way.
        return False
    return not (importable and b"__main__" in pickled)


def _threading_layer() -> str | None:
    """Return the layer that runs numba's parallel regions, if any have been compiled."""
    try:
        return str(sys.modules["numba"].threading_layer())
    except (KeyError, AttributeError, ValueError):
        return None


def one_parallel_region() -> contextlib.AbstractContextManager[Any]:
    """Keep other threads out, if numba would abort the process on two parallel regions at once."""
    return _REGION if _threading_layer() == "workqueue" else contextlib.nullcontext()
