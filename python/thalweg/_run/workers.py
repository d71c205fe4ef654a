"""`workers=`: the points of a finite difference, evaluated in parallel ahead of the solver."""

import contextlib
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._callbacks.callbacks import describe
from .._callbacks.compiled import call_address
from .._callbacks.styles import AS_PARAMETERS
from .._errors import InputError
from .._result import Result
from .._typing import Array, Function
from .request import Request

Mapper: TypeAlias = Callable[[Function, list[Array]], Iterable[Any]]

_REGION = threading.RLock()


def count_workers(workers: Any) -> int:
    """Return a checked number of workers, where -1 means one for each core."""
    if not isinstance(workers, int | np.integer) or not (workers >= 1 or workers == -1):
        raise InputError(f"workers must be a positive whole number or -1, but is {workers!r}")
    if workers != -1:
        return int(workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_with_workers(run: Callable[[Request], Result], request: Request, workers: Any) -> Result:
    """Run a method whose differences are found in parallel.

    The solver asks for the same points in the same order as ever, and finds them waiting, so its
    results are those of a serial run.
    """
    assert request.callbacks[0] is not None
    name, function, args, address, data, style, *_ = request.callbacks[0]
    if function is None:
        evaluate = partial(call_address, address, data, request.options.get("m") or 1)
    else:
        evaluate = partial(_evaluate, function, args, style, request.options.get("m"))
    waiting: dict[bytes, Any] = {}

    def serve(x: Array) -> Any:
        key = x.tobytes()
        return waiting.pop(key) if key in waiting else evaluate(x)

    def look_ahead(x: Array, moved: Array) -> None:
        assert mapper is not None
        points = []
        for j in np.flatnonzero(moved != x):
            points.append(x.copy())
            points[-1][j] = moved[j]
        if len(waiting) > x.size:  # More than the other half of a central difference is stale.
            waiting.clear()
        keys = [point.tobytes() for point in points]
        waiting.update(zip(keys, mapper(evaluate, points), strict=True))

    with _mapper_for(workers, function, evaluate) as mapper:
        if mapper is None:
            return run(request)
        callbacks = (describe(name, serve, (), "vector"), *request.callbacks[1:])
        return run(replace(request, callbacks=callbacks, lookahead=look_ahead))


def _evaluate(
    function: Function, args: tuple[Any, ...], style: int, m: int | None, x: Array
) -> Any:
    values = function(*args, *x) if style == AS_PARAMETERS else function(x, *args)
    if style == AS_PARAMETERS and isinstance(values, float) and m:
        return np.full(m, values)
    # A copy, in case the function reuses its output.
    return values.copy() if isinstance(values, np.ndarray | list) else values


@contextlib.contextmanager
def _mapper_for(
    workers: Any, function: Function | None, evaluate: Function
) -> Iterator[Mapper | None]:
    if hasattr(workers, "get_executor"):
        workers = workers.get_executor()
    if callable(mapper := getattr(workers, "map", workers)):
        yield mapper
    elif (count := count_workers(workers)) == 1:
        yield None
    else:
        pool = _pool(count, function, evaluate)
        try:
            yield None if pool is None else pool.map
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
