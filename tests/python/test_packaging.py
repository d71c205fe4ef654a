"""The package installs in each of the usual ways, and then works from another directory."""

import os
import subprocess
import sys

import pytest

from support.shared import ROOT

FIT = """
import numpy as np, thalweg
t = np.arange(5.0)
(rate,), _ = thalweg.curve_fit(lambda t, k: np.exp(-k * t), t, np.exp(-0.7 * t))
print(thalweg.__file__, round(rate, 9))
"""

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (ROOT / ".git").exists(), reason="an sdist is made from a git checkout"),
]


def python(*arguments, cwd, path=""):
    environment = os.environ | {"PYTHONPATH": str(path)}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def distribution(kind, folder):
    if kind == "git":
        return f"git+{ROOT.as_uri()}"
    python("-m", "build", "--no-isolation", f"--{kind}", "--outdir", folder, ROOT, cwd=folder)
    return next(folder.glob("thalweg-*"))


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_installed_package_fits_a_curve(kind, tmp_path):
    target = tmp_path / "site"
    options = ["--no-deps", "--no-build-isolation", "--no-cache-dir", "--target", target]
    python("-m", "pip", "install", *options, distribution(kind, tmp_path), cwd=tmp_path)
    printed = python("-c", FIT, cwd=tmp_path, path=target).split()
    assert printed == [str(target / "thalweg" / "__init__.py"), "0.7"]
