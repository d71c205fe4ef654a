"""The More-Garbow-Hillstrom problems as machine code, with the signature that `Compiled` takes."""

import ctypes
import re
import subprocess
from pathlib import Path

from support.formulas import Tape
from support.nonlinear import Problem

SIGNATURE = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p
)
_HEADER = """#include <math.h>
#define pi M_PI
#define abs fabs
#define sign(v) (((v) > 0) - ((v) < 0))
"""


def _function(name: str, tape: Tape, lines: list[str]) -> str:
    lines = [f"{variable} = x[{j}]" for j, variable in enumerate(tape.variables)] + lines
    body = "".join(f"    {line};\n" for line in lines)
    local = ", ".join(sorted(set(re.findall(r"\bd?[tx]\d+\b", body))))
    head = f"int {name}(int n, const double *x, int m, double *out, void *data)"
    return f"{head}\n{{\n    double {local};\n{body}    return 0;\n}}\n"


def _source(problem: Problem) -> str:
    tape = problem.tape
    value = tape.record(problem.record["objective"])
    rows = [tape.record(formula) for formula in problem.record["residuals"]]
    jacobian = tape.forward(rows)
    for i, row in enumerate(rows):
        jacobian += tape.backward(row)
        jacobian += [f"out[{i + j * len(rows)}] = d{x}" for j, x in enumerate(tape.variables)]
    bodies = {
        "value": [*tape.forward([value]), f"out[0] = {value}"],
        "residuals": tape.forward(rows) + [f"out[{i}] = {row}" for i, row in enumerate(rows)],
        "jacobian": jacobian,
    }
    return "".join(_function(f"{problem.name}_{k}", tape, lines) for k, lines in bodies.items())


def build(problems: list[Problem], folder: Path) -> ctypes.CDLL:
    """Return a library with NAME_value, NAME_residuals and NAME_jacobian for each problem."""
    source, library = folder / "problems.c", folder / "problems.so"
    source.write_text(_HEADER + "".join(map(_source, problems)))
    subprocess.run(["cc", "-O1", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
    return ctypes.CDLL(str(library))
