"""Building and running programs against the installed library, as a user would."""

import os
import shlex
import subprocess
from functools import cache
from pathlib import Path

from .shared import ROOT

PREFIX = Path(os.environ.get("THALWEG_PREFIX", ROOT / "build" / "stage"))
COMPILER = os.environ.get("FC", "gfortran")
CHECKS = ROOT / "tests" / "fortran" / "checks.f90"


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
    assert done.returncode == 0, done.stderr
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
