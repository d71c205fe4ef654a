"""Names for the types that the package's signatures share."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

#: A Python function, a numba function, or a `Compiled`.
Function: TypeAlias = Callable[..., Any]

#: Options for a Fortran entry, by the names that it reads. None stands for the default.
Options: TypeAlias = dict[str, Any]

#: Called after each iteration with x, the iteration, the calls so far, the value, the optimality
#: and the violation. A true result stops the run.
Observer: TypeAlias = Callable[[Array, int, int, float, float, float], object]
