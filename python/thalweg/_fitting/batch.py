"""The rows of `fit_many`, fitted a chunk at a time, and what they yield."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._callbacks.callbacks import Callback, describe, is_compiled
from .._errors import AllocationError, attached_result
from .._result import Result
from .._run.solve import solve
from .._run.workers import one_parallel_region
from .._status import Reason
from .._typing import Array, Function, Options
from .data import describe_model
from .options import STATUS

#: The `status` for each `reason`. A row that was never begun has reason 0.
_STATUS = np.full(max(Reason) + 1, STATUS[Reason.STOPPED], np.int8)
_STATUS[list(STATUS)] = list(STATUS.values())
#: The columns of the counts.
REASON, NIT, NFEV, DOF = range(4)


class BatchResult(Result):
    """The result of `fit_many`. `params` and `errors` give `x` and `stderr` by name."""

    __slots__ = ()

    def __missing__(self, name: str) -> Any:
        if name not in ("params", "errors"):
            raise KeyError(name)
        values = self["x" if name == "params" else "stderr"]
        return dict(zip(self["names"], np.moveaxis(values, -1, 0), strict=True))

    def __dir__(self) -> list[str]:
        return ["params", "errors", *super().__dir__()]


class Outputs:
    """The arrays that Fortran fills, for a chunk or for all the rows."""

    def __init__(self, rows: int, n: int, shared: int = 0) -> None:
        try:
            self.x, self.covariance = np.full((rows, n), np.nan), np.full((rows, n, n), np.nan)
            self.cost, self.counts = np.full(rows, np.nan), np.zeros((rows, 4), np.intc)
            #: Each row's gradient, factor and slopes in the shared parameters, and its floor.
            self.reductions = np.full((rows, shared and shared * (1 + shared + n) + 1), np.nan)
        except (MemoryError, ValueError):
            raise AllocationError(
                f"There is not enough memory for fit_many's {rows:,} results of {n} parameters. "
                "Fit the rows in several calls."
            ) from None
        #: What ended a chunk early. It travels with the rows that were done before it.
        self.error: BaseException | None = None

    @property
    def arrays(self) -> tuple[Any, ...]:
        return self.x, self.covariance, self.cost, self.counts, self.reductions

    def put(self, rows: Any, part: "Outputs") -> None:
        for whole, own in zip(self.arrays, part.arrays, strict=True):
            whole[rows] = own

    def keep(self, advance: Function, first: int, chunk: "Outputs") -> None:
        self.put(slice(first, first + len(chunk.x)), chunk)
        if chunk.error is not None:
            raise chunk.error
        advance(len(chunk.x))

    def result(self, shape: tuple[int, ...], names: list[str]) -> BatchResult:
        x, covariance, cost, counts = (a.reshape(shape + a.shape[1:]) for a in self.arrays[:4])
        reason, nit, nfev, dof = np.moveaxis(counts, -1, 0)
        status = _STATUS[reason]
        success = status > 0
        return BatchResult(
            message=f"{np.count_nonzero(success)} of {success.size} fits converged.",
            success=success,
            status=status,
            reason=reason,
            x=x,
            stderr=np.sqrt(covariance.diagonal(axis1=-2, axis2=-1)),
            covariance=covariance,
            cost=cost,
            dof=dof,
            nit=nit,
            nfev=nfev,
            names=names,
        )


@dataclass
class Job:
    """All that the chunks share. It can be pickled if the model can."""

    #: The model for one row, and its Jacobian.
    model: Function
    jac: Any
    shared_xdata: Any
    options: Options
    loss: Callback | None
    omits_nan: bool
    #: If the rows are first to be fitted in lockstep: the model that takes columns.
    vectorized: Function | None = None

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

    def __call__(
        self, p0: Any, lower: Any, upper: Any, ydata: Any, sigma: Any, xdata: Any, masked: Any
    ) -> Outputs:
        rows, n = p0.shape
        own = np.zeros((rows, 1)) if xdata is None else np.ascontiguousarray(xdata, float)
        current = np.zeros(own.shape[1:])
        callbacks = self.callbacks(self.shared_xdata if xdata is None else current, n)
        inputs = [*self._weighted(ydata, sigma, xdata, masked)]
        inputs += [np.array(a, float, order="C") for a in (p0, lower, upper)]
        inputs.append(own.reshape(rows, -1))
        if self.vectorized is None:
            return self._one_by_one(inputs, current, callbacks)
        columns = partial(_by_columns, self.vectorized, self.shared_xdata, n, ydata.shape[1])
        by_columns = describe("model", columns, (None if xdata is None else own,), "vector")
        outputs = self._in_lockstep(
            inputs, current, (callbacks[0], None if is_compiled(callbacks[0]) else by_columns)
        )
        left = np.flatnonzero(outputs.counts[:, REASON] == 0)
        if left.size and outputs.error is None:
            rest = self._one_by_one([array[left] for array in inputs], current, callbacks)
            rest.counts[:, NFEV] += outputs.counts[left, NFEV]
            outputs.put(left, rest)
            outputs.error = rest.error
        return outputs

    def _in_lockstep(self, inputs: list[Array], current: Array, callbacks: Any) -> Outputs:
        outputs = Outputs(*inputs[2].shape)
        arrays = (*(a.T for a in inputs), current.reshape(-1), *(a.T for a in outputs.arrays[:4]))
        options = {"absolute_sigma": self.options["absolute_sigma"]}
        options["is_poisson"] = "loss" in self.options
        try:
            solve(self._enter, (_core.fit_lockstep, *arrays), callbacks, options)
        except ArithmeticError:
            pass  # One row is to blame, and fitting them one by one will find it.
        except BaseException as error:
            outputs.error = error
        return outputs

    def _one_by_one(self, inputs: list[Array], current: Array, callbacks: Any) -> Outputs:
        rows, n = inputs[2].shape
        outputs = Outputs(rows, n, len(self.options.get("shared", ())))
        # f2py refuses an array with no elements.
        reductions = outputs.reductions if outputs.reductions.size else np.zeros((rows, 1))
        done = 0
        while done < rows and outputs.error is None:
            arrays = [array[done:].T for array in (*inputs, *outputs.arrays[:4], reductions)]
            arrays.insert(len(inputs), current.reshape(-1))
            try:
                solve(self._enter, (_core.fit_many, *arrays), callbacks, self.options)
                done = rows
            except BaseException as error:
                progress = attached_result(error)
                if isinstance(error, ArithmeticError) and progress is not None:
                    done += progress["done"]
                    outputs.counts[done - 1, REASON] = Reason.NUMERICAL_FAILURE
                else:
                    outputs.error = error
        return outputs

    def _enter(self, session: _core.Session, entry: Function, *arrays: Any) -> None:
        self._sessions.add(session)
        try:
            if self._is_halted:
                session.cancel()
            with one_parallel_region():
                entry(session, *arrays)
        finally:
            self._sessions.discard(session)

    def _weighted(self, ydata: Any, sigma: Any, xdata: Any, masked: Any) -> tuple[Array, Array]:
        """Return the observations and their weights, which are zero for those left out."""
        observed, weights = np.ascontiguousarray(ydata, float), np.ones(ydata.shape)
        if sigma is None and not self.omits_nan and masked is None:
            return observed, weights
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
        weights[~weights.any(axis=1)] = np.nan  # A row with nothing left must fail.
        return (observed if weights.all() else np.where(weights == 0, 0, observed)), weights


def _by_columns(model: Function, shared: Any, n: int, m: int, packed: Array, own: Any) -> Any:
    """Call a vectorized model with the vector that python/binding/python_batches.f90 packs."""
    *columns, rows = packed.reshape(n + 1, -1, 1)
    xdata = shared if own is None else own[rows[:, 0].astype(np.intp)]
    return _rows(model(xdata, *columns), (len(rows), m))


def as_one_row(function: Function, has_own_x: bool, shape: Any, xdata: Any, *x: Any) -> Any:
    """Call a vectorized model, or its Jacobian, for a single row."""
    values = function(xdata[np.newaxis] if has_own_x else xdata, *np.reshape(x, (-1, 1, 1)))
    return _rows(values, (1, *shape))[0]


def _rows(values: Any, shape: tuple[int, ...]) -> Any:
    if type(values) is np.ndarray and values.shape == shape:
        return values
    try:
        return np.broadcast_to(np.ma.filled(values, np.nan), shape)
    except ValueError:
        raise ValueError(
            f"with vectorized=True the model must return a row for each entry of its parameters, "
            f"shape {shape}, but returned shape {np.shape(values)}"
        ) from None
