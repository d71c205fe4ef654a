"""A call of `minimize` or `least_squares`, checked and ready for whichever method runs it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._callbacks.callbacks import Callback
from .._result import Result
from .._typing import Array, Observer, Options
from .checkpoint import Checkpoint
from .solve import solve


@dataclass(slots=True)
class Request:
    x0: Array
    #: The function, and its first and second derivatives or None.
    callbacks: tuple[Callback | None, ...]
    #: For the core: the bounds, the limits and tolerances, and whatever the method adds.
    options: Options
    #: SciPy's options that are particular to a method, `ftol` and `xtol` among them. The method
    #: pops those that it honours, and the caller is warned of the rest.
    unread: dict[str, Any]
    #: `minimize`'s `tol`, for the method to apply to its main tolerance unless that is given.
    tol: float | None = None
    #: As the user gave them: dictionaries, and objects like SciPy's constraints.
    constraints: tuple[Any, ...] = ()
    observer: Observer | None = None
    lookahead: Callable[[Array, Array], object] | None = None
    #: The log through which every call goes, if there is one.
    log: Checkpoint | None = None

    def solve(self, entry: Callable[..., Any], *arrays: Any) -> Result:
        """Call entry(session, x0, *arrays)."""
        callbacks = self.callbacks
        if self.log is not None:
            callbacks = self.log.wrap(callbacks, self.x0.size, self.options)
        return solve(
            entry,
            (self.x0, *arrays),
            callbacks,
            self.options,
            self.observer,
            self.lookahead,
        )


def listed(constraints: Any) -> tuple[Any, ...]:
    """Return one constraint, a sequence of them or None as a tuple."""
    if isinstance(constraints, (list, tuple)):
        return tuple(constraints)
    return () if constraints is None else (constraints,)
