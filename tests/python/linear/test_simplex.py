"""The simplex method, through `LinearProgram`: answers against HiGHS and the conditions of
optimality, warm starts, limits and bad input."""

import dataclasses
import os
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest

from support import linear
from support.linear import assert_optimal, network, program, random_program
from support.shared import needs_shared
from thalweg import InputError, Reason

INF = np.inf
NETLIB = linear.netlib_optima()
INFEASIBLE = linear.netlib_optima("netlib-infeasible")
QUICK = 25
slow = pytest.mark.slow


def assert_agrees(lp, result, status, value):
    assert result.status == status
    if status == 0:
        assert result.fun == pytest.approx(value, rel=1e-9, abs=1e-9)
        assert_optimal(lp, result, 1e-9)
        assert (result.basis == 1).sum() == lp.shape[0]


@pytest.mark.parametrize(
    ("size", "seeds"),
    [(12, range(400)), (50, range(60)), pytest.param(30, range(1500), marks=slow)],
)
def test_random_programs_agree_with_highs_from_every_start(size, seeds):
    statuses = set()
    for seed in seeds:
        lp = random_program(seed, size)
        status, value = linear.highs_answer(lp)
        statuses.add(status)
        junk = np.random.default_rng(seed).integers(0, 4, sum(lp.shape))
        for options in ({}, {"presolve": False}, {"method": "primal"}, {"basis": junk}):
            assert_agrees(lp, lp.solve(**options), status, value)
    assert statuses == {0, 2, 3}


def test_the_units_of_rows_and_variables_do_not_matter():
    for seed in range(300):
        lp = random_program(seed, 15)
        plain, scaled = lp.solve(), linear.rescaled(lp, seed, 5).solve(presolve=seed % 2)
        assert scaled.status == plain.status
        assert plain.status or scaled.fun == pytest.approx(plain.fun, rel=1e-8, abs=1e-8)


@slow
def test_extreme_units_leave_only_conflicts_within_the_tolerance_unnoticed():
    for seed in range(3000):
        lp = random_program(seed, (15, 30, 8)[seed % 3])
        plain, scaled = lp.solve(), linear.rescaled(lp, seed, 9).solve(presolve=False)
        if plain.status == 2 and scaled.status in (0, 3):
            assert 0 < scaled.maxcv < 1e-7
        else:
            assert scaled.status == plain.status
            assert plain.status or scaled.fun == pytest.approx(plain.fun, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("presolve", [False, True])
def test_a_row_of_tiny_entries_is_not_met_by_a_distant_point(presolve):
    lp = program([[-1e-12], [1e-10]], [0], ([2e-8, 2e-6], [3e-8, 2e-6]), (-3e4, INF))
    assert lp.solve(presolve=presolve).status == 2


@pytest.mark.parametrize("presolve", [False, True])
def test_a_conflict_that_rounding_could_cause_is_put_up_with(presolve):
    assert program([[1]], [1], (-INF, -1e-9), (0, INF)).solve(presolve=presolve).success


def test_a_ray_from_an_infeasible_point_is_not_unboundedness():
    lp = program([[1e16, 0, 0]], [0, -1, 0], (-5e8, 5e8), ([1e-7, 0, 1e8], [2e-7, INF, 2e8]))
    assert lp.solve(presolve=False).status == 2


def test_a_part_in_tiny_units_is_solved_beside_a_large_one():
    lp = program([[1, 0], [0, 1]], [1e9, 0], ([1e-8, -1e8], INF), (0, [2e-8, 1e8]))
    assert lp.solve(presolve=False).fun == pytest.approx(10)


@pytest.mark.parametrize(("total", "status"), [(1, 0), (1.5, 2)])
def test_presolve_follows_implied_bounds_to_a_conflict(total, status):
    # Each of the first two rows holds a variable below 1/2, and the last needs more of them.
    a = [[2, 0, 1, 1], [0, 2, 1, 3], [1, 1, -1, -2]]
    result = program(a, [1, 1, -9, -9], ([0.5, 0.5, total], [1, 1, 9]), (0, INF)).solve()
    assert result.status == status
    assert result.nit == 0 or result.success


@pytest.mark.parametrize(("costs", "sides"), [(1e-12, 1), (1e12, 1), (1, 1e-12), (1, 1e12)])
def test_the_units_of_all_costs_or_all_bounds_do_not_matter(costs, sides):
    lp = network(150)
    scaled = dataclasses.replace(
        lp,
        cost=lp.cost * costs,
        **{name: getattr(lp, name) * sides for name in ("upper", "row_lower", "row_upper")},
    )
    assert scaled.solve().fun / (costs * sides) == pytest.approx(lp.solve().fun, rel=1e-10)


@pytest.mark.parametrize("presolve", [False, True])
def test_a_tiny_cost_counts_over_a_wide_range(presolve):
    lp = program([[1, 0]], [1, -1e-11], (1, INF), (0, [5, 1e11]))
    assert lp.solve(presolve=presolve).fun == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("method", ["dual", "primal"])
def test_beales_example_does_not_cycle(method):
    a = [[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]]
    lp = program(a, [-0.75, 20, -0.5, 6], (-INF, [0, 0, 1]), (0, INF))
    assert lp.solve(method=method, presolve=False).fun == pytest.approx(-1.25)


@pytest.mark.parametrize("method", ["dual", "primal"])
def test_the_klee_minty_cube_takes_few_steps(method):
    n = 18
    i, j = np.indices((n, n))
    a = np.tril(2.0 ** (i - j + 1), -1) + np.eye(n)
    lp = program(a, -(2.0 ** np.arange(n)[::-1]), (-INF, 5.0 ** np.arange(1, n + 1)), (0, INF))
    result = lp.solve(method=method, presolve=False)
    assert result.fun == pytest.approx(-(5.0**n))
    assert result.nit < 10 * n


@pytest.mark.parametrize("method", ["dual", "primal"])
def test_a_dense_program_is_solved(method):
    rng = np.random.default_rng(1)
    a = rng.normal(size=(60, 130))
    sides = a @ rng.random(130)
    lp = program(a, rng.normal(size=130), (sides, sides), (0, 1))
    assert_optimal(lp, lp.solve(method=method), 1e-10)


def test_duals_are_derivatives_of_the_value_also_when_maximizing():
    lp = program([[1, 2], [3, 1]], [2, 3], (-INF, [8, 9]), (0, [INF, 2.5]), maximize=True)
    result = lp.solve()
    assert result.x == pytest.approx([13 / 6, 2.5])
    assert result.duals == pytest.approx([0, 2 / 3])
    assert result.reduced_costs == pytest.approx([0, 7 / 3])
    assert result.basis.tolist() == [1, 2, 1, 2]


def test_a_basis_warm_starts_a_changed_problem():
    lp = network(400)
    first = lp.solve()
    assert lp.solve(basis=first).nit == 0
    for name in ("cost", "upper"):
        values = getattr(lp, name).copy()
        values[::40] *= 0.7
        changed = dataclasses.replace(lp, **{name: values})
        warm = changed.solve(basis=first.basis)
        assert_optimal(changed, warm)
        assert 0 < warm.nit < changed.solve().nit / 4


@pytest.mark.parametrize("method", ["dual", "primal"])
def test_the_limit_on_iterations_is_exact_and_the_run_can_go_on(method):
    lp = network(200)
    cut = lp.solve(method=method, max_iterations=37)
    assert (cut.status, cut.reason, cut.nit, cut.success) == (1, Reason.ITERATION_LIMIT, 37, False)
    assert cut.fun == pytest.approx(lp.cost @ cut.x)
    assert_optimal(lp, lp.solve(method=method, basis=cut))
    assert lp.solve(method=method, max_iterations=lp.solve(method=method).nit).success


def test_a_time_limit_stops_the_run():
    result = network(3000).solve(time_limit=0)
    assert (result.status, result.reason) == (1, Reason.TIME_LIMIT)


def test_ctrl_c_stops_a_long_solve_and_keeps_its_point():
    lp = network(30_000)
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
            lp.solve()
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert caught.value.result.nit < 30_000
    assert caught.value.result.x.shape == lp.cost.shape


def test_a_callback_sees_each_iterate_and_may_stop():
    lp, seen = network(50), []
    result = lp.solve(callback=lambda intermediate_result: seen.append(intermediate_result))
    assert [state.nit for state in seen] == list(range(1, result.nit + 1))
    assert all(state.fun == pytest.approx(lp.cost @ state.x) for state in seen)
    stopped = lp.solve(callback=lambda x: True)
    assert (stopped.reason, stopped.nit) == (Reason.STOPPED, 1)


def test_disp_shows_progress_and_changes_nothing(capsys):
    lp = network(300)
    shown = lp.solve(disp=True)
    printed = capsys.readouterr().out
    assert "300 rows" in printed and "objective" in printed and f"{shown.fun:.12g}" in printed
    assert np.array_equal(lp.solve().x, shown.x)
    assert not capsys.readouterr().out


def test_programs_and_results_are_picklable():
    lp = pickle.loads(pickle.dumps(network(20)))
    assert_optimal(lp, pickle.loads(pickle.dumps(lp.solve())))


def test_extreme_numbers_end_in_a_status_and_never_in_a_false_optimum():
    for seed in range(300):
        rng, lp = np.random.default_rng(seed), random_program(seed)
        for values in (lp.values, lp.cost):
            values *= rng.choice([1, 1e-300, 1e-30, 1e30, 1e300], len(values), p=[0.8, *[0.05] * 4])
        result = lp.solve(presolve=seed % 2)
        assert result.status in (0, 2, 3, 4)
        if result.success:
            assert ((lp.lower <= result.x) & (result.x <= lp.upper)).all()
            assert np.isfinite(result.fun)


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("cost", [1, np.nan], r"cost\[1\] is nan"),
        ("lower", [0, 0, 0], "lower must be a number or have 2"),
        ("row_upper", [np.nan], "row_upper must not be NaN"),
        ("values", [1, INF], r"values\[1\] is inf"),
        ("row_indices", [0, 1], "row indices .* between 0 and 0"),
        ("row_indices", [0.0, 0.0], "must be integers"),
        ("column_starts", [0, 2], "column starts .* vector of 3"),
        ("column_starts", [0, 2, 1], "column starts .* must rise"),
        ("constant", INF, "constant must be finite"),
    ],
)
def test_a_bad_field_is_named(field, value, cause):
    lp = program([[1, 1]], [1, 1], (1, 2), (0, 1))
    with pytest.raises(InputError, match=cause):
        dataclasses.replace(lp, **{field: value}).solve()


@pytest.mark.parametrize(
    "options",
    [{"method": "barrier"}, {"basis": [1]}, {"basis": [0, 1, 7]}, {"time_limit": -1}],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        program([[1, 1]], [1, 1], (1, 2), (0, 1)).solve(**options)


@needs_shared
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=slow if k >= QUICK else ()) for k, n in enumerate(NETLIB)]
)
def test_netlib_reaches_the_optimum(name):
    lp = linear.netlib(name)
    result = lp.solve()
    assert_optimal(lp, result)
    assert result.fun == pytest.approx(NETLIB[name], rel=1e-9)


@slow
@needs_shared
@pytest.mark.parametrize("name", list(NETLIB)[:52])
def test_netlib_is_solved_by_the_primal_method_and_in_other_units(name):
    lp = linear.netlib(name)
    for result in (lp.solve(method="primal", presolve=False), linear.rescaled(lp, 0, 2).solve()):
        assert result.success
        assert result.fun == pytest.approx(NETLIB[name], rel=1e-8)


@needs_shared
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=slow if k >= 15 else ()) for k, n in enumerate(INFEASIBLE)]
)
@pytest.mark.parametrize("presolve", [True, False])
def test_infeasible_netlib_is_reported_so(name, presolve):
    assert linear.netlib(name, "netlib-infeasible").solve(presolve=presolve).status == 2


@needs_shared
@pytest.mark.parametrize("name", ["vol1", "qual"])
def test_infeasibility_is_found_where_the_dual_method_diverges(name):
    lp = linear.netlib(name, "netlib-infeasible")
    for seed in range(30):
        assert linear.rescaled(lp, seed, 0.3).solve(max_iterations=3000).status == 2


@slow
def test_a_network_of_100_000_rows_takes_under_a_gigabyte():
    script = (
        "from support.linear import *; lp = network(100_000); assert_optimal(lp, lp.solve());"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    kilobytes = subprocess.check_output([sys.executable, "-c", script], env=environment)
    assert int(kilobytes) < 1_000_000
