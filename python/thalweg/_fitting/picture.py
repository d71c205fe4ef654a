"""The arrays from which a curve fit is drawn."""

from typing import Any

import numpy as np

from .._plot import plot_fit, to_error
from .._typing import Array
from .bands import data_errors
from .curve import Curve
from .summary import held_as

#: Points on the drawn curve.
_SMOOTH = 400
#: Halvings that find a Poisson mean from its deviance, to more digits than a picture shows.
_HALVINGS = 40


def draw_fit(result: Any, axes: Any, level: float | None) -> Any:
    """Draw the data and the model against xdata or, if that is no vector, against the index."""
    curve = result["_curve"]
    is_vector = hasattr(curve.xdata, "dtype") and np.shape(curve.xdata) == curve.ydata.shape
    x: Any = np.asarray(curve.xdata) if is_vector else np.arange(curve.ydata.size)
    shown = np.full(x.size, True) if curve.weights is None else curve.weights != 0
    errors = None if curve.is_poisson else data_errors(curve)
    if errors is not None and (errors[shown] == 1).all() and not shown.all():
        errors = None  # The weights only leave out what was masked.
    across, *lines = (is_vector and _between_data(result, x[shown], level)) or _at_data(
        result, x, shown, level
    )
    has_band = len(lines) == 3 and np.isfinite(lines[1]).any()
    band = (lines[1], lines[2], f"{100 * (level or 0):g}% confidence band") if has_band else None
    unit = "data - fit" if errors is None else "(data - fit) / sigma"
    labels = (
        _label(curve.labels[0], "x") if is_vector else "index",
        _label(curve.labels[1], "y"),
        "deviance residual" if curve.is_poisson else unit,
    )
    data = x[shown], curve.ydata[shown], None if errors is None else errors[shown]
    estimates = [_estimate(result, j) for j in range(result["x"].size)]
    return plot_fit(data, (across, lines[0]), band, -result["fun"][shown], estimates, labels, axes)


def _label(name: Any, default: str) -> str:
    return name if isinstance(name, str) and name else default


def _estimate(result: Any, j: int) -> str:
    held = held_as(result, j)
    error = "" if held == "fixed" else f" ± {to_error(result['stderr'][j], result['stderr'][j])}"
    # Matplotlib leaves out of a legend any label that starts with an underscore.
    name = result["names"][j].replace("_", " _", result["names"][j].startswith("_"))
    return f"{name} = {to_error(result['x'][j], result['stderr'][j])}{error}" + (
        f" ({held})" if held else ""
    )


def _predict(result: Any, x: Any, level: float | None) -> list[Any]:
    found = [result.predict(x)] if level is None else result.predict(x, "confidence", level)
    return [np.ravel(values) for values in found]


def _between_data(result: Any, x: Any, level: float | None) -> list[Any] | None:
    """Evaluate the model on a grid, if it is at hand and takes other points than the data's."""
    if x.dtype.kind not in "fiu" or x.size > _SMOOTH:
        return None
    grid = np.linspace(x.min(), x.max(), _SMOOTH)
    try:
        lines = _predict(result, grid, level)
    except (ValueError, IndexError, TypeError, AttributeError):
        return None
    return [grid, *lines] if lines[0].size == _SMOOTH else None


def _at_data(result: Any, x: Any, shown: Any, level: float | None) -> list[Any]:
    if result.get("_kept") is None:
        lines = [_from_residuals(result["_curve"], result["fun"])]
    else:
        lines = _predict(result, None, level)
    order = np.flatnonzero(shown)[np.argsort(x[shown])]
    return [values[order] for values in (x, *lines)]


def _from_residuals(curve: Curve, residuals: Array) -> Any:
    """Recover the model's values, for a result that has lost its model to pickling."""
    if curve.error_factor is not None:
        return curve.ydata + curve.error_factor @ residuals
    if not curve.is_poisson:
        with np.errstate(divide="ignore", invalid="ignore"):
            return curve.ydata + residuals / (1 if curve.weights is None else curve.weights)
    y = curve.ydata
    low = np.where(residuals > 0, y, 0)
    high = np.where(residuals > 0, (np.sqrt(y) + residuals) ** 2, y)
    for _ in range(_HALVINGS):
        mean = (low + high) / 2
        deviance = 2 * (mean - y - y * np.log(np.where(y > 0, mean, 1) / np.where(y > 0, y, 1)))
        is_low = (deviance < residuals**2) == (residuals > 0)
        low, high = np.where(is_low, mean, low), np.where(is_low, high, mean)
    return low
