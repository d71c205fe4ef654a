"""The model and the data of a curve fit, as its result keeps them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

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

    def parameter_names(self) -> Sequence[str]:
        return self.names if self.model is None else model_parameters(self.model)

    def __reduce__(self) -> tuple[Any, ...]:
        return Curve, (None, *self[1:-1], self.parameter_names())


def model_parameters(model: Function) -> list[str]:
    """Return the names of the parameters that follow a model's first, as far as they are known."""
    return parameter_names(getattr(model, "py_func", model), positional=True)[1:]
