"""Fit a peak to each of 2,000 spectra, one of which is ruined."""

import contextlib

import numpy as np

import thalweg


def peak(wavelength, height, centre, width, background):
    return height * np.exp(-0.5 * ((wavelength - centre) / width) ** 2) + background


rng = np.random.default_rng(0)
wavelength = np.linspace(650, 662, 60)
truth = rng.uniform([200, 655, 0.6, 40], [900, 657, 1.2, 80], (2000, 4))
counts = rng.poisson(peak(wavelength, *truth.T[:, :, np.newaxis])).astype(float)
counts[17] = np.nan

# Compiled, the model runs on every core with no Python in the loop. It works either way.
with contextlib.suppress(ImportError):
    import numba

    peak = numba.njit(peak)

guess = np.column_stack(
    (counts.max(axis=1), wavelength[counts.argmax(axis=1)], np.ones(2000), counts.min(axis=1))
)
fits = thalweg.fit_many(peak, wavelength, counts, guess, loss="poisson")

print(fits.message, "Failed rows:", np.flatnonzero(~fits.success))
pulls = ((fits.x - truth) / fits.stderr)[fits.success, 1]
print(f"The centres have a median error bar of {np.nanmedian(fits.stderr[:, 1]):.4f} nm,")
print(f"and {np.mean(abs(pulls) < 1):.0%} of them are within it of the truth.")
