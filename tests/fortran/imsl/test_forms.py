"""Every routine has every documented form, and they all give one answer."""

import subprocess
import warnings
from collections import defaultdict

import numpy as np
import pytest

import thalweg
from support import fortran
from support.catalogue import FUNCTIONS, ROUTINES
from support.scenes import Play, scenes, wrong
from thalweg._cli.check.names import EXTERNALS, GENERICS, MODULES

WORKSPACE = [routine.workspace_name for routine in ROUTINES if routine.workspace]
TWINS = [r.name for r in ROUTINES if r.fortran77] + WORKSPACE


def python_answer(routine):
    values = routine.values(2, single=False) | {"None": None}
    if routine.name == "SLPRS":
        values["Triplets"] = (values["A"], (values["IROW"] - 1, values["JCOL"] - 1))
    if routine.name == "CHGRD":
        values["GRAD"] = "GRAD"
    arguments = [values[name] for name in routine.python.split()]
    arguments = [FUNCTIONS[value] if isinstance(value, str) else value for value in arguments]
    with warnings.catch_warnings():
        # The Jacobian has zeros, of which its check warns.
        if routine.name == "CHJAC":
            warnings.simplefilter("ignore", thalweg.ThalwegWarning)
        result = getattr(thalweg, routine.name.lower())(*arguments)
    if routine.name == "GGUES":
        return result[0]
    if isinstance(result, np.ndarray):
        return result
    return result.info if routine.answer == "INFO" else result.x


def test_the_catalogue_has_all_36_routines():
    assert len({routine.name for routine in ROUTINES}) == 36


@fortran.every_way
def test_all_forms_of_a_routine_give_the_same_answer(way, tmp_path):
    cast = scenes("generic", "specific", "fortran77", "workspace")
    for scene in scenes("workspace", label="module"):
        scene.module = f"{scene.routine.workspace_name}_INT"
        cast.append(scene)
    results = Play(cast, way, tmp_path).results()
    assert not wrong(results)

    first = defaultdict(dict)
    for scene, found in results:
        for name in ["error", *scene.routine.arguments]:
            if name in found:
                expected = first[scene.routine.name, scene.single].setdefault(name, found[name])
                assert np.array_equal(found[name], expected), f"{scene}: {name}"
    differing = {}
    for routine in ROUTINES:
        ours = np.ravel(python_answer(routine), "F")
        theirs = first[routine.name, False][routine.answer]
        if not np.allclose(ours, theirs, rtol=1e-9, atol=1e-9):
            differing[routine.name] = ours - theirs
    assert not differing


@pytest.mark.parametrize("library", ["libthalweg.so", "libthalweg.a"])
def test_every_external_is_exported_and_no_other(library):
    table = ["--dynamic"] if library.endswith(".so") else []
    command = ["nm", *table, "--defined-only", "--extern-only", fortran.PREFIX / "lib" / library]
    symbols = subprocess.check_output(command, text=True).split()
    externals = {s[:-1].upper() for s in symbols if s.endswith("_") and not s.startswith("_")}
    assert externals == EXTERNALS
    assert externals >= {prefix + name for name in TWINS for prefix in ("", "D")}


def lines(names):
    return ", &\n".join(", ".join(names[k : k + 8]) for k in range(0, len(names), 8))


def test_every_module_exports_its_names(tmp_path):
    stems = sorted(module.removesuffix("_INT") for module in MODULES if module.endswith("_INT"))
    exports = {f"{s}_INT": [s, *GENERICS & {f"S_{s}", f"D_{s}"}] for s in stems}
    for name in [routine.name for routine in ROUTINES] + WORKSPACE:
        assert len(exports[f"{name}_INT"]) == 3
    exports["IMSL_LIBRARIES"] = sorted(GENERICS)
    umbrellas = "NUMERICAL_LIBRARIES MSIMSL MSIMSLMS MSIMSLMD DFIMSL IMSLF77 IMSL IMSLF90"
    exports |= dict.fromkeys(umbrellas.split(), sorted(EXTERNALS))
    source = tmp_path / "names.f90"
    units = [
        f"subroutine names{i}\nuse {module}, only: &\n" + lines(names) + "\nend\n"
        for i, (module, names) in enumerate(exports.items())
    ]
    source.write_text("".join(units) + "print *, 'built'\nend\n")
    assert "built" in fortran.Way().output([source], tmp_path)
