"""A digest of a function's code and data, which says whether it may have changed since a log began.

It need not be complete or portable: a function whose digest differs is tested by calling it.
"""

import contextlib
from collections.abc import Iterator
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from .._callbacks.compiled import Compiled

_DEPTH = 6


def fingerprint(*things: Any) -> str:
    import hashlib  # It loads OpenSSL, which only a checkpoint needs.

    digest = hashlib.sha256()
    for part in _parts(things, _DEPTH, set()):
        digest.update(part)
    return digest.hexdigest()[:16]


def _parts(thing: Any, depth: int, seen: set[int]) -> Iterator[bytes]:
    if isinstance(thing, bool | int | float | complex | str | bytes | np.generic | None):
        yield repr(thing).encode()
    elif isinstance(thing, np.ndarray):
        yield b"" if thing.dtype.hasobject else thing.tobytes()
    elif isinstance(thing, CodeType):
        yield thing.co_code
        yield from _parts((thing.co_names, thing.co_consts), _DEPTH, seen)
    elif depth > 0 and not (callable(thing) and id(thing) in seen):
        if callable(thing):
            seen.add(id(thing))
        yield type(thing).__name__.encode()
        for member in _members(thing):
            yield from _parts(member, depth - 1, seen)


def _members(thing: Any) -> list[Any]:
    if isinstance(thing, tuple | list):
        return list(thing)
    if isinstance(thing, dict):
        return list(thing.items())
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, Compiled):
        name = getattr(thing.function, "__name__", None)
        return [name, getattr(thing.function, "_pyfunc", None), *_data([thing.data])]
    if isinstance(function := getattr(thing, "py_func", thing), FunctionType):
        near = [function.__globals__.get(name) for name in function.__code__.co_names]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # It is empty.
                near.append(cell.cell_contents)
        return [function.__code__, function.__defaults__, *_data(near)]
    if hasattr(thing, "to_numpy"):
        return [thing.to_numpy()]
    call = getattr(type(thing), "__call__", None)  # noqa: B004
    return [
        getattr(thing, "__name__", None),
        *_data([call, *getattr(thing, "__dict__", {}).values()]),
    ]


def _data(surroundings: list[Any]) -> list[Any]:
    """Leave out counters, lists and paths, which tend to change while the problem does not."""
    kinds = float, np.ndarray, FunctionType, partial
    return [item for item in surroundings if isinstance(item, kinds)]
