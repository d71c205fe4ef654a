"""Two problems of 20,000 variables: a network of sensors located from the distances between
neighbours, and a membrane that is pulled down onto an obstacle."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from thalweg import least_squares, solve_qp

rng = np.random.default_rng(0)

# Each sensor has a rough position, and good distances to those nearby. A few distances are wild.
truth = rng.uniform(0, 100, (10_000, 2))
i, j = KDTree(truth).query_pairs(2.0, output_type="ndarray").T
rough = truth + rng.normal(0, 0.1, truth.shape)
distances = np.hypot(*(truth[i] - truth[j]).T) + rng.normal(0, 0.01, i.size)
distances[::200] += 1


def residuals(x: np.ndarray) -> np.ndarray:
    places = x.reshape(-1, 2)
    lengths = np.hypot(*(places[i] - places[j]).T)
    return np.r_[(x - rough.ravel()) / 0.1, (lengths - distances) / 0.01]


rows, columns = np.arange(i.size).repeat(4), np.c_[2 * i, 2 * i + 1, 2 * j, 2 * j + 1].ravel()
links = sp.coo_array((np.ones(rows.size), (rows, columns)), (i.size, truth.size))
pattern = sp.vstack([sp.eye_array(truth.size), links])
fit = least_squares(
    residuals, rough.ravel(), jac_sparsity=pattern, loss="soft_l1", f_scale=3, ftol=1e-6
)
misplaced, before = (np.median(abs(x - truth.ravel())) for x in (fit.x, rough.ravel()))
print(f"{fit.nit} iterations. The median error is {misplaced:.3f}, and was {before:.3f}.")
print(f"The median standard error is {np.median(fit.stderr):.3f}.")

# The membrane's energy is quadratic in its heights, which may not fall below the obstacle.
side = 141
line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
u, v = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
obstacle = (-0.1 - u**2 - v**2).ravel()
membrane = solve_qp(sp.kronsum(line, line), np.full(side**2, 10 / side**2), lb=obstacle)
print(f"{membrane.nit} iterations. The membrane touches at {sum(membrane.x == obstacle)} points.")
