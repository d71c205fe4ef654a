"""A matrix, dense or sparse, in a form that the Fortran entries take."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._errors import InputError
from .._typing import Array
from .checks import MAX_SIZE, matrix, real_array, require_finite, vector

Indices = NDArray[np.intc]

# The forms; binding/matrices.f90 has the same numbers.
BY_COLUMNS, BY_ENTRIES, DENSE = range(3)

_NO_INDICES: Indices = np.empty(0, np.intc)


class Matrix(NamedTuple):
    """`places` holds the columns' starts, or each entry's column. Dense `values` are by rows."""

    form: int
    m: int
    n: int
    places: Indices
    rows: Indices
    values: Array

    @property
    def arguments(self) -> tuple[Any, ...]:
        """What an entry takes: the form, the number of rows, and the three arrays."""
        return self.form, self.m, self.places, self.rows, self.values

    @staticmethod
    def empty(n: int) -> "Matrix":
        """A matrix with no rows."""
        return Matrix(DENSE, 0, n, _NO_INDICES, _NO_INDICES, np.empty(0))


def is_sparse(value: Any) -> bool:
    """Whether this is one of SciPy's sparse matrices, or like one."""
    return hasattr(value, "tocoo")


def read_matrix(name: str, value: Any, m: int | None, n: int) -> Matrix:
    """Check a dense or a SciPy sparse matrix, which has n columns, and m rows if that is known."""
    if not is_sparse(value):
        dense = matrix(name, value, m, n)
        return Matrix(DENSE, len(dense), n, _NO_INDICES, _NO_INDICES, dense.ravel())
    shape = value.shape
    if len(shape) != 2 or shape[1] != n or m not in (None, shape[0]):
        wanted = f"{n} columns" if m is None else f"shape {(m, n)}"
        raise InputError(f"{name} must have {wanted}, but has shape {shape}")
    if getattr(value, "format", None) == "csc":
        return from_columns(name, value.indptr, value.indices, value.data, shape[0], n)
    entries = value.tocoo()
    return from_entries(name, entries.data, entries.row, entries.col, shape[0], n)


def from_entries(name: str, values: Any, rows: Any, columns: Any, m: int, n: int) -> Matrix:
    """Check a matrix that is given as a list of entries."""
    data = _values(name, values)
    places = _indices(f"the column indices of {name}", columns, len(data), n)
    return Matrix(
        BY_ENTRIES, m, n, places, _indices(f"the row indices of {name}", rows, len(data), m), data
    )


def from_columns(name: str, starts: Any, rows: Any, values: Any, m: int, n: int) -> Matrix:
    """Check a matrix that is stored by columns. The solver checks that the starts are in order."""
    data = _values(name, values)
    places = _indices(f"the column starts of {name}", starts, n + 1, len(data) + 1)
    return Matrix(
        BY_COLUMNS, m, n, places, _indices(f"the row indices of {name}", rows, len(data), m), data
    )


def stack(top: Matrix, bottom: Matrix) -> Matrix:
    """Put one matrix above another."""
    if not (top.m and bottom.m):
        return top if top.m else bottom
    if top.form != DENSE or bottom.form != DENSE:
        top, bottom = as_entries(top), as_entries(bottom)
        places = np.concatenate((top.places, bottom.places))
        top = top._replace(places=places, rows=np.concatenate((top.rows, bottom.rows + top.m)))
    values = np.concatenate((top.values, bottom.values))
    if len(values) > MAX_SIZE:
        raise InputError(f"the constraints have more than {MAX_SIZE} elements")
    return Matrix(top.form, top.m + bottom.m, top.n, top.places, top.rows, values)


def multiply(a: Matrix, x: Array) -> Array:
    """Return the product of a matrix and a vector."""
    a = as_entries(a)
    return np.bincount(a.rows, a.values * x[a.places], a.m).astype(np.float64)


def as_entries(a: Matrix) -> Matrix:
    """Return the same matrix as a list of entries."""
    if a.form == DENSE:
        rows, columns = np.nonzero(a.values.reshape(a.m, a.n))
        values = a.values[rows * a.n + columns]
        return Matrix(BY_ENTRIES, a.m, a.n, columns.astype(np.intc), rows.astype(np.intc), values)
    if a.form == BY_COLUMNS:
        lengths, end = np.diff(a.places), a.places[-1]
        if a.places[0] or (lengths < 0).any():
            raise InputError("the column starts of a sparse matrix must rise from 0")
        places = np.repeat(np.arange(a.n, dtype=np.intc), lengths)
        return Matrix(BY_ENTRIES, a.m, a.n, places, a.rows[:end], a.values[:end])
    return a


def _values(name: str, values: Any) -> Array:
    data = real_array(name, values)
    if data.ndim != 1:
        return vector(f"the values of {name}", data, data.size)
    require_finite("values" if " " in name else f"{name}.data", data)
    return data


def _indices(what: str, given: Any, size: int, limit: int) -> Indices:
    indices = np.asarray(given)
    if indices.shape != (size,):
        raise InputError(f"{what} must be a vector of {size}, but have shape {indices.shape}")
    if not size:
        return _NO_INDICES
    if indices.dtype.kind not in "iu":
        raise InputError(f"{what} must be integers, but their type is {indices.dtype}")
    if not _core.are_in_range(indices.astype(np.int64, copy=False), min(limit, MAX_SIZE)):
        wrong = indices.min() if indices.min() < 0 else indices.max()
        raise InputError(f"{what} must lie between 0 and {limit - 1}, but one is {wrong}")
    return indices.astype(np.intc, copy=False)
