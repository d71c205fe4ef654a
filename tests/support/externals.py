"""Calling the library's FORTRAN 77 externals from Python, so that peers can judge them."""

import ctypes
from functools import cache

import numpy as np
import pytest

from .fortran import PREFIX

TWINS = {"alngam": "dlngam", "sset": "dset", "ssum": "dsum", "anordf": "dnordf", "anorin": "dnorin"}
#: What fills the rows beyond a matrix, and any output before a call.
GUARD = 777


@cache
def library():
    loaded = ctypes.CDLL(str(PREFIX / "lib" / "libthalweg.so"))
    loaded.erset_(*(ctypes.byref(ctypes.c_int(0)) for _ in range(3)))
    return loaded


class Externals:
    """`lib.lslrg(...)` calls LSLRG or DLSLRG, and `lib.plain.rnset(...)` one that has no twin.

    Python's numbers are passed as constants, and arrays in place. `lib.error` is then the type and
    the code of the error.
    """

    def __init__(self, single, prefixed=True):
        self.single, self.prefixed = single, prefixed and not single
        self.real = np.float32 if single else np.float64
        self.complex = np.complex64 if single else np.complex128
        self.c_real = ctypes.c_float if single else ctypes.c_double
        self.eps, self.tiny = float(np.finfo(self.real).eps), float(np.finfo(self.real).tiny)

    @property
    def plain(self):
        return Externals(self.single, prefixed=False)

    @property
    def error(self):
        return library().n1rty_(ctypes.byref(ctypes.c_int(1))), library().iercd_()

    def __getattr__(self, name):
        symbol = TWINS.get(name, "d" + name) if self.prefixed else name
        external = library()[symbol + "_"]
        external.restype = self.c_real

        def call(*arguments):
            held = [self._converted(argument) for argument in arguments]
            passed = [a.ctypes if isinstance(a, np.ndarray) else a for a in held]
            lengths = [a.itemsize for a in held if getattr(a, "dtype", np.dtype(int)).kind == "S"]
            return external(*passed, *map(ctypes.c_size_t, lengths))

        return call

    def _converted(self, argument):
        if isinstance(argument, np.ndarray):
            assert argument.flags.f_contiguous
            assert argument.dtype in (self.real, self.complex, np.int32)
            return argument
        if callable(argument):
            return argument
        array = np.array(argument, order="F")
        return array.astype({"f": self.real, "U": "S"}.get(array.dtype.kind, np.int32))

    def array(self, values):
        return np.array(values, self.real, order="F")

    def rounded(self, values):
        return self.array(values).astype(float)

    def out(self, *shape):
        return np.full(shape, GUARD, self.real, order="F")

    def padded(self, matrix, extra=2):
        """The matrix with a larger leading dimension."""
        return self.array(np.vstack([matrix, np.full((extra, np.shape(matrix)[1]), GUARD)]))

    def function(self, f):
        return ctypes.CFUNCTYPE(self.c_real, ctypes.POINTER(self.c_real))(lambda x: f(x[0]))

    def subroutine(self, f, **arguments):
        """`arguments` gives each one's shape in order, or `int` for an integer of rank 0."""

        def view(address, shape):
            kind, shape = (ctypes.c_int, ()) if shape is int else (self.c_real, shape)
            flat = np.ctypeslib.as_array((kind * int(np.prod(shape))).from_address(address))
            return flat.reshape(shape, order="F")

        def call(*addresses):
            f(
                **{
                    name: view(a, s)
                    for (name, s), a in zip(arguments.items(), addresses, strict=True)
                }
            )

        return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arguments))(call)

    def close(self, actual, expected, roundings=100):
        """Whether they agree within so many roundings of the largest element."""
        error = np.max(abs(np.asarray(actual) - expected), initial=0)
        return error <= roundings * self.eps * np.max(np.abs(expected), initial=0)


def integers(*shape):
    return np.full(shape, GUARD, np.int32, order="F")


def inside(matrix, rows):
    """The first rows of a matrix, whose others must be untouched."""
    assert np.all(matrix[rows:] == GUARD)
    return matrix[:rows]


#: Gives a test the argument `lib`.
both_precisions = pytest.mark.parametrize(
    "lib", [Externals(True), Externals(False)], ids=["single", "double"]
)
NO_ERROR, REFUSED = (0, 0), (5, 1)
