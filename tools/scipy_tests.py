"""Run the installed SciPy's own tests, with our front ends in the place of its.

    make test-scipy ARGS="-k curve_fit --tb=short"

A test counts if it calls one of them. The run fails if under three quarters of those pass.
docs/scipy-differences.md says why the others do not.
"""

import functools
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest
import scipy.optimize

import thalweg

FRONT_ENDS: tuple[str, ...] = (
    "minimize",
    "minimize_scalar",
    "least_squares",
    "curve_fit",
    "linprog",
)
FRONT_ENDS += ("root", "fsolve", "root_scalar", "brentq")
#: The tests of those functions, and of the arguments that they take.
FILES = (
    "constraint_conversion",
    "least_squares",
    "lbfgsb_hessinv",
    "linprog",
    "minimize_constrained",
    "minpack",
    "optimize",
    "cobyla",
    "cobyqa",
    "slsqp",
    "tnc",
    "trustregion",
    "_root",
    "zeros",
)
#: The tests of linprog's deprecated methods, which look into their internals.
DEPRECATED = ("LinprogIP", "LinprogSimplex", "LinprogRS", "Autoscale", "TestRR")
WANTED = 0.75


class Tally:
    """A plugin that counts the outcomes of the tests that called a front end."""

    def __init__(self) -> None:
        self.called = False
        self.passed: list[str] = []
        self.failed: list[str] = []

    def watched(self, function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def front_end(*args: Any, **keywords: Any) -> Any:
            self.called = True
            return function(*args, **keywords)

        return front_end

    def pytest_runtest_logstart(self) -> None:
        self.called = False

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.when == "call" and self.called and not report.skipped:
            (self.passed if report.passed else self.failed).append(report.nodeid)


def main(arguments: list[str]) -> int:
    tally = Tally()
    for name in FRONT_ENDS:
        theirs, ours = getattr(scipy.optimize, name), tally.watched(getattr(thalweg, name))
        for module_name, module in list(sys.modules.items()):
            if module_name.startswith("scipy.optimize") and vars(module).get(name) is theirs:
                setattr(module, name, ours)
    folder = Path(scipy.optimize.__file__).parent / "tests"
    with tempfile.TemporaryDirectory() as empty:
        # None of this project's settings may apply.
        (settings := Path(empty, "pytest.ini")).write_text("[pytest]\n")
        options = ["-c", str(settings), "-q", "--tb=no", "-p", "no:cacheprovider", "-m", "not slow"]
        options += ["-k", " and ".join(f"not {name}" for name in DEPRECATED)]
        paths = [str(folder / f"test_{name}.py") for name in FILES]
        pytest.main([*options, "--disable-warnings", *arguments, *paths], [tally])
    total = len(tally.passed) + len(tally.failed)
    print(f"Of SciPy's {total} tests that call a front end, {len(tally.passed)} pass.")
    return int(not total or len(tally.passed) < WANTED * total)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
