"""The result of a linear program, which can explain itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _core
from .._errors import InputError, SolverError
from .._inputs.matrices import Matrix
from .._result import Result
from .._run.solve import solve
from .._status import Reason
from .._typing import Options

_VECTORS = ("cost", "lower", "upper", "row_lower", "row_upper")
#: A message names no more rows, and no more bounds, than this.
_MOST_NAMED = 8


class LinearResult(Result):
    """A `Result` that holds a copy of its linear program, for `ranging()` and `conflict()`."""

    __slots__ = ()

    def keep(self, a: Matrix, options: Options) -> None:
        """Copy the program, which its owner may go on to change."""
        arrays = a.n, a.form, a.m, a.places.copy(), a.rows.copy(), a.values.copy()
        vectors = np.concatenate([options[name] for name in _VECTORS])
        self["_program"] = arrays, vectors, bool(options.get("maximize"))

    def ranging(self) -> Result:
        """Return the intervals within which one number can move, and the basis stay optimal.

        `cost` has a row (least, greatest) for each cost, and `rhs` one for each row's limit: the
        active one, both those of an equation, or else the nearer. Within its interval the
        objective changes in proportion to the variable's value, or to the row's dual.
        """
        if not self["success"]:
            raise InputError(f"ranging needs an optimal solution. {self['message']}")
        prices = np.concatenate((self["reduced_costs"], self["duals"]))
        found = self._analyze(_core.ranging, {"reduced_costs": prices})
        return Result(cost=found["cost"] + 0.0, rhs=found["rhs"] + 0.0)

    def conflict(self) -> Result:
        """Return the `rows`, and the `columns` whose bounds, cannot hold together.

        Without any one of them the others can. Both count from 0, and `linprog` numbers the rows
        of `A_ub` before those of `A_eq`. A problem may have other conflicts too.
        """
        if self["reason"] != Reason.INFEASIBLE:
            raise InputError(f"only an infeasible problem has a conflict. {self['message']}")
        return self._members({})

    def name_rows_at_odds(self, rows: Sequence[str] = (), columns: Sequence[str] = ()) -> None:
        """Add to the message of an infeasible problem, if that takes little more than the solve."""
        if self["reason"] != Reason.INFEASIBLE:
            return
        try:
            found = self._members({"irreducible": False, "max_iterations": 1000 + self["nit"]})
        except (SolverError, InputError):
            self["message"] += " conflict() finds the rows at odds."
        else:
            self["message"] += f" At odds are {describe_conflict(found, rows, columns)}."

    def _members(self, options: Options) -> Result:
        members, n = self._analyze(_core.conflict, options)["members"], self["_program"][0][0]
        return Result(rows=np.flatnonzero(members[n:]), columns=np.flatnonzero(members[:n]))

    def _analyze(self, entry: Any, options: Options) -> Result:
        arrays, vectors, maximize = self["_program"]
        n, _, m = arrays[:3]
        options |= dict(zip(_VECTORS, np.split(vectors, np.cumsum([n, n, n, m])), strict=True))
        options["maximize"] = maximize
        if self["basis"] is not None:
            options["basis"] = np.asarray(self["basis"], float)
        found = solve(entry, arrays, (), options)
        if not found["success"]:
            raise SolverError(f"The analysis failed. {found['message']}")
        return found


def describe_conflict(
    found: Result, rows: Sequence[str], columns: Sequence[str], most: int = _MOST_NAMED
) -> str:
    """Name the members of a conflict, or number them if there are no names."""
    parts = []
    for what, indices, names in (
        ("row", found["rows"], rows),
        ("the bounds of variable", found["columns"], columns),
    ):
        shown = [str(names[k] if k < len(names) else k) for k in indices[:most]]
        more = f" and {len(indices) - most} more" * (len(indices) > most)
        if shown:
            parts.append(f"{what}{'s' * (len(indices) > 1)} {', '.join(shown)}{more}")
    return ", with ".join(parts)
