"""The package installs in each of the usual ways, and then works from another directory."""

import os
import re
import subprocess
import sys
from pathlib import Path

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


@pytest.mark.parametrize("kind", ["sdist", "git"])
def test_installed_package_fits_a_curve(kind, tmp_path):
    target = tmp_path / "site"
    options = ["--no-deps", "--no-build-isolation", "--no-cache-dir", "--target", target]
    python("-m", "pip", "install", *options, distribution(kind, tmp_path), cwd=tmp_path)
    printed = python("-c", FIT, cwd=tmp_path, path=target).split()
    assert printed == [str(target / "thalweg" / "__init__.py"), "0.7"]


#: What the manylinux standard lets a wheel take from the system.
C_RUNTIME = re.compile(r"(ld-linux.*|lib(c|m|mvec|dl|rt|pthread|gcc_s|z))\.so")
LOADED = """
import numpy
def mapped():
    return {line.split()[-1] for line in open("/proc/self/maps") if ".so" in line}
before = mapped()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the wheel is for Linux")
def test_the_wheel_needs_only_the_c_runtime(tmp_path):
    settings = [f"BUILD={tmp_path / 'build'}", f"DIST={tmp_path}", f"VENV={sys.prefix}"]
    subprocess.run(["make", "wheel", *settings], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("thalweg-*manylinux*.whl")
    python("-m", "venv", fresh := tmp_path / "fresh", cwd=tmp_path)
    python("-m", "pip", "--python", fresh, "install", wheel, cwd=tmp_path)
    readme = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    program = f"{LOADED}{readme}print(*mapped() - before)"
    command = [fresh / "bin" / "python", "-I", "-c", program]
    *summary, libraries = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    assert summary[0].startswith("Converged") and "openblas" in libraries
    for library in map(Path, libraries.split()):
        is_pythons = "lib-dynload" in library.parts
        assert library.is_relative_to(fresh) or is_pythons or C_RUNTIME.match(library.name), library
