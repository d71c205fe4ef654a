"""General constraints, described for the SQP method's entry as a block for each object."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np

from .._errors import InputError, warn
from .._inputs.bounds import sides
from .._inputs.checks import real_array
from .._inputs.linear_constraints import is_linear, read_rows
from .._typing import Array, Options
from .callbacks import Callback, describe, known_size, unpacked

#: The limits of SciPy's two types of dictionary.
EQUATION, INEQUALITY = (0.0, 0.0), (0.0, inf)

_LIMITS = {"eq": EQUATION, "ineq": INEQUALITY}
_KEYS = frozenset(("type", "fun", "jac", "args"))
_DIFFERENCES = ("2-point", "3-point", "cs")
_UNKNOWN = -1


class Blocks:
    """The callbacks and the options that python/binding/python_nonlinear.f90 reads."""

    __slots__ = ("callbacks", "central", "limits", "matrices", "shapes")

    def __init__(self) -> None:
        self.callbacks: list[Callback | None] = []
        self.shapes: list[int] = []
        self.limits: list[float] = []
        self.matrices: list[Array] = []
        #: Whether a constraint asked for central differences.
        self.central = False

    def add(
        self,
        function: Callback | None,
        jacobian: Callback | None,
        rows: int | None,
        limits: tuple[float, ...] | list[float],
    ) -> None:
        """Add a block. `limits` holds the lower limits and then the upper: one each, or a row's."""
        self.callbacks += function, jacobian
        self.shapes += _UNKNOWN if rows is None else rows, len(limits) // 2
        self.limits += limits

    def store(self, options: Options) -> None:
        """Put the description among the entry's options."""
        options["blocks"], options["limits"] = self.shapes, self.limits
        if self.matrices:
            options["matrix"] = np.concatenate([matrix.ravel() for matrix in self.matrices])
        if self.central:
            options["central_differences"] = True


def read_blocks(constraints: Iterable[Any], variables: int) -> Blocks:
    """Check SciPy's dictionaries, and objects like its linear and nonlinear constraints."""
    blocks = Blocks()
    for index, constraint in enumerate(constraints):
        if type(constraint) is dict or isinstance(constraint, Mapping):
            add_dictionary(blocks, index, constraint)
            continue
        name = f"constraints[{index}]"
        if is_linear(constraint):
            rows, lower, upper = read_rows(constraint, index, variables)
            blocks.matrices.append(rows)
            blocks.add(None, None, len(rows), lower.tolist() + upper.tolist())
        else:
            require_nonlinear(name, constraint)
            add_nonlinear(blocks, name, constraint)
            _warn_of_unused(name, constraint)
        if np.count_nonzero(getattr(constraint, "keep_feasible", False)):
            warn(f"{name}.keep_feasible is not honoured: only the bounds hold at every point")
    return blocks


def require_nonlinear(name: str, constraint: Any) -> None:
    """Refuse an object that is not like a `NonlinearConstraint`, the last of the three kinds."""
    if not all(hasattr(constraint, field) for field in ("fun", "lb", "ub")):
        raise InputError(
            f"{name} must be a dictionary, or like a LinearConstraint or a "
            f"NonlinearConstraint, but is of type {type(constraint).__name__}"
        )


@lru_cache
def _names(index: int) -> tuple[str, str, str]:
    """What messages call a dictionary and its functions."""
    name = f"constraints[{index}]"
    return name, f"{name}['fun']", f"{name}['jac']"


def add_dictionary(blocks: Blocks, index: int, given: Mapping[str, Any]) -> None:
    """Check one of SciPy's dictionaries, and add its block."""
    name, fun_name, jac_name = _names(index)
    kind = given.get("type")
    limits = _LIMITS.get(kind.lower()) if isinstance(kind, str) else None
    if limits is None:
        raise InputError(f"{name}['type'] must be 'eq' or 'ineq', but is {kind!r}")
    if not _KEYS.issuperset(given):
        warn(f"these keys of {name} are ignored: {', '.join(map(str, given.keys() - _KEYS))}")
    fun, args = given.get("fun"), given.get("args", ())
    if type(args) is not tuple:
        args = unpacked(args, fun)
    function = describe(fun_name, fun, args, "vector")
    jacobian = _jacobian(blocks, jac_name, given.get("jac"), args)
    blocks.add(function, jacobian, known_size(given["fun"]), limits)


def _warn_of_unused(name: str, given: Any) -> None:
    if callable(getattr(given, "hess", None)):
        warn(f"{name}.hess is not used: the method learns the curvature from gradients")
    if getattr(given, "finite_diff_rel_step", None) is not None:
        warn(f"{name}.finite_diff_rel_step is not honoured: the method fits its own steps")
    if getattr(given, "finite_diff_jac_sparsity", None) is not None:
        warn(f"{name}.finite_diff_jac_sparsity is not honoured: the Jacobian is held densely")


def add_nonlinear(blocks: Blocks, name: str, given: Any) -> None:
    """Check the function, the Jacobian and the limits of an object, and add its block."""
    function = describe(name + ".fun", given.fun, (), "vector")
    jacobian = _jacobian(blocks, name + ".jac", getattr(given, "jac", None), ())
    lb, ub = given.lb, given.ub
    rows = known_size(given.fun)
    if type(lb) in (float, int) and type(ub) in (float, int) and -inf < ub >= lb < inf:
        blocks.add(function, jacobian, rows, (float(lb), float(ub)))
        return
    names = (name + ".lb", name + ".ub")
    pairs = max(
        1 if side is None else len(side) if isinstance(side, list) else real_array(own, side).size
        for own, side in zip(names, (lb, ub), strict=True)
    )
    lower, upper = sides(lb, ub, pairs, names, "row")
    blocks.add(function, jacobian, rows if pairs == 1 else pairs, lower.tolist() + upper.tolist())


def _jacobian(blocks: Blocks, name: str, jac: Any, args: Any) -> Callback | None:
    if jac is None:
        return None
    if isinstance(jac, str) and jac in _DIFFERENCES:
        blocks.central |= jac != "2-point"
        return None
    return describe(name, jac, args, "matrix")
