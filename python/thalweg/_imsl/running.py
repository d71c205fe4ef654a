"""The last step of a routine that takes `args` and `callback` among its keywords."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from .._callbacks.callbacks import describe
from .._callbacks.styles import Returns
from .._result import Result
from .._run.monitor import observer_for
from .._run.solve import solve
from .._typing import Array, Function, Options

#: The name of a function and of each derivative in turn, with what it returns.
Roles: TypeAlias = Sequence[tuple[str, Returns]]

OBJECTIVE: Roles = (("fcn", "scalar"), ("grad", "vector"), ("hess", "matrix"))
RESIDUALS: Roles = (("fcn", "vector"), ("jac", "matrix"))


def run(
    entry: Callable[..., Any],
    roles: Roles,
    functions: Sequence[Function],
    start: Array,
    keywords: Mapping[str, Any],
    options: Options,
) -> Result:
    """Solve with the function and as many of its derivatives as the routine takes."""
    args = keywords.get("args", ())
    callbacks = [
        describe(name, function, args, returns)
        for (name, returns), function in zip(roles, functions, strict=False)
    ]
    observer = observer_for(keywords.get("callback"))
    return solve(entry, (start,), tuple(callbacks), options, observer)
