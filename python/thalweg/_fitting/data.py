"""The model, the data and their errors, as `curve_fit` and `fit_many` take them."""

from typing import Any

import numpy as np

from .. import _core
from .._callbacks.callbacks import Callback, describe, is_numba
from .._callbacks.compiled import Compiled
from .._callbacks.styles import AS_PARAMETERS
from .._errors import InputError
from .._inputs.bounds import from_sides
from .._inputs.checks import has_mask, real_array, require_finite
from .._typing import Array, Function, Options
from .curve import model_parameters
from .options import UNBOUNDED
from .parameters import inside


def describe_model(
    model: Function, jac: Any, xdata: Any, size: int, name: str = "f"
) -> tuple[Callback, Callback | None]:
    """Describe a model of `size` parameters, and its Jacobian if that is a function."""
    return (
        describe(name, model, (xdata,), "vector", AS_PARAMETERS, size),
        describe("jac", jac, (xdata,), "matrix", AS_PARAMETERS, size) if callable(jac) else None,
    )


def first_guess(model: Function, bounds: Any) -> Array:
    """Return ones, or else the middle of the bounds, or one unit inside a single bound."""
    if not callable(model):
        raise InputError(f"the model must be callable, but is {model!r}")
    size = len(model_parameters(model))
    if not size:
        raise InputError("p0 is needed, since the model's signature does not show its parameters")
    if bounds is UNBOUNDED or bounds is None:
        return np.ones(size)
    return np.asarray(inside(*from_sides(bounds, size)))


def read_predictors(model: Function, xdata: Any) -> Any:
    """As in SciPy, a list, tuple or array becomes float64, and the model gets anything else as is.

    A compiled model can read only arrays, so a pandas object is converted for it.
    """
    if isinstance(xdata, (np.ndarray, list, tuple)) or (
        hasattr(xdata, "__array__") and (isinstance(model, Compiled) or is_numba(model))
    ):
        return np.asarray(real_array("xdata", xdata), order="C")
    return xdata


def omits_nan(nan_policy: Any) -> bool:
    if nan_policy not in (None, "raise", "omit"):
        raise InputError(f"nan_policy must be None, 'raise' or 'omit', but is {nan_policy!r}")
    return bool(nan_policy == "omit")


def read_data(
    model: Function, xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: Any
) -> tuple[Any, Array, Array | None]:
    if nan_policy is None:  # The usual arguments need no more than this.
        predictors, observed = _core.finite_vector(xdata), _core.finite_vector(ydata)
        errors = None if sigma is None else _core.finite_vector(sigma)
        if (
            predictors is not None
            and observed is not None
            and (sigma is None or errors is not None)
        ):
            return predictors, observed, errors
    if has_mask(ydata) or has_mask(xdata) or has_mask(sigma):
        xdata, ydata, sigma = _omit_masked(xdata, ydata, sigma)
    errors = None if sigma is None else real_array("sigma", sigma)
    xdata, observed = read_predictors(model, xdata), real_array("ydata", ydata)
    if errors is not None and errors.shape == observed.shape:
        errors = errors.ravel()
    omits = nan_policy is not None and omits_nan(nan_policy)
    if omits and not check_finite:
        xdata, observed, errors = _omit_nan(xdata, observed, errors)
    if check_finite or check_finite is None or nan_policy == "raise":
        require_finite("ydata", observed)
        if isinstance(xdata, np.ndarray) and (check_finite or nan_policy is None):
            require_finite("xdata", xdata)
        elif isinstance(xdata, np.ndarray) and np.isnan(xdata).any():
            raise InputError("xdata holds a NaN")
    if not observed.size:
        raise InputError("ydata is empty" + (", once its NaNs are omitted" if omits else ""))
    return xdata, np.require(observed.ravel(), requirements=("C", "A")), errors


def _omit_masked(xdata: Any, ydata: Any, sigma: Any) -> tuple[Any, Any, Any]:
    """Give masked observations no weight. The model still gets all of xdata, whatever its form."""
    shape = np.shape(ydata)
    masked = np.ma.getmaskarray(ydata).copy()
    if has_mask(xdata):
        if xdata.shape[-len(shape) :] != shape:
            raise InputError(f"the shape of a masked xdata must end in that of ydata, {shape}")
        masked |= xdata.mask.any(tuple(range(xdata.ndim - len(shape))))
        # What lies under a mask may be anything, so the model gets a value that is in use.
        stand_in = xdata.data[(..., *np.unravel_index(masked.argmin(), shape))]
        xdata = np.where(masked, stand_in.reshape(stand_in.shape + (1,) * len(shape)), xdata.data)
    errors = real_array("sigma", np.ma.getdata(1.0 if sigma is None else sigma))
    if errors.size != 1 and errors.size != masked.size:
        return _drop(xdata, np.ma.getdata(ydata), errors, ~masked.ravel())
    if has_mask(sigma):
        masked |= np.broadcast_to(sigma.mask.ravel(), masked.size).reshape(shape)
    if masked.all():
        raise InputError("every observation is masked")
    errors = np.broadcast_to(errors.ravel(), masked.size).reshape(shape)
    return xdata, np.where(masked, 0, np.ma.getdata(ydata)), np.where(masked, np.inf, errors)


def _omit_nan(xdata: Any, observed: Array, errors: Array | None) -> tuple[Any, Array, Array | None]:
    predictors = _by_observation(xdata, observed)
    missing = np.isnan(observed).ravel() | np.isnan(predictors).any(
        tuple(range(predictors.ndim - 1))
    )
    return _drop(xdata, observed, errors, ~missing)


def _by_observation(xdata: Any, observed: Array) -> Array:
    predictors = real_array("xdata", xdata)
    if predictors.shape[-observed.ndim :] != observed.shape:
        raise InputError(
            f"to omit observations, the shape of xdata must end in that of ydata, "
            f"{observed.shape}, but is {predictors.shape}"
        )
    return predictors.reshape(*predictors.shape[: -observed.ndim], observed.size)


def _drop(
    xdata: Any, observed: Array, errors: Array | None, kept: Any
) -> tuple[Any, Array, Array | None]:
    predictors, observed, size = _by_observation(xdata, observed), observed.ravel(), observed.size
    if errors is not None and errors.shape in ((size,), (size, size)):
        errors = errors[kept] if errors.ndim == 1 else errors[np.ix_(kept, kept)]
    return np.ascontiguousarray(predictors[..., kept]), observed[kept], errors


def check_counts(counts: Any, sigma: Any, masked: Any = None) -> None:
    """Refuse what a Poisson fit cannot take."""
    if sigma is not None:
        raise InputError(
            "sigma cannot be given with loss='poisson': a count's variance is its mean"
        )
    used = True if masked is None else ~masked
    if (least := np.fmin.reduce(counts, axis=None, initial=0, where=used)) < 0:
        raise InputError(
            f"loss='poisson' needs counts, but ydata holds {least}: fit the background rather "
            "than subtract it"
        )


def spread_observation(
    model: Function, xdata: Any, observed: Array, start: Any
) -> tuple[Array, int]:
    """Repeat a single observation for each of the model's values. Return the calls made too."""
    if np.size(xdata) == 1:
        return observed, 0
    if isinstance(model, Compiled):
        return np.full(model.m or 1, observed.item()), 0
    return np.full(np.size(model(xdata, *start)), observed.item()), 1


def use_errors(errors: Array, size: int, core: Options) -> tuple[Array | None, Array | None]:
    """Return the weights, or else the Cholesky factor of a covariance matrix."""
    if errors.shape == (size,) or errors.size == 1:
        if np.count_nonzero(errors) < errors.size or np.count_nonzero(errors != errors):
            raise InputError("sigma must not be zero or NaN")
        weights = (
            np.reciprocal(errors) if errors.shape == (size,) else np.full(size, 1 / errors.item())
        )
        core["weights"] = weights
        return weights, None
    if errors.shape != (size, size):
        raise InputError(
            f"sigma must be a number, or have shape ({size},) or ({size}, {size}), "
            f"but has shape {errors.shape}"
        )
    require_finite("sigma", errors)
    try:
        # A lower triangle by rows is, to Fortran, the upper triangle that it expects.
        factor = core["error_factor"] = np.ascontiguousarray(np.linalg.cholesky(errors))
    except np.linalg.LinAlgError:
        raise InputError("sigma, as a covariance matrix, must be positive definite") from None
    return None, factor
