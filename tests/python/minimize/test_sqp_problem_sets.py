"""The SQP method on published problems: as stated, from other starts, and in other units."""

import numpy as np
import pytest

from support.constrained import dictionaries, indexed, is_solved, other_problems, stationarity
from support.nonlinear import hock_schittkowski
from support.shared import needs_shared
from thalweg import InputError, SolverError, minimize, nnlpf, nnlpg


def by_minimize(p, exact, start=None):
    # A constraint that always holds sends even the problems that have none to this method.
    constraints = dictionaries(p, exact) or {"type": "ineq", "fun": lambda x: 1.0}
    start = p.x0 if start is None else start
    jac = p.grad if exact else None
    return minimize(p.fun, start, jac=jac, bounds=p.bounds, constraints=constraints)


def by_the_manual(p, exact):
    fcn, grad, m, me = indexed(p)
    try:
        if exact:
            return nnlpg(fcn, grad, p.x0, m, me, p.lower, p.upper)
        return nnlpf(fcn, p.x0, m, me, p.lower, p.upper)
    except SolverError as error:
        return error.result


def rescaled(p, random):
    """Solve with other units for the objective, each variable and each constraint."""
    gain, units = 10 ** random.uniform(-4, 4), 10 ** random.uniform(-2, 2, p.n)
    constraints = [{"type": "ineq", "fun": lambda y: 1.0}]
    for given in dictionaries(p):
        fun, jac = given["fun"], given["jac"]
        weights = 10 ** random.uniform(-2, 4, len(fun(p.x0)))
        constraints.append(
            {
                "type": given["type"],
                "fun": lambda y, fun=fun, w=weights: w * fun(units * y),
                "jac": lambda y, jac=jac, w=weights: w[:, None] * jac(units * y) * units,
            }
        )
    result = minimize(
        lambda y: gain * p.fun(units * y),
        p.x0 / units,
        jac=lambda y: gain * units * p.grad(units * y),
        bounds=np.c_[p.lower, p.upper] / units[:, None],
        constraints=constraints,
    )
    result.x = units * result.x
    return result


def perturbed(p, random):
    """Solve from a random start at which the functions are defined."""
    while True:
        try:
            return by_minimize(p, True, p.x0 + 0.3 * random.normal(size=p.n) * (1 + abs(p.x0)))
        except InputError:
            continue


def false_successes(runs, tolerance=1e-4):
    return [
        p.name
        for p, result in runs
        if result.success
        and (p.violation(result.x) > 1e-6 or stationarity(p, result.x) > tolerance)
    ]


@pytest.mark.parametrize("exact", [True, False], ids=["gradients", "differences"])
@pytest.mark.parametrize("interface", [by_minimize, by_the_manual])
@pytest.mark.parametrize("p", other_problems(), ids=repr)
def test_known_optimum_is_reached(p, interface, exact):
    result = interface(p, exact)
    assert result.success
    assert is_solved(p, result.x)


@needs_shared
@pytest.mark.parametrize(
    ("interface", "exact", "wanted"),
    [
        (by_minimize, True, 110),
        (by_minimize, False, 110),
        (by_the_manual, True, 107),
        (by_the_manual, False, 103),
    ],
)
def test_hock_schittkowski_from_the_standard_starts(interface, exact, wanted):
    runs = [(p, interface(p, exact)) for p in hock_schittkowski()]
    assert sum(is_solved(p, result.x) for p, result in runs) >= wanted
    # The manual's short difference steps leave more noise in a gradient than fitted ones do.
    assert not false_successes(runs, 1e-3 if interface is by_the_manual and not exact else 1e-4)
    # HS13 has no multipliers at its solution.
    assert {p.name for p, result in runs if not result.success} <= {"HS13"}
    if exact:
        assert np.median([result.nfev for _, result in runs]) <= 14


@pytest.mark.slow
@pytest.mark.parametrize("variation", [perturbed, rescaled])
def test_other_starts_and_units_lead_to_stationary_points(variation):
    random = np.random.default_rng(6)
    problems = [p for p in hock_schittkowski() + other_problems() if p.name != "HS13"]
    runs = [(p, variation(p, random)) for p in problems for _ in range(5)]
    assert np.mean([result.success for _, result in runs]) >= 0.98
    assert np.mean([is_solved(p, result.x) for p, result in runs]) >= 0.9
    # The residual is judged in the original units, which the solver did not see.
    assert not false_successes(runs, 1e-4 if variation is perturbed else 1e-2)
