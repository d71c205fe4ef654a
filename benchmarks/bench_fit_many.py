"""`fit_many` against a loop over SciPy's `curve_fit`: speed, threads, memory and sharing."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from timeit import timeit
from typing import Any

import numba
import numpy as np
from scipy import optimize

import thalweg
from harness import race, table
from support.models import TIMES, decay, decays

ROWS = 100_000
#: SciPy's loop is timed on this many rows, and its time scaled up.
SAMPLE = 2_000
SHARING = 10_000
ROUNDS = 15
START = [1.0, 1.0, 1.0]

compiled = numba.njit(decay)


def ours(model: Callable[..., Any], y: Any, workers: int | None = None, **keywords: Any) -> Any:
    return thalweg.fit_many(model, TIMES, y, START, workers=workers, **keywords)


def scipy_loop(model: Callable[..., Any], y: Any) -> Any:
    return np.array([optimize.curve_fit(model, TIMES, row, START)[0] for row in y])


def spare_memory(y: Any) -> float:
    """The peak of NumPy's and Python's memory beyond the inputs and outputs, in megabytes."""
    tracemalloc.start()
    result = ours(compiled, y)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return (peak - kept) / 1e6


def thread_gains(y: Any) -> list[float]:
    """Return one thread's time over that of two, in each round.

    Least times would favour one thread, since one core of a shared machine is at its best more
    often than two are at once.
    """
    return [
        timeit(partial(ours, compiled, y, 1), number=1)
        / timeit(partial(ours, compiled, y, 2), number=1)
        for _ in range(ROUNDS)
    ]


def sharing() -> None:
    """Rows whose true rate is the same, fitted with it free in each and with it shared."""
    rng = np.random.default_rng(0)
    height, floor = rng.uniform([1, 0], [3, 1], (SHARING, 2)).T[:, :, np.newaxis]
    y = decay(TIMES, height, 1.3, floor) + 0.05 * rng.normal(size=(SHARING, TIMES.size))
    rows = []
    for name, model in (("NumPy", decay), ("numba", compiled)):
        free, shared = partial(ours, model, y), partial(ours, model, y, shared=["rate"])
        times = race({"free": free, "shared": shared}, seconds=1)
        rows.append((name, times["free"], times["shared"], times["shared"] / times["free"]))
    title = f"{SHARING:,} rows with a shared rate"
    table(title, ("model", "seconds without", "seconds with", "ratio"), rows)


def main() -> None:
    y = decays(10 * ROWS)
    batch, sample = y[:ROWS], y[:SAMPLE]
    result, theirs = ours(compiled, batch), scipy_loop(compiled, sample)
    difference = abs(result.x[:SAMPLE] - theirs)
    print(f"\n{result.message} They take {result.nfev.mean():.1f} evaluations on average.")
    print(
        f"The parameters differ from SciPy's by at most {difference.max():.1e}, "
        f"or {(difference / result.stderr[:SAMPLE]).max():.1e} standard errors."
    )

    rivals: dict[str, tuple[int, Callable[[], object]]] = {
        "SciPy loop, NumPy model": (SAMPLE, partial(scipy_loop, decay, sample)),
        "SciPy loop, numba model": (SAMPLE, partial(scipy_loop, compiled, sample)),
        "fit_many, NumPy model": (SAMPLE, partial(ours, decay, sample)),
        "fit_many, numba, 1 thread": (ROWS, partial(ours, compiled, batch, 1)),
        "fit_many, numba, 2 threads": (ROWS, partial(ours, compiled, batch, 2)),
        "vectorized, NumPy model": (ROWS, partial(ours, decay, batch, vectorized=True)),
        "vectorized, numba, 1 thread": (ROWS, partial(ours, compiled, batch, 1, vectorized=True)),
        "vectorized, numba, 2 threads": (ROWS, partial(ours, compiled, batch, 2, vectorized=True)),
    }
    times = race({name: run for name, (_, run) in rivals.items()}, seconds=2)
    each = {name: times[name] / rows for name, (rows, _) in rivals.items()}
    peer = min(time for name, time in each.items() if name.startswith("SciPy"))
    table(
        f"{ROWS:,} fits of a 3-parameter exponential to {TIMES.size} points",
        ("method", "microseconds a fit", "times as fast as SciPy's faster loop"),
        [(name, 1e6 * time, peer / time) for name, time in each.items()],
    )
    low, middle, high = np.quantile(thread_gains(batch), [0.25, 0.5, 0.75])
    least = each["fit_many, numba, 1 thread"] / each["fit_many, numba, 2 threads"]
    print(
        f"\nTwo threads are {middle:.2f} times as fast as one: the median of {ROUNDS} rounds, "
        f"with quartiles {low:.2f} and {high:.2f}. The least times above give {least:.2f}."
    )

    sizes = {f"{len(rows):,}": rows for rows in (batch, y)}
    growth = race({name: partial(ours, compiled, rows) for name, rows in sizes.items()}, seconds=5)
    first = next(iter(growth.values()))
    table(
        "Growth with the number of rows",
        ("rows", "seconds", "ratio", "MB beyond inputs and outputs"),
        [(name, growth[name], growth[name] / first, spare_memory(r)) for name, r in sizes.items()],
    )
    sharing()


if __name__ == "__main__":
    main()
