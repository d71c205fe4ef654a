"""`linprog` against SciPy's, and `dlprs` and `slprs`."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

from support import linear
from thalweg import InputError, SolverError, ThalwegWarning, dlprs, linprog, slprs

INF = np.inf
SMALL = {
    "c": [-1, 4],
    "A_ub": [[-3, 1], [1, 2]],
    "b_ub": [6, 4],
    "bounds": [(None, None), (-3, None)],
}


def general(seed):
    """A problem with one solution and one set of duals, so that every field can be compared."""
    rng = np.random.default_rng(seed)
    a, x = rng.normal(size=(9, 12)), rng.random(12)
    return {
        "c": rng.normal(size=12),
        "A_ub": a[:6],
        "b_ub": a[:6] @ x + rng.random(6),
        "A_eq": a[6:],
        "b_eq": a[6:] @ x,
        "bounds": np.column_stack([x - rng.random(12), x + rng.random(12)]),
    }


def assert_same(arguments):
    ours, theirs = linprog(**arguments), scipy.optimize.linprog(**arguments)
    assert set(theirs) <= set(ours)
    assert (ours.status, ours.success) == (theirs.status, theirs.success)
    pairs = [(ours[name], theirs[name]) for name in ("x", "fun", "slack", "con")]
    for group in ("ineqlin", "eqlin", "lower", "upper"):
        pairs += [(ours[group][name], theirs[group][name]) for name in ("residual", "marginals")]
    for mine, other in pairs:
        assert np.shape(mine) == np.shape(other)
        assert mine is None if other is None else mine == pytest.approx(other, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_every_field_matches_scipy(seed):
    assert_same(general(seed))


@pytest.mark.parametrize(
    "upper", [np.array, sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_array]
)
@pytest.mark.parametrize("equal", [np.asfortranarray, sp.csc_array])
def test_matrices_come_in_any_format(upper, equal):
    arguments = general(0)
    assert_same(arguments | {"A_ub": upper(arguments["A_ub"]), "A_eq": equal(arguments["A_eq"])})


@pytest.mark.parametrize(
    "arguments",
    [
        SMALL,
        {"c": [1, 2]},
        {"c": 3, "bounds": (2, 2)},
        {"c": [-1, 2], "bounds": [(1, 1), (2, 2)]},
        {"c": [[1], [-2]], "bounds": [(-1, 3)]},
        {"c": [1, 2], "bounds": None},
        {"c": [1, 2], "bounds": []},
        {"c": [1, 2], "A_eq": sp.csc_array([[1, 1]]), "b_eq": 2},
        {"c": [1, 2], "A_ub": np.zeros((0, 2)), "b_ub": []},
        {"c": [1, 2], "A_ub": [[-1, -1], [1, 0]], "b_ub": [[-1], [3]], "integrality": 0},
        {"c": [1, 2], "bounds": (np.nan, 1)},
        {"c": [-1, 2], "bounds": (0, 1e30)},
        {"c": [1, 2], "bounds": (2, 1)},
        {"c": [1, 2], "bounds": (INF, None)},
        {"c": [1, 2], "A_ub": [[1, 1]], "b_ub": [-1]},
        {"c": [1, 2], "A_eq": [[0, 0]], "b_eq": [1]},
        {"c": [-1, 0], "A_ub": [[1, -1]], "b_ub": [1]},
    ],
    ids=str,
)
def test_the_same_call_gives_the_same_result(arguments):
    assert_same(arguments)


def test_random_programs_in_scipys_form_have_the_same_value():
    for seed in range(100):
        lp = linear.random_program(seed)
        ours, direct = linprog(**linear.linprog_arguments(lp)), lp.solve()
        assert ours.status == direct.status
        if ours.success:
            assert abs(ours.fun) == pytest.approx(abs(direct.fun - lp.constant), abs=1e-9)


@pytest.mark.parametrize(
    "method", ["HiGHS", "highs-ds", "highs-ipm", "simplex", "revised simplex", "primal", None]
)
def test_scipys_methods_are_accepted(method):
    assert linprog(**SMALL, method=method).x == pytest.approx([10, -3])


def test_a_bounds_object_is_accepted():
    assert linprog([1, -1], bounds=scipy.optimize.Bounds([-2, 0], 3)).x.tolist() == [-2, 3]


def test_options_are_honoured_or_named(capsys):
    limited = linprog(**general(1), options={"maxiter": 2, "presolve": False})
    assert (limited.status, limited.nit, limited.success) == (1, 2, False)
    assert linprog(**general(1), options={"time_limit": 0.0}).status == 1
    conflict = {"c": [1, 1], "A_eq": [[1, 1], [1, 1]], "b_eq": [1, 1 + 1e-5]}
    assert linprog(**conflict).status == 2
    assert linprog(**conflict, options={"primal_feasibility_tolerance": 1e-4}).status == 0
    linprog(**SMALL, options={"disp": True})
    assert "Objective: -22" in capsys.readouterr().out
    with pytest.warns(ThalwegWarning, match="ipm_optimality_tolerance"):
        linprog(**SMALL, options={"ipm_optimality_tolerance": 1e-9})


def test_the_callback_gets_scipys_fields_and_may_stop():
    arguments, seen = general(2), []
    result = linprog(**arguments, callback=seen.append)
    assert len(seen) == result.nit
    assert seen[-1].slack == pytest.approx(result.slack)
    assert (seen[0].phase, seen[-1].phase) == (1, 2)

    def stop(state):
        raise StopIteration

    assert linprog(**arguments, callback=stop).nit == 1


def test_a_vertex_or_a_result_starts_the_run():
    arguments = general(3)
    first = linprog(**arguments)
    assert first.nit > 2
    assert linprog(**arguments, x0=first.x).nit == 0
    cut = arguments | {
        "A_ub": np.vstack([arguments["A_ub"], -arguments["c"]]),
        "b_ub": np.append(arguments["b_ub"], -first.fun - 1e-4),
    }
    again = linprog(**cut, basis=first)
    assert (again.nit, again.fun) == (1, pytest.approx(first.fun + 1e-4))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"integrality": [0, 1]}, "integrality makes variable 1 an integer"),
        ({"c": []}, "c is empty"),
        ({"c": [1, None]}, r"c\[1\] is nan"),
        ({"c": np.eye(2)}, "c must be one-dimensional"),
        ({"A_ub": [[1, 2, 3]]}, "A_ub must have 2 columns"),
        ({"A_ub": sp.eye(3)}, "A_ub must have 2 columns"),
        ({"A_ub": sp.csr_array([[1, INF], [0, 1]])}, "A_ub.data must be finite"),
        ({"A_ub": None}, "b_ub must have an element for each of the 0 rows"),
        ({"b_ub": [1, np.nan]}, "b_ub must not hold a NaN"),
        ({"A_eq": [[1, 1]], "b_eq": [INF]}, "b_eq must be finite"),
        ({"bounds": [(0, 1)] * 3}, "bounds must be one pair or 2 pairs"),
        ({"bounds": [(0, 1), (0,)]}, "bounds must hold"),
        ({"method": "ellipsoid"}, "method must be one of"),
        ({"options": {"maxiter": -1}}, "maxiter"),
        ({"options": [1]}, "options must be a dictionary"),
        ({"callback": 3}, "callback must be callable"),
        ({"x0": [1]}, "x0 must have 2"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        linprog(**SMALL | change)


def entries(a):
    a = sp.coo_array(a)
    return a.data, (a.row, a.col)


ROUTINES = [(dlprs, np.array), (slprs, sp.csr_array), (slprs, entries)]
TWICE = np.ones((2, 2))


@pytest.mark.parametrize(("routine", "form"), ROUTINES)
@pytest.mark.parametrize(
    ("bl", "bu", "irtype"),
    [
        ([None, 0.5], [1.5, INF], None),
        ([1e30, 0.5], [1.5, -1e30], None),
        ([1.5, 0.5], [1.5, 0.5], [1, 2]),
        ([1.5, 0], [np.nan, 7], [0, 3]),
    ],
)
def test_the_manuals_routines_read_each_form_of_limits(routine, form, bl, bu, irtype):
    result = routine(form(TWICE), bl, bu, [1, 3], xub=1, irtype=irtype, maximize=True)
    assert (result.fun, result.status, result.error_type) == (3.5, 0, 0)
    assert (result.x.tolist(), result.duals.tolist()) == ([0.5, 1], [1, 0])


@pytest.mark.parametrize(("routine", "form"), ROUTINES)
def test_the_manuals_routines_give_its_error_codes(routine, form):
    for bl, bu, code in ((1, None, 1), ([2, None], [None, 1], 3)):
        with pytest.warns(ThalwegWarning) as caught:
            assert routine(form(TWICE), bl, bu, [-1, -3]).status == code
        assert caught[0].message.code == code
    with pytest.raises(SolverError, match="inconsistent") as error:
        routine(form(TWICE), 0, 1, [1, 1], xlb=2, xub=1)
    assert (error.value.type, error.value.code) == (4, 5)
    with pytest.raises(SolverError) as error:
        routine(form([[1, 2], [2, 1]]), 1, None, [1, 1], max_iterations=1)
    assert (error.value.code, error.value.result.nit) == (2, 1)


def solve_network(**keywords):
    lp = linear.network(120)
    a = linear.matrix_of(lp)
    return lp, slprs(a, lp.row_lower, lp.row_upper, lp.cost, lp.lower, lp.upper, **keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {"pricing": "least_cost"},
        {"candidates": 5},
        {"pricing": "least_cost", "candidates": 20},
        {"column_scale": np.linspace(0.1, 9, 478)},
        {"row_scale": np.linspace(0.1, 9, 120)},
        {"cost_scale": 1e-7},
    ],
    ids=lambda keywords: ",".join(keywords),
)
def test_pricing_and_scaling_change_the_path_but_not_the_optimum(keywords):
    lp, result = solve_network(**keywords)
    linear.assert_optimal(lp, result)
    assert result.nit != solve_network()[1].nit


def test_the_other_parameters_leave_the_optimum():
    linear.assert_optimal(
        *solve_network(
            check_interval=1,
            refactor_interval=3,
            pivot_threshold=0.9,
            dual_tolerance_factor=0.01,
            smallest_entry=1,
            largest_entry=1,
        )
    )


def test_slprs_restarts_from_the_result_of_its_error():
    last = None
    for _ in range(50):
        try:
            lp, result = solve_network(max_iterations=10, basis=last)
            break
        except SolverError as error:
            last = error.result
    assert last is not None
    linear.assert_optimal(lp, result)


@pytest.mark.parametrize("tolerance", [{"absolute_tolerance": 0.02}, {"relative_tolerance": 0.02}])
def test_slprs_puts_up_with_a_conflict_within_its_tolerances(tolerance):
    result = slprs(entries(TWICE), [1, 1.01], [1, 1.01], [1, 2], **tolerance)
    assert result.success
    assert result.maxcv == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"a": ([1], [0])}, "a must be a sparse matrix or"),
        ({"a": ([1], ([0], [2]))}, "column indices of a must lie between 0 and 1"),
        ({"a": ([1], ([-1], [0]))}, "row indices of a"),
        ({"a": ([1, 1], ([0], [0]))}, "must be a vector of 2"),
        ({"bl": [0, np.nan]}, "bl must not be NaN"),
        ({"irtype": 4}, "irtype must be 0, 1, 2 or 3"),
        ({"pricing": "devex"}, "pricing must be one of"),
        ({"smallest_entry": 2}, "below smallest_entry"),
        ({"largest_entry": 0.5}, "above largest_entry"),
        ({"pivot_threshold": 2}, "pivot_threshold"),
        ({"row_scale": [1, 0]}, "row_scale must be positive"),
    ],
)
def test_slprs_names_bad_input(change, cause):
    with pytest.raises(InputError, match=cause):
        slprs(**{"a": entries(TWICE), "bl": 0, "bu": [1, 1], "c": [1, 1]} | change)


def test_an_unknown_keyword_is_refused():
    with pytest.raises(TypeError, match="pricing"):
        dlprs(TWICE, 0, 1, [1, 1], pricing="least_cost")
