"""ranging(), conflict() and write_mps."""

import io
import pickle
from dataclasses import replace

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from support import linear
from thalweg import InputError, QuadraticProgram, ThalwegWarning, linprog, read_mps

seeded = settings(max_examples=60, deadline=None, derandomize=True, database=None)
SEEDS = st.integers(0, 2**32)
INF = np.inf


def netlib_cases(folder="netlib", quick=12, most=None):
    names = list(linear.netlib_optima(folder))[:most]
    cases = [pytest.param(n, marks=[pytest.mark.slow] * (k >= quick)) for k, n in enumerate(names)]
    return cases or [pytest.param(None, marks=pytest.mark.skip(reason="../shared is absent"))]


def random_program(seed, slack=1.0):
    """It has every kind of row and of bound. With a negative slack it is often infeasible."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 9, 2)
    a, x = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.7), rng.normal(size=n)

    def limits(values):
        kind, room = rng.integers(5, size=values.size), rng.random((2, values.size))
        lower = np.where(np.isin(kind, [0, 1]), -INF, values - room[0] * (kind != 2))
        upper = np.where(np.isin(kind, [1, 3]), INF, values + room[1] * (kind != 2))
        return lower, upper

    rows, bounds = limits(a @ x + (slack < 0) * 3 * rng.normal(size=m)), limits(x)
    more = {"maximize": bool(rng.integers(2)), "constant": rng.normal()}
    return linear.program(a, rng.normal(size=n), rows, bounds, **more)


def test_the_ranges_of_a_textbook_problem():
    result = linprog([-3, -5], A_ub=[[1, 0], [0, 2], [3, 2]], b_ub=[4, 12, 18])
    ranges = pickle.loads(pickle.dumps(result)).ranging()
    assert_allclose(ranges.cost, [[-7.5, 0], [-INF, -2]], atol=1e-12)
    assert_allclose(ranges.rhs, [[2, INF], [6, 18], [12, 24]])


@seeded
@given(SEEDS)
def test_the_basis_is_optimal_just_within_each_range_and_not_just_beyond(seed):
    lp = random_program(seed)
    result = lp.solve()
    if not result.success:
        return
    ranges, n = result.ranging(), lp.shape[1]

    has_sides = np.r_[lp.lower < lp.upper, lp.row_lower < lp.row_upper] | (result.basis == 1)

    def keeps_basis(**changes):
        again = replace(lp, **changes).solve(basis=result)
        return again.success and (again.basis == result.basis)[has_sides].all()

    def moved(vector, k, value):
        return np.where(np.arange(vector.size) == k, value, vector)

    for side, out in enumerate((-1e-3, 1e-3)):
        for j, end in enumerate(ranges.cost[:, side]):
            for value in (end,) if np.isinf(end) else (end + out * (1 + abs(end)), end):
                inside = 0.999 * np.clip(value, -1e3, 1e3) + 0.001 * lp.cost[j]
                holds = keeps_basis(cost=moved(lp.cost, j, inside if value == end else value))
                assert holds == (value == end)
        for i, end in enumerate(ranges.rhs[:, side]):
            if result.basis[n + i] == 1 or np.isinf(end):
                continue
            names = {0: ["row_lower"], 2: ["row_upper"]}[result.basis[n + i]]
            names = ["row_lower", "row_upper"] if lp.row_lower[i] == lp.row_upper[i] else names
            inside = 0.999 * end + 0.001 * result.row_values[i]
            for value in (inside, end + out * (1 + abs(end))):
                changes = {name: moved(getattr(lp, name), i, value) for name in names}
                assert keeps_basis(**changes) == (value == inside)


def disagreements(ours, theirs):
    """The share of the ends that differ. A huge end is as good as an infinite one."""
    ours, theirs = (np.clip(ends, -1e7, 1e7) for ends in (ours, theirs))
    return np.mean(~np.isclose(ours, theirs, rtol=1e-5, atol=1e-6)) if ours.size else 0


@pytest.mark.parametrize("name", netlib_cases(most=45))
def test_ranges_agree_with_highs(name):
    lp = linear.netlib(name)
    result, highs, basis = lp.solve(), linear.loaded_highs(lp, False), highspy.HighsBasis()
    statuses = [highspy.HighsBasisStatus(int(code)) for code in result.basis]
    n = lp.shape[1]
    basis.col_status, basis.row_status = statuses[:n], statuses[n:]
    highs.setBasis(basis)
    highs.run()
    assert highs.getInfo().simplex_iteration_count == 0
    theirs, ours = highs.getRanging()[1], result.ranging()
    cost = np.transpose([theirs.col_cost_dn.value_[:n], theirs.col_cost_up.value_[:n]])
    rhs = np.transpose([theirs.row_bound_dn.value_, theirs.row_bound_up.value_])
    # HiGHS means something else by the range of a fixed variable, or of an inactive row.
    varies, active = lp.lower < lp.upper, result.basis[n:] != 1
    assert disagreements(ours.cost[varies], cost[varies]) == 0
    assert disagreements(ours.rhs[active], rhs[active]) == 0


def restricted(lp, rows, columns):
    """Only these limits, and no objective."""
    m, n = lp.shape
    row, column = np.isin(range(m), rows), np.isin(range(n), columns)
    limits = {
        "row_lower": np.where(row, lp.row_lower, -INF),
        "row_upper": np.where(row, lp.row_upper, INF),
        "lower": np.where(column, lp.lower, -INF),
        "upper": np.where(column, lp.upper, INF),
    }
    return replace(lp, cost=np.zeros(n), **limits)


def assert_irreducible(lp, conflict, most=None):
    rows, columns = conflict.rows, conflict.columns
    assert linear.highs_answer(restricted(lp, rows, columns))[0] == 2
    members = np.random.default_rng(0).permutation(rows.size + columns.size)
    for k in members[:most]:
        rest = (
            (np.delete(rows, k), columns)
            if k < rows.size
            else (rows, np.delete(columns, k - rows.size))
        )
        part = restricted(lp, *rest)
        if linear.highs_answer(part)[0] != 0:
            # HiGHS may miss a point that is very far away, so one must be shown.
            x, a = part.solve().x, linear.matrix_of(part)
            gaps = np.maximum(part.row_lower - a @ x, a @ x - part.row_upper)
            assert (gaps <= 1e-7 + 1e-12 * (abs(a) @ abs(x))).all()
            assert_allclose(x, x.clip(part.lower, part.upper), rtol=0, atol=1e-7)


@seeded
@given(SEEDS, st.sampled_from(["dual", "primal"]), st.booleans())
def test_a_conflict_is_infeasible_and_feasible_without_any_member(seed, method, presolve):
    lp = random_program(seed, slack=-1)
    result = lp.solve(method=method, presolve=presolve)
    if result.status == 2:
        assert "At odds are" in result.message
        assert_irreducible(lp, result.conflict())


@pytest.mark.parametrize("name", netlib_cases("netlib-infeasible", quick=8))
def test_the_conflicts_of_netlib(name):
    lp = linear.netlib(name, "netlib-infeasible")
    assert_irreducible(lp, lp.solve().conflict(), most=30)


def test_linprog_numbers_its_inequalities_first_and_names_the_rows_at_odds():
    result = linprog([1, 1, 1], [[0, 0, 1], [1, 1, 0]], [9, 1], [[1, 0, 0]], [2])
    conflict = result.conflict()
    assert (conflict.rows.tolist(), conflict.columns.tolist()) == ([1, 2], [1])
    assert result.message.endswith("At odds are rows 1, 2, with the bounds of variable 1.")


def test_a_model_names_its_rows_and_may_change_afterwards():
    names = {"row_names": ["most", "spare", "least"], "column_names": ["x", "y"]}
    rows = [-INF, -INF, 5], [4, 9, INF]
    lp = linear.program([[1, 1], [1, 0], [1, 1]], [1, 1], rows, (-INF, INF), **names)
    result = lp.solve()
    lp.row_lower[2] = lp.values[0] = 0
    assert "rows most, least." in result.message and result.conflict().rows.tolist() == [0, 2]


def test_bounds_that_cross_are_a_conflict_alone():
    conflict = linprog([1, 1], bounds=[(0, 1), (3, 2)]).conflict()
    assert (conflict.rows.size, conflict.columns.tolist()) == (0, [1])


def test_each_analysis_needs_its_own_ending():
    with pytest.raises(InputError, match="only an infeasible"):
        linprog([1]).conflict()
    with pytest.raises(InputError, match="needs an optimal"):
        linprog([-1]).ranging()


def rewritten(lp):
    text = io.StringIO()
    lp.write_mps(text)
    return read_mps(io.StringIO(text.getvalue()))


@seeded
@given(SEEDS)
def test_a_written_program_reads_back(seed):
    lp = random_program(seed)
    back = rewritten(lp)
    assert_array_equal(linear.matrix_of(back).toarray(), linear.matrix_of(lp).toarray())
    for name in ("cost", "lower", "upper", "constant", "maximize"):
        assert_array_equal(getattr(back, name), getattr(lp, name))
    assert_allclose([back.row_lower, back.row_upper], [lp.row_lower, lp.row_upper], rtol=5e-16)


@pytest.mark.filterwarnings("ignore:MPS cannot hold")
@pytest.mark.parametrize("name", netlib_cases(most=45))
def test_a_written_file_gives_highs_the_same_optimum(name, tmp_path):
    linear.netlib(name).write_mps(tmp_path / "model.mps")
    assert highs_optimum(tmp_path / "model.mps") == pytest.approx(linear.netlib_optima()[name])


def highs_optimum(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    highs.run()
    return highs.getObjectiveValue()


@pytest.mark.parametrize("suffix", ["", ".gz", ".bz2", ".xz"])
def test_a_quadratic_program_is_written_too(suffix, tmp_path):
    plain = linear.program([[2, 1]], [-1.5, 2], (2, INF), (0, INF), constant=-4, maximize=True)
    hessian = {"starts": [0, 2, 4], "indices": [0, 1, 0, 1], "values": [-8, -2, -2, -10.0]}
    qp = QuadraticProgram(
        **vars(plain), **{f"hessian_{k}": np.array(v) for k, v in hessian.items()}
    )
    qp.write_mps(path := tmp_path / f"model.mps{suffix}")
    assert read_mps(path).solve().fun == pytest.approx(-8.371875)
    assert suffix or highs_optimum(path) == pytest.approx(-8.371875)


def test_names_that_mps_cannot_hold_are_changed_and_stay_distinct():
    names = ["a b", "a_b", "COST", "COST", "$x", "", "RHS", "é"]
    lp = linear.program(np.ones((8, 1)), [1], (1, INF), (-INF, -1), row_names=names)
    with pytest.warns(ThalwegWarning, match="'a b'"):
        back = rewritten(lp)
    assert back.row_names == ["a_b_", "a_b", "COST", "COST_", "_x", "_", "RHS_", "é"]


def test_a_program_that_cannot_be_written_leaves_the_file_alone(tmp_path):
    (path := tmp_path / "model.mps").write_text("kept")
    with pytest.raises(InputError, match="cannot state row R0"):
        linear.program([[1]], [1], (2, 1), (0, 1)).write_mps(path)
    assert path.read_text() == "kept"
