"""Swing a pendulum upright with a motor that is too weak to lift it, using the least energy."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import thalweg

N, DURATION, MAX_TORQUE = 2000, 12.0, 0.5
t, h = np.linspace(0, DURATION, N, retstep=True)

# The unknowns are the angle, the speed and the torque at each moment. The trapezoidal rule turns
# angle' = speed and speed' = torque - sin(angle) into two equations for each interval.
change = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(N - 1, N))
integral = h / 2 * abs(change)


def energy(x):
    return h * x[2 * N :] @ x[2 * N :]


def energy_gradient(x):
    return np.r_[np.zeros(2 * N), 2 * h * x[2 * N :]]


def defects(x):
    angle, speed, torque = x.reshape(3, N)
    acceleration = torque - np.sin(angle)
    return np.r_[change @ angle - integral @ speed, change @ speed - integral @ acceleration]


def defects_jacobian(x):
    gravity = integral @ sp.diags_array(np.cos(x[:N]))
    return sp.block_array([[change, -integral, None], [gravity, change, -integral]], format="csr")


upper = np.full((3, N), np.inf)
upper[2] = MAX_TORQUE
lower = -upper
lower[:2, 0] = upper[:2, 0] = 0, 0
lower[:2, -1] = upper[:2, -1] = np.pi, 0

result = thalweg.minimize(
    energy,
    x0=np.r_[np.linspace(0, np.pi, N), np.zeros(2 * N)],
    jac=energy_gradient,
    bounds=thalweg.Bounds(lower.ravel(), upper.ravel()),
    constraints=thalweg.NonlinearConstraint(defects, 0, 0, jac=defects_jacobian),
)
print(f"{result.method}: {result.message}")
print(f"{result.x.size} variables, {result.nit} iterations, energy {result.fun:.5f}")

figure, axes = plt.subplots(3, sharex=True, layout="constrained")
for axis, values, name in zip(
    axes, result.x.reshape(3, N), ("angle", "speed", "torque"), strict=True
):
    axis.plot(t, values)
    axis.set_ylabel(name)
for limit in (-MAX_TORQUE, MAX_TORQUE):
    axes[2].axhline(limit, color="gray", linestyle=":")
axes[2].set_xlabel("time")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
