"""The interior-point method on whole sets of problems, judged by the optimality conditions."""

import runpy

import pytest

from support.constrained import dictionaries, is_solved, other_problems, stationarity
from support.large_nonlinear import PROGRAMS
from support.nonlinear import hock_schittkowski
from support.shared import SHARED, needs_shared
from thalweg import minimize


def solve(p, exact=True):
    given = {"jac": p.grad if exact else None, "constraints": dictionaries(p, exact)}
    return minimize(p.fun, p.x0, method="interior-point", bounds=p.bounds, **given)


@pytest.mark.parametrize("order", [pytest.param(0, marks=pytest.mark.slow), 1, 2])
@pytest.mark.parametrize("name", PROGRAMS)
def test_large_programs(name, order):
    program = PROGRAMS[name](200)
    result = minimize(**program.arguments(order), method="interior-point")
    violation, residual, gap = program.errors(result)
    assert result.success and violation < 1e-7 and residual < 1e-5 and gap < 1e-6


@pytest.mark.parametrize("p", other_problems(), ids=repr)
def test_designs_and_traps(p):
    result = solve(p)
    assert result.success and is_solved(p, result.x)


@needs_shared
@pytest.mark.parametrize("exact", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_hock_schittkowski(exact):
    solved = 0
    for p in hock_schittkowski():
        result = solve(p, exact)
        solved += result.success and is_solved(p, result.x)
        if result.success and not is_solved(p, result.x):
            assert p.violation(result.x) < 1e-6 and stationarity(p, result.x) < 1e-5, p
    assert solved >= 105


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("hessians", [True, False])
@pytest.mark.parametrize(
    ("name", "size"),
    {"chain": 200, "rocket": 200, "surface": 30, "heating": 20, "chained_rosenbrock": 500}.items(),
)
def test_against_ipopt(name, size, hessians):
    pytest.importorskip("casadi")
    problems = runpy.run_path(str(SHARED / "data" / "large-nonlinear" / "problems.py"))
    problem = problems["PROBLEMS"][name](size)
    result = minimize(**problem.arguments(hessians), method="interior-point")
    assert result.success and problem.violation(result.x) < 1e-7
    assert result.fun == pytest.approx(problem.ipopt()[0], rel=1e-6)


@needs_shared
@pytest.mark.slow
def test_a_camshaft_gains_nothing_by_relaxing_its_limits():
    """The value is IPOPT's with bound_relax_factor = 0. By default it reports -4.27753."""
    pytest.importorskip("casadi")
    problems = runpy.run_path(str(SHARED / "data" / "large-nonlinear" / "problems.py"))
    problem = problems["PROBLEMS"]["camshaft"](problems["SIZES"]["camshaft"])
    result = minimize(**problem.arguments())
    assert result.success and problem.violation(result.x) < 1e-10
    assert result.fun == pytest.approx(-4.274272, abs=1e-5)
