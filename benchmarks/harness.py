"""Timing and tables. Machines are noisy, so rivals are timed in turn and compared as ratios."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np


def race(rivals: Mapping[str, Callable[[], object]], seconds: float = 0.05) -> dict[str, float]:
    """Return each rival's least time for one call, over rounds in which they take turns.

    Rounds go on until each has had about `seconds`. There are at least three, unless one is slow.
    """
    best = dict.fromkeys(rivals, math.inf)
    began, rounds = time.perf_counter(), 0
    while True:
        for name, run in rivals.items():
            # A quick call is repeated, so that it is timed with warm caches, as its rivals are.
            for _ in range(3 if best[name] < 1e-3 else 1):
                start = time.perf_counter()
                run()
                best[name] = min(best[name], time.perf_counter() - start)
        rounds += 1
        elapsed = (time.perf_counter() - began) / len(rivals)
        if elapsed > seconds and (rounds >= 3 or elapsed > 1):
            return best


class Recorder:
    """Records the calls that a solve makes, to replay them and time the user's functions alone."""

    def __init__(self) -> None:
        self.calls: list[tuple[Callable[..., Any], tuple[Any, ...]]] = []

    def wrap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def recorded(*args: Any) -> Any:
            self.calls.append(
                (function, tuple(a.copy() if isinstance(a, np.ndarray) else a for a in args))
            )
            return function(*args)

        return recorded

    def replay(self) -> None:
        for function, args in self.calls:
            function(*args)


class Stopwatch:
    """Adds up the time inside the user's functions, where their calls are too large to replay."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def wrap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*args: Any) -> Any:
            start = time.perf_counter()
            values = function(*args)
            self.seconds += time.perf_counter() - start
            return values

        return timed


def geometric_mean(values: Iterable[float], shift: float = 0.0) -> float:
    return float(np.exp(np.mean(np.log(np.array(list(values)) + shift))) - shift)


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, with numbers to three digits."""
    cells = [list(columns)]
    cells += [[f"{c:.3g}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    widths = [max(len(row[k]) for row in cells) for k in range(len(columns))]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print(
            "| " + " | ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)) + " |",
            flush=True,
        )
