"""The methods for smooth functions behind one signature, and a function that watches its calls."""

import numpy as np

import thalweg


class Watched:
    """A function and its derivatives, which count their calls and refuse any outside the bounds.

    With `single` they return float32, which puts the solver in single precision.
    """

    def __init__(self, fun, grad=None, hess=None, lower=-np.inf, upper=np.inf, single=False):
        self.kind = np.float32 if single else np.float64
        self.lower, self.upper = (np.asarray(b, self.kind).astype(float) for b in (lower, upper))
        self.calls = {"fun": 0, "grad": 0, "hess": 0}
        self.fun, self.grad = self._watch("fun", fun), self._watch("grad", grad)
        self.hess = self._watch("hess", hess)

    def _watch(self, name, function):
        def watched(x):
            assert ((x >= self.lower) & (x <= self.upper)).all(), f"{name} was called at {x}"
            self.calls[name] += 1
            with np.errstate(all="ignore"):
                return self.kind(function(x))

        return watched


def _method(name, derivatives):
    def solve(watched, x0, **keywords):
        sides = [np.broadcast_to(side, len(x0)) for side in (watched.lower, watched.upper)]
        return thalweg.minimize(
            watched.fun,
            x0,
            method=name,
            jac=watched.grad if derivatives > 0 else None,
            hess=watched.hess if derivatives > 1 else None,
            bounds=np.transpose(sides),
            **keywords,
        )

    return solve


#: solve(watched, x0, **keywords of minimize), for each method and each supply of derivatives.
METHODS = {
    "newton": _method("trust-exact", 2),
    "newton-by-gradients": _method("trust-exact", 1),
    "newton-by-values": _method("trust-exact", 0),
    "quasi-newton": _method("BFGS", 1),
    "quasi-newton-by-values": _method("BFGS", 0),
    "limited-memory": _method("L-BFGS-B", 1),
    "limited-memory-by-values": _method("L-BFGS-B", 0),
    "conjugate-gradients": _method("CG", 1),
    "conjugate-gradients-by-values": _method("CG", 0),
}
