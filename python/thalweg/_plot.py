"""The pictures that `Result.plot` draws."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._extras import require
from ._typing import Array

_DATA, _FIT = "#334155", "#d9480f"
#: The most observations that get error bars.
_FEW = 500
#: The most parameters that are listed within the axes, and the lines in a column beside them.
_INSIDE, _COLUMN = 5, 17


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
    band: tuple[Array, Array, str] | None,
    residuals: Array,
    estimates: list[str],
    labels: tuple[str, str, str],
    axes: Any,
) -> Any:
    """Draw the data, (x, y, errors), and the fitted line with its band, above the residuals.

    `labels` name x, y and the residuals. A long list of `estimates` stands beside the axes.
    """
    columns = math.ceil((len(estimates) + 3) / _COLUMN) if len(estimates) > _INSIDE else 0
    if axes is None:
        size = (6.4 + 2.4 * columns, 4.8) if columns else None
        axes = _new_axes(nrows=2, sharex=True, height_ratios=(3, 1), figsize=size)
    top, bottom = axes
    x, y, errors = data
    bars = errors if x.size <= _FEW else None
    points = top.errorbar(x, y, bars, fmt="o", ms=3.5, lw=0.8, color=_DATA, label="data")
    label = "fit" if columns else "\n".join(["fit", *estimates])
    entries = [points, *top.plot(*line, color=_FIT, lw=1.8, zorder=3, label=label)]
    if band is not None:
        shade = {"color": _FIT, "alpha": 0.25, "lw": 0, "zorder": 2.5, "label": band[2]}
        entries.insert(1, top.fill_between(line[0], band[0], band[1], **shade))
    top.set_ylabel(labels[1])
    if columns:
        blank = require("matplotlib.lines", "plot", "plot()").Line2D([], [], ls="")
        top.legend(
            [*entries, *[blank] * len(estimates)],
            [*(entry.get_label() for entry in entries), *estimates],
            loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, labelspacing=0.3,
            fontsize="small", frameon=False,
        )  # fmt: skip
    else:
        top.legend(handles=entries, frameon=False)
    _draw_residuals(bottom, x, residuals, labels[0], labels[2])
    return top.figure


def plot_profiles(
    panels: list[tuple[Any, ...]], threshold: float, level: float, statistic: str, axes: Any
) -> Any:
    """Draw a panel for each (name, value, error, limits, sampled values, their statistics)."""
    if is_own := axes is None:
        across = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
        down = math.ceil(len(panels) / across)
        size = (max(3.3 * across, 5), 2.6 * down + 0.5)
        axes = _new_axes(nrows=down, ncols=across, squeeze=False, figsize=size)
        for unused in axes.flat[len(panels) :]:
            unused.remove()
    for panel, (name, value, error, limits, sampled, rise) in zip(
        np.ravel(axes), panels, strict=False
    ):
        grid = np.linspace(np.nanmin(sampled), np.nanmax(sampled), 100)
        wald = ((grid - value) / error) ** 2 if 0 < error < np.inf else np.nan * grid
        panel.plot(sampled, rise, color=_FIT, lw=1.8, zorder=3, label="profile")
        panel.plot(grid, wald, "--", color=_DATA, lw=1, label="from the standard error")
        panel.axhline(threshold, color=_DATA, lw=0.8, ls=":", label=f"{100 * level:g}% level")
        panel.axvspan(*np.clip(limits, grid[0], grid[-1]), color=_FIT, alpha=0.1, lw=0)
        panel.set_xlabel(name)
        nearest = min(abs(end - value) or math.inf for end in limits)
        panel.set_title(" to ".join(to_error(end, nearest) for end in limits), fontsize="medium")
        panel.set_ylim(0, 1.8 * threshold if threshold < np.inf else None)
        panel.locator_params(axis="x", nbins=4)
        if not is_own or panel in axes[:, 0]:
            panel.set_ylabel(statistic)
    first = np.ravel(axes)[0]
    if is_own:
        handles = first.get_legend_handles_labels()[0]
        first.figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    else:
        first.legend(frameon=False)
    return first.figure


def to_error(value: float, error: float) -> str:
    """Write a value with as many digits as show the first two of its error."""
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return f"{value:.6g}"
    digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return f"{value:#.{min(max(digits, 2), 15)}g}".rstrip(".")


def _draw_residuals(axes: Any, x: Any, residuals: Array, across: str, up: str) -> None:
    axes.axhline(0, color=_FIT, lw=1)
    axes.plot(x, residuals, "o", ms=3, color=_DATA)
    axes.set(xlabel=across, ylabel=up)


def _new_axes(**layout: Any) -> Any:
    pyplot = require("matplotlib.pyplot", "plot", "plot()")
    return pyplot.subplots(layout="constrained", **layout)[1]
