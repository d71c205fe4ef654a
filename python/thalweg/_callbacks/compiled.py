"""Functions that are already machine code."""

import ctypes
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import EndRun, InputError
from .._inputs.checks import limit, real_array
from .._typing import Array

_SIGNATURE = "int function(int n, const double *x, int m, double *out, void *data)"
_ARGUMENTS = 5
_PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p
)


class Compiled:
    """A compiled function, which any solver calls with no Python in the loop.

    One C signature serves for values, gradients, residuals and column-major matrices. The function
    fills `m` numbers, and returns nonzero to stop the run::

        int function(int n, const double *x, int m, double *out, void *data)

    `function` is a ctypes or cffi function pointer, a numba `cfunc` or a `LowLevelCallable`.
    `data` is a NumPy array, a ctypes or cffi object, or an address. Without it, `data` points to
    the one extra argument that a Python function would get: the `xdata` of a model, whose
    parameters are x; the `iact` of `nnlpf`, as an int; or an array in `args`. `m` is the length of
    a vector that nothing else reveals, such as the residuals of `least_squares`.
    """

    def __init__(self, function: Any, data: Any = None, m: int | None = None) -> None:
        self.function, self.data, self.m = function, data, limit("m", m, least=1)
        if hasattr(function, "user_data"):
            self.address, self._data = _open_low_level(function)
        else:
            self.address, self._data = _function_address(function), 0
        if not self.address:
            raise InputError("function is a null pointer")
        if data is not None:
            self._data = _data_address(data)

    def __call__(self, x: ArrayLike) -> Any:
        """Return the `m` values at x, or a scalar if `m` was not given."""
        values = call_address(self.address, self._data, self.m or 1, real_array("x", x))
        return values if self.m else float(values[0])

    def __repr__(self) -> str:
        return f"Compiled({self.function!r}, m={self.m})"

    def __reduce__(self) -> tuple[Any, ...]:
        """An address means nothing to another process, so send the means to find the function."""
        function = self.function
        if isinstance(self.data, int):
            raise TypeError("cannot pickle a Compiled whose data is a bare address")
        if hasattr(function, "_pyfunc"):
            # A cfunc cannot be pickled, but an njit function carries its source with it.
            carrier = sys.modules["numba"].njit(function._pyfunc)
            return _from_source, (carrier, function._sig, self.data, self.m)
        for owner in (getattr(function, "_objects", None) or {}).values():
            if isinstance(owner, ctypes.CDLL) and hasattr(function, "__name__"):
                return _from_library, (owner._name, function.__name__, self.data, self.m)
        raise TypeError("a Compiled can be pickled only if it is a cfunc or from a ctypes library")

    def data_for(self, name: str, args: tuple[Any, ...], is_model: bool) -> tuple[int, object]:
        """Return the `data` to pass in place of Python's extra arguments, and its owner."""
        if not args or (is_model and (self._data or not isinstance(args[0], np.ndarray))):
            return self._data, self
        if self._data or len(args) > 1 or not isinstance(args[0], (np.ndarray, int)):
            raise InputError(
                f"{name} is a Compiled, whose data stands for one array or integer at most, "
                f"so it cannot also take {args!r:.80}"
            )
        extra = np.array(args[0], np.intc) if isinstance(args[0], int) else args[0]
        return _data_address(extra), (self, extra)


def call_address(address: int, data: int, m: int, x: Array) -> Array:
    """Call a compiled function from Python, without the GIL."""
    x, values = np.array(x, order="C"), np.empty(m)
    if _PROTOTYPE(address)(x.size, x.ctypes.data, m, values.ctypes.data, data):
        raise EndRun
    return values


def _function_address(function: Any) -> int:
    if hasattr(function, "address") and hasattr(function, "ctypes"):
        function = function.ctypes
    if isinstance(function, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        if function.argtypes is not None:
            _check_signature(len(function.argtypes), function.restype is ctypes.c_int)
        return ctypes.cast(function, ctypes.c_void_p).value or 0
    if (ffi := _ffi_of(function)) and (kind := ffi.typeof(function)).kind == "function":
        _check_signature(len(kind.args), kind.result.cname in ("int", "int32_t"))
        return int(ffi.cast("uintptr_t", function))
    raise InputError(
        "function must be a ctypes or cffi function pointer, a numba cfunc or a LowLevelCallable, "
        f"but is of type {type(function).__name__}"
    )


def _check_signature(arguments: int, returns_int: bool) -> None:
    if arguments != _ARGUMENTS or not returns_int:
        raise InputError(f"function must have the signature {_SIGNATURE}")


def _open_low_level(function: Any) -> tuple[int, int]:
    """Read the capsule of SciPy's LowLevelCallable, which is named for its signature."""
    signature = function.signature
    _check_signature(signature.count(",") + 1, signature.startswith(("int ", "int32_t ")))
    capsule = tuple.__getitem__(function, 0)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    context = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)
    return (
        pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature.encode()),
        context(("PyCapsule_GetContext", ctypes.pythonapi))(capsule) or 0,
    )


def _data_address(data: Any) -> int:
    if isinstance(data, np.ndarray):
        if not data.flags.forc:
            raise InputError("data must be contiguous")
        return int(data.ctypes.data)
    if isinstance(data, int):
        return data
    if ffi := _ffi_of(data):
        return int(ffi.cast("uintptr_t", data))
    if isinstance(data, ctypes.c_void_p | ctypes.c_char_p | ctypes._Pointer):
        return ctypes.cast(data, ctypes.c_void_p).value or 0
    try:
        return ctypes.addressof(getattr(data, "_obj", data))  # byref() keeps its object there.
    except TypeError:
        raise InputError(
            "data must be a NumPy array, a ctypes or cffi object or an address, "
            f"but is of type {type(data).__name__}"
        ) from None


def _ffi_of(value: object) -> Any:
    """Return a cffi interface if the value came from cffi, or else None."""
    backend = sys.modules.get("_cffi_backend")
    return backend.FFI() if backend and isinstance(value, backend.FFI.CData) else None


def _from_library(path: str, name: str, data: Any, m: int | None) -> Compiled:
    return Compiled(ctypes.CDLL(path)[name], data, m)


def _from_source(carrier: Any, signature: Any, data: Any, m: int | None) -> Compiled:
    import numba

    return Compiled(numba.cfunc(signature)(carrier.py_func), data, m)
