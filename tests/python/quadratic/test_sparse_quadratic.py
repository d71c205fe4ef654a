"""solve_qp with sparse matrices, and quadratic programs from MPS files."""

import io
import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from support import linear, quadratic, sparse
from support.quadratic import Program
from thalweg import (
    AllocationError,
    InputError,
    MPSError,
    QuadraticProgram,
    ThalwegWarning,
    read_mps,
    solve_qp,
)

seeded = settings(max_examples=40, deadline=None, derandomize=True, database=None)
SEEDS = st.integers(0, 2**32)
#: With so many more variables, the dense method is neither chosen nor tried after a failure.
PADDING = 2100


def padded(p):
    """The same problem, and beside it variables of their own whose best value is 0."""
    zeros, k = np.zeros(PADDING), PADDING
    G, A = (sp.hstack([sp.csc_array(a), sp.csc_array((len(a), k))], "csr") for a in (p.G, p.A))
    P = sp.block_diag([sp.csc_array(p.P), sp.eye_array(k)], "csc")
    bounds = np.r_[p.lb, zeros - np.inf], np.r_[p.ub, zeros + np.inf]
    return Program(P, np.r_[p.q, zeros], G, p.h, A, p.b, *bounds, p.optimum, p.constant)


def solved(p, **options):
    result = solve_qp(*p.arguments, **options)
    assert result.method == "interior-point"
    return result


def degenerate(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 25))
    return quadratic.degenerate(rng, n, int(rng.integers(n + 1))), rng


@seeded
@given(SEEDS)
def test_sparse_and_dense_forms_agree(seed):
    p, _ = degenerate(seed)
    large, dense = padded(p), solve_qp(*p.arguments)
    result = solved(large)
    assert result.success
    assert result.fun == pytest.approx(dense.fun, rel=1e-7, abs=1e-7)
    assert large.violation(result.x) < 1e-7
    y, z = np.split(result.multipliers, [p.b.size])
    gradient = large.P @ result.x + large.q + large.A.T @ y + large.G.T @ z
    assert_allclose(gradient, result.bound_multipliers, atol=1e-6)
    assert (z >= 0).all() and z @ (p.h - large.G @ result.x) < 1e-6


@seeded
@given(SEEDS)
def test_units_do_not_matter(seed):
    p, rng = degenerate(seed)
    scaled, units = p.rescaled(rng, 4)
    result = solved(padded(scaled))
    x = units * result.x[: units.size]
    assert result.success and p.value_error(x) < 1e-6 and p.violation(x) < 1e-6


@seeded
@given(SEEDS)
def test_inconsistent_constraints_are_recognised(seed):
    p, rng = degenerate(seed)
    assert solved(padded(p.infeasible(rng, 10 ** rng.uniform(-3, 1)))).status == 2


@seeded
@given(SEEDS)
def test_an_unbounded_problem_gives_a_feasible_point(seed):
    rng = np.random.default_rng(seed)
    p = padded(quadratic.unbounded(rng, int(rng.integers(2, 25))))
    result = solved(p)
    assert result.status == 3 and p.violation(result.x) < 1e-6


def test_a_ray_of_descent_does_not_hide_inconsistent_constraints():
    rng = np.random.default_rng(3)
    p = quadratic.unbounded(rng, 8)
    p = replace(p, A=np.zeros((1, 8)), b=np.ones(1))
    assert solved(padded(p)).status == 2


def obstacle(side):
    """A membrane under a load, above a floor."""
    n = side * side
    none = sp.csc_array((0, n)), np.empty(0)
    floor = -0.3 - 0.1 * np.sin(np.arange(n) / n * 9)
    load = np.full(n, 20 / side**2)
    return Program(sparse.laplacian(side, side), load, *none, *none, floor, np.full(n, np.inf))


def test_the_polish_puts_variables_exactly_on_their_bounds():
    p = obstacle(50)
    result = solved(p)
    touching = result.x == p.lb
    assert 100 < touching.sum() < 2000
    assert (result.bound_multipliers[~touching] == 0).all()
    assert p.optimality_error(result) < 1e-12


def test_a_warm_start_with_the_right_active_set_takes_no_iteration():
    p = obstacle(50)
    first = solved(p)
    again = solved(replace(p, q=p.q * (1 + 1e-7)), warm_start=first)
    assert again.success and again.nit == 0
    changed = replace(p, q=p.q / 2)
    assert changed.optimality_error(solved(changed, warm_start=first)) < 1e-10


def test_fixed_variables_and_rows_without_limits():
    p = obstacle(46)
    p.lb[::7] = p.ub[::7] = -0.1
    rows = sp.random_array((3, p.q.size), density=0.1, rng=1)
    p = replace(p, G=rows.tocsr(), h=np.array([np.inf, -20, np.inf]))
    result = solved(p)
    assert (result.x[::7] == -0.1).all() and result.multipliers[1] > 0
    assert p.optimality_error(result) < 1e-10


def test_a_dense_row_does_not_fill_the_factor():
    n = 100_000
    target = np.linspace(-1, 1, n)
    result = solve_qp(sp.eye_array(n), -target, A=np.ones((1, n)), b=[1000], lb=0)
    assert_allclose(result.x, np.maximum(target - result.multipliers[0], 0), atol=1e-9)
    assert result.x.sum() == pytest.approx(1000)


def test_an_indefinite_hessian_is_reported():
    p = obstacle(50)
    assert solved(replace(p, P=p.P - 0.1 * sp.eye_array(p.q.size))).status == 5


def test_the_limit_on_iterations_is_kept():
    result = solved(obstacle(50), maxiter=2)
    assert (result.status, result.nit, result.success) == (1, 2, False)


def test_a_small_problem_goes_to_the_active_set_method():
    result = solve_qp(sp.eye_array(2), [-1, -2], G=sp.csr_matrix([[1, 1]]), h=[2])
    assert result.method == "active-set"
    assert_allclose([*result.x, *result.multipliers], [0.5, 1.5, 0.5])


def test_unsorted_and_repeated_entries_are_summed():
    p = obstacle(20)
    entries, rng = p.P.tocoo(), np.random.default_rng(0)
    order = rng.permutation(2 * entries.nnz) % entries.nnz
    halves = sp.coo_array((entries.data[order] / 2, (entries.row[order], entries.col[order])))
    assert_allclose(solved(replace(p, P=halves)).x, solved(p).x, atol=1e-12)


def test_one_triangle_gives_a_warning():
    p = obstacle(20)
    with pytest.warns(ThalwegWarning, match="not symmetric"):
        solved(replace(p, P=sp.triu(p.P)))


@pytest.mark.parametrize(
    ("part", "value", "cause"), [("data", np.nan, "finite|NaN"), ("indices", 400, "between 0")]
)
def test_a_damaged_matrix_is_refused(part, value, cause):
    p = obstacle(20)
    getattr(p.P, part)[5] = value
    with pytest.raises(InputError, match=cause):
        solve_qp(*p.arguments)


@pytest.mark.slow
def test_a_factor_that_is_too_large_is_refused_with_its_size():
    n, rng = 150_000, np.random.default_rng(0)
    links = sp.coo_array((np.ones(4 * n), rng.integers(n, size=(2, 4 * n))), (n, n))
    with pytest.raises(AllocationError, match=r"150,000 variables.*would hold .* entries"):
        solve_qp(links + links.T + 50 * sp.eye_array(n), np.ones(n))


LARGEST = {"BOYD1", "BOYD2", "CONT-201", "CONT-300", "CVXQP2_L", "CVXQP3_L"}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in LARGEST)) for name in sparse.optima()]
    or [pytest.param(None, marks=pytest.mark.skip(reason="../shared is absent"))],
)
def test_large_maros_meszaros(name):
    p = sparse.maros_meszaros(name)
    result = solve_qp(*p.arguments)
    assert result.success and p.value_error(result.x) < 1e-6
    assert sparse.violation(p, result.x) < 1e-6


@pytest.mark.skipif(not linear.netlib_optima(), reason="../shared is absent")
@pytest.mark.parametrize(
    ("folder", "name"),
    [("netlib", "sc205"), ("netlib", "pilotnov"), ("netlib-infeasible", "klein1")],
)
def test_linear_programs_that_stalled_the_interior_point_method(folder, name):
    given = linear.linprog_arguments(linear.netlib(name, folder))
    n, optimum = given["c"].size, linear.netlib_optima(folder)[name]
    rows = given["A_ub"].toarray(), given["b_ub"], given["A_eq"].toarray(), given["b_eq"]
    p = padded(Program(sp.csc_array((n, n)), given["c"], *rows, *given["bounds"].T, optimum))
    result = solved(p)
    assert result.status == 2 if np.isnan(optimum) else p.value_error(result.x) < 1e-7


#: Minimize 4 + 1.5 x - 2 y + 4 x**2 + 2 x y + 5 y**2, with 2 x + y >= 2.
QPS = """NAME          EXAMPLE
ROWS
 N  COST
 G  NEED
COLUMNS
    X         COST               1.5   NEED               2.0
    Y         COST              -2.0   NEED               1.0
RHS
    RHS       COST              -4.0   NEED               2.0
QUADOBJ
    X         X                  8.0
    X         Y                  2.0
    Y         Y                 10.0
ENDATA
"""
MIRROR = "    Y         X                  2.0\n"
QMATRIX = QPS.replace("QUADOBJ\n", "QMATRIX\n" + MIRROR)


@pytest.mark.parametrize("layout", ["fixed", "free"])
@pytest.mark.parametrize(
    "text",
    [
        QPS,
        QMATRIX,
        QPS.replace("X         Y    ", "Y         X    "),
        QPS.replace("8.0\n    X         Y                  2.0", "8.0   Y                  2.0"),
        QMATRIX.replace("QMATRIX", "ENDATA\nNAME          EXAMPLE\nQMATRIX"),
        QPS.replace("10.0", "10.0   $ a remark"),
    ],
)
def test_every_form_of_quadratic_terms_gives_one_program(text, layout):
    program = pickle.loads(pickle.dumps(read_mps(io.StringIO(text), format=layout)))
    assert isinstance(program, QuadraticProgram) and "QuadraticProgram" in repr(program)
    result = program.solve()
    assert_allclose([result.fun, *result.x], [8.371875, 0.7625, 0.475])
    assert_allclose([*result.duals, *result.row_values], [4.275, 2])


def test_a_concave_objective_is_maximized():
    program = read_mps(io.StringIO(QPS))
    program.maximize = True
    assert program.solve().status == 5
    program.cost, program.hessian_values = -program.cost, -program.hessian_values
    result = program.solve()
    assert_allclose([result.fun, *result.duals], [8 - 8.371875, -4.275])


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (QPS.replace("ENDATA", MIRROR + "ENDATA"), 14, "already have.*line 12.*one triangle"),
        (QPS.replace("QUADOBJ", "QMATRIX"), 12, "differs.*both triangles"),
        (QPS.replace("Y         Y", "Y         Z"), 13, "no column 'Z'"),
        (QPS.replace("   10.0", ""), 13, "two columns and a value"),
        (QPS.replace("ENDATA\n", "").replace("QUADOBJ", "ENDATA\nQUADOBJ"), 14, "cut short"),
    ],
)
def test_faulty_quadratic_terms_are_refused(text, line, cause):
    with pytest.raises(MPSError, match=cause) as caught:
        read_mps(io.StringIO(text))
    assert caught.value.line == line
