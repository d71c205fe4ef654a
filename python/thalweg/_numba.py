"""Wrappers that give `numba.njit` functions the signature of a `Compiled`.

Only a function that numba made leads here, so only then is numba imported. A wrapper depends on the
types of the extra arguments, not their values: those wait in a parcel that `data` points to.
"""

import contextlib
import threading
import weakref
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.extending import intrinsic, overload
from numba.np.unsafe.ndarray import to_fixed_tuple

from ._callbacks import AS_PARAMETERS, AS_SCALAR, Returns
from ._errors import BudgetSpent

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.intc(types.intc, _DOUBLES, types.intc, _DOUBLES, types.voidptr)

#: Each type of argument tuple met so far. Compiled code names one by its place here.
_TYPES: list[Any] = []

_MEASURE, _FILL, _EMPTY = range(3)
_NOWHERE = np.empty(0, np.uint8)
_LOCK = threading.RLock()


def wrap(
    function: Any, args: tuple[Any, ...], returns: Returns, style: int, variables: int
) -> tuple[int, int, bool, object] | None:
    """Return a wrapper's address, its data, whether the values are float32, and the data's owner.

    Return None if numba cannot compile the call. Made from Python, it then works or says why not.
    """
    try:
        parcel = _Parcel(args) if args else None
    except (NumbaError, TypeError, ValueError):
        return None
    key = (parcel.kind if parcel else None, returns, style, variables)
    with _LOCK:
        wrappers = vars(function).setdefault("_thalweg_wrappers", {})
        if key not in wrappers:
            try:
                wrappers[key] = _compile(function, *key)
            except (NumbaError, TypeError):
                wrappers[key] = None
    if wrappers[key] is None:
        return None
    wrapper, is_single = wrappers[key]
    return wrapper.address, parcel.address if parcel else 0, is_single, parcel


class _Parcel:
    """A tuple of arguments in numba's own layout, kept alive for as long as this object is."""

    def __init__(self, args: tuple[Any, ...]) -> None:
        self._memory = np.empty(_handle(_NOWHERE, args, _MEASURE)[1], np.uint8)
        self.kind, _, self.address = _handle(self._memory, args, _FILL)
        weakref.finalize(self, _empty, self._memory, args, self.kind).atexit = False


def _empty(memory: Any, args: tuple[Any, ...], kind: int) -> None:
    # The arguments only select the code, so they must not have changed type meanwhile.
    with contextlib.suppress(NumbaError, TypeError, ValueError):
        if _handle(memory, args, _MEASURE)[0] == kind:
            _handle(memory, args, _EMPTY)


@intrinsic
def _act_on(_: Any, address: Any, args: Any, action: Any) -> Any:
    """Fill or empty a parcel, and return the place of its type in _TYPES and its size."""
    if args not in _TYPES:
        _TYPES.append(args)
    result = types.UniTuple(types.intp, 2)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        layout = context.get_value_type(args)
        pointer = builder.inttoptr(values[0], layout.as_pointer())
        with builder.if_then(builder.icmp_signed("==", values[2], values[2].type(_FILL))):
            context.nrt.incref(builder, args, values[1])
            builder.store(values[1], pointer)
        with builder.if_then(builder.icmp_signed("==", values[2], values[2].type(_EMPTY))):
            context.nrt.decref(builder, args, builder.load(pointer))
        facts = _TYPES.index(args), context.get_abi_sizeof(layout)
        return context.make_tuple(
            builder, result, [context.get_constant(types.intp, fact) for fact in facts]
        )

    return result(address, args, action), generate


@numba.njit
def _handle(memory: Any, args: Any, action: int) -> tuple[int, int, int]:
    kind, size = _act_on(memory.ctypes.data, args, action)
    return kind, size, memory.ctypes.data


def _opener(args: Any) -> Any:
    """Return a compiled function that reads a parcel of the given type."""

    @intrinsic
    def open_parcel(_: Any, data: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            layout = context.get_value_type(args)
            if not len(args):
                return layout(None)
            value = builder.load(builder.bitcast(values[0], layout.as_pointer()))
            context.nrt.incref(builder, args, value)
            return value

        return args(data), generate

    return open_parcel


def _compile(
    function: Any, kind: int | None, returns: Returns, style: int, variables: int
) -> tuple[Any, bool]:
    args_type = types.Tuple(()) if kind is None else _TYPES[kind]
    open_parcel = _opener(args_type)
    is_matrix, may_broadcast = returns == "matrix", style == AS_PARAMETERS

    def as_vector(x: Any, args: Any) -> Any:
        return function(x, *args)

    def as_scalar(x: Any, args: Any) -> Any:
        return function(x[0], *args)

    def as_parameters(x: Any, args: Any) -> Any:
        return function(*(args + to_fixed_tuple(x, variables)))

    call = {AS_SCALAR: as_scalar, AS_PARAMETERS: as_parameters}.get(style, as_vector)
    call = numba.njit((types.float64[::1], args_type), no_cpython_wrapper=True)(call)
    returned = call.nopython_signatures[0].return_type

    @numba.njit(no_cpython_wrapper=True)
    def evaluate(x: Any, out: Any, data: Any) -> bool:
        return _deliver(call(x, open_parcel(data)), out, len(x), is_matrix, may_broadcast)

    # The try stands alone in its frame, because numba does not free what an exception skips.
    def wrapper(n: int, x: Any, m: int, out: Any, data: Any) -> int:
        try:
            return 0 if evaluate(numba.carray(x, n), numba.carray(out, m), data) else 1
        except Exception:
            return 1

    return numba.cfunc(_SIGNATURE)(wrapper), getattr(returned, "dtype", returned) == types.float32


def _deliver(values: Any, out: Any, n: int, is_matrix: bool, may_broadcast: bool) -> bool:
    """Copy what a function returned, a matrix by columns. False if it has the wrong shape."""
    raise NotImplementedError("only compiled code calls this")


@overload(_deliver, strict=False)
def _delivery_for(values: Any, out: Any, n: Any, is_matrix: Any, may_broadcast: Any) -> Any:
    def deliver_scalar(values: Any, out: Any, n: Any, is_matrix: Any, may_broadcast: Any) -> Any:
        out[:] = values
        return len(out) == 1 or (may_broadcast and not is_matrix)

    def deliver_array(values: Any, out: Any, n: Any, is_matrix: Any, may_broadcast: Any) -> Any:
        array = np.asarray(values)
        if array.size != len(out):
            return False
        if is_matrix and 1 < n < len(out):
            if array.shape != (len(out) // n, n):
                return False
            for i, value in enumerate(array.T.flat):
                out[i] = value
        else:
            for i, value in enumerate(array.flat):
                out[i] = value
        return True

    return deliver_scalar if isinstance(values, types.Number | types.Boolean) else deliver_array


def split_pair(function: Any) -> tuple[Any, Any]:
    """Return compiled halves of a function that gives (value, gradient), as `Pair` does in Python.

    They share a first extra argument, which holds x, the gradient, the calls made and their limit.
    """
    with _LOCK:
        if "_thalweg_halves" not in vars(function):
            function._thalweg_halves = _compile_halves(function)
    return function._thalweg_halves  # type: ignore[no-any-return]


def _compile_halves(function: Any) -> tuple[Any, Any]:
    @numba.njit
    def value(x: Any, memory: Any, args: Any) -> Any:
        n = len(x)
        if memory[-2] >= memory[-1]:
            raise BudgetSpent
        memory[-2] += 1
        memory[:n] = x
        f, g = function(x, *args)
        if not _deliver(g, memory[n : 2 * n], n, False, False):
            raise ValueError("the gradient from fun must have an element for each variable")
        return f

    @numba.njit
    def gradient(x: Any, memory: Any, args: Any) -> Any:
        n = len(x)
        for j in range(n):
            if x[j] != memory[j]:
                value(x, memory, args)
                break
        return memory[n : 2 * n]

    return value, gradient
