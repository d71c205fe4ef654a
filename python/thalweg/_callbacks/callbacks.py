"""The user's functions, described for the callback bridge."""

import inspect
import sys
from functools import cache
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError
from .._typing import Function
from .compiled import Compiled
from .styles import AS_PARAMETERS, AS_VECTOR, Returns

_NUMBA_FROM, _NUMBA_BEFORE = (0, 59), (0, 70)

#: The name for messages; the Python callable and its extra arguments; the address and data pointer
#: of a compiled function (0 for none); the style; whether the compiled function works in single
#: precision; and whatever keeps the two pointers valid. If there is both an address and a callable,
#: the callable is used only to learn a size, or to raise the exception when the other fails.
Callback: TypeAlias = tuple[str, Function | None, tuple[Any, ...], int, int, int, bool, object]


def describe(
    name: str,
    function: Function | None,
    args: Any,
    returns: Returns,
    style: int = AS_VECTOR,
    variables: int = 0,
) -> Callback:
    """Describe a function. The number of `variables` matters only if they go `AS_PARAMETERS`."""
    if type(args) is not tuple:
        args = as_tuple(args)
    if type(function) is FunctionType:
        return name, function, args, 0, 0, style, False, None
    if isinstance(function, Compiled):
        data, owner = function.data_for(name, args, style == AS_PARAMETERS)
        return name, None, args, function.address, data, style, False, owner
    if is_numba(function) and (
        wrapped := numba_support().wrap(function, args, returns, style, variables)
    ):
        address, data, is_single, owner = wrapped
        return name, function, args, address, data, style, is_single, owner
    if not callable(function):
        hint = "; wrap it in Compiled" if hasattr(function, "user_data") else ""
        raise InputError(f"{name} must be callable, but is {function!r}{hint}")
    return name, function, args, 0, 0, style, False, None


def as_tuple(args: Any) -> tuple[Any, ...]:
    """Return the extra arguments. As in SciPy, `args` that is not a tuple is one of them."""
    return args if isinstance(args, tuple) else (args,)


def unpacked(args: Any, function: Any) -> tuple[Any, ...]:
    """Return the extra arguments where SciPy unpacks any sequence, as `least_squares` does.

    A list or an array is one argument all the same, if the function cannot take its items.
    """
    if isinstance(args, tuple) or isinstance(function, Compiled):
        return as_tuple(args)
    if not (isinstance(args, list) or (isinstance(args, np.ndarray) and args.ndim)):
        return (args,)
    try:
        inspect.signature(getattr(function, "py_func", function)).bind_partial(None, *args)
    except TypeError:
        return (args,)
    except ValueError:  # It has no signature.
        pass
    return tuple(args)


def known_size(function: Function) -> int | None:
    """Return how many values a function returns, if that is known without calling it."""
    if not isinstance(function, Compiled):
        return None
    if function.m is None:
        raise InputError("a Compiled function that returns a vector needs m, its length")
    return function.m


def is_numba(function: object) -> bool:
    """Tell whether `numba.njit` made this function, and it can be wrapped."""
    is_jitted = hasattr(function, "py_func") and type(function).__module__.startswith("numba.")
    return is_jitted and numba_support() is not None


@cache
def numba_support() -> Any:
    """Return the module that wraps numba's functions, or None if this numba is not one it knows.

    The wrappers rest on numba's extension interface, which is not stable. Without them a numba
    function is called from Python, like any other.
    """
    version = tuple(map(int, sys.modules["numba"].__version__.split(".")[:2]))
    if not _NUMBA_FROM <= version < _NUMBA_BEFORE:
        return None
    try:
        from . import numba
    except (ImportError, AttributeError):
        return None
    return numba


def is_compiled(callback: Callback | None) -> bool:
    """Tell whether a described function, if there is one, runs without Python."""
    return callback is None or callback[3] != 0
