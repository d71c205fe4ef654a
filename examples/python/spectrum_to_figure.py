"""A whole analysis: read counts from a CSV file, fit them, compare two models, and draw the fit.

doublet.csv is simulated: Poisson counts about the sodium D lines, with heights 60 and 30, a width
of 0.09 nm and a background of 3. Give a file name to save the figure. It needs pandas and
Matplotlib.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import thalweg


def doublet(wavelength, height1, centre1, width1, height2, centre2, width2, background):
    first = height1 * np.exp(-0.5 * ((wavelength - centre1) / width1) ** 2)
    second = height2 * np.exp(-0.5 * ((wavelength - centre2) / width2) ** 2)
    return first + second + background


table = pd.read_csv(Path(__file__).with_name("doublet.csv"))
data = table["wavelength (nm)"], table["counts"]
settings = {
    "p0": {"height1": 50, "centre1": 589, "width1": 0.1, "height2": 20, "background": 1},
    "bounds": {"background": (0, None), "width1": (0.01, None)},
    "loss": "poisson",
}
# The lines' spacing is known, and one instrument broadens both.
ties = {"centre2": lambda p: p["centre1"] + 0.597, "width2": "width1"}

fit = thalweg.curve_fit(doublet, *data, tied=ties, **settings)
print(fit.summary(), end="\n\n")
intervals = fit.confidence_intervals(0.95)
for name, (low, high) in intervals.items():
    print(f"{name:<10} is between {low:.6g} and {high:.6g}")

# In a thin gas, the first line is twice as strong as the second.
ties["height2"] = lambda p: p["height1"] / 2
thin = thalweg.curve_fit(doublet, *data, tied=ties, **settings)
print(f"\nAIC is {fit.aic:.1f} with a free ratio, and {thin.aic:.1f} with the ratio 2.")

if len(sys.argv) > 1:
    fit.plot().savefig(sys.argv[1], dpi=100)
