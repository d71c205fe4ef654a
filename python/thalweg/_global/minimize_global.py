"""`minimize_global`: CMA-ES with restarts, and a local polish."""

import os
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import describe
from .._callbacks.constraint_blocks import read_blocks
from .._errors import InputError
from .._inputs.checks import MAX_SIZE, budget, number, tolerance, vector
from .._result import Result
from .._run.checkpoint import open_checkpoint
from .._run.chunks import as_executor, progress_bar
from .._run.monitor import Monitor, observer_for
from .._run.request import Request, listed
from .._run.scipy_results import USUAL
from .._run.workers import run_with_generations
from .._typing import Array, Function, Options
from .box import read_box

#: The default budget, for each variable.
_CALLS = 4000


def minimize_global(
    fun: Function,
    bounds: Any,
    *,
    maxfev: int | None = None,
    seed: "int | np.random.Generator | None" = None,
    constraints: Any = (),
    workers: Any = None,
    executor: Any = None,
    args: Any = (),
    x0: ArrayLike | None = None,
    f_target: float | None = None,
    catol: float | None = None,
    callback: Function | None = None,
    progress: bool = False,
    verbose: bool = False,
    history: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Search a box for the lowest of many minima, without derivatives.

    An evolution strategy is started again and again until the budget is spent, and the best point
    is polished locally. No search of this kind can prove that there is no lower point.

    Parameters
    ----------
    fun
        The objective, `fun(x, *args)`: a Python function, a numba function or a `Compiled`. Points
        at which it is not finite are passed over.
    bounds
        As in `minimize`, but finite.
    maxfev
        The budget of calls, by default 4,000 for each variable.
    seed
        A whole number, or a NumPy generator from which to draw one. The same seed gives the same
        result, and None is the same as 0.
    constraints
        As in `minimize`. Their Jacobians are not used.
    workers, executor
        Either evaluates each generation in parallel, with the result of a serial run. `workers` is
        a number, an executor or a function like `map`; `executor` is any of `concurrent.futures`,
        or a Dask client.
    args
        Further arguments for `fun`.
    x0
        The first point to try, and the centre of the first run. By default the middle of the box.
    f_target
        End, with success, at the first feasible point whose value is no more than this.
    catol
        The violation that a constraint may keep.
    callback, verbose, history
        As in `minimize`. They see the best point so far, after each generation.
    progress
        Show a bar.
    checkpoint
        A file in which to log the calls. The same call resumes from it.

    Returns
    -------
    Result
        It has `x`, `fun`, `success`, `message`, `nfev`, `nit` (generations) and `runs`, and with
        constraints `constr` and `maxcv`. `success` says that x is the lowest point found and a
        local minimum, or has reached the target.

    Raises
    ------
    InputError
        If an argument is not valid, or `fun` is not finite anywhere that was tried.

    Examples
    --------
    >>> import numpy as np
    >>> from thalweg import minimize_global
    >>> def rastrigin(x):
    ...     return np.sum((x - 1) ** 2 - 10 * np.cos(2 * np.pi * (x - 1)))
    >>> minimize_global(rastrigin, [(-5, 5), (-5, 5)]).x.round(3)
    array([1., 1.])
    """
    guess = None if x0 is None else vector("x0", x0)
    lower, upper = read_box(bounds, None if guess is None else guess.size)
    guess = lower / 2 + upper / 2 if guess is None else guess
    calls = budget("maxfev", maxfev, least=1) or min(_CALLS * lower.size, MAX_SIZE)
    core: Options = {"lower": lower, "upper": upper, "max_calls": calls, "seed": _seed(seed)}
    core["target"] = None if f_target is None else number("f_target", f_target)
    core["feasibility_tolerance"] = tolerance("catol", catol)
    if executor is not None and workers is not None:
        raise InputError("give workers or executor, not both")
    workers = workers if executor is None else as_executor(executor)

    blocks = read_blocks(constraints := listed(constraints), lower.size)
    blocks.store(core)
    blocks.callbacks[1::2] = [None] * len(constraints)
    callbacks = (describe("fun", fun, args, "scalar"), None, None, *blocks.callbacks)
    monitor = Monitor(observer_for(callback), verbose, history)
    request = Request(guess, callbacks, core, {}, None, constraints, monitor.observer)
    run = _run if workers is None else partial(run_with_generations, _run, workers=workers)
    with (
        open_checkpoint(
            checkpoint, "minimize_global", guess, core, constraints, seed=core["seed"]
        ) as request.log,
        progress_bar(progress, calls, "call") as advance,
    ):
        shown = 0

        def observe(x: Array, nit: int, nfev: int, *rest: Any) -> object:
            nonlocal shown
            advance(nfev - shown)
            shown = nfev
            return monitor.observer and monitor.observer(x, nit, nfev, *rest)

        if progress:
            request.observer = observe
        result = monitor.run(run, request)
        advance((calls if result["success"] else result["nfev"]) - shown)
    return result


def _run(request: Request) -> Result:
    result = request.solve(_core.global_search)
    result.update(status=USUAL.status(result), method="CMA-ES with restarts")
    return result


def _seed(seed: Any) -> int:
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(MAX_SIZE))
    if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"seed must be a whole number, not negative, or a Generator: not {seed!r}")
    return int(seed or 0) % MAX_SIZE
