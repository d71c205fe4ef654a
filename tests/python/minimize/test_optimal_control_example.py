"""The example's control, fed to an independent integrator, does swing the pendulum up."""

import runpy
import sys

import matplotlib
import numpy as np
from scipy.integrate import solve_ivp

from support.shared import ROOT


def test_the_pendulum_ends_upright(monkeypatch, tmp_path):
    matplotlib.use("Agg")
    path, picture = ROOT / "examples" / "python" / "optimal_control.py", tmp_path / "swing.png"
    monkeypatch.setattr(sys, "argv", [str(path), str(picture)])
    names = runpy.run_path(str(path))
    result, t = names["result"], names["t"]
    assert result.success and result.method == "interior point"
    torque = result.x.reshape(3, -1)[2]

    def rates(now, state):
        return state[1], np.interp(now, t, torque) - np.sin(state[0])

    end = solve_ivp(rates, (0, t[-1]), [0, 0], rtol=1e-8, atol=1e-10).y[:, -1]
    np.testing.assert_allclose(end, [np.pi, 0], atol=0.02)
    assert picture.read_bytes().startswith(b"\x89PNG")
