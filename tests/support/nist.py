"""NIST's nonlinear regressions. The list is empty without ../shared."""

import re
from functools import cache

import numpy as np

from .shared import SHARED

_SCOPE = {"exp": np.exp, "cos": np.cos, "sin": np.sin, "arctan": np.arctan, "pi": np.pi}


class Regression:
    """One file: `model(x, *b)`, the data `x` and `y`, two `starts`, and the certified values."""

    def __init__(self, path):
        text = path.read_text()
        self.name = path.stem
        table = np.array([row.split() for row in re.findall(r"^\s*b\d+ =(.*)$", text, re.M)], float)
        *self.starts, self.certified, self.deviations = table.T.copy()
        data = np.loadtxt(text.splitlines()[60:]).T.copy()
        response, formula = re.search(
            r"^\s*(y|log\[y\])\s+=(.*?)\+\s+e\s*$", text, re.M | re.S
        ).groups()
        self.y = data[0] if response == "y" else np.log(data[0])
        self.x = data[1] if len(data) == 2 else data[1:]
        self.formula = " ".join(formula.replace("[", "(").replace("]", ")").split())
        code = self.formula.replace("x1", "x[0]").replace("x2", "x[1]")
        parameters = ", ".join(f"b{j + 1}" for j in range(len(table)))
        self.model = eval(f"lambda x, {parameters}: {code}", dict(_SCOPE))

    def __repr__(self):
        return self.name

    def residuals(self, b):
        return self.model(self.x, *b) - self.y


def digits(found, certified):
    """The number of correct digits in the worst element."""
    return -np.log10(max(np.max(abs(found / certified - 1)), 1e-16))


@cache
def regressions():
    return [Regression(path) for path in sorted((SHARED / "data" / "nist-strd").glob("*.dat"))]
