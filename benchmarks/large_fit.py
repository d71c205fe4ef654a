"""A fit of many points by a row of overlapping peaks, each with a height and a position."""

import numpy as np


class LargeFit:
    """large_fit.c is the same model in C, for the default size."""

    def __init__(self, m: int = 20_000, n: int = 200) -> None:
        rng = np.random.default_rng(0)
        self.t = np.arange(m) * (n / 2 / m)
        self.start = np.column_stack([np.ones(n // 2), np.arange(n // 2) + 0.5]).ravel()
        self.y = np.zeros(m)
        truth = self.start + rng.uniform(-0.15, 0.15, n)
        self.y = self.residuals(truth) + 0.01 * rng.normal(size=m)

    def residuals(self, x: np.ndarray) -> np.ndarray:
        total = -self.y
        for height, position in x.reshape(-1, 2):
            total = total + height / (1 + 9 * (self.t - position) ** 2)
        return total

    def cost(self, x: np.ndarray) -> float:
        return float(np.sum(self.residuals(x) ** 2))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        columns = np.empty((x.size, self.t.size))
        for k in range(0, x.size, 2):
            u = self.t - x[k + 1]
            columns[k] = 1 / (1 + 9 * u * u)
            columns[k + 1] = 18 * x[k] * u * columns[k] ** 2
        return columns.T
