"""The pictures that `Result.plot` draws."""

from typing import Any

import numpy as np

from ._compiled import Compiled, call_address
from ._errors import InputError
from ._extras import require
from ._fit_result import Curve
from ._result import Result
from ._typing import Array

_DATA, _FIT = "#334155", "#d9480f"
#: Points on the drawn curve, and the most observations that get error bars.
_SMOOTH, _FEW = 400, 500


def plot_convergence(result: Result, axes: Any) -> Any:
    """Draw the excess over the final value, and the violations, against the iterations."""
    if "history" not in result:
        raise InputError("there is nothing to plot: solve with history=True")
    history = result["history"]
    name = "cost" if "cost" in history else "fun"
    axes = _new_axes() if axes is None else axes
    curves = {
        f"|{name} - final {name}|": abs(history[name] - result[name]),
        "optimality": history["optimality"],
        "constraint violation": history["maxcv"],
    }
    for label, values in curves.items():
        if (shown := values > 0).any():
            # A zero has no logarithm, so it leaves a gap in the line.
            axes.semilogy(history["nit"], np.where(shown, values, np.nan), ".-", label=label)
    axes.set_xlabel("iteration")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set_title(f"{name} = {result[name]:.8g} after {result['nfev']} evaluations")
    axes.grid(alpha=0.3)
    if axes.lines:
        axes.legend()
    return axes.figure


def plot_residuals(result: Result, axes: Any) -> Any:
    axes = _new_axes() if axes is None else axes
    _draw_residuals(axes, np.arange(result["fun"].size), result["fun"], "index", "residual")
    return axes.figure


def plot_fit(result: Result, curve: Curve, axes: Any) -> Any:
    """Draw the data and the model against xdata or, if that is no vector, against the index."""
    if axes is None:
        axes = _new_axes(nrows=2, sharex=True, height_ratios=(3, 1))
    top, bottom = axes
    is_vector = hasattr(curve.xdata, "dtype") and np.shape(curve.xdata) == curve.ydata.shape
    x = np.asarray(curve.xdata) if is_vector else np.arange(curve.ydata.size)
    errors, misfit = _errors_and_misfit(curve, result["fun"])
    bars = errors if x.size <= _FEW else None
    top.errorbar(x, curve.ydata, bars, fmt="o", ms=3.5, lw=0.8, color=_DATA, label="data")
    smooth = _smooth_curve(curve, x, result["x"]) if is_vector else None
    order = np.argsort(x)
    line = smooth or (x[order], (curve.ydata + misfit)[order])
    estimates = zip(result["names"], result["x"], result["stderr"], strict=True)
    label = "\n".join(["fit", *(f"{n} = {v:.5g} ± {e:.2g}" for n, v, e in estimates)][:9])
    top.plot(*line, color=_FIT, lw=1.8, zorder=3, label=label)
    top.set_ylabel("y")
    top.legend(*(items[::-1] for items in top.get_legend_handles_labels()), frameon=False)
    unit = "data - fit" if errors is None else "(data - fit) / sigma"
    _draw_residuals(bottom, x, -result["fun"], "x" if is_vector else "index", unit)
    return top.figure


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


def _draw_residuals(axes: Any, x: Any, residuals: Array, across: str, up: str) -> None:
    axes.axhline(0, color=_FIT, lw=1)
    axes.plot(x, residuals, "o", ms=3, color=_DATA)
    axes.set(xlabel=across, ylabel=up)


def _new_axes(**layout: Any) -> Any:
    pyplot = require("matplotlib.pyplot", "plot", "plot()")
    return pyplot.subplots(layout="constrained", **layout)[1]
