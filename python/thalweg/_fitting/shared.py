"""Parameters that the rows of `fit_many` share. The core steers, and each pass fits the rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._callbacks.callbacks import describe
from .._errors import InputError, warn
from .._run.solve import solve
from .._status import Reason
from .._typing import Array, Options
from .batch import DOF, NFEV, NIT, REASON, Outputs
from .parameters import Parameters, require_known
from .ties import spread_covariance

_ROUGH: Options = {"gradient_tolerance": 3e-3, "refines": True}
#: A row is doubted if its cost is this many times the median.
_STRAGGLER = 2


def shared_indices(shared: Any, given: Parameters) -> list[int]:
    """Check the names of the shared parameters, and return their places."""
    if shared is None:
        return []
    names = list(shared) if np.iterable(shared) and not isinstance(shared, str) else [shared]
    require_known("shared", names, given.names)
    indices = sorted({given.names.index(name) for name in names})
    for j in indices:
        if np.any(given.lower[..., j] == given.upper[..., j]):
            raise InputError(f"{given.names[j]!r} cannot be shared, since it is fixed or tied")
        if np.nanmax(given.lower[..., j]) > np.nanmin(given.upper[..., j]):
            raise InputError(
                f"{given.names[j]!r} is shared, but the rows' bounds leave it no value"
            )
    return indices


class SharedFit:
    """Fills `outputs` with the pass of least cost, from which each later pass starts."""

    def __init__(self, fit_rows: Callable[..., None], outputs: Outputs, indices: list[int]) -> None:
        self._fit_rows, self._outputs, self._indices = fit_rows, outputs, indices
        self._least, self._dof = np.inf, 0
        self._settings: Options = {}
        #: The rows that could be fitted at the start. The others take no part.
        self._usable: Any = None

    def run(self, starts: Array, given: Parameters, is_absolute: bool) -> None:
        indices, outputs, self._starts = self._indices, self._outputs, starts
        finite = starts[:, indices][np.isfinite(starts).all(axis=1)]
        first = np.median(finite, axis=0) if len(finite) else np.zeros(len(indices))
        lower, upper = (side.reshape(-1, starts.shape[1])[:, indices] for side in given[2:4])
        core = {"lower": np.nanmax(lower, axis=0), "upper": np.nanmin(upper, axis=0)}
        callbacks, reason = (describe("f", self, (), "vector"),), Reason.STOPPED
        try:
            # Rough fits of the rows bring the shared values near. Only then are they checked.
            for self._settings in (_ROUGH, {}):
                if self._usable is not None:
                    self._retry_stragglers(first)
                self._least = np.inf
                found = solve(_core.fit_shared, (first,), callbacks, core)
                first = found["x"]
            reason = found["reason"]
        except InputError:
            if self._usable is None or self._usable.any():
                raise
            return  # No row could be fitted, and each says why.
        finally:
            if self._usable is not None and reason > Reason.ROUNDING_LIMIT:
                outputs.counts[self._usable, REASON] = reason
        self._join_errors(found["covariance"], found["rank"], is_absolute)
        if lost := [indices[k] for k in np.flatnonzero(np.isinf(found["covariance"].diagonal()))]:
            warn(f"the data do not determine {', '.join(given.names[j] for j in lost)}")

    def __call__(self, values: Array) -> Any:
        """Make a pass, and return what python/binding/python_batches.f90 unpacks."""
        best, (rows, n), s = self._outputs, self._starts.shape, len(self._indices)
        starts = np.array(self._starts if self._usable is None else best.x, float)
        starts[:, self._indices] = values
        if self._usable is not None:
            starts[~self._usable] = np.nan
        trial = Outputs(rows, n, s)
        self._fit_rows(starts, trial, self._settings)
        reduced = np.isfinite(trial.reductions[:, 0])
        if self._usable is None:
            self._usable = reduced
            reasons = trial.counts[~reduced, REASON]
            reasons[reasons <= Reason.ROUNDING_LIMIT] = Reason.NUMERICAL_FAILURE
            best.counts[~reduced, REASON] = reasons
        used = self._usable
        work = best.counts[:, [NIT, NFEV]] + trial.counts[:, [NIT, NFEV]]
        cost = trial.cost[used].sum() if used.any() and reduced[used].all() else np.nan
        if cost < self._least:
            self._least, self._dof = cost, trial.counts[used, DOF].sum()
            for whole, part in zip(best.arrays, trial.arrays, strict=True):
                whole[used] = part[used]
        best.counts[:, [NIT, NFEV]] = work
        if np.isnan(cost):
            return np.full(3 + s + s * s, np.nan)
        gradients, factors = trial.reductions[used, :s], trial.reductions[used, s : s + s * s]
        totals = np.array([cost, self._dof - s, trial.reductions[used, -1].sum()])
        factor: Any = np.linalg.qr(
            factors.reshape(-1, s, s).swapaxes(1, 2).reshape(-1, s), mode="r"
        )
        return np.concatenate((totals, gradients.sum(axis=0), factor.ravel("F")))

    def _retry_stragglers(self, values: Array) -> None:
        """Start the worst rows afresh: poor shared values may have led them astray at first."""
        best = self._outputs
        doubted = self._usable & (best.cost > _STRAGGLER * np.median(best.cost[self._usable]))
        if not doubted.any():
            return
        starts = np.array(self._starts, float)
        starts[:, self._indices], starts[~doubted] = values, np.nan
        trial = Outputs(len(starts), starts.shape[1], len(self._indices))
        self._fit_rows(starts, trial, _ROUGH)
        best.counts[:, [NIT, NFEV]] += trial.counts[:, [NIT, NFEV]]
        np.copyto(best.x, trial.x, where=(trial.cost < best.cost)[:, np.newaxis])

    def _join_errors(self, common: Array, rank: int, is_absolute: bool) -> None:
        """Add to each row's covariance what it owes to the shared parameters."""
        best, used, s = self._outputs, self._usable, len(self._indices)
        slopes = best.reductions[used, s + s * s : -1].reshape(np.count_nonzero(used), s, -1)
        covariance = best.covariance[used] + spread_covariance(common, slopes.swapaxes(1, 2))
        if not is_absolute:
            dof = self._dof - rank
            varies = np.isfinite(covariance) & (covariance != 0)
            covariance[varies] = covariance[varies] * 2 * self._least / dof if dof > 0 else np.inf
        best.covariance[used] = covariance
