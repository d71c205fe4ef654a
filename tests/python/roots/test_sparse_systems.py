"""root and fsolve with sparse Jacobians."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

from support import sparse
from thalweg import InputError, fsolve, root


def bratu(load, *sides):
    """The residuals, their Jacobian and the start. There is no root above a critical load."""
    laplacian, source = sparse.laplacian(*sides), load / (sides[0] + 1) ** 2
    return (
        lambda u: laplacian @ u - source * np.exp(u),
        lambda u: laplacian - sp.diags_array(source * np.exp(u)),
        np.zeros(laplacian.shape[0]),
    )


def given(form, jacobian, start):
    return {
        "matrix": {"jac": jacobian},
        "lm": {"jac": jacobian, "method": "lm"},
        "operator": {"jac": lambda u: aslinearoperator(jacobian(u))},
        "pattern": {"options": {"jac_sparsity": jacobian(start)}},
    }[form]


FORMS = pytest.mark.parametrize("form", ["matrix", "lm", "operator", "pattern"])


@FORMS
def test_the_root_is_that_of_the_dense_method(form):
    residuals, jacobian, start = bratu(6, 16, 16)
    result = root(residuals, start, **given(form, jacobian, start))
    assert result.success and result.method == "sparse Levenberg-Marquardt"
    assert_allclose(result.x, root(residuals, start).x, rtol=1e-7)


@FORMS
def test_a_minimum_that_is_no_root_is_a_failure(form):
    n = 300
    given_ = given(form, lambda x: sp.diags_array(2 * x), np.ones(n))
    result = root(lambda x: x**2 + np.linspace(-1, 1, n), np.full(n, 2.0), **given_)
    assert not result.success


@pytest.mark.parametrize("n", [10_000, pytest.param(50_000, marks=pytest.mark.slow)])
def test_a_long_ill_conditioned_system_has_its_known_solution(n):
    residuals, jacobian, start = bratu(1, n)
    # The middle of the continuous solution is 2 log cosh(t / 4), where t = sqrt(2) cosh(t / 4).
    assert fsolve(residuals, start, fprime=jacobian).max() == pytest.approx(0.1405392144, rel=1e-6)


def test_a_jacobian_that_is_not_square_is_refused():
    with pytest.raises(InputError, match=r"shape \(301, 300\)"):
        root(lambda x: x - 1, np.zeros(300), jac=lambda x: sp.eye_array(301, 300))
