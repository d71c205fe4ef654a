"""Fit a damped oscillation to measurements with error bars.

With a file name as its argument this also saves a picture of the fit, which needs Matplotlib.
"""

import sys

import numpy as np

import thalweg


def ringing(t, amplitude, lifetime, frequency, offset):
    return amplitude * np.exp(-t / lifetime) * np.cos(2 * np.pi * frequency * t) + offset


truth = np.array([2.0, 3.0, 0.45, 0.3])
t = np.linspace(0, 8, 60)
sigma = 0.06 + 0.01 * t
measured = ringing(t, *truth) + sigma * np.random.default_rng(7).standard_normal(t.size)

fit = thalweg.curve_fit(ringing, t, measured, p0=[1, 1, 0.5, 0], sigma=sigma, absolute_sigma=True)
popt, pcov = fit  # The same pair that SciPy returns.
print(fit.summary())
print(f"\nThe true values are within {max(abs(popt - truth) / fit.stderr):.1f} standard errors.")

if len(sys.argv) > 1:
    figure = fit.plot()
    figure.set_size_inches(7.5, 4.5)
    figure.savefig(sys.argv[1], dpi=110)
