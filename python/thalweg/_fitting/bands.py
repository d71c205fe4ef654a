"""A fitted curve at any points, with its confidence or prediction band."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._inputs.checks import real_array
from .._result import Result
from .._typing import Array
from .curve import Curve, evaluate, has_own_data
from .data import read_predictors
from .estimate import Kept
from .parameters import fits_into
from .profiles import solver_view
from .propagation import propagate


def curve_at(result: Result, kept: Kept, x: Any, with_errors: bool) -> tuple[Array, Array | None]:
    """Return the model at x, or at the data if that is None, and perhaps its standard errors."""
    curve = result["_curve"]
    assert kept.model is not None
    model, ties = kept.model, kept.ties
    is_scalar = x is not None and np.isscalar(x)
    if x is None:
        x, m = curve.xdata, curve.ydata.size
    elif has_own_data(model):
        raise InputError("a Compiled model with data of its own cannot be evaluated at another x")
    else:
        x = read_predictors(model, [x] if is_scalar else x)
        m = _values_at(x, curve)
    point, covariance = solver_view(result, ties)

    def values(parameters: Array) -> Any:
        found = np.asarray(evaluate(model, x, ties(parameters) if ties else parameters, m))
        return found if found.ndim else np.full(m, found)

    found = np.array(values(point), float)
    shape = () if is_scalar and found.size == 1 else found.shape
    if not (with_errors and found.size):
        return found.reshape(shape)[()], found if with_errors else None
    errors = propagate(values, found.size, point, covariance, kept.request.options)["errors"]
    return found.reshape(shape)[()], errors.reshape(shape)[()]


def _values_at(x: Any, curve: Curve) -> int:
    """Return how many values a model gives that does not say: a constant, or a compiled one."""
    if isinstance(x, np.ndarray) and isinstance(curve.xdata, np.ndarray):
        return x.size * curve.ydata.size // max(curve.xdata.size, 1)
    return len(x) if hasattr(x, "__len__") else 1


def new_scatter(result: Result, values: Array, at_data: bool, sigma: Any) -> Any:
    """Return the standard deviation of a new observation at each of the values."""
    curve = result["_curve"]
    if curve.is_poisson:
        if sigma is not None:
            raise InputError("sigma cannot be given for counts, whose variance is their mean")
        return np.sqrt(np.maximum(values, 0))
    if sigma is not None:
        sigma = real_array("sigma", sigma)
        if not fits_into(sigma.shape, np.shape(values)) or not (sigma >= 0).all():
            raise InputError("sigma must be a number or have one for each value, none negative")
    elif (own := data_errors(curve)) is None:
        sigma = 1.0
    elif np.nanmin(own) == np.nanmax(own):
        sigma = np.nanmax(own)
    elif at_data:
        sigma = own.reshape(np.shape(values))
    else:
        raise InputError(
            "a prediction band needs sigma at the new x, since the fit's observations had "
            "unequal errors"
        )
    if curve.is_absolute:
        return sigma
    return sigma * (np.sqrt(2 * result["cost"] / result["dof"]) if result["dof"] else np.inf)


def data_errors(curve: Curve) -> Any:
    """Return each observation's sigma, if any was given. It is NaN for one that was left out."""
    if curve.error_factor is not None:
        return np.linalg.norm(curve.error_factor, axis=1)
    if curve.weights is None:
        return None
    return abs(1 / np.where(curve.weights == 0, np.nan, curve.weights))
