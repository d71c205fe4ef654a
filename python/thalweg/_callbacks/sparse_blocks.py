"""General constraints and Hessians, as python/binding/python_sparse_program.f90 takes them."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError, warn
from .._inputs.bounds import sides
from .._inputs.checks import broadcast, real_array
from .._inputs.linear_constraints import is_linear
from .._inputs.matrices import BY_ENTRIES, Matrix, is_sparse, read_matrix, stack
from .._typing import Array, Function, Options
from .callbacks import Callback, describe, is_compiled
from .constraint_blocks import Blocks, add_dictionary, add_nonlinear, require_nonlinear
from .sparse import Compressed, by_rows, is_operator


class SparseBlocks:
    """A block for each of the user's objects. `point` is where their functions may be tried.

    Each function goes `through` a wrapper, if there is one, which is told the shape of its result.
    """

    def __init__(
        self,
        constraints: Iterable[Any],
        point: Array,
        through: Callable[[Callback, int, int], Callback] | None = None,
    ) -> None:
        self._through = through or (lambda callback, _rows, _columns: callback)
        #: For each block its function, Jacobian and Hessian, any of which may be None.
        self.callbacks: list[Callback | None] = []
        #: The linear rows, and the patterns of those that are to be differenced.
        self.matrix = Matrix.empty(point.size)
        #: The calls that were made to learn how many rows there are.
        self.calls = 0
        self._point, self._central = point, False
        self._ends: list[int] = []
        self._parts: list[tuple[Array, Array, Array]] = []
        for index, given in enumerate(constraints):
            name, blocks = f"constraints[{index}]", Blocks()
            if isinstance(given, Mapping):
                add_dictionary(blocks, index, given)
            elif is_linear(given):
                self._add_linear(name, given)
                continue
            else:
                require_nonlinear(name, given)
                add_nonlinear(blocks, name, given)
            self._add_nonlinear(name, given, blocks)

    def store(self, options: Options) -> None:
        """Put the description among the entry's options."""
        options["ends"] = np.array(self._ends, float)
        for k, name in enumerate(("row_lower", "row_upper", "kept")):
            options[name] = np.concatenate([np.empty(0), *(part[k] for part in self._parts)])
        if self._central:
            options["central_differences"] = True

    def _append(self, rows: Matrix, lower: Array, upper: Array, kept: Array) -> None:
        self.matrix = stack(self.matrix, rows)
        self._ends.append(self.matrix.m)
        self._parts.append((lower, upper, kept))

    def _add_linear(self, name: str, given: Any) -> None:
        a = given.A.reshape(1, -1) if is_sparse(given.A) and len(given.A.shape) == 1 else given.A
        rows = read_matrix(name + ".A", a, None, self._point.size)
        lower, upper = sides(given.lb, given.ub, rows.m, (name + ".lb", name + ".ub"), "row")
        kept = np.asarray(getattr(given, "keep_feasible", False), bool).astype(float)
        self.callbacks += None, None, None
        self._append(rows, lower, upper, broadcast(name + ".keep_feasible", kept, rows.m))

    def _add_nonlinear(self, name: str, given: Any, blocks: Blocks) -> None:
        (function, jacobian), (m, pairs), n = blocks.callbacks, blocks.shapes, self._point.size
        assert function is not None
        if m < 0:
            self.calls = 1
            m = real_array(function[0], call(function, self._point)).size
        lower, upper = (np.resize(side, m) for side in np.reshape(blocks.limits, (2, pairs)))
        self._central |= blocks.central
        pattern = getattr(given, "finite_diff_jac_sparsity", None)
        if jacobian is not None:
            rows = _pattern(m, n, full=False)
        elif pattern is None:
            rows = _pattern(m, n, full=True)
        else:
            rows = read_matrix(name + ".finite_diff_jac_sparsity", pattern, m, n)
        if getattr(given, "finite_diff_rel_step", None) is not None:
            warn(f"{name}.finite_diff_rel_step is not honoured: give it among the options")
        if np.count_nonzero(getattr(given, "keep_feasible", False)):
            warn(f"{name}.keep_feasible is not honoured: only linear constraints can be kept")
        hessian = self._hessian(name + ".hess", getattr(given, "hess", None), m)
        jacobian = jacobian and self._through(jacobian, m, n)
        self.callbacks += self._through(function, m, 1), compressed(jacobian, m, n), hessian
        self._append(rows, lower, upper, np.zeros(m))

    def _hessian(self, name: str, hess: Any, m: int) -> Callback | None:
        if hess is None or isinstance(hess, str) or hasattr(hess, "update"):
            return None
        if not callable(hess):
            raise InputError(f"{name} must be callable, but is {hess!r}")
        if is_operator(hess(self._point.copy(), np.ones(m))):
            warn(f"{name} is not used, as it returns an operator: differences stand in")
            return None
        n = self._point.size
        joined = describe(name, partial(_of_both, hess, n), (), "matrix")
        return compressed(self._through(joined, n, n), n, n, symmetric=True)


def call(callback: Callback, x: Array) -> Any:
    """Call a described Python function, with a copy of x."""
    _, function, args, *_ = callback
    assert function is not None
    return function(x.copy(), *args)


def compressed(
    callback: Callback | None, m: int, n: int, symmetric: bool = False
) -> Callback | None:
    """Make a function of an m-by-n matrix return its three arrays, unless it is compiled."""
    if callback is None or is_compiled(callback):
        return callback
    name, function, args, *_ = callback
    return describe(name, partial(_compress, name, function, (m, n), symmetric), args, "matrix")


def _of_both(hess: Function, n: int, both: Array) -> Any:
    return hess(both[:n], both[n:])


def _compress(
    name: str, function: Any, shape: tuple[int, int], symmetric: bool, x: Array, *args: Any
) -> Compressed:
    """Compressed columns go as they are. A square Jacobian's get one more, to tell them by."""
    value = function(x, *args)
    if getattr(value, "format", None) == "csc" and value.shape == shape:
        starts, indices, values = by_rows(name, _Transposed(value), shape[::-1])
        if shape[0] == shape[1] and not symmetric:
            starts = np.append(starts, starts[-1])
        return starts, indices, values
    if is_operator(value):
        value = value @ np.eye(shape[1])
    elif not is_sparse(value):
        value = real_array(name, value)
        if value.ndim < 2 and value.size == shape[0] * shape[1] and 1 in shape:
            value = value.reshape(shape)
    elif len(value.shape) == 1:
        value = value.reshape(1, -1)
    return by_rows(name, value, shape)


class _Transposed:
    """Compressed columns as the rows of the transpose, which SciPy's own would stop to check."""

    def __init__(self, a: Any) -> None:
        self.indptr, self.indices, self.data = a.indptr, a.indices, a.data
        self.shape = a.shape[::-1]

    def tocsr(self) -> "_Transposed":
        return self

    tocoo = None


def _pattern(m: int, n: int, full: bool) -> Matrix:
    size = m * n * full
    if size > 2**28:
        raise InputError(
            f"differences of {m:,} constraints in {n:,} variables need finite_diff_jac_sparsity"
        )
    rows, columns = np.divmod(np.arange(size, dtype=np.intc), np.intc(n))
    return Matrix(BY_ENTRIES, m, n, columns, rows, np.ones(size))
