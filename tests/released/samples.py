"""One of each thing that a user may store, and the package's public names.

Run with a release on the path, `python samples.py FOLDER` stores them for `test_promises.py`.
"""

import ctypes
import inspect
import io
import json
import pickle
import sys
from pathlib import Path

import numpy as np

import thalweg

TIMES = np.arange(5.0)
COUNTS = np.array([5.1, 2.9, 1.9, 1.1, 0.7])
MPS = "NAME\nROWS\n N cost\n G need\nCOLUMNS\n x cost 2 need 1\nRHS\n b need 3\nENDATA\n"


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def raised(call):
    try:
        call()
    except thalweg.ThalwegError as error:
        return error


def samples():
    iterations = []
    stored = {
        method: thalweg.minimize(bowl, [0, 0], method=method, history=True)
        for method in ("BFGS", "L-BFGS-B", "CG", "Nelder-Mead", "trust-constr", "trust-exact")
    }
    stored["least_squares"] = thalweg.least_squares(
        np.sin, [3.0], callback=lambda intermediate_result: iterations.append(intermediate_result)
    )
    return stored | {
        "iteration": iterations[0],
        "uminf": thalweg.uminf(bowl, [0, 0]),
        "minimize_scalar": thalweg.minimize_scalar(np.cos, bounds=(2, 4)),
        "curve_fit": thalweg.curve_fit(decay, TIMES, COUNTS),
        "fit_many": thalweg.fit_many(decay, TIMES, [COUNTS, 2 * COUNTS]),
        "multistart": thalweg.multistart(bowl, [(-3, 3)] * 2, 3),
        "linprog": thalweg.linprog([1, 1], [[-1, -2]], [-4]),
        "solve_qp": thalweg.solve_qp(np.eye(2), [-1, -2]),
        "program": thalweg.read_mps(io.StringIO(MPS)),
        "compiled": thalweg.Compiled(ctypes.CDLL(None).abs, m=2),
        "solver error": raised(lambda: thalweg.umpol(bowl, [0, 0], maxfcn=5)),
        "input error": raised(lambda: thalweg.minimize(bowl, [])),
        "MPS error": raised(lambda: thalweg.read_mps(io.StringIO("ROWS\n X\n"))),
        "warning": thalweg.ThalwegWarning("Take care.", 3),
    }


def parameters(function):
    """The names that may be given by position, in order, and those that only by keyword."""
    listed = inspect.signature(function).parameters.values()
    keywords = [p.name for p in listed if p.kind == p.KEYWORD_ONLY]
    for hint in (str(p.annotation) for p in listed if p.kind == p.VAR_KEYWORD):
        if hint.startswith("Unpack["):
            keywords += sorted(function.__globals__[hint[7:-1]].__optional_keys__)
    return [p.name for p in listed if p.kind == p.POSITIONAL_OR_KEYWORD], keywords


def interface():
    """The parameters of each public function, and the members of each public class."""
    return {
        name: parameters(item)
        if inspect.isfunction(item := getattr(thalweg, name))
        else sorted(member for member in vars(item) if not member.startswith("_"))
        for name in thalweg.__all__
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "samples.pickle").write_bytes(pickle.dumps(samples(), protocol=4))
    lines = (f"{json.dumps(name)}: {json.dumps(item)}" for name, item in interface().items())
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
