"""Solve the linear or quadratic program in an MPS file.

The exit status is 0 at an optimum, 2 if the file or the arguments are at fault, 3 if the program is
infeasible, 4 if it is unbounded, 5 at a limit, and 1 for any other failure.
"""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._linear.mps.reader import read_mps
from .._linear.program import LinearProgram
from .._linear.quadratic_program import QuadraticProgram
from .._linear.result import LinearResult, describe_conflict
from .._result import Result
from .._status import Reason

SUMMARY = "solve the linear or quadratic program in an MPS file"

_EXIT_STATUS = {
    Reason.OPTIMAL: 0,
    Reason.INFEASIBLE: 3,
    Reason.UNBOUNDED: 4,
    Reason.ITERATION_LIMIT: 5,
    Reason.TIME_LIMIT: 5,
}
_OF_A_POINT = ("x", "fun", "duals", "reduced_costs", "row_values")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="it may be compressed; - is standard input")
    parser.add_argument("--json", action="store_true", help="print the result's fields as JSON")
    parser.add_argument("--ranges", action="store_true", help="add the ranges of costs and limits")
    parser.add_argument("--format", choices=["fixed", "free"], default="auto")
    parser.add_argument("--max-iterations", type=int, metavar="N")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS")


def run(arguments: argparse.Namespace) -> int:
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        source = sys.stdin.buffer if arguments.file == "-" else arguments.file
        program = read_mps(source, format=arguments.format)
    for note in notes:
        print(f"thalweg solve: warning: {note.message}", file=sys.stderr)
    result = _solve(program, arguments)
    if arguments.json:
        names = {"row_names": program.row_names, "column_names": program.column_names}
        print(json.dumps(_plain(result | names), allow_nan=False))
    else:
        print("\n".join(_report(program, result)))
    return _EXIT_STATUS.get(result["reason"], 1)


def _solve(program: LinearProgram, arguments: argparse.Namespace) -> Result:
    limits = {"max_iterations": arguments.max_iterations}
    if not isinstance(program, QuadraticProgram):
        limits["time_limit"] = arguments.time_limit
    elif arguments.ranges or arguments.time_limit is not None:
        raise InputError("--ranges and --time-limit are only for linear programs")
    result = program.solve(**limits)
    if result["reason"] == Reason.INFEASIBLE:
        # The objective plays no part in a conflict.
        linear = LinearProgram.solve(program) if isinstance(program, QuadraticProgram) else result
        if linear["reason"] == Reason.INFEASIBLE:
            result["conflicting"] = found = linear.conflict()
            members = describe_conflict(found, program.row_names, program.column_names, sys.maxsize)
            result["message"] = f"The problem is infeasible. At odds are {members}."
    if result["reason"] in (Reason.INFEASIBLE, Reason.UNBOUNDED, Reason.NONCONVEX):
        result.update(dict.fromkeys(_OF_A_POINT))
    if arguments.ranges and result["success"] and isinstance(result, LinearResult):
        result["ranges"] = result.ranging()
    return result


def _plain(value: Any) -> Any:
    """JSON has no infinity or NaN, so those are null."""
    if isinstance(value, dict):
        return {name: _plain(v) for name, v in value.items() if not name.startswith("_")}
    if isinstance(value, np.ndarray | list):
        return [_plain(v) for v in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if isinstance(value, Reason):
        return value.name
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _report(program: LinearProgram, result: Result) -> Iterator[str]:
    yield result["message"]
    if not result["success"]:
        return
    yield f"Objective: {result['fun']:.12g}, after {result['nit']} iterations"
    columns = {"value": result["x"], "reduced cost": result["reduced_costs"]}
    rows = {"value": result["row_values"], "dual": result["duals"]}
    if "ranges" in result:
        columns["cost from"], columns["cost to"] = result["ranges"]["cost"].T
        rows["limit from"], rows["limit to"] = result["ranges"]["rhs"].T
    yield from _table("variable", program.column_names, columns)
    yield from _table("row", program.row_names, rows)


def _table(title: str, names: Sequence[str], columns: dict[str, Any]) -> Iterator[str]:
    width = max(map(len, [title, *names]))
    yield f"\n{title:<{width}}" + "".join(f"{heading:>17}" for heading in columns)
    for name, *values in zip(names, *columns.values(), strict=True):
        yield f"{name:<{width}}" + "".join(f"{value + 0:17.9g}" for value in values)
