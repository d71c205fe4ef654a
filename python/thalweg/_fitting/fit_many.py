"""`fit_many`: one model fitted to each row of an array, with the loop in Fortran."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._callbacks.callbacks import Callback, is_compiled
from .._callbacks.complex_step import model_by_complex_steps
from .._errors import AllocationError, InputError, attach_result, attached_result
from .._inputs.bounds import within_bounds
from .._inputs.checks import has_mask, limit, real_array, require_finite
from .._result import Result
from .._run.chunks import WINDOW, Chunk, as_executor, progress_bar, run_chunks
from .._run.solve import solve
from .._run.workers import count_workers, one_parallel_region
from .._status import Reason
from .._typing import Array, Function, Options
from .data import describe_model, first_guess, omits_nan, read_predictors
from .options import AUTOMATIC, STATUS, UNBOUNDED, Default, fit_options

#: Observations in a chunk: some milliseconds of work, in arrays that stay in the cache.
_CHUNK = 50_000
#: An executor's chunks must repay their journey, and be many enough to share out evenly.
_REMOTE_CHUNK, _REMOTE_SHARES = 500_000, 64
_SHARES_PER_THREAD = 8

#: The `status` for each `reason`. A row that was never begun has reason 0.
_STATUS = np.full(max(Reason) + 1, STATUS[Reason.STOPPED], np.int8)
_STATUS[list(STATUS)] = list(STATUS.values())


def fit_many(
    model: Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    bounds: Any = UNBOUNDED,
    jac: Any = None,
    *,
    nan_policy: str | None = None,
    shared_xdata: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    chunk_size: int | None = None,
    progress: bool = False,
    method: str | None = None,
    ftol: float | Default | None = AUTOMATIC,
    xtol: float | Default | None = AUTOMATIC,
    gtol: float | Default | None = AUTOMATIC,
    x_scale: Any = None,
    loss: str | Function = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    maxfev: int | None = None,
    noise: float | None = None,
) -> Result:
    """Fit a model to each row of `ydata`, as `curve_fit` would.

    An ArithmeticError in the model fails only its row. Any other exception, Ctrl-C included, comes
    out with the rows so far as its `result`.

    Parameters
    ----------
    model
        `model(xdata, *parameters)`.
    xdata, p0, sigma
        Each is shared, or has a leading axis with an entry for each row.
    ydata
        A row of observations for each fit. Masked ones are left out.
    nan_policy
        With 'omit' a NaN leaves out its observation, and with 'raise' it is refused. Otherwise it
        fails only its row.
    shared_xdata
        Whether `xdata` is shared. By default it is not, if its shape allows.
    workers
        The threads for a compiled model. By default, one for each core.
    executor
        Any of `concurrent.futures`, or a Dask client, to run chunks of the rows. The result is the
        same.
    progress
        Show a bar.
    chunk_size
        The rows in a chunk.
    absolute_sigma, bounds, jac, maxfev, method, ftol, xtol, gtol, x_scale, loss, f_scale
        As in `curve_fit`, for each row.
    diff_step, tr_solver, tr_options, jac_sparsity, max_nfev, noise
        As in `curve_fit`, for each row.

    Returns
    -------
    Result
        It has, with an entry for each row: `x`, `stderr`, `covariance`, `cost`, `dof`, `success`,
        `status` (as `least_squares` numbers it), `reason`, `nit` and `nfev`. A row that could not
        be fitted has NaNs.

    Examples
    --------
    >>> import numpy as np
    >>> from thalweg import fit_many
    >>> def decay(t, height, rate):
    ...     return height * np.exp(-rate * t)
    >>> t = np.arange(5.0)
    >>> fit_many(decay, t, [decay(t, 2, 0.5), decay(t, 3, 1.5)]).x.round(3)
    array([[2. , 0.5],
           [3. , 1.5]])
    """
    given: tuple[Any, ...] = ydata, sigma, xdata
    masks = [np.ma.getmaskarray(a) if has_mask(a) else None for a in given]
    ydata, sigma, xdata = (np.ma.getdata(a) if has_mask(a) else a for a in given)
    observed = _numbers("ydata", ydata)
    if observed.ndim != 2 or not observed.shape[1]:
        raise InputError(f"ydata must have a row for each fit, but has shape {observed.shape}")
    rows, m = observed.shape
    starts = first_guess(model, bounds) if p0 is None else np.atleast_1d(_numbers("p0", p0))
    if not starts.shape[-1]:
        raise InputError("p0 is empty")
    if starts.ndim == 1:
        require_finite("p0", real_array("p0", starts))
    n = starts.shape[-1]
    core, own_loss = fit_options(
        n, jac, bounds, method, ftol, xtol, gtol, x_scale, loss, f_scale, diff_step,
        tr_solver, tr_options, jac_sparsity, max_nfev, maxfev, noise,
    )  # fmt: skip
    core.update(m=m, absolute_sigma=bool(absolute_sigma))
    is_shared = _is_shared(xdata, observed.shape, shared_xdata)
    xdata = read_predictors(model, xdata) if is_shared else _numbers("xdata", xdata)
    if isinstance(jac, str) and jac == "cs" and rows:
        first = within_bounds(np.array(starts.reshape(-1, n)[0], float), core)
        jac = model_by_complex_steps(model, xdata if is_shared else xdata[0], first)
    job = _Job(model, jac, xdata if is_shared else None, core, own_loss, omits_nan(nan_policy))
    columns = (
        observed,
        _by_row("p0", starts, (rows, n)),
        None if sigma is None else _by_row("sigma", _numbers("sigma", sigma), (rows, m)),
        None if is_shared else xdata,
        _left_out(masks, is_shared, (rows, m)),
    )
    if nan_policy == "raise":
        _refuse_nan(xdata=xdata, ydata=observed, sigma=columns[2])

    executor = as_executor(executor)
    threads = count_workers(-1 if workers is None else workers)
    if executor is None:
        # Compile here, once, and learn whether threads could run without the GIL.
        callbacks = job.callbacks(xdata if is_shared else np.zeros(xdata.shape[1:]), n)
        threads = threads if workers or all(map(is_compiled, callbacks)) else 1
        size = min(_CHUNK // m, rows // (_SHARES_PER_THREAD * threads))
    else:
        size = min(_REMOTE_CHUNK // m, rows // _REMOTE_SHARES)
    size = limit("chunk_size", chunk_size, least=1) or max(size, 1)
    outputs = _Outputs(rows, n)
    try:
        with progress_bar(progress, rows, "fit") as advance:
            keep = partial(outputs.keep, advance)
            _run(job, _split(columns, size), keep, executor, threads if rows > size else 1)
    except BaseException as error:
        attach_result(error, outputs.result())
        raise
    return outputs.result()


class _Outputs:
    """The arrays that Fortran fills, for a chunk or for all the rows."""

    def __init__(self, rows: int, n: int) -> None:
        try:
            self.arrays = (
                np.full((rows, n), np.nan),
                np.full((rows, n, n), np.nan),
                np.full(rows, np.nan),
                np.zeros((rows, 4), np.intc),
            )
        except (MemoryError, ValueError):
            raise AllocationError(
                f"There is not enough memory for fit_many's {rows:,} results of {n} parameters. "
                "Fit the rows in several calls."
            ) from None
        #: What ended a chunk early. It travels with the rows that were done before it.
        self.error: BaseException | None = None

    def keep(self, advance: Function, first: int, chunk: "_Outputs") -> None:
        for whole, part in zip(self.arrays, chunk.arrays, strict=True):
            whole[first : first + len(part)] = part
        if chunk.error is not None:
            raise chunk.error
        advance(len(chunk.arrays[0]))

    def result(self) -> Result:
        x, covariance, cost, counts = self.arrays
        reason, nit, nfev, dof = counts.T
        status = _STATUS[reason]
        success = status > 0
        return Result(
            message=f"{np.count_nonzero(success)} of {len(x)} fits converged.",
            success=success,
            status=status,
            reason=reason,
            x=x,
            stderr=np.sqrt(covariance.diagonal(axis1=1, axis2=2)),
            covariance=covariance,
            cost=cost,
            dof=dof,
            nit=nit,
            nfev=nfev,
        )


@dataclass
class _Job:
    """All that the chunks share. It can be pickled if the model can."""

    model: Function
    jac: Any
    shared_xdata: Any
    options: Options
    loss: Callback | None
    omits_nan: bool

    def __post_init__(self) -> None:
        self._sessions: set[_core.Session] = set()
        self._is_halted = False

    def callbacks(self, xdata: Any, n: int) -> tuple[Callback | None, ...]:
        return (*describe_model(self.model, self.jac, xdata, n, "model"), self.loss)

    def halt(self) -> None:
        """End the chunks that are running in this process's threads."""
        self._is_halted = True
        for session in list(self._sessions):
            session.cancel()

    def __call__(self, ydata: Any, p0: Any, sigma: Any, xdata: Any, masked: Any) -> _Outputs:
        rows, n = p0.shape
        own = np.zeros((rows, 1)) if xdata is None else np.ascontiguousarray(xdata, float)
        current = np.zeros(own.shape[1:])
        callbacks = self.callbacks(self.shared_xdata if xdata is None else current, n)
        weighted = self._weighted(ydata, sigma, xdata, masked)
        inputs = (*weighted, np.array(p0, float), own.reshape(rows, -1))
        outputs = _Outputs(rows, n)
        done = 0
        while done < rows and outputs.error is None:
            arrays = [array[done:].T for array in (*inputs, *outputs.arrays)]
            arrays.insert(len(inputs), current.reshape(-1))
            try:
                solve(self._enter, tuple(arrays), callbacks, self.options)
                done = rows
            except BaseException as error:
                progress = attached_result(error)
                if isinstance(error, ArithmeticError) and progress is not None:
                    done += progress["done"]
                    outputs.arrays[-1][done - 1, 0] = Reason.NUMERICAL_FAILURE
                else:
                    outputs.error = error
        return outputs

    def _enter(self, session: _core.Session, *arrays: Any) -> None:
        self._sessions.add(session)
        try:
            if self._is_halted:
                session.cancel()
            with one_parallel_region():
                _core.fit_many(session, *arrays)
        finally:
            self._sessions.discard(session)

    def _weighted(self, ydata: Any, sigma: Any, xdata: Any, masked: Any) -> tuple[Array, Array]:
        """Return the observations and their weights, which are zero for those left out."""
        observed, weights = np.ascontiguousarray(ydata, float), np.ones(ydata.shape)
        if sigma is not None:
            with np.errstate(divide="ignore"):
                weights /= sigma
        if self.omits_nan:
            missing = np.isnan(observed) | np.isnan(weights)
            x = np.asarray(self.shared_xdata)[np.newaxis] if xdata is None else xdata
            if x.dtype.kind == "f" and x.ndim > 1 and x.shape[-1] == observed.shape[1]:
                missing |= np.isnan(x).any(tuple(range(1, x.ndim - 1)))
            weights[missing] = 0
        if masked is not None:
            weights[masked] = 0
        if sigma is not None or self.omits_nan or masked is not None:
            weights[~weights.any(axis=1)] = np.nan  # A row with nothing left must fail.
        return observed, weights


def _run(job: _Job, chunks: Iterator[Chunk], keep: Function, executor: Any, threads: int) -> None:
    if executor is not None or threads == 1:
        run_chunks(job, chunks, keep, executor, WINDOW)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        run_chunks(job, chunks, keep, pool, 2 * threads, job.halt)


def _split(columns: tuple[Any, ...], size: int) -> Iterator[Chunk]:
    for first in range(0, len(columns[0]), size):
        yield first, tuple(None if c is None else c[first : first + size] for c in columns)


def _numbers(name: str, value: Any) -> Any:
    """Return real numbers in their own type, since a large array is converted a chunk at a time."""
    array = np.asarray(value) if hasattr(value, "__array__") and not has_mask(value) else None
    if array is not None and array.dtype.kind in "biuf":
        return array
    return real_array(name, value)


def _by_row(name: str, array: Any, shape: tuple[int, int]) -> Any:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(
            f"{name} must have shape ({shape[1]},) or {shape}, but has shape {array.shape}"
        ) from None


def _left_out(masks: list[Any], is_shared: bool, shape: tuple[int, int]) -> Any:
    """Join the masks of ydata, sigma and xdata into one with an element for each observation."""
    if (of_x := masks[-1]) is not None:
        masks[-1] = of_x.any(tuple(range(0 if is_shared else 1, of_x.ndim - 1)))
    given = [_by_row("a mask", mask, shape) for mask in masks if mask is not None]
    return reduce(np.logical_or, given) if given else None


def _is_shared(xdata: Any, shape: tuple[int, ...], stated: bool | None) -> bool:
    own = _numbers("xdata", xdata).shape if isinstance(xdata, (list, tuple)) else np.shape(xdata)
    if stated is None:
        return not (len(own) > 1 and (own[0], own[-1]) == shape)
    if not stated and (len(own) < 2 or own[0] != shape[0]):
        raise InputError(f"xdata must have a row for each of {shape[0]} fits, but has shape {own}")
    return stated


def _refuse_nan(**arrays: Any) -> None:
    for name, array in arrays.items():
        # The least element is NaN if any is, and finding it needs no second array.
        if isinstance(array, np.ndarray) and array.size and np.isnan(array.min()):
            raise InputError(f"{name} holds a NaN")
