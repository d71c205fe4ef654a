"""Bounds and constraints as SciPy states them, for programs that do not import SciPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Function


@dataclass(eq=False)
class Bounds:
    """The bounds `lb <= x <= ub`. No function is ever evaluated outside them.

    Parameters
    ----------
    lb, ub
        A number for all the variables, or one for each. Infinity is no bound.
    keep_feasible
        Accepted as in SciPy. Bounds are kept whatever its value.

    Examples
    --------
    >>> from thalweg import Bounds, minimize
    >>> minimize(lambda x: x @ x, [3, 3], bounds=Bounds([1, 2], 5)).x
    array([1., 2.])
    """

    lb: ArrayLike = -np.inf
    ub: ArrayLike = np.inf
    keep_feasible: ArrayLike = False


@dataclass(eq=False)
class LinearConstraint:
    """The constraints `lb <= A @ x <= ub`.

    Parameters
    ----------
    A
        A dense or sparse matrix, or a vector for one row.
    lb, ub
        A number for all the rows, or one for each. Equal limits make an equation.
    keep_feasible
        Asks that the function be evaluated only where the inequalities hold. A method that cannot
        promise that gives a warning.

    Examples
    --------
    >>> from thalweg import LinearConstraint, minimize
    >>> minimize(lambda x: x @ x, [3, 0], constraints=LinearConstraint([1, 1], lb=2)).x.round(6)
    array([1., 1.])
    """

    A: Any
    lb: ArrayLike = -np.inf
    ub: ArrayLike = np.inf
    keep_feasible: ArrayLike = False


@dataclass(eq=False)
class NonlinearConstraint:
    """The constraints `lb <= fun(x) <= ub`.

    Parameters
    ----------
    fun
        Returns a number or a vector.
    lb, ub
        A number for all its elements, or one for each. Equal limits make an equation.
    jac
        The Jacobian, with a row for each element, or '2-point' or '3-point' for differences.
    hess
        `hess(x, v)` is the Hessian of `v @ fun(x)`, for the interior-point method.
    finite_diff_jac_sparsity
        Where the Jacobian may be nonzero, so that the interior-point method needs few differences.
    keep_feasible, finite_diff_rel_step
        As in SciPy. A warning names any of these four that the method does not honour.

    Examples
    --------
    >>> from thalweg import NonlinearConstraint, minimize
    >>> disc = NonlinearConstraint(lambda x: x @ x, 0, 2)
    >>> minimize(lambda x: x[0] + x[1], [1, 0], constraints=disc).x.round(5)
    array([-1., -1.])
    """

    fun: Function
    lb: ArrayLike
    ub: ArrayLike
    jac: Any = "2-point"
    hess: Any = None
    keep_feasible: ArrayLike = False
    finite_diff_rel_step: ArrayLike | None = None
    finite_diff_jac_sparsity: Any = None
