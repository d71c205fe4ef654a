"""The model and the data of a curve fit, as its result keeps them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._callbacks.compiled import Compiled, call_address
from .._run.monitor import parameter_names
from .._typing import Array, Function


class Curve(NamedTuple):
    """What `curve_fit` was given. Pickling leaves out the model, which may be a lambda."""

    model: Function | None
    xdata: Any
    ydata: Array
    weights: Array | None
    #: The lower triangular factor of the errors' covariance, if they are correlated.
    error_factor: Array | None
    #: How many observations carry weight, and whether their errors are absolute.
    observations: int
    is_absolute: bool
    names: Sequence[str] = ()
    is_poisson: bool = False
    #: The names that xdata and ydata came with, as the columns of a table do.
    labels: tuple[Any, Any] = (None, None)

    def parameter_names(self) -> Sequence[str]:
        return self.names if self.names or self.model is None else model_parameters(self.model)

    def __reduce__(self) -> tuple[Any, ...]:
        return Curve, tuple(self._replace(model=None, names=self.parameter_names()))


def model_parameters(model: Function) -> list[str]:
    """Return the names of the parameters that follow a model's first, as far as they are known."""
    return parameter_names(getattr(model, "py_func", model), positional=True)[1:]


def has_own_data(model: Function) -> bool:
    """Tell whether a model is compiled with data of its own, and so ignores xdata."""
    probe = np.zeros(1)
    return (
        isinstance(model, Compiled) and model.data_for("f", (probe,), True)[0] != probe.ctypes.data
    )


def evaluate(model: Function, xdata: Any, x: Any, m: int, columns: int = 1) -> Any:
    """Call a model, or its Jacobian, from Python. A compiled one fills `m` rows."""
    if not isinstance(model, Compiled):
        return model(xdata, *x)
    data, _owner = model.data_for("f", (xdata,), True)
    values = call_address(model.address, data, m * columns, np.array(x, float))
    return values if columns == 1 else values.reshape(columns, m).T
