"""Equal accuracy: each rival runs at the loosest tolerance that brings it to the same value."""

from collections.abc import Callable
from functools import partial

import numpy as np

TOLERANCES = [10.0**-k for k in range(3, 16)]


def loosest(
    objective: Callable[[np.ndarray], float], least: float, solve: Callable[[float], np.ndarray]
) -> Callable[[], object] | None:
    """Return `solve` at the loosest tolerance that gives `least` to ten digits, or to 1e-14."""
    for tolerance in TOLERANCES:
        if abs(objective(solve(tolerance)) - least) <= 1e-10 * abs(least) + 1e-14:
            return partial(solve, tolerance)
    return None
