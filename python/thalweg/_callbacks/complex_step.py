"""`jac="cs"`: derivatives from steps along the imaginary axis (Squire and Trapp 1998)."""

from functools import partial
from typing import Any

import numpy as np

from .._errors import warn
from .._typing import Array, Function
from .compiled import Compiled

#: No difference is taken, so the step can be short enough to leave no truncation error.
_STEP = 1e-30


def by_complex_steps(function: Function, x: Array, args: tuple[Any, ...]) -> Function | None:
    """Return the derivative of function(x, *args), or warn and return None if it stays real."""
    try:
        if not isinstance(function, Compiled) and np.iscomplexobj(function(x + 0j, *args)):
            return partial(_derivative, function)
    except (TypeError, np.exceptions.ComplexWarning):
        pass
    warn("jac='cs' was not honoured, as the function is not complex: central differences stand in")
    return None


def _derivative(function: Function, x: Array, *args: Any) -> Any:
    steps = _STEP * np.where(x == 0, 1, abs(x))
    columns = [np.imag(function(x + 1j * row, *args)) for row in _rows(steps)]
    return np.reshape(columns, (x.size, -1)).T / steps


def _rows(diagonal: Array) -> Any:
    return (np.where(np.arange(diagonal.size) == j, diagonal, 0) for j in range(diagonal.size))


def model_by_complex_steps(model: Function, xdata: Any, start: Array) -> Function | None:
    """The same for model(xdata, *parameters)."""
    if isinstance(model, Compiled):
        return by_complex_steps(model, start, ())
    derivative = by_complex_steps(partial(_of_vector, model), start, (xdata,))
    return derivative and partial(_of_parameters, derivative)


def _of_vector(model: Function, parameters: Array, xdata: Any) -> Any:
    return model(xdata, *parameters)


def _of_parameters(derivative: Function, xdata: Any, *parameters: float) -> Any:
    return derivative(np.array(parameters), xdata)
