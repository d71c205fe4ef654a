"""The user's functions, described for the callback bridge."""

from typing import Any, Literal, TypeAlias

from ._errors import InputError
from ._typing import Function

#: What a function returns.
Returns: TypeAlias = Literal["scalar", "vector", "matrix"]

#: How a function takes its variables: f(x, *args), f(x[0], *args) or f(*args, *x).
AS_VECTOR, AS_SCALAR, AS_PARAMETERS = range(3)

#: The name for messages, the Python callable, its extra arguments, and the address and data
#: pointer of a compiled function (0 for none).
Callback: TypeAlias = tuple[str, Function | None, tuple[Any, ...], int, int]


def describe(
    name: str, function: Function | None, args: Any, returns: Returns, style: int = AS_VECTOR
) -> Callback:
    """Describe a function. As in SciPy, `args` that is not a tuple is one extra argument."""
    if not callable(function):
        raise InputError(f"{name} must be callable, but is {function!r}")
    return name, function, args if isinstance(args, tuple) else (args,), 0, 0


def known_size(function: Function) -> int | None:
    """Return how many values a function returns, if that is known without calling it."""
    return None
