"""QuadraticSolver gives what solve_qp gives, from the factors of the solve before."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from support import quadratic, sparse
from thalweg import InputError, QuadraticSolver, ThalwegWarning, solve_qp


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.booleans())
def test_a_series_agrees_with_fresh_solves_whatever_their_endings(seed, definite):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 15))
    first = quadratic.degenerate(rng, n, n if definite else int(rng.integers(n)))
    solver = QuadraticSolver(first.P, first.G, first.A)
    for _ in range(8):
        p = replace(first, q=first.q + rng.choice([0, 0.01, 3]) * rng.normal(size=n))
        p = replace(p, h=p.h + rng.choice([0, 0.1, 1, -0.5]) * rng.random(p.h.size))
        p = replace(p, lb=np.full(n, -np.inf)) if rng.random() < 0.3 else p
        result, fresh = solver.solve(p.q, p.h, p.b, p.lb, p.ub), solve_qp(*p.arguments)
        assert result.status == fresh.status
        if fresh.success:
            assert result.fun == pytest.approx(fresh.fun, rel=1e-8, abs=1e-8)
            assert p.optimality_error(result) < 1e-7


@pytest.mark.parametrize("periods", [200, 20], ids=["definite", "singular"])
def test_a_frontier_takes_few_iterations(periods):
    returns = np.random.default_rng(0).normal(0.01, 0.1, (periods, 60))
    P, mean, A = np.cov(returns.T), returns.mean(axis=0), np.ones((1, 60))
    solver, warm, cold = QuadraticSolver(P, A=A), 0, 0
    for appetite in np.linspace(0.05, 0.1, 10):
        result = solver.solve(-appetite * mean, b=[1], lb=0)
        fresh = solve_qp(P, -appetite * mean, A=A, b=[1], lb=0)
        assert_allclose(result.x, fresh.x, atol=1e-8)
        warm, cold = warm + result.nit, cold + fresh.nit
    assert warm < cold / 4 and solver.solve(-appetite * mean, b=[1], lb=0).nit == 0


def test_the_matrices_are_copied_and_a_vector_that_is_left_out_is_absent():
    P = np.eye(2)
    solver = QuadraticSolver(P)
    P[0, 0] = 9
    assert_allclose(solver.solve([-1, -2], ub=0.5).x, [0.5, 0.5])
    for each in (solver, pickle.loads(pickle.dumps(solver))):
        assert_allclose(each.solve([-1, -2]).x, [1, 2])


def test_a_large_sparse_problem_stays_sparse():
    solver = QuadraticSolver(sparse.laplacian(50, 50))
    first, again = (solver.solve(np.full(2500, load), lb=-0.3) for load in (0.008, 0.008 + 1e-10))
    assert first.method == "interior-point" and first.nit > 0 and again.success and again.nit == 0


def test_threads_may_share_a_solver():
    solver, targets = (
        QuadraticSolver(sp.eye_array(50)),
        np.random.default_rng(0).normal(size=(99, 50)),
    )
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda target: solver.solve(-target, lb=0).x, targets))
    assert_allclose(found, np.maximum(targets, 0), atol=1e-14)


def test_bad_input_is_refused_and_the_solver_goes_on():
    solver = QuadraticSolver(np.eye(2), G=[[1, 1]])
    for arguments, cause in [
        (([1, 2],), "h must be given"),
        (([1, 2, 3], [1]), "q must"),
        ((np.array([1, np.nan]), np.ones(1)), "finite|NaN"),
        (([1, 2], [1], [1]), "b must"),
        (([1, 2], [1], None, 2, 1), "cross"),
    ]:
        with pytest.raises(InputError, match=cause):
            solver.solve(*arguments)
    assert solver.solve([-1, -2], [2], maxiter=0).status == 1
    assert_allclose(solver.solve([-1, -2], [2]).x, [0.5, 1.5])
    for matrices in [(np.ones((2, 3)),), (np.eye(2), np.ones((1, 3))), ([[np.nan]],)]:
        with pytest.raises(InputError):
            QuadraticSolver(*matrices)
    with pytest.warns(ThalwegWarning, match="not symmetric"):
        QuadraticSolver([[2, 1], [0, 2]]).solve([1, 1])
    assert QuadraticSolver([[-1]]).solve([1]).status == 5
