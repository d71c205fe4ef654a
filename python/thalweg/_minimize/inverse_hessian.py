"""The inverse Hessian that the limited-memory method leaves, as a linear operator."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError
from .._inputs.checks import real_array
from .._typing import Array


class InverseHessian:
    """A diagonal matrix and its BFGS updates by the steps `sk` and the gradients' changes `yk`.

    It is symmetric and positive definite. `matvec`, `dot` and `@` apply it to a vector or to the
    columns of a matrix without forming it, and SciPy's `aslinearoperator` accepts it.
    """

    dtype = np.dtype(np.float64)
    __array_ufunc__ = None  # So that NumPy leaves `array @ operator` to __rmatmul__.

    def __init__(self, diagonal: Array, history: Array, slots: NDArray[Any]) -> None:
        """`history` has a step and a change in each slot. `slots` counts from 1, oldest first."""
        self._diagonal, self._history, self._slots = diagonal, history, slots
        self.shape = (diagonal.size, diagonal.size)

    @property
    def sk(self) -> Array:
        """The steps, one to a row, from the oldest."""
        return np.asarray(self._history[0, self._slots - 1])

    @property
    def yk(self) -> Array:
        """The change in the gradient over each step."""
        return np.asarray(self._history[1, self._slots - 1])

    @property
    def n_corrs(self) -> int:
        """The number of updates."""
        return len(self._slots)

    @property
    def rho(self) -> Array:
        """The reciprocal of each step's product with its change in the gradient."""
        return np.asarray(1 / np.einsum("ij,ij->i", self.sk, self.yk))

    @property
    def T(self) -> "InverseHessian":
        """The operator itself."""
        return self

    def dot(self, x: ArrayLike) -> Array:
        """Return the product with a vector, or with each column of a matrix."""
        given = real_array("x", x)
        if given.ndim not in (1, 2) or len(given) != self.shape[0]:
            raise InputError(f"x must have {self.shape[0]} rows, but has shape {given.shape}")
        pairs = [(s, y, s @ y) for s, y in (self._history[:, slot - 1] for slot in self._slots)]
        pairs = [pair for pair in pairs if pair[2] > 0]
        rows, weights = given.T.copy(), []
        for s, y, curvature in reversed(pairs):
            weights.append(rows @ s / curvature)
            rows -= np.multiply.outer(weights[-1], y)
        rows *= self._diagonal
        for s, y, curvature in pairs:
            rows += np.multiply.outer(weights.pop() - rows @ y / curvature, s)
        return rows.T

    matvec = rmatvec = matmat = __matmul__ = __mul__ = __call__ = dot

    def __rmatmul__(self, x: ArrayLike) -> Array:
        return self.dot(real_array("x", x).T).T

    def todense(self) -> Array:
        """Return the whole matrix."""
        return self.dot(np.eye(self.shape[0]))

    def __repr__(self) -> str:
        return f"<{self.shape[0]}x{self.shape[1]} InverseHessian of {len(self._slots)} updates>"
