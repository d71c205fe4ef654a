"""Trace the efficient frontier of five assets: the least variance for each expected return."""

import numpy as np

import thalweg

assets = ["bonds", "property", "shares", "emerging", "gold"]
returns = np.array([0.025, 0.050, 0.070, 0.095, 0.030])
volatility = np.array([0.04, 0.12, 0.16, 0.24, 0.15])
correlation = np.array(
    [
        [1.0, 0.2, 0.1, 0.0, 0.2],
        [0.2, 1.0, 0.6, 0.5, 0.1],
        [0.1, 0.6, 1.0, 0.7, 0.0],
        [0.0, 0.5, 0.7, 1.0, 0.2],
        [0.2, 0.1, 0.0, 0.2, 1.0],
    ]
)
covariance = correlation * np.outer(volatility, volatility)

# Fully invested, no short sales, and no more than 60% in any one asset.
solver = thalweg.QuadraticSolver(2 * covariance, G=[-returns], A=[np.ones(5)])
print(f"{'return':>7} {'risk':>7}", *(f"{name:>9}" for name in assets))
for target in (0.04, 0.05, 0.06, 0.07, 0.08, 0.09):
    result = solver.solve(np.zeros(5), h=[-target], b=[1], lb=0, ub=0.6)
    if result.success:
        print(f"{target:7.1%} {np.sqrt(result.fun):7.2%}", *(f"{w:9.1%}" for w in result.x))
    else:
        print(f"{target:7.1%}  {result.reason.name.lower()}")
