"""Tune a controller on a noisy simulation, with a log from which a killed run would resume."""

import tempfile
from pathlib import Path

import numpy as np

import thalweg

random = np.random.default_rng(0)


def tracking_error(gains):
    """The mean squared error of a mass under PD control, read by a noisy sensor."""
    position = speed = total = 0.0
    for disturbance in 0.002 * random.normal(size=400):
        force = gains[0] * (1 - position + disturbance) - gains[1] * speed
        speed += 0.02 * force
        position += 0.02 * speed
        total += (1 - position) ** 2 + 0.01 * force**2
    return total / 400


overdamped = {"type": "ineq", "fun": lambda gains: gains[1] ** 2 - 4 * gains[0]}
problem = {"bounds": [(0.1, 30), (0.1, 30)], "constraints": overdamped}

with tempfile.TemporaryDirectory() as folder:
    log = Path(folder, "tuning.log")
    options = {"maxfev": 15}
    cut = thalweg.minimize(
        tracking_error, [1, 5], method="COBYQA", options=options, checkpoint=log, **problem
    )
    print(f"After {cut.nfev} calls: gains {cut.x.round(2)}, error {cut.fun:.5f}")
    # The first 15 values now come from the log.
    tuned = thalweg.minimize(tracking_error, [1, 5], method="COBYQA", checkpoint=log, **problem)
    print(f"After {tuned.nfev} calls: gains {tuned.x.round(2)}, error {tuned.fun:.5f}")
    print(tuned.message)

search = thalweg.minimize_global(tracking_error, maxfev=600, **problem)
print(f"A search of the whole box: gains {search.x.round(2)}, error {search.fun:.5f}")
