"""The errors of a function of the parameters."""

from .. import _core
from .._callbacks.callbacks import describe
from .._result import Result
from .._run.solve import solve
from .._typing import Array, Function, Options


def propagate(function: Function, m: int, x: Array, covariance: Array, options: Options) -> Result:
    """Return the `errors` and `slopes` of function(x), which is called only within the bounds."""
    core = {"m": m, "lower": options.get("lower"), "upper": options.get("upper")}
    callbacks = (describe("the model", function, (), "vector"),)
    return solve(_core.propagate_errors, (x, covariance), callbacks, core)
