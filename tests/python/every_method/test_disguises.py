"""Success means solved, whatever the units, offsets and errors of a problem."""

import numpy as np
import pytest

from support import disguises
from support.methods import Case, methods


def tally(seeds):
    """Return the seeds of the false successes, and the fraction of runs that were solved."""
    runs = {seed: disguises.run(seed) for seed in seeds}
    false = [seed for seed, (result, gap) in runs.items() if result.success and not gap <= 1]
    return false, np.mean([result.success and gap <= 1 for result, gap in runs.values()])


def test_every_method_sees_through_every_disguise():
    false, solved = tally(range(len(disguises.METHODS) * len(disguises.DISGUISES)))
    assert false == []
    assert solved >= 0.98


@pytest.mark.slow
def test_three_thousand_disguised_problems():
    false, solved = tally(range(100_000, 103_000))
    print(f"false successes {false}, solved {solved:.2%}")
    assert len(false) <= 5
    assert solved >= 0.99


UNBOUNDED = {
    "a plane": "x1 + 2*x2",
    "an exponential": "x2**2 - exp(x1)",
    "a straight valley": "(x1 - x2)**2 - x1",
    "a curved valley": "(x2 - x1**2)**2 - x1",
    "a slow descent": "x2**2 - log(1 + x1**2)",
    "a saddle": "x1*x2",
    "a cubic": "x2**2 - x1**3",
    "a pole": "-1/(x1**2 + x2**2)",
    "a pole that no number hits": "-1/((x1**2 - 2)**2 + (x2**2 - 3)**2)",
    "a logarithm": "log((x1**2 - 2)**2 + (x2**2 - 3)**2)",
}


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("formula", UNBOUNDED.values(), ids=UNBOUNDED)
@pytest.mark.parametrize("method", methods(by_task=True, fits=False), ids=repr)
def test_an_unbounded_problem_never_succeeds(method, formula, scale):
    case = Case.of([1.0, 2.0], f"{scale}*({formula})")
    with np.errstate(all="ignore"):
        result = method.solve(case)
    # The constrained methods are given a distant constraint, which may stop the descent.
    is_held = np.any(result.get("multipliers", 0) != 0)
    assert is_held or not result.success
