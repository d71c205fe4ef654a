"""Modules that share a scope, the BLAS, a program's own names, and floating-point traps."""

import signal

import pytest

from support import fortran
from support.scenes import Play, scenes, wrong
from thalweg._cli.check import names

#: Their generics have other orders than their externals, with the same types.
AMBIGUOUS = {"UVMGS", "ZBREN", "QDAGS", "QDAGI", "QDNG"}
TRAPS = ["-ffpe-trap=invalid,zero,overflow,underflow,denormal"]
needs_gfortran = pytest.mark.skipif(not fortran.IS_GFORTRAN, reason="the flag is gfortran's")


def output(source, folder, way=None, flags=()):
    (folder / "program.f90").write_text(source)
    return (way or fortran.Way()).output([folder / "program.f90"], folder, flags).split()


def test_an_umbrella_and_a_routines_module_may_share_a_scope(tmp_path):
    cast = [s for s in scenes("generic", "fortran77") if s.routine.name not in AMBIGUOUS]
    cast = [scene for scene in cast if scene.single]
    for k, scene in enumerate(cast):
        modules = ["NUMERICAL_LIBRARIES", f"{scene.routine.name}_INT"]
        scene.module = " ".join(modules[:: 1 if k % 2 else -1])
    assert not wrong(Play(cast, fortran.Way(), tmp_path).results())


def test_both_umbrellas_mean_one_thing_by_every_name(tmp_path):
    shared = sorted((names.EXTERNALS | names.BLAS) - AMBIGUOUS)
    source = "module both\nuse msimsl\nuse imsl_libraries\nprivate\n"
    source += "".join(f"public :: {name}\n" for name in shared) + "end\n"
    calls = """
        use msimsl
        use imsl_libraries
        real :: a(2, 2) = reshape([2, 0, 0, 4], [2, 2]), x(2), y(2), r(2)
        call erset(0, 1, 0)
        call lslrg(a, [2.0, 8.0], x)
        call lslrg(2, a, 2, [4.0, 4.0], 1, y)
        call rnset(123457)
        call rnun(1, r)
        call rnun(r(2:))
        print "(12f6.2)", x, y, r, gamma(4.0), gamma(4d0), tdf(0.0, 1.0), const("e"), amach(i=5)
        end
    """
    expected = "1.00 2.00 2.00 1.00 0.97 0.26 6.00 6.00 0.50 2.72 0.30"
    assert output(source + calls, tmp_path) == expected.split()


def test_the_umbrella_still_takes_elements_keywords_and_intrinsics(tmp_path):
    source = """
        use numerical_libraries
        real :: flat(5) = [0, 2, 0, 0, 4], inverse(2, 2)
        call linrg(2, flat(2), 2, inverse, ldainv=2)
        call rnun(nr=1, r=flat)
        print "(4f6.2)", inverse(2, 2), erf([0d0, 9d0])
        end
    """
    assert output(source, tmp_path) == ["0.25", "0.00", "1.00"]


@pytest.mark.parametrize(
    "uses",
    [
        "numerical_libraries",
        "imsl_libraries",
        "ddot_int;use dnrm2_int;use isamax_int;use sasum_int",
    ],
)
def test_the_blas_functions_have_their_types(uses, tmp_path):
    source = f"""
        use {uses}
        double precision :: x(2) = [3, 4]
        print "(3f6.1, i2)", ddot(2, x, 1, x, 1), dnrm2(2, x, 1), sasum(2, real(-x), 1), &
            isamax(2, x, 1)
        end
    """
    if "_int" not in uses:
        source = source.replace("isamax", "idamax").replace("dnrm2(2, x,", "dnrm2(2, x(1),")
    assert output(source, tmp_path) == ["25.0", "5.0", "7.0", "2"]


def test_every_blas_routine_that_is_declared_links(tmp_path):
    source = "use numerical_libraries\n"
    source += "".join(f"call keep({name})\n" for name in sorted(names.BLAS)) + "print *, 1\nend\n"
    (tmp_path / "keep.f90").write_text("subroutine keep(p)\nexternal p\nend\n")
    (tmp_path / "all.f90").write_text(source)
    assert fortran.Way().output([tmp_path / "keep.f90", tmp_path / "all.f90"], tmp_path)


@fortran.every_way
def test_a_programs_own_functions_win(way, tmp_path):
    uses = ["", "use numerical_libraries", "use imsl_libraries"]
    source = "".join(
        f"subroutine s{k}\n{use}\n{'' if use else 'external gamma'}\n"
        "print '(5f6.1)', gamma(3.0), beta(1.0, 1.0), const('pi'), gamr(3.0), gami(1., 99.)\nend\n"
        for k, use in enumerate(uses)
    )
    source += """
        function gamma(x); gamma = -1; end
        function beta(a, b); beta = -2; end
        function const(name); character(*) name; const = -3; end
        subroutine variables
        use numerical_libraries, theirs => beta
        real :: beta(1) = 7
        print '(f6.1)', beta
        end
        call s0; call s1; call s2; call variables
        end
    """
    assert output(source, tmp_path, way) == ["-1.0", "-2.0", "-3.0", "0.5", "1.0"] * 3 + ["7.0"]


@needs_gfortran
def test_every_routine_of_the_chapter_runs_under_traps(tmp_path):
    cast = scenes("generic", "fortran77")
    play = Play(cast, fortran.Way(), tmp_path, flags=["-ffpe-trap=invalid,zero,overflow"])
    assert not wrong(play.results())


@needs_gfortran
@pytest.mark.parametrize("place", ["nowhere", "callback", "nested", "afterwards"])
def test_traps_are_held_only_inside_the_library(place, tmp_path):
    source = f"""
        subroutine fault(place)
        character(*) place
        real, volatile :: zero = 0
        if (place == "{place}") zero = 1/zero
        end
        function inner(x)
        call fault("nested")
        inner = x
        end
        function outer(x)
        use qdags_int
        use tin_int
        real, external :: inner
        call qdags(inner, 0.0, x, outer)
        outer = outer - tin(0.75, 1.0)
        call fault("callback")
        end
        use imsl_libraries
        real, external :: outer
        real :: a = 0, b = 3
        call zbren(outer, a, b)
        call wrrrn("", [amach(6), amach(7)])
        call fault("afterwards")
        print "(f5.2)", b
        end
    """
    (tmp_path / "traps.f90").write_text(source)
    done = fortran.run(fortran.build([tmp_path / "traps.f90"], tmp_path, TRAPS))
    assert done.returncode == (0 if place == "nowhere" else -signal.SIGFPE), done.stderr
    assert done.stdout.endswith("1.41\n") == (place == "nowhere")
