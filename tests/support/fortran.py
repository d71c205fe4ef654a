"""Building and running programs against the installed library, as a user would."""

import os
import shlex
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest

from .shared import ROOT

PREFIX = Path(os.environ.get("THALWEG_PREFIX", ROOT / "build" / "stage"))
#: The tests of single parts use modules that are not installed.
BUILD = Path(os.environ.get("THALWEG_BUILD", ROOT / "build" / "release"))
INTERNAL_MODULES = BUILD / "fortran" / "libthalweg_modules.a.p"
COMPILER = os.environ.get("FC", "gfortran")
IS_GFORTRAN = "gfortran" in Path(COMPILER).name
CHECKS = ROOT / "tests" / "fortran" / "checks.f90"

MEMORY_FAULT = 97
VALGRIND = (
    "valgrind",
    "--quiet",
    f"--error-exitcode={MEMORY_FAULT}",
    "--leak-check=full",
    "--show-leak-kinds=definite",
    "--errors-for-leak-kinds=definite",
)


def pkg_config(*arguments):
    search = os.pathsep.join([str(PREFIX / "lib/pkgconfig"), os.environ.get("PKG_CONFIG_PATH", "")])
    command = ["pkg-config", *arguments, "thalweg"]
    return shlex.split(
        subprocess.check_output(command, env=os.environ | {"PKG_CONFIG_PATH": search}, text=True)
    )


@cache
def link_flags(static=False):
    flags = pkg_config("--cflags", "--libs")
    archive = str(PREFIX / "lib" / "libthalweg.a")
    return tuple(archive if static and flag == "-lthalweg" else flag for flag in flags)


def build(sources, folder, flags=(), static=False, libraries=()):
    """Compile and link the sources in `folder`, and return the program's path."""
    program = Path(folder) / Path(sources[-1]).stem
    command = [COMPILER, *flags, *sources, "-o", program, *link_flags(static), *libraries]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[:4000]
    return program


def run(program, *arguments, wrapper=(), stdin="", timeout=120):
    environment = {key: value for key, value in os.environ.items() if key != "LD_LIBRARY_PATH"}
    return subprocess.run(
        [*wrapper, program, *arguments],
        cwd=program.parent,
        env=environment,
        input=stdin,
        capture_output=True,
        text=True,
        timeout=timeout,
    )


@dataclass(frozen=True)
class Way:
    """One way to build and run a program."""

    optimization: str = "-O0"
    static: bool = False
    wrapper: tuple[str, ...] = ()

    def build(self, sources, folder, flags=()):
        return build(sources, folder, ["-g", self.optimization, *flags], self.static)

    def run(self, program, *arguments, stdin=""):
        timeout = 900 if self.wrapper else 120
        done = run(program, *arguments, wrapper=self.wrapper, stdin=stdin, timeout=timeout)
        assert done.returncode != MEMORY_FAULT, done.stderr
        return done

    def output(self, sources, folder, flags=()):
        """What a program prints. It must end normally."""
        done = self.run(self.build(sources, folder, flags))
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


#: Gives a test the argument `way`. All ways but the first are slow tests.
every_way = pytest.mark.parametrize(
    "way",
    [
        pytest.param(Way(), id="shared-O0"),
        pytest.param(Way("-O2"), id="shared-O2", marks=pytest.mark.slow),
        pytest.param(Way(static=True), id="static-O0", marks=pytest.mark.slow),
        pytest.param(Way("-O2", static=True), id="static-O2", marks=pytest.mark.slow),
        pytest.param(Way(wrapper=VALGRIND), id="valgrind", marks=pytest.mark.slow),
    ],
)
