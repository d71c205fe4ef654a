"""Wrappers that give `numba.njit` functions the signature of a `Compiled`.

Only a function that numba made leads here, so only then is numba imported. A wrapper depends on the
types of the extra arguments, not their values: those are packed where `data` points.
"""

import threading
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.extending import intrinsic, overload
from numba.np.unsafe.ndarray import to_fixed_tuple

from .._errors import BudgetSpent
from .styles import AS_PARAMETERS, AS_SCALAR, Returns

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.intc(types.intc, _DOUBLES, types.intc, _DOUBLES, types.voidptr)

#: Each type of argument tuple met so far. Its place here is its `kind`.
_TYPES: list[Any] = []

_FILL = -1
#: Room for several arrays. Larger arguments take a second try.
_USUAL_BYTES = 512
#: How numba says that it cannot handle a value or compile a call.
_REFUSALS = (NumbaError, TypeError, ValueError)
_LOCK = threading.RLock()


def wrap(
    function: Any, args: tuple[Any, ...], returns: Returns, style: int, variables: int
) -> tuple[int, int, bool, object] | None:
    """Return a wrapper's address, its data, whether the values are float32, and the data's owner.

    Return None if numba cannot compile the call. Made from Python, it then works or says why not.
    """
    try:
        packed = _PackedArguments(args) if args else None
    except _REFUSALS:
        return None
    key = (packed and packed.kind, returns, style, variables)
    try:
        witness, cache = function._thalweg_cache
        wrapper = cache[key if witness is _first_overload(function) else None]
    except (AttributeError, KeyError):
        wrapper = _remember(function, key)
    if wrapper is None:
        return None
    return wrapper.address, packed.address if packed else 0, wrapper.is_single, packed


class _Wrapper(NamedTuple):
    address: int
    is_single: bool
    code: object


def _first_overload(function: Any) -> object:
    # An OrderedDict's own iterator hashes each signature, which is slow.
    return next(iter(dict.values(function.overloads)), None)


def _cache(function: Any) -> dict[Any, Any]:
    """Return what has been compiled around a function, unless `recompile()` has outdated it."""
    witness, cache = vars(function).get("_thalweg_cache", (None, None))
    first = _first_overload(function)
    if cache is None or witness is not first:
        cache = cache if cache is not None and witness is None else {}
        function._thalweg_cache = first, cache
    return cache  # type: ignore[no-any-return]


def _remember(function: Any, key: tuple[Any, Returns, int, int]) -> _Wrapper | None:
    with _LOCK:
        wrappers: dict[Any, _Wrapper | None] = _cache(function)
        if key not in wrappers:
            try:
                wrappers[key] = _compile(function, *key)
            except _REFUSALS:
                wrappers[key] = None
            _cache(function)  # The function may only now have been compiled.
        return wrappers[key]


class _PackedArguments:
    """A tuple of arguments in numba's own layout, kept alive for as long as this object is."""

    __slots__ = ("_args", "_memory", "address", "kind")

    def __init__(self, args: tuple[Any, ...]) -> None:
        self.address, size = 0, _USUAL_BYTES
        while not self.address:
            self._args, self._memory = args, np.empty(size, np.uint8)
            self.kind, size, self.address = _handle(self._memory, args, _FILL)

    def __del__(self) -> None:
        try:
            if self.address:
                _handle(self._memory, self._args, self.kind)
        except Exception:  # The interpreter is closing, or a list no longer has a type.
            pass


@numba.njit
def _handle(memory: Any, args: Any, action: int) -> tuple[Any, Any, Any]:
    """Pack the memory if it is large enough, or empty it if `action` is the kind of the arguments.

    Return that kind, the bytes needed, and the memory's address if it was filled.
    """
    kind, size = _kind_and_size(args)
    if action == _FILL and size <= memory.size:
        _store(memory.ctypes.data, args)
        return kind, size, np.intp(memory.ctypes.data)
    if action == kind:
        _release(memory.ctypes.data, args)
    return kind, size, 0


@intrinsic
def _kind_and_size(_: Any, args: Any) -> Any:
    if args not in _TYPES:
        _TYPES.append(args)
    pair = types.UniTuple(types.intp, 2)

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        facts = _TYPES.index(args), context.get_abi_sizeof(context.get_value_type(args))
        constants = [context.get_constant(types.intp, fact) for fact in facts]
        return context.make_tuple(builder, pair, constants)

    return pair(args), generate


@intrinsic
def _store(_: Any, address: Any, args: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        context.nrt.incref(builder, args, values[1])
        builder.store(values[1], builder.inttoptr(values[0], values[1].type.as_pointer()))

    return types.none(address, args), generate


@intrinsic
def _release(_: Any, address: Any, args: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        stored = builder.load(builder.inttoptr(values[0], values[1].type.as_pointer()))
        context.nrt.decref(builder, args, stored)

    return types.none(address, args), generate


def _opener(args: Any) -> Any:
    """Return a compiled function that reads packed arguments of the given type."""

    @intrinsic
    def open_packed(_: Any, data: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            layout = context.get_value_type(args)
            if not len(args):
                return layout(None)
            value = builder.load(builder.bitcast(values[0], layout.as_pointer()))
            context.nrt.incref(builder, args, value)
            return value

        return args(data), generate

    return open_packed


def _compile(
    function: Any, kind: int | None, returns: Returns, style: int, variables: int
) -> _Wrapper:
    args_type = types.Tuple(()) if kind is None else _TYPES[kind]
    open_packed = _opener(args_type)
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
        return _deliver(call(x, open_packed(data)), out, len(x), is_matrix, may_broadcast)

    # The try stands alone in its frame, because numba does not free what an exception skips.
    def wrapper(n: int, x: Any, m: int, out: Any, data: Any) -> int:
        try:
            return 0 if evaluate(numba.carray(x, n), numba.carray(out, m), data) else 1
        except Exception:
            return 1

    code = numba.cfunc(_SIGNATURE)(wrapper)
    return _Wrapper(code.address, getattr(returned, "dtype", returned) == types.float32, code)


def _deliver(values: Any, out: Any, n: int, is_matrix: bool, may_broadcast: bool) -> bool:
    """Copy what a function returned, a matrix by columns. False if it has the wrong shape."""
    raise NotImplementedError("only compiled code calls this")


@overload(_deliver, strict=False)
def _delivery_for(values: Any, out: Any, n: Any, is_matrix: Any, may_broadcast: Any) -> Any:
    def deliver_scalar(values: Any, out: Any, n: Any, is_matrix: Any, may_broadcast: Any) -> Any:
        for i in range(len(out)):
            out[i] = values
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
        if "halves" not in (cache := _cache(function)):
            cache["halves"] = _compile_halves(function)
    return cache["halves"]  # type: ignore[no-any-return]


def _compile_halves(function: Any) -> tuple[Any, Any]:
    @numba.njit
    def value(x: Any, memory: Any, args: Any) -> Any:
        n = len(x)
        if memory[-2] >= memory[-1]:
            raise BudgetSpent
        memory[-2] += 1
        _deliver(x, memory[:n], n, False, False)  # Slice assignment takes seconds to compile.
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
