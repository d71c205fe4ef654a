"""Described functions called from Python, so that their values can be kept or found elsewhere."""

from collections import defaultdict, deque
from functools import partial
from typing import Any

import numpy as np

from .._callbacks.callbacks import Callback
from .._callbacks.compiled import call_address
from .._callbacks.styles import AS_PARAMETERS, AS_VECTOR
from .._typing import Array, Function


class Waiting:
    """Values that are known before the solver asks for them. Each is handed out once, in turn."""

    def __init__(self) -> None:
        self._queues: dict[tuple[str, bytes], deque[Any]] = defaultdict(deque)

    def put(self, name: str, x: Array, value: Any) -> None:
        self._queues[name, x.tobytes()].append(value)

    def lacking(self, name: str, points: list[Array]) -> list[Array]:
        """Return those of the points for which no value is waiting."""
        wanted: dict[bytes, int] = defaultdict(int)
        missing = []
        for x in points:
            wanted[key := x.tobytes()] += 1
            if wanted[key] > len(self._queues.get((name, key), ())):
                missing.append(x)
        return missing

    def take(self, name: str, function: Function, x: Array) -> Any:
        """Return the value that waits at x, or else function(x)."""
        if not (queue := self._queues.get(key := (name, x.tobytes()))):
            return self._compute(name, function, x)
        if len(queue) == 1:
            del self._queues[key]
        return queue.popleft()

    def serving(self, name: str, function: Function) -> Callback:
        """Describe a callback that takes its values from here."""
        return name, partial(self.take, name, function), (), 0, 0, AS_VECTOR, False, self

    def _compute(self, name: str, function: Function, x: Array) -> Any:
        return function(x)


def in_python(callback: Callback, rows: int | None = None, columns: int = 1) -> Function:
    """Return a function of x alone, which can be pickled if the user's can.

    A compiled function needs to be told the shape of its result.
    """
    name, function, args, _, _, style, is_single, owner = callback
    if function is not None:
        return partial(_call, function, args, style, rows, is_single)
    compiled = owner[0] if isinstance(owner, tuple) else owner
    return partial(_call_compiled, name, compiled, args, style, rows, columns)


def _call(
    function: Function, args: Any, style: int, rows: int | None, is_single: bool, x: Array
) -> Any:
    x = x.copy()
    values = function(*args, *x) if style == AS_PARAMETERS else function(x, *args)
    if style == AS_PARAMETERS and isinstance(values, float) and rows:
        values = np.full(rows, values)
    if is_single:
        return np.array(values, np.float32)
    # A copy, in case the function reuses its output.
    return values.copy() if isinstance(values, np.ndarray | list) else values


def _call_compiled(
    name: str, compiled: Any, args: Any, style: int, rows: int | None, columns: int, x: Array
) -> Array:
    data, _owner = compiled.data_for(name, args, style == AS_PARAMETERS)
    values = call_address(compiled.address, data, (rows or compiled.m or 1) * columns, x)
    return values if columns == 1 else values.reshape(columns, -1).T
