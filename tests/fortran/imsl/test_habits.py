"""What programs written for IMSL really do works, with every routine that it can touch.

Each test builds a fixed-form program of its own from the scenes in support/scenes.py.
"""

import re
from collections import Counter

import numpy as np
import pytest

from support import catalogue, fortran
from support.catalogue import ROUTINES
from support.scenes import (
    NESTS,
    NOISY,
    PENALTY,
    WALL,
    WRITES_TO_X,
    Play,
    fixed_form,
    scenes,
    wrong,
)

pytestmark = fortran.every_way

CALLBACKS = ("FCN", "GRAD", "F")
FITS = ("UNLSF", "UNLSJ", "BCLSF", "BCLSJ")
GUARD = 777


def minimizers(cast):
    return [scene for scene in cast if scene.routine.answer in ("X", "XMIN", "SOL")]


def with_callbacks(*forms, **options):
    return scenes(*forms, having=CALLBACKS, **options)


def assert_as_usual(cast, way, folder, **options):
    """Each scene must give the true answer, and to the last bit what the plain call gives."""
    wanted = {(scene.routine.name, scene.form, scene.single) for scene in cast}
    plain = scenes(*dict.fromkeys(scene.form for scene in cast), n=cast[0].n, label="plain")
    plain = [scene for scene in plain if (scene.routine.name, scene.form, scene.single) in wanted]
    results = Play(plain + cast, way, folder, **options).results()
    assert not wrong(results)
    usual = {}
    for scene, found in results:
        outcome = [*found["error"], *found[scene.routine.answer]]
        assert usual.setdefault((scene.callee, scene.single), outcome) == outcome, str(scene)
    return results[len(plain) :]


def test_constants_may_be_passed_for_arguments_that_are_stored_into(way, tmp_path):
    stored = {"MAXFCN", "MAXFN", "S", "A", "B", "IDO", "XLB", "XUB", "IPARAM", "RPARAM"}
    cast = scenes("fortran77", "generic", having=stored)
    for scene in cast:
        scene.constants = stored - {scene.routine.answer}
        if "MAXFCN" in scene.values:
            scene.passed = {"MAXFCN": str(scene.values["MAXFCN"])}
        # With this type, the first bounds are copied to the others.
        if "IBTYPE" in scene.values:
            scene.values["IBTYPE"] = 3
    assert_as_usual(cast, way, tmp_path)


def test_the_guess_and_the_solution_may_be_one_array(way, tmp_path):
    cast = scenes("fortran77", "workspace", "generic", having=["XGUESS"])
    for scene in cast:
        scene.values[scene.routine.answer] = scene.values["XGUESS"]
        scene.passed = {"XGUESS": scene.routine.answer}
    assert_as_usual(cast, way, tmp_path)


def test_both_sides_of_the_constraints_may_be_one_array(way, tmp_path):
    cast = scenes("fortran77", "workspace", "generic", having=["BL"], passed={"BL": "BU"})
    for scene, found in assert_as_usual(cast, way, tmp_path):
        assert found["BU"] == scene.values["BU"]


def test_scalars_may_stand_for_arrays_of_one_element(way, tmp_path):
    cast = scenes("fortran77", "workspace", n=1, scalars=True)
    assert not wrong(Play(cast, way, tmp_path).results())


def set_defaults(scene):
    names = {"BCNLS": "B7NLS", "SLPRS": "S5PRS"} | dict.fromkeys(FITS, "U4LSF")
    scene.before = [f"CALL {scene.prefix}{names.get(scene.routine.name, 'U4INF')} (IPARAM, RPARAM)"]


def test_all_that_the_default_setters_store_is_valid_input(way, tmp_path):
    cast = scenes("fortran77", "workspace", having=["IPARAM"])
    for scene in cast:
        set_defaults(scene)
    for scene, found in assert_as_usual(cast, way, tmp_path):
        assert found["IPARAM"][0] != 0 or scene.routine.name == "SLPRS"


def test_a_default_that_is_changed_takes_effect(way, tmp_path):
    cast = [s for s in scenes("workspace", having=["IPARAM"]) if s.routine.name != "SLPRS"]
    for scene in cast:
        set_defaults(scene)
        scene.before.append("IPARAM(2) = 1" if scene.routine.name == "BCNLS" else "IPARAM(3) = 1")
        scene.values["XGUESS"] = np.array([3.4, 0.0])
    for scene, found in Play(cast, way, tmp_path).results():
        assert found["error"][0] in (3, 4), str(scene)
        assert scene.routine.name == "BCNLS" or found["IPARAM"][2] == 1


def test_nothing_else_is_read_when_iparam_1_is_zero(way, tmp_path):
    cast = scenes("fortran77", "workspace", "generic", having=["IPARAM"])
    # For S2PRS a zero there means to minimize.
    cast = [scene for scene in cast if scene.routine.name != "SLPRS"]
    for scene in cast:
        scene.values["IPARAM"][1:] = -(2**31) + 1
        scene.values["RPARAM"] = np.full(7, np.nan)
    assert_as_usual(cast, way, tmp_path)


def test_least_squares_leaves_a_seventh_element_of_iparam_alone(way, tmp_path):
    cast = [
        s
        for s in scenes("fortran77", "workspace", having=["IPARAM"])
        if s.values["IPARAM"].size == 6
    ]
    for scene in cast:
        set_defaults(scene)
        scene.values["IPARAM"] = np.full(7, -GUARD)
    for scene, found in assert_as_usual(cast, way, tmp_path):
        assert found["IPARAM"][6] == -GUARD, str(scene)


def test_xscale_may_be_unset_while_scaling_is_internal(way, tmp_path):
    cast = [s for s in scenes("fortran77", "workspace", "generic") if s.routine.name in FITS]
    for scene in cast:
        scene.values["XSCALE"] = np.array([np.nan, -1])
    assert_as_usual(cast, way, tmp_path)


def test_tolerances_at_or_below_epsilon_do_not_stop_the_program(way, tmp_path):
    tolerances = {"XACC", "ERRREL", "GTOL", "TOL", "GRADTL", "FTOL", "ACC", "SMALLW", "DELMIN"}
    cast = []
    for label in ("epsilon", "tiny"):
        cast += scenes("oldest", having=[*tolerances, "RPARAM"], label=label)
        cast += scenes("workspace", having=["LIWORK"], label=label)
    for scene in cast:
        tight = 1e-30 if scene.label == "tiny" else 2.0 ** (-23 if scene.single else -52)
        scene.values |= dict.fromkeys(tolerances & set(scene.values), tight)
        if "MAXFCN" in scene.values:
            scene.values["MAXFCN"] = 2000
        if "RPARAM" in scene.values:
            set_defaults(scene)
            scene.before.append(f"RPARAM(1:5) = {tight:E}")
    play = Play(cast, way, tmp_path)
    assert not wrong(play.results())
    assert not wrong(play.results(quiet=False))


def test_fjac_is_the_jacobian_at_the_solution(way, tmp_path):
    cast = scenes("fortran77", "workspace", "generic", having=["FVEC"])
    for scene in cast:
        scene.values |= {"LDFJAC": 6, "FJAC": np.full((6, 2), float(GUARD))}
    for scene, found in assert_as_usual(cast, way, tmp_path):
        matrix = found["FJAC"].reshape(2, 6).T
        assert np.allclose(matrix[:4], catalogue.jacobian(found["X"]), atol=2e-3), str(scene)
        assert np.allclose(found["FVEC"], catalogue.residuals(found["X"]), atol=1e-6), str(scene)
        assert np.all(matrix[4:] == GUARD)


def test_workspace_has_its_documented_length_and_contents(way, tmp_path):
    cast = scenes("workspace")
    inputs = {"IPARAM", "RPARAM", "XSCALE", "COLSCL", "ROWSCL", "FX", "G"}
    lengths = {}
    for scene in cast:
        for name in set(scene.routine.workspace_arguments) - inputs:
            if np.ndim(value := scene.values[name]) == 1:
                lengths[str(scene), name] = value.size
                scene.values[name] = np.full(value.size + 20, GUARD, dtype=value.dtype)
    for scene, found in assert_as_usual(cast, way, tmp_path):
        for name in found:
            if (str(scene), name) in lengths:
                assert np.all(found[name][lengths[str(scene), name] :] == GUARD), f"{scene}: {name}"
        if "FSCALE" in found:
            check_documented_contents(scene, found["WK"][: lengths[str(scene), "WK"]], found["X"])


def check_documented_contents(scene, wk, x):
    """Two steps and the gradient, and for a minimizer the Hessian or its factor, last."""
    name = scene.routine.name
    assert np.all(np.abs(wk[2:6]) < 0.5), f"{scene}: steps"
    assert np.allclose(wk[6:8], catalogue.gradient(x), atol=5e-3), f"{scene}: gradient"
    if name in FITS:
        return
    lower = np.tril(wk[-4:].reshape(2, 2).T)
    matrix = lower @ lower.T if name in ("UMINF", "UMING") else lower + np.tril(lower, -1).T
    # A secant approximation is no better than this.
    tolerance = 0.01 if name.endswith("H") else 0.5
    assert np.allclose(matrix, catalogue.hessian(x), rtol=tolerance), f"{scene}: {matrix}"


@pytest.mark.parametrize("manner", [WRITES_TO_X, NESTS], ids=["writes to X", "calls the library"])
def test_a_callback_leaves_no_trace_of_what_else_it_does(manner, way, tmp_path):
    play = Play(with_callbacks("oldest"), way, tmp_path)
    assert not wrong(play.results(manner=manner))
    assert play.lines(manner) == play.lines()


def test_a_callback_may_return_a_penalty_or_be_noisy(way, tmp_path):
    cast = []
    for guess in (0.0, 0.4, 0.9):
        for scene in minimizers(with_callbacks("oldest", label=str(guess))):
            if "XGUESS" in scene.values:
                scene.values["XGUESS"] = np.full_like(scene.values["XGUESS"], guess)
            # A golden section has nothing to go by unless one of its first points is free of it.
            if scene.routine.name == "UVMGS":
                scene.values["B"] = 2.0
            cast.append(scene)
    play = Play(cast, way, tmp_path)
    for scene, found in play.results(manner=NOISY):
        # UVMGS has an error, 4/2, for a function that noise keeps from looking unimodal.
        documented = scene.routine.name == "UVMGS" and list(found["error"]) == [4, 2]
        assert not wrong([(scene, found)], slack=10, worst_error=4 if documented else 3)
    assert not wrong(play.results(manner=PENALTY))
    assert play.lines(PENALTY) != play.lines()

    # A wall across the way downhill may halt a search, but only on its near side, and lower down.
    for scene, found in play.results(manner=WALL):
        x = found[scene.routine.answer]
        guess = np.atleast_1d(scene.values.get("XGUESS", 0.0))
        assert x[0] <= 1.05, str(scene)
        assert catalogue.objective(x) < catalogue.objective(guess), str(scene)


def test_callbacks_may_be_given_a_type_though_they_are_subroutines(way, tmp_path):
    typed = {"declare_callback": "REAL {name};EXTERNAL {name}"}
    cast = with_callbacks("fortran77", "generic", **typed)
    cast += with_callbacks("fortran77", module="MSIMSL", label="umbrella", **typed)
    assert not wrong(Play(cast, way, tmp_path).results())


def module_of_callbacks():
    """A module in which each callback has INTENTs, and passes its arguments to the external."""
    signatures = {
        "FCN": "N X(N) : F",
        "GRAD": "N X(N) : G(N)",
        "HESS": "N X(N) : H(LDH,N) : LDH",
        "RESID": "M N X(N) : F(M)",
        "JAC": "M N X(N) : FJAC(LDFJAC,N) : LDFJAC",
        "INDEXD": "X(*) IACT : RESULT IERR",
        "INDEXG": "X(*) IACT : RESULT(*)",
    }
    statements = ["MODULE MODERN", "CONTAINS"]
    for letter, kind in ("S", "REAL"), ("D", "DOUBLE PRECISION"):
        for name, signature in signatures.items():
            dummies = ", ".join(re.findall(r"(\w+)(?:\(.*?\))?", signature))
            statements += [f"SUBROUTINE M{letter}{name} ({dummies})", f"IMPLICIT {kind} (A-H,O-Z)"]
            for part, intent in zip(signature.split(":"), ["IN", "OUT", "IN"], strict=False):
                for dummy in part.split():
                    statements.append(f"INTENT({intent}) {dummy.partition('(')[0]}")
                    statements += [f"DIMENSION {dummy}"] * ("(" in dummy)
            statements += ["LOGICAL IERR"] * ("IERR" in signature)
            statements += [f"CALL {letter}{name} ({dummies})", "END SUBROUTINE"]
        for name in "CURVE", "SLOPE":
            statements += [
                f"{kind} FUNCTION M{letter}{name} (X)",
                f"{kind}, INTENT(IN) :: X",
                f"{kind} {letter}{name}",
                f"M{letter}{name} = {letter}{name}((X))",
                "END FUNCTION",
            ]
    return fixed_form([*statements, "END MODULE"])


def test_callbacks_may_be_module_procedures_with_intents(way, tmp_path):
    cast = with_callbacks("generic", module="MODERN IMSL_LIBRARIES")
    cast += with_callbacks("fortran77", module="MODERN NUMERICAL_LIBRARIES")
    for scene in cast:
        scene.declare_callback = ""
        scene.passed = {
            name: f"M{scene.letter}{value}"
            for name, value in scene.values.items()
            if isinstance(value, str)
        }
    assert_as_usual(cast, way, tmp_path, preamble=module_of_callbacks())


def test_the_umbrella_modules_and_include_files_serve_every_routine(way, tmp_path):
    cast = scenes("fortran77", "workspace", module="NUMERICAL_LIBRARIES")
    others = ["MSIMSL", "MSIMSLMS", "MSIMSLMD", "DFIMSL", "IMSLF77", "IMSL", "IMSLF90"]
    for i, scene in enumerate(scenes("fortran77", label="other")):
        scene.module = others[i % len(others)]
        cast.append(scene)
    cast += scenes("generic", module="IMSL_LIBRARIES")
    cast += [s for s in scenes("fortran77", module="IMSL_LIBRARIES", label="D") if not s.single]
    names = "fnl_shared fnl_static fnl_hpc fnl_shared_imsl fnl_static_imsl f90_static f90_dll"
    names += " f90_dll_smp fnl_static_hpc fnl_shared_hpc f90_static_smp"
    includes = fixed_form(f"INCLUDE 'link_{name}.h'" for name in names.split())
    assert not wrong(Play(cast, way, tmp_path, preamble=includes).results())

    source = tmp_path / "free.f90"
    source.write_text(f"{includes}program free\n{includes}use imsl\nprint *, imach(1)\nend\n")
    assert way.output([source], tmp_path).split() == ["32"]


def test_a_programs_own_routine_wins_and_disturbs_no_other(way, tmp_path):
    own = [r.name for r in ROUTINES if r.fortran77] + ["U4INF", "U2INF", "UMACH", "SSCAL", "LINRG"]
    definitions = [f"SUBROUTINE {name} (K);K = K + 1;END" for name in own]
    caller = ["SUBROUTINE MINE", "K = 0", *(f"CALL {name} (K)" for name in own)]
    caller += [f"IF (K .NE. {len(own)}) STOP 4", "END"]
    cast = [s for s in scenes("fortran77") if not s.single] + scenes("generic")
    cast[0].before = ["CALL MINE"]
    play = Play(cast, way, tmp_path, preamble=fixed_form(definitions + caller))
    assert not wrong(play.results())


def test_threads_get_the_answers_and_the_errors_of_their_own_calls(way, tmp_path):
    cast = scenes("oldest")
    refused = scenes("oldest", having=["N", "NVAR"], label="refused")
    for scene in refused:
        scene.passed = {"N": "-1", "NVAR": "-1"}
    cast = sorted(cast + refused, key=lambda scene: scene.routine.name)
    for folder in "serial", "threads":
        (tmp_path / folder).mkdir()
    serial = Play(cast, way, tmp_path / "serial")
    for scene, found in serial.results():
        assert (found["error"][0] == 5) == (scene.label == "refused"), str(scene)
    threads = Play(cast, way, tmp_path / "threads", flags=["-fopenmp"])
    times = 2 if way.wrapper else 10
    assert Counter(threads.lines(NESTS, times=times)) == Counter(serial.lines() * times)
