"""The installed library is found by the usual tools, is callable from C, and is soundly linked."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import fortran
from support.shared import ROOT

EXAMPLES = ROOT / "examples" / "fortran"
LIBRARIES = fortran.PREFIX / "lib"


def shell(*command, cwd=None, prefix=fortran.PREFIX, **variables):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PKG_CONFIG_PATH": str(prefix / "lib/pkgconfig"), "PATH": path}
    environment.pop("LD_LIBRARY_PATH", None)
    done = subprocess.run(
        command, cwd=cwd, env=environment | variables, capture_output=True, text=True, timeout=1800
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("static", [False, True], ids=["shared", "static"])
def test_c_calls_the_fortran_77_symbols(static, tmp_path):
    flags = fortran.link_flags(static)
    private = fortran.pkg_config("--static", "--libs-only-l") if static else []
    private = [flag for flag in private if flag != "-lthalweg"]
    source = EXAMPLES / "call_from_c.c"
    shell("cc", "-O2", "-Wall", "-Werror", source, *flags, *private, "-lm", cwd=tmp_path)
    assert "DUMINF" in shell(tmp_path / "a.out")
    assert ("libthalweg" in shell("readelf", "-d", tmp_path / "a.out")) != static


def test_a_cmake_project_finds_the_library(tmp_path):
    shell("cmake", "-S", EXAMPLES, "-B", tmp_path, f"-DCMAKE_PREFIX_PATH={fortran.PREFIX}")
    shell("cmake", "--build", tmp_path)
    assert "LCONF" in shell(tmp_path / "constraints")
    assert "LCONF" in shell(tmp_path / "constraints_static")


def test_a_meson_project_finds_the_library(tmp_path):
    shell("meson", "setup", tmp_path, EXAMPLES)
    shell("ninja", "-C", tmp_path)
    assert "LCONF" in shell(tmp_path / "constraints")


def test_the_shared_library_has_a_versioned_soname():
    (version,) = fortran.pkg_config("--modversion")
    soname = f"libthalweg.so.{version.partition('.')[0]}"
    assert f"soname: [{soname}]" in shell("readelf", "-d", LIBRARIES / "libthalweg.so")
    assert (LIBRARIES / soname).resolve().name == f"libthalweg.so.{version}"


def test_nothing_needs_an_executable_stack():
    from thalweg import _core

    for binary in LIBRARIES / "libthalweg.so", _core.__file__:
        assert re.search(r"GNU_STACK.* RW +0x", shell("readelf", "-lW", binary)), binary


def test_the_only_writable_static_data_is_the_runtimes():
    """Anything else would be shared by threads and by nested calls."""
    # gfortran puts these tables in writable sections, and never writes to them.
    tables = re.compile(r"__vtab_|__def_init_|^jumptable\.|^A\.\d")
    state = {"thread_state.c.o", "sequence_state.c.o", "random_state.c.o", "read_only.c.o"}
    state |= {"trap_state.c.o", "clock_state.c.o"}
    holders, writable = set(), []
    for line in shell("nm", "-A", "--format=sysv", LIBRARIES / "libthalweg.a").splitlines():
        if found := re.fullmatch(
            r".*:(.+\.o):(\S+) *\|.*\|(\.t?bss|\.t?data(?!\.rel\.ro)|\*COM).*", line
        ):
            member, symbol = found[1].removeprefix("runtime_"), found[2]
            holders.add(member)
            if member not in state and not tables.search(symbol):
                writable.append(f"{symbol} in {member}")
    assert state <= holders
    assert not writable


@pytest.mark.slow
def test_make_install_needs_no_numpy(tmp_path):
    """The build tools come from this environment, in which NumPy is made impossible to import."""
    (tmp_path / "numpy.py").write_text("raise ImportError('NumPy is not installed')")
    prefix, build = tmp_path / "prefix", tmp_path / "build"
    settings = [f"PREFIX={prefix}", f"BUILD={build}", f"VENV={sys.prefix}"]
    shell(
        "make", "install", *settings, "OPTIONS=-Doptimization=0", cwd=ROOT, PYTHONPATH=str(tmp_path)
    )
    shutil.rmtree(build)
    assert (prefix / "lib/libthalweg.a").exists()
    link = f"gfortran {EXAMPLES}/constraints.f90 $(pkg-config --cflags --libs thalweg)"
    assert "LCONF" in shell("sh", "-c", f"{link} && ./a.out", cwd=tmp_path, prefix=prefix)
