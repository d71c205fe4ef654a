"""The arrays from which a curve fit is drawn."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._callbacks.compiled import Compiled, call_address
from .._plot import plot_fit
from .._typing import Array
from .curve import Curve

#: Points on the drawn curve.
_SMOOTH = 400


def draw_fit(result: Mapping[str, Any], curve: Curve, axes: Any) -> Any:
    """Draw the data and the model against xdata or, if that is no vector, against the index."""
    is_vector = hasattr(curve.xdata, "dtype") and np.shape(curve.xdata) == curve.ydata.shape
    x: Any = np.asarray(curve.xdata) if is_vector else np.arange(curve.ydata.size)
    errors, misfit = _errors_and_misfit(curve, result["fun"])
    smooth = _smooth_curve(curve, x, result["x"]) if is_vector else None
    order = np.argsort(x)
    line = smooth or (x[order], (curve.ydata + misfit)[order])
    estimates = zip(result["names"], result["x"], result["stderr"], strict=True)
    label = "\n".join(["fit", *(f"{n} = {v:.5g} ± {e:.2g}" for n, v, e in estimates)][:9])
    across = "x" if is_vector else "index"
    return plot_fit((x, curve.ydata, errors), line, -result["fun"], label, across, axes)


def _errors_and_misfit(curve: Curve, residuals: Array) -> tuple[Array | None, Array]:
    if curve.error_factor is not None:
        return np.linalg.norm(curve.error_factor, axis=1), curve.error_factor @ residuals
    if curve.weights is None:
        return None, residuals
    errors = 1 / np.where(curve.weights == 0, np.nan, curve.weights)
    return abs(errors), residuals * errors


def _smooth_curve(curve: Curve, x: Any, parameters: Array) -> tuple[Array, Array] | None:
    """Evaluate the model between the data, if it is at hand and takes other points than theirs."""
    model = curve.model
    if model is None or x.dtype.kind != "f" or x.size > _SMOOTH:
        return None
    grid = np.linspace(x.min(), x.max(), _SMOOTH)
    if isinstance(model, Compiled):
        if model.data_for("f", (grid,), True)[0] != grid.ctypes.data:
            return None
        return grid, call_address(model.address, grid.ctypes.data, _SMOOTH, parameters)
    try:
        return grid, np.broadcast_to(model(grid, *parameters), grid.shape)
    except (ValueError, IndexError, TypeError, AttributeError):
        return None
