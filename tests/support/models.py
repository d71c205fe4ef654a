"""Small problems for the task-named functions. They are importable, so processes can run them."""

import numpy as np

TIMES = np.linspace(0, 4, 25)


def rosenbrock(x, steepness=100.0):
    return steepness * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def rosenbrock_gradient(x, steepness=100.0):
    bend = 2 * steepness * (x[1] - x[0] ** 2)
    return np.array([-2 * x[0] * bend - 2 * (1 - x[0]), bend])


def rosenbrock_both(x, steepness=100.0):
    bend = x[1] - x[0] ** 2
    gradient = np.array([-4 * steepness * x[0] * bend - 2 * (1 - x[0]), 2 * steepness * bend])
    return steepness * bend**2 + (1 - x[0]) ** 2, gradient


def rosenbrock_residuals(x, root=10.0):
    return np.array([root * (x[1] - x[0] ** 2), 1 - x[0]])


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def decay_jacobian(t, height, rate, floor):
    fall = np.exp(-rate * t)
    return np.column_stack((fall, -height * t * fall, np.ones_like(t)))


def decays(rows, seed=0, noise=0.05):
    """Noisy decays at TIMES, one in each row."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform([1, 0.5, 0], [3, 2, 1], (rows, 3))
    return decay(TIMES, *truth.T[:, :, np.newaxis]) + noise * rng.normal(size=(rows, TIMES.size))


class Counted:
    """A function that records where it was called."""

    def __init__(self, function):
        self.function, self.calls = function, []

    def __call__(self, *args):
        self.calls.append(tuple(np.copy(arg) for arg in args))
        return self.function(*args)
