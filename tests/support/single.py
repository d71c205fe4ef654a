"""The problem sets' functions in true single precision, with every operation rounded."""

import math
from types import FunctionType, SimpleNamespace

import numpy as np

_FUNCTIONS = ["exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "tanh", "erf"]


def _rounded(function):
    return lambda *numbers: np.float32(function(*numbers))


def in_single(function):
    """Return a copy of a function from `formulas` that computes and returns float32."""
    scope = function.__globals__ | {
        name: _rounded(getattr(math, name)) for name in [*_FUNCTIONS, "sinh", "cosh", "pow"]
    }
    inner = FunctionType(function.__code__, scope)

    def single(x):
        with np.errstate(all="ignore"):
            return np.float32(inner(SimpleNamespace(tolist=lambda: list(np.float32(x)))))

    return single
