"""least_squares with sparse Jacobians, patterns and operators; lsq_linear and nnls."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.sparse.linalg import aslinearoperator

from support import nist, sparse
from thalweg import (
    AllocationError,
    InputError,
    Reason,
    SolverError,
    ThalwegWarning,
    least_squares,
    lsq_linear,
    nnls,
)

seeded = settings(max_examples=12, deadline=None, derandomize=True, database=None)
SEEDS = st.integers(0, 2**32)
FORMS = ["csr", "csc", "coo", "operator", "pattern"]


class Network:
    """Residuals u + tanh(u)/4 - b of u = A x, in random units. There is one minimum."""

    def __init__(self, seed, n=None):
        self.rng = rng = np.random.default_rng(seed)
        self.n = n = n or int(rng.integers(1, 130))
        links = sp.random_array((2 * n, n), density=min(1, 3 / n), rng=rng)
        self.units = 10 ** rng.uniform(-3, 3, n)
        self.A = sp.vstack([sp.eye_array(n), links], "csr") @ sp.diags_array(1 / self.units)
        self.truth = self.units * rng.normal(size=n)
        self.b = 0
        self.b = self.residuals(self.truth) + 0.05 * rng.normal(size=3 * n)
        self.start = self.units * rng.normal(size=n)

    def residuals(self, x):
        u = self.A @ x
        return u + np.tanh(u) / 4 - self.b

    def jacobian(self, x):
        return sp.diags_array(1 + (1 - np.tanh(self.A @ x) ** 2) / 4) @ self.A

    def fit(self, form, **options):
        given = {
            "dense": {"jac": lambda x: self.jacobian(x).toarray()},
            "operator": {"jac": lambda x: aslinearoperator(self.jacobian(x))},
            "pattern": {"jac_sparsity": self.A},
        }.get(form, {"jac": lambda x: self.jacobian(x).asformat(form)})
        return least_squares(self.residuals, self.start, **given, **options)


@pytest.mark.parametrize("form", FORMS)
@seeded
@given(SEEDS, st.booleans(), st.sampled_from(["linear", "soft_l1", "huber"]))
def test_sparse_and_dense_forms_agree(form, seed, bounded, loss):
    network = Network(seed)
    options = {"loss": loss, "f_scale": 0.05}
    if bounded:
        options["bounds"] = -0.5 * network.units, network.units
    dense, result = network.fit("dense", **options), network.fit(form, **options)
    assert result.success and result.method == "sparse Levenberg-Marquardt"
    assert result.cost == pytest.approx(dense.cost, rel=1e-9)
    if loss == "huber":  # Its minimum need not be unique.
        return
    assert_allclose(result.x / network.units, dense.x / network.units, atol=1e-4)
    assert_allclose(result.fun, network.residuals(result.x), atol=1e-14)
    assert (result.active_mask == dense.active_mask).all()
    if form != "operator":
        assert sp.issparse(result.jac)
        assert_allclose((result.jac - dense.jac) * network.units, 0, atol=1e-3)
    if form != "operator" or loss == "linear":
        assert_allclose(result.stderr, dense.stderr, rtol=1e-2)


def test_every_kind_of_error_is_that_of_the_dense_fit():
    network = Network(1, 30)
    lower, upper = -network.units, network.units.copy()
    lower[3] = upper[3]
    dense, result = (network.fit(form, bounds=(lower, upper)) for form in ("dense", "csr"))
    result = pickle.loads(pickle.dumps(result))
    for name in ("stderr", "covariance", "conditional_covariance", "rank", "dof", "aic"):
        assert_allclose(result[name], dense[name], rtol=1e-5, atol=1e-20)
    assert "fixed" in result.summary() and "jac" in repr(result)
    intervals = (network.fit(form).confidence_intervals(names="x[0]") for form in ("dense", "csr"))
    assert_allclose(*(found["x[0]"] for found in intervals), rtol=1e-5)


def test_parameters_that_the_data_leave_open_have_infinite_errors():
    # Only the difference of x[0] and x[1] is seen, and x[3] not at all.
    A = sp.csr_array([[1.0, -1, 0, 0], [2, -2, 0, 0], [0, 0, 1, 0], [0, 0, 1, 0]])
    result = least_squares(lambda x: A @ x - [1, 2, 3, 5], np.zeros(4), lambda x: A)
    assert result.success and result.cost == pytest.approx(1)
    assert (result.rank, result.undetermined) == (2, ["x[0]", "x[1]", "x[3]"])
    assert result.stderr[2] == pytest.approx(np.sqrt(0.5))


def broyden(x):
    return (3 - 2 * x) * x - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0] + 1


def test_a_pattern_needs_few_calls_however_many_variables():
    n = 20_000
    result = least_squares(broyden, -np.ones(n), jac_sparsity=sparse.laplacian(n))
    assert result.success and abs(broyden(result.x)).max() < 1e-12 and result.nfev < 60
    with pytest.raises(AllocationError, match="stderr needs none"):
        result.covariance  # noqa: B018


def test_dense_rows_and_columns_do_not_fill_the_factor():
    n = 60_000
    t = np.linspace(0, 1, n)
    total = sp.csr_array(np.r_[np.ones(n), 0][None])
    A = sp.vstack([sp.hstack([sp.eye_array(n), np.ones((n, 1))]), total], "csr")
    result = least_squares(lambda x: A @ x - np.r_[t, 0], np.zeros(n + 1), lambda x: A)
    assert result.success
    assert_allclose(result.x, np.r_[t - 0.5, 0.5], atol=1e-9)


def test_refinement_recovers_the_digits_that_the_normal_equations_lose():
    n = 20_000  # The condition number is 1.6e8.
    A, truth = sparse.laplacian(n), np.sin(np.linspace(0, 3, n))
    result = lsq_linear(A, A @ truth)
    assert result.success and abs(result.x - truth).max() < 1e-6


def test_the_pattern_may_change_and_entries_be_repeated():
    network, calls = Network(2, 40), []

    def jacobian(x):
        calls.append(x)
        exact, k = network.jacobian(x).tocoo(), len(calls)
        rows, columns = np.r_[exact.row, exact.row, k], np.r_[exact.col, exact.col, 3 * k % 40]
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(121))
        values = np.r_[exact.data / 4, 0.75 * exact.data, 0]
        return sp.csr_matrix((values[order], columns[order], starts), exact.shape)

    result = least_squares(network.residuals, network.start, jacobian)
    assert result.njev == len(calls) and isinstance(result.jac, sp.csr_matrix)
    assert_allclose(result.x, network.fit("dense").x, rtol=1e-6)


def damaged(part, value):
    def jacobian(x):
        a = sp.eye_array(3, format="csr")
        getattr(a, part)[1] = value
        return a

    return jacobian


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"jac": damaged("indices", 3)}, "index"),
        ({"jac": damaged("indices", -1)}, "index"),
        ({"jac": damaged("indptr", 3)}, "must rise"),
        ({"jac": damaged("data", np.nan)}, "Jacobian is NaN"),
        ({"jac": lambda x: sp.eye_array(3, 4)}, "3 columns"),
        ({"jac": lambda x: sp.eye_array(4, 3)}, "shape"),
        ({"jac": lambda x: 1j * sp.eye_array(3)}, "real"),
        ({"jac": lambda x: aslinearoperator(np.eye(4, 3))}, "shape"),
        ({"jac_sparsity": np.eye(4, 3)}, "shape"),
        ({"jac_sparsity": sp.eye_array(3, 2)}, "3 columns"),
    ],
)
@pytest.mark.parametrize("loss", ["linear", "cauchy"])
def test_a_bad_jacobian_is_refused(given, cause, loss):
    with pytest.raises(InputError, match=cause):
        least_squares(lambda x: x - 1, np.zeros(3), loss=loss, **given)


@pytest.mark.parametrize("n", [20, 300])
@pytest.mark.parametrize("fault", ["sign", "pattern"])
def test_a_wrong_jacobian_gives_no_false_success(n, fault):
    network = Network(3, n)
    wrong = sp.diags_array(np.where(np.arange(n) % 3, 1.0, -1))
    given = {
        "sign": {"jac": lambda x: network.jacobian(x) @ wrong},
        "pattern": {"jac_sparsity": sp.eye_array(3 * n, n)},
    }
    result = least_squares(network.residuals, network.start, **given[fault])
    assert not result.success or result.cost == pytest.approx(network.fit("csr").cost)


@pytest.mark.parametrize("form", FORMS)
def test_bounds_limits_and_callbacks_are_kept(form):
    network, seen = Network(4, 50), []
    plain, bounds = network.residuals, (0 * network.units, network.units)

    def residuals(x):
        assert (x >= bounds[0]).all() and (x <= bounds[1]).all()
        seen.append(x)
        return plain(x)

    network.residuals = residuals
    result = network.fit(form, bounds=bounds, history=True)
    assert result.nfev == len(seen) and len(result.history["cost"]) == result.nit
    assert network.fit(form, bounds=bounds, max_nfev=2).reason == Reason.EVALUATION_LIMIT

    def stop(x):
        raise StopIteration

    assert network.fit(form, bounds=bounds, callback=stop).status == -2


@pytest.mark.parametrize("form", ["csr", "pattern", "operator"])
def test_a_checkpoint_replays_a_sparse_fit(form, tmp_path):
    network, path = Network(8, 20), tmp_path / "run.log"
    first = network.fit(form, checkpoint=path)
    size = path.stat().st_size
    assert (network.fit(form, checkpoint=path).x == first.x).all()
    assert (network.fit(form).x == first.x).all()
    assert path.stat().st_size == size and (b'"rows"' in path.read_bytes()) == (form == "csr")


def test_an_exception_in_the_jacobian_carries_the_best_point():
    network, calls = Network(5, 10), []

    def jacobian(x):
        calls.append(x)
        if len(calls) == 3:
            raise KeyError("gone")
        return network.jacobian(x)

    with pytest.raises(KeyError) as caught:
        least_squares(network.residuals, network.start, jacobian)
    assert_allclose(caught.value.result.x, calls[-1])


def test_a_step_to_where_the_function_is_undefined_is_shortened():
    with np.errstate(invalid="ignore", divide="ignore"):
        result = least_squares(lambda x: np.log(x) + 3, np.full(200, 5.0), jac_sparsity=np.eye(200))
    assert result.success
    assert_allclose(result.x, np.exp(-3))


def test_a_loss_of_ones_own():
    def soft_l1(z):
        return np.array([2 * (np.sqrt(1 + z) - 1), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5])

    network = Network(6, 20)
    own, named = (network.fit("csr", loss=loss, f_scale=0.1) for loss in (soft_l1, "soft_l1"))
    assert_allclose(own.x, named.x, rtol=1e-5)


@pytest.mark.parametrize("option", [{"workers": 2}, {"tr_options": {"atol": 1e-3}}])
def test_an_option_that_is_not_honoured_gives_a_warning(option):
    with pytest.warns(ThalwegWarning, match=next(iter(option))):
        assert Network(7, 5).fit("pattern", **option).success


@pytest.mark.skipif(not sparse.GRAPHS.is_dir(), reason="../shared is absent")
@pytest.mark.parametrize("name", sparse.LEAST_COSTS)
def test_pose_graphs_reach_their_least_cost(name):
    graph = sparse.pose_graph(name)
    result = least_squares(graph.residuals, graph.start, graph.jacobian)
    assert result.success and result.cost == pytest.approx(sparse.LEAST_COSTS[name], rel=1e-9)
    assert np.isfinite(result.stderr).all()


@pytest.mark.skipif(not nist.regressions(), reason="../shared is absent")
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_nist_parameters_by_the_sparse_method():
    for problem in nist.regressions():
        for start in problem.starts:
            pattern = np.ones((problem.y.size, start.size))
            result = least_squares(problem.residuals, start, jac_sparsity=pattern)
            assert result.success and nist.digits(result.x, problem.certified) > 6, problem


@pytest.mark.parametrize("form", [np.array, sp.csc_array, aslinearoperator])
@seeded
@given(SEEDS)
def test_linear_fits_agree_with_scipy(form, seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 40, 2)
    A, b = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.4), rng.normal(size=m)
    A[:, -1] = A[:, 0]
    lower = np.where(rng.random(n) < 0.7, rng.normal(size=n), -np.inf)
    upper = np.where(rng.random(n) < 0.5, np.maximum(lower, -1) + rng.random(n), np.inf)
    result, peer = lsq_linear(form(A), b, (lower, upper)), optimize.lsq_linear(A, b, (lower, upper))
    assert result.success and result.status > 0 and result.cost <= peer.cost * (1 + 1e-9) + 1e-12
    assert (lower <= result.x).all() and (result.x <= upper).all()
    assert_allclose(result.fun, A @ result.x - b, atol=1e-9)
    assert (result.active_mask == (result.x == upper) * 1 - (result.x == lower)).all()
    x, norm = nnls(form(A), b)
    assert (x >= 0).all() and norm == pytest.approx(optimize.nnls(A, b)[1], abs=1e-7)


def test_a_dense_fit_without_bounds_gives_the_shortest_solution_in_any_units():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(30, 60)), rng.normal(size=30)
    assert_allclose(lsq_linear(A, b).x, np.linalg.pinv(A) @ b, atol=1e-12)
    units = 10.0 ** np.arange(-20, 20, 4)
    assert_allclose(lsq_linear(A[:, :10] * units, b).x * units, lsq_linear(A[:, :10], b).x)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_an_ill_posed_deconvolution(form):
    rng, t = np.random.default_rng(0), np.arange(300)
    blur = np.exp(-(((t[:, None] - t) / 5) ** 2)).round(9)
    b = blur @ (rng.random(300) < 0.05) + 1e-3 * rng.normal(size=300)
    assert nnls(form(blur), b)[1] == pytest.approx(optimize.nnls(blur, b)[1], rel=1e-9)
    with pytest.raises(SolverError, match="limit"):
        nnls(form(blur), b, maxiter=2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[1, np.nan]], [1]), "finite|NaN"),
        ((sp.csr_array([[1, np.inf]]), [1]), "finite|inf"),
        ((np.eye(2), [1, 2, 3]), "b must"),
        ((np.eye(2), [1, 2], (1, 0)), "cross"),
        ((np.empty((0, 2)), []), "rows and columns"),
        ((np.eye(2), [1, 2], (0, 1), "lm"), "method"),
    ],
)
def test_a_bad_linear_problem_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        lsq_linear(*arguments)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_the_unbounded_solution_is_that_of_the_problem_as_it_was_given(form):
    a = form([[1.0, 0], [1, 1], [1, 2]])
    result = lsq_linear(a, [1, 3, 5], bounds=(0, 1.5))
    a *= 2
    assert result.unbounded_sol[0] == pytest.approx([1, 2])
