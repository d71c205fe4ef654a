"""The truncated Newton method of `minimize`."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import (
    Bounds,
    rosen,
    rosen_der,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

from thalweg import minimize


class TestProducts:
    """Without constraints, `hessp` and operators go to the truncated Newton method."""

    n = 2000
    stiffness = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    load = np.sin(np.arange(n) / 40)

    def fun(self, x, c):
        return x @ self.stiffness @ x / 2 + c * (x**4).sum() / 4 - self.load @ x

    def jac(self, x, c):
        return self.stiffness @ x + c * x**3 - self.load

    def hess(self, x, c):
        return self.stiffness + sp.diags_array(3 * c * x**2)

    @pytest.mark.parametrize("bounds", [None, Bounds(-0.3, 0.5)])
    def test_three_forms_of_hessian_agree(self, bounds):
        given = {
            "fun": self.fun,
            "x0": np.zeros(self.n),
            "args": (2,),
            "jac": self.jac,
            "bounds": bounds,
        }
        matrix = minimize(**given, hess=self.hess)
        assert matrix.success and matrix.method == "interior point"
        for second in (
            {"hessp": lambda x, v, c: self.stiffness @ v + 3 * c * x**2 * v},
            {"hess": lambda x, c: aslinearoperator(self.hess(x, c))},
        ):
            result = minimize(**given, **second)
            assert result.success and result.method == "truncated Newton" and result.nit < 30
            assert result.fun == pytest.approx(matrix.fun, rel=1e-7)

    def test_units_that_span_six_decades(self):
        unit = 10 ** np.random.default_rng(0).uniform(-3, 3, self.n)
        result = minimize(
            lambda x: self.fun(x / unit, 2),
            np.zeros(self.n),
            jac=lambda x: self.jac(x / unit, 2) / unit,
            hessp=lambda x, v: (
                (self.stiffness @ (v / unit) + 6 * (x / unit) ** 2 * v / unit) / unit
            ),
            options={"maxiter": 100},
        )
        assert result.success and result.method == "truncated Newton"
        assert abs(self.jac(result.x / unit, 2)).max() < 1e-3

    def test_the_inverse_hessian_undoes_the_last_product(self):
        def product(x, v, c):
            return self.stiffness @ v

        inverse = minimize(self.fun, np.zeros(self.n), (0,), jac=self.jac, hessp=product).hess_inv
        assert inverse.n_corrs == 10
        assert inverse @ (self.stiffness @ inverse.sk[-1]) == pytest.approx(inverse.sk[-1])

    def test_negative_curvature(self):
        x0 = np.resize([0.5, 1.4], 600)
        result = minimize(rosen, x0, jac=rosen_der, hessp=rosen_hess_prod)
        assert result.success and abs(rosen_der(result.x)).max() < 1e-3
