"""`fit_many`: one model fitted to each row of an array, with the loop in Fortran."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._callbacks.callbacks import is_compiled
from .._callbacks.complex_step import model_by_complex_steps
from .._errors import InputError, attach_result
from .._inputs.checks import limit, real_array, require_finite
from .._result import Result
from .._run.chunks import WINDOW, Chunk, as_executor, progress_bar, run_chunks
from .._run.workers import count_workers
from .._typing import Array, Function, Options
from .batch import Job, Outputs, as_one_row
from .data import check_counts, describe_model, omits_nan
from .options import AUTOMATIC, UNBOUNDED, Default, fit_options
from .parameters import Parameters, hide_ties, names_of_model, read_parameters
from .rows import Rows, by_row, read_rows
from .shared import SharedFit, shared_indices
from .ties import spread_covariance, tie_slopes, tied_jacobian, tied_model

#: Observations in a chunk: some milliseconds of work, in arrays that stay in the cache.
_CHUNK = 50_000
#: In lockstep, a chunk has a Jacobian for every row.
_LOCKSTEP_CHUNK = 16_000
#: An executor's chunks must repay their journey, and be many enough to share out evenly.
_REMOTE_CHUNK, _REMOTE_SHARES = 500_000, 64
_SHARES_PER_THREAD = 8


def fit_many(
    model: Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | Mapping[str, ArrayLike] | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    bounds: Any = UNBOUNDED,
    jac: Any = None,
    *,
    fixed: Mapping[str, ArrayLike] | None = None,
    tied: Mapping[str, str | Function] | None = None,
    shared: Sequence[str] | None = None,
    mask: ArrayLike | None = None,
    vectorized: bool = False,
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

    A row that holds only noise gives up early, with the reason NO_PROGRESS.
    An ArithmeticError in the model fails only its row. Any other exception, Ctrl-C included, comes
    out with the rows so far as its `result`.

    Parameters
    ----------
    model
        `model(xdata, *parameters)`.
    xdata, p0, sigma
        Each is shared, or has leading axes with an entry for each row. `p0` may be a dictionary.
    ydata
        A row of observations for each fit, along its last axis. The axes before that may have any
        shape, as in an image cube, and the results keep it. Masked observations are left out.
    bounds, fixed, tied
        As in `curve_fit`. A bound or a fixed value may have an entry for each row.
    shared
        The names of parameters that have one value for all the rows, which are then one fit.
    mask
        True for what is to be left out: whole rows, if it has the shape of the leading axes, and
        otherwise observations.
    vectorized
        The model takes each parameter as a column, with an entry for each of many rows, and returns
        a row for each. A compiled model needs no change. The rows are then fitted in lockstep,
        which is many times as fast, to within 1e-3 of a standard error.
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
    absolute_sigma, jac, maxfev, method, ftol, xtol, gtol, x_scale, loss, f_scale
        As in `curve_fit`, for each row.
    diff_step, tr_solver, tr_options, jac_sparsity, max_nfev, noise
        As in `curve_fit`, for each row.

    Returns
    -------
    Result
        It has, with an entry for each row: `x`, `stderr`, `covariance`, `cost`, `dof`, `success`,
        `status` (as `least_squares` numbers it), `reason`, `nit` and `nfev`. A row that could not
        be fitted has NaNs. `params` and `errors` give `x` and `stderr` by the parameters' `names`.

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
    >>> cube = decay(t, np.array([[[1], [2]], [[3], [4]]]), 0.5)
    >>> fit_many(decay, t, cube, shared=["rate"]).params["height"].round(3)
    array([[1., 2.],
           [3., 4.]])
    """
    data = read_rows(model, xdata, ydata, sigma, mask, shared_xdata, nan_policy)
    rows, m = data.observed.shape
    if p0 is not None and not isinstance(p0, Mapping):
        p0 = np.atleast_1d(real_array("p0", p0))
        if not p0.shape[-1]:
            raise InputError("p0 is empty")
        if p0.ndim == 1:
            require_finite("p0", p0)
    names = names_of_model(model, p0, bounds, fixed, tied)
    given = hide_ties(read_parameters(names, p0, bounds, fixed, tied, data.shape))
    common, n = shared_indices(shared, given), len(names)
    core, own_loss = fit_options(
        n, jac, None, method, ftol, xtol, gtol, x_scale, loss, f_scale, diff_step,
        tr_solver, tr_options, jac_sparsity, max_nfev, maxfev, noise,
    )  # fmt: skip
    if loss == "poisson":
        check_counts(data.observed, sigma, data.masked)
        absolute_sigma = True
    # Lockstep has no settings, so any that were asked for take the rows one by one.
    is_plain = not (callable(jac) or common or given.ties) and (
        not core or (loss == "poisson" and core.keys() == {"loss", "loss_scale"})
    )
    core.update(m=m, absolute_sigma=bool(absolute_sigma or common))
    core["is_bounded"] = bool(common or any((~np.isinf(side)).any() for side in given[2:4]))
    if common:
        core["shared"] = [j + 1 for j in common]
    starts, lower, upper = (by_row("p0", a, data.shape, n) for a in given[1:4])
    first = np.clip(starts[:1], lower[:1], upper[:1])
    row_model, jac = _for_one_row(model, jac, data, given, first, vectorized)
    job = Job(row_model, jac, data.shared_xdata, core, own_loss, omits_nan(nan_policy))
    job.vectorized = model if vectorized and is_plain else None

    executor = as_executor(executor)
    threads = count_workers(-1 if workers is None else workers)
    if executor is None:
        # Compile here, once, and learn whether threads could run without the GIL.
        callbacks = job.callbacks(data.some_xdata(), n)
        threads = threads if workers or all(map(is_compiled, callbacks)) else 1
        size = min(_CHUNK // m, rows // (_SHARES_PER_THREAD * threads))
        if job.vectorized is not None:
            size = min(_LOCKSTEP_CHUNK // m, math.ceil(rows / threads))
    else:
        size = min(_REMOTE_CHUNK // m, rows // _REMOTE_SHARES)
    size = limit("chunk_size", chunk_size, least=1) or max(size, 1)

    def fit_rows(starts: Array, outputs: Outputs, settings: Options) -> None:
        job.options = core | settings
        columns = (starts, lower, upper, data.observed, data.sigma, data.own_xdata, data.masked)
        keep = partial(outputs.keep, advance)
        _run(job, _split(columns, size), keep, executor, threads if rows > size else 1)

    outputs = Outputs(rows, n, len(common))
    try:
        # The passes of a shared fit are not known in advance, so its bar has no end.
        with progress_bar(progress, 0 if common else rows, "fit") as advance:
            if common and rows:
                SharedFit(fit_rows, outputs, common).run(starts, given, absolute_sigma)
            else:
                fit_rows(starts, outputs, {})
    except BaseException as error:
        attach_result(error, _result(outputs, data, given, lower, upper))
        raise
    return _result(outputs, data, given, lower, upper)


def _for_one_row(
    model: Function, jac: Any, data: Rows, given: Parameters, first: Array, vectorized: bool
) -> tuple[Function, Any]:
    """Return the model and its Jacobian as they are called for a row, with its ties filled in."""
    m, n, xdata = data.observed.shape[1], len(given.names), data.some_xdata()
    if vectorized:
        has_own_x = data.own_xdata is not None
        described = describe_model(model, jac, xdata, n, "model")
        if not is_compiled(described[0]):
            model = partial(as_one_row, model, has_own_x, (m,))
        if not is_compiled(described[1]):
            jac = partial(as_one_row, jac, has_own_x, (m, n))
    if given.ties is not None:
        model = tied_model(model, given.ties, m)
        jac = tied_jacobian(jac, given.ties, m) if callable(jac) else jac
    if isinstance(jac, str) and jac == "cs" and len(first):
        jac = model_by_complex_steps(model, xdata, first[0])
    return model, jac


def _result(outputs: Outputs, data: Rows, given: Parameters, lower: Array, upper: Array) -> Result:
    ties, n = given.ties, len(given.names)
    if ties is not None and not ties.has_functions():
        slopes = tie_slopes(ties, np.zeros(n), np.eye(n), {})
        outputs.x, outputs.covariance = (
            outputs.x @ slopes.T,
            spread_covariance(outputs.covariance, slopes),
        )
    elif ties is not None:
        for row in np.flatnonzero(np.isfinite(outputs.x).all(axis=1)):
            x, covariance = outputs.x[row], outputs.covariance[row]
            box = {"lower": np.array(lower[row]), "upper": np.array(upper[row])}
            covariance[:] = spread_covariance(covariance, tie_slopes(ties, x, covariance, box))
            x[:] = ties(x)
    return outputs.result(data.shape, given.names)


def _run(job: Job, chunks: Iterator[Chunk], keep: Function, executor: Any, threads: int) -> None:
    if executor is not None or threads == 1:
        run_chunks(job, chunks, keep, executor, WINDOW)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        run_chunks(job, chunks, keep, pool, 2 * threads, job.halt)


def _split(columns: tuple[Any, ...], size: int) -> Iterator[Chunk]:
    for first in range(0, len(columns[0]), size):
        yield first, tuple(None if c is None else c[first : first + size] for c in columns)
