"""Profiles against lmfit, likelihoods against iminuit, and the cost of a plain `curve_fit`."""

from functools import partial
from typing import Any

import lmfit
import numpy as np
from scipy import optimize

import thalweg
from harness import geometric_mean, race, table
from support.estimation import CURVES, Curve, Likelihood, likelihoods
from support.models import TIMES, Counted, decay, decays

LEVEL = 0.95
SEEDS = 5


def our_profiles(curve: Curve, y: Any) -> Any:
    return curve.ours(y).confidence_intervals(LEVEL)


def their_profiles(curve: Curve, y: Any) -> Any:
    fit = curve.lmfit(y)
    return lmfit.conf_interval(fit, fit, sigmas=[LEVEL])


def calls(case: Likelihood) -> tuple[int, int, int, int]:
    """Our calls for the errors and for the intervals too, and then iminuit's."""
    ours, theirs = Counted(case.nll), Counted(case.nll)
    fit, peer = case.ours(ours), case.minuit(theirs)
    first = len(ours.calls), len(theirs.calls)
    fit.confidence_intervals(LEVEL)
    peer.minos(cl=LEVEL)
    return first[0], len(ours.calls), first[1], len(theirs.calls)


def main() -> None:
    rows = []
    for curve in CURVES:
        y = curve.data()
        rivals = {"ours": our_profiles, "lmfit": their_profiles}
        times = race({name: partial(run, curve, y) for name, run in rivals.items()}, seconds=1)
        rows.append(
            (curve, 1e3 * times["ours"], 1e3 * times["lmfit"], times["lmfit"] / times["ours"])
        )
    table("A fit with its 95% profile intervals", ("model", "ms", "lmfit", "times as fast"), rows)
    print(f"\nThe geometric mean is {geometric_mean(row[-1] for row in rows):.1f}.")

    counts = np.mean([[calls(case) for case in likelihoods(seed)] for seed in range(SEEDS)], axis=0)
    table(
        f"Calls of a likelihood: the mean of {SEEDS} samples",
        ("model", "with errors", "and intervals", "MIGRAD, HESSE", "and MINOS", "ratio"),
        [
            (case, *map(round, c), c[1] / c[3])
            for case, c in zip(likelihoods(), counts, strict=True)
        ],
    )

    arguments = decay, TIMES, decays(1)[0], [1.0, 1.0, 1.0]
    fits = {"ours": thalweg.curve_fit, "SciPy": optimize.curve_fit}
    times = race({name: partial(fit, *arguments) for name, fit in fits.items()}, seconds=1)
    table(
        f"A plain fit of 3 parameters to {TIMES.size} points",
        ("curve_fit", "microseconds"),
        [(name, 1e6 * time) for name, time in times.items()],
    )


if __name__ == "__main__":
    main()
