"""Input that SciPy's users give without a thought must not be refused, or misread in silence."""

import gc
import io
import pickle
import weakref

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen, rosen_der

import thalweg
from thalweg import Reason, ThalwegWarning, curve_fit, fit_many, least_squares, minimize, read_mps

START = np.array([-1.2, 1])
X, Y = np.array([1.0, 2, 3, 4]), np.array([2.1, 3.9, -999, 8.2])
KEPT = Y > 0


def line(x, slope):
    return slope * x


@pytest.mark.parametrize("masked", ["xdata", "ydata", "sigma"])
def test_masked_observations_are_left_out(masked):
    data = {"xdata": X, "ydata": Y, "sigma": X / 10}
    wanted = curve_fit(line, **{name: values[KEPT] for name, values in data.items()})
    data[masked] = np.ma.array(np.where(KEPT, data[masked], np.nan), mask=~KEPT)
    one = curve_fit(line, **data)
    many = fit_many(line, **data | {"ydata": data["ydata"][np.newaxis]})
    np.testing.assert_allclose([one.x, many.x[0]], [wanted.x] * 2)
    np.testing.assert_allclose([one.stderr, many.stderr[0]], [wanted.stderr] * 2, rtol=1e-5)


def test_masked_observations_with_correlated_errors():
    sigma = 0.5 + np.eye(4)
    wanted = curve_fit(line, X[KEPT], Y[KEPT], sigma=sigma[1:, 1:])
    np.testing.assert_allclose(
        curve_fit(line, X, np.ma.masked_less(Y, 0), sigma=sigma)[1], wanted[1]
    )


def test_masked_residuals_are_left_out_and_a_masked_value_is_undefined():
    fit = least_squares(lambda p: p * X - np.ma.masked_less(Y, 0), [1])
    np.testing.assert_allclose(fit.x, curve_fit(line, X[KEPT], Y[KEPT])[0])
    assert minimize(lambda x: 10 * x[0] - np.ma.log(x[0]), [0.9]).x == pytest.approx(0.1)


def test_a_masked_start_is_refused():
    with pytest.raises(thalweg.InputError, match=r"x0 .* masked"):
        minimize(rosen, np.ma.masked_less(START, 0))


@pytest.mark.parametrize("sequence", [list, np.array])
def test_args_are_unpacked_where_scipy_unpacks_them(sequence):
    def residual(x, a, b=0):
        return x - 2 * np.sum(a) - b

    rule = {"type": "eq", "fun": residual, "args": sequence([1, 5])}
    assert least_squares(residual, [0], args=sequence([1, 5])).x == pytest.approx(7)
    assert minimize(lambda x: x @ x, [0], constraints=rule).x == pytest.approx(7)
    # A function that cannot take the items gets the sequence.
    assert least_squares(lambda x, y: x - y, [0], args=sequence([1, 5])).x == pytest.approx(3)


def test_a_custom_method_gets_args_by_keyword_unless_it_has_another_name_for_them():
    def by_keyword(fun, x0, **options):
        return thalweg.Result(x=options["args"])

    def by_position(fun, x0, extra, **options):
        return thalweg.Result(x=extra)

    assert [minimize(rosen, START, 7, m).x for m in (by_keyword, by_position)] == [(7,), (7,)]


def test_one_observation_serves_for_all():
    fit = curve_fit(lambda x, a: a * x - 2 * x, np.arange(5.0), 0)
    assert fit.x == pytest.approx(2)
    assert fit.dof == 4


def test_a_start_of_two_dimensions_is_flattened():
    assert curve_fit(lambda x, a, b: a * x + b, X, 2 * X + 1, [[1, 0]])[0] == pytest.approx([2, 1])


def test_a_fractional_limit_is_rounded_down():
    assert minimize(rosen, START, options={"maxiter": 2.5}).nit == 2
    assert minimize(rosen, START, options={"maxfun": 10.5}).nfev == 10
    assert thalweg.minimize_scalar(np.cos, options={"maxiter": 2.5}).nit == 2
    assert least_squares(lambda x: x - 1, [0], max_nfev=50 / 4).success
    assert thalweg.linprog([1], options={"maxiter": 50 / 4}).success
    assert thalweg.solve_qp([[1]], [1], lb=0, maxiter=50 / 4).success


def test_complex_steps_give_exact_derivatives():
    assert minimize(rosen, START, jac="cs", options={"maxiter": 0}).jac == pytest.approx(
        rosen_der(START), rel=1e-14
    )
    fit = curve_fit(lambda x, k: np.exp(k * x), X, np.exp(-X), [-2], jac="cs")
    np.testing.assert_allclose(fit.jac[:, 0], X * np.exp(-X), rtol=1e-13)
    with pytest.warns(ThalwegWarning, match="not complex"):
        assert least_squares(lambda x: abs(x) - 2, [1], jac="cs").x == pytest.approx(2)


@pytest.mark.parametrize("method", ["BFGS", "CG"])
def test_the_wolfe_constants_are_honoured(method):
    seen = [START]
    options = {"c1": 1e-3, "c2": 0.01, "maxiter": 3}
    minimize(rosen, START, method=method, jac=rosen_der, callback=seen.append, options=options)
    for old, new in zip(seen, seen[1:], strict=False):  # noqa: RUF007
        assert abs(rosen_der(new) @ (new - old)) <= 0.01 * abs(rosen_der(old) @ (new - old))
    with pytest.raises(thalweg.InputError, match="c1"):
        minimize(rosen, START, method=method, options={"c1": 0.5, "c2": 0.4})


def test_a_true_first_inverse_hessian_solves_a_quadratic_at_once():
    h = np.array([[50.0, 7], [7, 1]])
    options = {"hess_inv0": np.linalg.inv(h), "maxiter": 1}
    result = minimize(lambda x: x @ h @ x / 2, [1, 1], jac=h.dot, options=options)
    assert result.x == pytest.approx([0, 0], abs=1e-10)
    with pytest.raises(thalweg.InputError, match="positive definite"):
        minimize(rosen, START, options={"hess_inv0": -h})


@pytest.mark.parametrize("method", ["COBYLA", "COBYQA", "BFGS"])
@pytest.mark.parametrize("constraints", [(), {"type": "ineq", "fun": lambda x: 9 - x @ x}])
def test_a_target_ends_the_run(method, constraints):
    result = minimize(rosen, START, method=method, constraints=constraints, options={"f_target": 1})
    assert result.reason == Reason.VALUE_CONVERGED
    assert 1e-4 < result.fun <= 1


@pytest.mark.parametrize("constraints", [(), thalweg.LinearConstraint([1, 2], ub=1)])
def test_trust_constr_meets_its_gtol_or_says_otherwise(constraints):
    for jac in (rosen_der, None):
        result = minimize(rosen, START, method="trust-constr", jac=jac, constraints=constraints)
        assert result.success
        assert result.status == (1 if result.optimality < 1e-8 else 2)


def test_a_negative_tolerance_is_tncs_default():
    assert minimize(
        rosen, START, method="TNC", options={"gtol": -1, "ftol": -1, "xtol": -1}
    ).success


@pytest.mark.parametrize("method", [None, "L-BFGS-B"])
def test_an_inverse_hessian_under_bounds_multiplies_as_an_operator(method):
    inverse = minimize(rosen, START, method=method, bounds=thalweg.Bounds(-2, 2)).hess_inv
    np.testing.assert_allclose(inverse * START, inverse.todense() @ START)


def test_warnings_and_iterations_are_scipys_too_and_pickle_as_ours():
    seen = []
    with pytest.warns(scipy.optimize.OptimizeWarning, match="colour") as caught:
        minimize(
            rosen,
            START,
            options={"colour": 1},
            callback=lambda intermediate_result: seen.append(intermediate_result),
        )
    assert isinstance(seen[0], scipy.optimize.OptimizeResult)
    assert seen[0].fun == rosen(seen[0].x)
    assert type(pickle.loads(pickle.dumps(seen[0]))) is thalweg.Result
    assert type(pickle.loads(pickle.dumps(caught[0].message))) is ThalwegWarning


SOLVERS = [minimize, least_squares, lambda f, x0: fit_many(lambda x, p: f(p), [1], [[1]], x0)]


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_exception_that_its_owner_keeps_is_collected(solver):
    class Job:
        def objective(self, x):
            raise ValueError

        def run(self):
            try:
                solver(self.objective, [1.0])
            except ValueError as error:
                self.error = error

    job = Job()
    job.run()
    job = weakref.ref(job)
    gc.collect()
    assert job() is None


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("own", ["its own", None])
def test_an_exception_keeps_its_own_result(solver, own):
    def failing(x):
        error = RuntimeError()
        error.result = own
        raise error

    with pytest.raises(RuntimeError) as caught:
        solver(failing, [1.0])
    assert caught.value.result == own
    assert caught.value.thalweg_result.message


MPS = """NAME t
ROWS
 N z
 G c
COLUMNS
 a z 3
 a c 1
RHS
 r c 4
BOUNDS
 UP d a 9
ENDATA
"""
CARDS = "".join(
    f"{line:72}{k:08}\n" if line[0] != " " else line + "\n"
    for k, line in enumerate(MPS.splitlines())
)


@pytest.mark.parametrize(
    "text",
    [
        *(MPS.replace(" a c", f" a{unseen} c") for unseen in "\u200b\u200e\u2060\xad\ufeff\u202f"),
        MPS.replace("UP d a 9", "FR d a $ free"),
        MPS.replace("UP d a 9", "FR a $ free as a bird"),
        MPS.replace("ENDATA", "QUADOBJ\nENDATA"),
        MPS + "QMATRIX\n",
        MPS.replace(" a c", " m 'MARKER' 'INTORG'\n m 'MARKER' 'INTEND'\n a c"),
        CARDS,
    ],
)
def test_harmless_forms_of_an_mps_file(text):
    program = read_mps(io.StringIO(text))
    assert (program.name, program.column_names) == ("t", ["a"])
    assert program.solve().fun == 12


def test_a_column_that_bounds_is_the_first_to_name():
    with pytest.warns(ThalwegWarning, match="'spare' is in BOUNDS"):
        program = read_mps(io.StringIO(MPS.replace("d a 9", "d spare 5")))
    assert (program.upper[1], program.solve().fun) == (5, 12)


def test_a_file_that_is_cut_anywhere_says_so():
    for length in range(len("NAME"), len(MPS) - 1):
        with pytest.raises(thalweg.MPSError, match="cut short"):
            read_mps(io.StringIO(MPS[:length]))
