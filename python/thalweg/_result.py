"""What every solver returns."""

from enum import Enum
from typing import Any

import numpy as np

from . import _core
from ._errors import InputError
from ._plot import plot_convergence

_LEADING = ("message", "success", "status", "reason", "fun", "x")


class Result(_core.Fields):
    """The fields of a solution, readable by attribute or by key.

    Every result has `x`, `fun`, `success`, `message`, `nit` and `nfev`; `status`, numbered as the
    function's model (SciPy or the manual) numbers it; and `reason`, a `Reason`.
    """

    __slots__ = ()

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return [*self, *super().__dir__()]

    def plot(self, axes: Any = None) -> Any:
        """Draw the convergence of a run that had `history=True`, and return the figure."""
        if "history" not in self:
            raise InputError("there is nothing to plot: solve with history=True")
        return plot_convergence(self, axes)

    def __repr__(self) -> str:
        if not self:
            return f"{type(self).__name__}()"
        names = [name for name in _LEADING if name in self]
        names += [name for name in self if name not in _LEADING and not name.startswith("_")]
        width = max(map(len, names))
        indent = "\n" + " " * (width + 2)
        return "\n".join(
            f"{name:>{width}}: " + _show(self[name]).replace("\n", indent) for name in names
        )


def _show(value: object) -> str:
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=6, threshold=24, edgeitems=3)
    if isinstance(value, Result):
        return f"Result({', '.join(value)})"
    if isinstance(value, list) and (len(value) > 6 or any(isinstance(v, dict) for v in value)):
        return f"[{len(value)} items]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
