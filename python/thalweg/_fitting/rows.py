"""The data of `fit_many`, with the leading axes of each array flattened into rows."""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._inputs.checks import has_mask, real_array
from .._typing import Function
from .data import read_predictors
from .parameters import fits_into


class Rows(NamedTuple):
    #: The leading axes of ydata.
    shape: tuple[int, ...]
    observed: Any
    sigma: Any
    #: One of the two is None.
    shared_xdata: Any
    own_xdata: Any
    masked: Any

    def some_xdata(self) -> Any:
        """Return predictors such as the model gets for a row."""
        if (own := self.own_xdata) is None:
            return self.shared_xdata
        return np.array(own[0], float, order="C") if len(own) else np.zeros(own.shape[1:])


def read_rows(
    model: Function,
    xdata: Any,
    ydata: Any,
    sigma: Any,
    mask: Any,
    shared_xdata: bool | None,
    nan_policy: Any,
) -> Rows:
    given: tuple[Any, ...] = ydata, sigma, xdata
    masks: list[Any] = [np.ma.getmaskarray(a) if has_mask(a) else None for a in given]
    ydata, sigma, xdata = (np.ma.getdata(a) if has_mask(a) else a for a in given)
    observed = _numbers("ydata", ydata)
    if observed.ndim < 2 or not observed.shape[-1]:
        raise InputError(f"ydata must have a row for each fit, but has shape {observed.shape}")
    shape, m = observed.shape[:-1], observed.shape[-1]
    is_shared = _is_shared(xdata, shape, m, shared_xdata)
    xdata = read_predictors(model, xdata) if is_shared else _numbers("xdata", xdata)
    sigma = None if sigma is None else _numbers("sigma", sigma)
    if nan_policy == "raise":
        _refuse_nan(xdata=xdata, ydata=observed, sigma=sigma)
    if (of_x := masks[-1]) is not None:
        masks[-1] = of_x.any(tuple(range(0 if is_shared else len(shape), of_x.ndim - 1)))
    if mask is not None:
        masks.append(_read_mask(mask, shape, m))
    masks = [by_row("a mask", each, shape, m) for each in masks if each is not None]
    return Rows(
        shape,
        by_row("ydata", observed, shape, m),
        None if sigma is None else by_row("sigma", sigma, shape, m),
        xdata if is_shared else None,
        None if is_shared else xdata.reshape(math.prod(shape), *xdata.shape[len(shape) :]),
        reduce(np.logical_or, masks) if masks else None,
    )


def by_row(name: str, array: Any, shape: tuple[int, ...], width: int) -> Any:
    """Return an array with a row for each fit, which is a view wherever that is possible."""
    if not fits_into(array.shape, (*shape, width)):
        raise InputError(
            f"{name} must have shape ({width},) or {(*shape, width)}, but has shape {array.shape}"
        )
    return np.broadcast_to(array, (*shape, width)).reshape(-1, width)


def _read_mask(mask: Any, shape: tuple[int, ...], m: int) -> Any:
    mask = np.asarray(mask)
    if mask.dtype != bool:
        raise InputError(f"mask must be boolean, and True for what is left out, not {mask.dtype}")
    if mask.shape != shape and not fits_into(mask.shape, (*shape, m)):
        raise InputError(
            f"mask must have shape {shape}, ({m},) or {(*shape, m)}, but has shape {mask.shape}"
        )
    return mask[..., np.newaxis] if mask.shape == shape else mask


def _numbers(name: str, value: Any) -> Any:
    """Return real numbers in their own type, since a large array is converted a chunk at a time."""
    array = np.asarray(value) if hasattr(value, "__array__") and not has_mask(value) else None
    if array is not None and array.dtype.kind in "biuf":
        return array
    return real_array(name, value)


def _is_shared(xdata: Any, shape: tuple[int, ...], m: int, stated: bool | None) -> bool:
    own = _numbers("xdata", xdata).shape if isinstance(xdata, (list, tuple)) else np.shape(xdata)
    has_rows = len(own) > len(shape) and own[: len(shape)] == shape
    if stated is None:
        return not (has_rows and own[-1] == m)
    if not (stated or has_rows):
        raise InputError(
            f"xdata must have a row for each of {math.prod(shape)} fits, but has shape {own}"
        )
    return stated


def _refuse_nan(**arrays: Any) -> None:
    for name, array in arrays.items():
        # The least element is NaN if any is, and finding it needs no second array.
        if isinstance(array, np.ndarray) and array.size and np.isnan(array.min()):
            raise InputError(f"{name} holds a NaN")
