"""The programs in examples/python, and the code in the guide, run and say what they should."""

import re
import runpy
import sys

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from support.shared import ROOT

matplotlib.use("Agg")


@pytest.fixture
def run(monkeypatch):
    def run_example(name, *arguments):
        path = str(ROOT / "examples" / "python" / f"{name}.py")
        monkeypatch.setattr(sys, "argv", [path, *arguments])
        return runpy.run_path(path)

    return run_example


def test_fit_with_error_bars(run, tmp_path, capsys):
    names = run("fit_with_error_bars", str(tmp_path / "fit.png"))
    assert (abs(names["popt"] - names["truth"]) < 3 * names["fit"].stderr).all()
    assert "frequency" in capsys.readouterr().out
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_portfolio(run, capsys):
    names = run("portfolio")
    *rows, last = capsys.readouterr().out.replace("%", "").splitlines()[1:]
    target, risk, *weights = np.loadtxt(rows).T / 100
    assert (np.diff(risk) > 0).all()
    assert_allclose(np.sum(weights, axis=0), 1, atol=2e-3)
    assert_allclose(names["returns"] @ weights, target, atol=2e-4)
    assert last.endswith("infeasible")


def test_production_plan(run):
    plan = run("production_plan")["plan"]
    rows = [[12, 3, 8], [4, 2, 1], [2, 1, 1], [4, -1, 0]]
    bounds = [(0, None), (0, None), (0, 60)]
    peer = optimize.linprog([-90, -25, -40], rows, [960, 360, 220, 0], bounds=bounds)
    assert_allclose([plan.fun, *plan.x], [-peer.fun, *peer.x], atol=1e-8)


def test_constrained_design(run):
    names = run("constrained_design")
    assert names["result"].success
    # Buckling and crumpling bind, so the wall is a thirtieth of a diameter that can be solved for.
    diameter = optimize.brentq(lambda d: names["margins"]([d, d / 30])[1], 0.02, 0.5)
    assert_allclose(names["result"].x, [diameter, diameter / 30], rtol=1e-6)


def test_batch_of_spectra_without_numba(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    names = run("batch_of_spectra")
    assert np.flatnonzero(~names["fits"].success).tolist() == [17]
    assert 0.64 < np.mean(abs(names["pulls"]) < 1) < 0.72


@pytest.mark.slow
def test_batch_of_spectra_with_numba(run):
    assert run("batch_of_spectra")["fits"].success.sum() == 1999


@pytest.mark.slow
def test_the_code_in_the_guide_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python-guide.md").read_text(), re.S)
    names = {}
    exec("\n".join(blocks), names)
    assert names["fit"].success and names["batch"].success.all()
    assert len(names["search"].minima) == 4


@pytest.mark.slow
def test_sparse_problems(run):
    names = run("sparse_problems")
    assert names["fit"].success and names["misplaced"] < 0.02
    membrane = names["membrane"]
    assert membrane.success and (membrane.bound_multipliers > 0).sum() > 100


def test_noisy_simulator(run):
    names = run("noisy_simulator")
    assert names["tuned"].success
    assert names["tuned"].fun == pytest.approx(names["search"].fun, rel=0.01)
