"""The pictures that `Result.plot` draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._extras import require
from ._typing import Array

_DATA, _FIT = "#334155", "#d9480f"
#: The most observations that get error bars.
_FEW = 500


def plot_convergence(result: Mapping[str, Any], axes: Any) -> Any:
    """Draw the excess over the final value, and the violations, against the iterations."""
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


def plot_residuals(residuals: Array, axes: Any) -> Any:
    axes = _new_axes() if axes is None else axes
    _draw_residuals(axes, np.arange(residuals.size), residuals, "index", "residual")
    return axes.figure


def plot_fit(
    data: tuple[Array, Array, Array | None],
    line: tuple[Array, Array],
    residuals: Array,
    label: str,
    across: str,
    axes: Any,
) -> Any:
    """Draw the data, (x, y, errors), and the fitted line above the residuals."""
    if axes is None:
        axes = _new_axes(nrows=2, sharex=True, height_ratios=(3, 1))
    top, bottom = axes
    x, y, errors = data
    bars = errors if x.size <= _FEW else None
    top.errorbar(x, y, bars, fmt="o", ms=3.5, lw=0.8, color=_DATA, label="data")
    top.plot(*line, color=_FIT, lw=1.8, zorder=3, label=label)
    top.set_ylabel("y")
    top.legend(*(items[::-1] for items in top.get_legend_handles_labels()), frameon=False)
    unit = "data - fit" if errors is None else "(data - fit) / sigma"
    _draw_residuals(bottom, x, residuals, across, unit)
    return top.figure


def _draw_residuals(axes: Any, x: Any, residuals: Array, across: str, up: str) -> None:
    axes.axhline(0, color=_FIT, lw=1)
    axes.plot(x, residuals, "o", ms=3, color=_DATA)
    axes.set(xlabel=across, ylabel=up)


def _new_axes(**layout: Any) -> Any:
    pyplot = require("matplotlib.pyplot", "plot", "plot()")
    return pyplot.subplots(layout="constrained", **layout)[1]
