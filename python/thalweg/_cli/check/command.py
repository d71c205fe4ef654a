"""List the IMSL routines that a program calls, and which of them Thalweg lacks.

The exit status is 0 if none is missing, 1 if any is, and 2 if a file cannot be read.
"""

import argparse
import json
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..._errors import InputError
from . import names
from .objects import is_object, read_object
from .references import Findings, Reference, Scanner
from .statements import SUFFIXES

SUMMARY = "list the IMSL routines that a program calls, and which are missing"

#: For each verdict, the places where each name occurs.
Report = dict[str, dict[str, list[str]]]
_TITLES = {
    "provided": "Provided by Thalweg",
    "blas": "Provided by the BLAS, which the link line includes",
    "unknown": "Neither defined in these files nor known as IMSL's",
    "missing": "Missing",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="a Fortran source, an object file, a library, or a folder of sources",
    )
    parser.add_argument("--json", action="store_true", help="print every name and place as JSON")


def run(arguments: argparse.Namespace) -> int:
    report = judge(examine(arguments.files))
    print(json.dumps(report, indent=2) if arguments.json else "\n".join(_lines(report)))
    return int(bool(report["missing"]))


def examine(paths: Iterable[Path]) -> Findings:
    """Return what the files call and define, taken together."""
    scanner = Scanner()
    files = dict.fromkeys(found for given in paths for found in _expanded(given))
    for path in files:
        content = path.read_bytes()
        if len(files) == 1 and not content.strip():
            raise InputError(f"{path} is empty")
        if is_object(content):
            read_object(path, scanner.findings)
        else:
            scanner.read(path, content)
    return scanner.finish()


def judge(findings: Findings) -> Report:
    """Sort the references by their verdicts. A program's own routines have none."""
    report: Report = {verdict: {} for verdict in _TITLES}
    for reference in sorted(findings.references, key=lambda reference: reference.name):
        if reference.name not in findings.defined and (verdict := _verdict(reference)):
            places = report[verdict].setdefault(reference.name, [])
            if reference.place not in places:
                places.append(reference.place)
    return report


def _verdict(reference: Reference) -> str | None:
    name = reference.name
    if reference.kind == "include":
        return None if name.lower() in names.INCLUDES else "missing"
    if reference.kind == "module":
        return "missing" if names.is_imsl_module(name) and name not in names.MODULES else None
    if name in names.EXTERNALS or (reference.kind == "generic" and name in names.GENERICS):
        return "provided"
    if name in names.BLAS:
        return "blas"
    return "missing" if names.is_imsl_routine(name) else "unknown"


def _expanded(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = sorted(p for p in path.rglob("*") if p.suffix.lower() in SUFFIXES and p.is_file())
    if not found:
        raise InputError(f"{path} holds no Fortran sources")
    return found


def _lines(report: Report) -> Iterator[str]:
    for verdict, title in _TITLES.items():
        if not (found := report[verdict]):
            continue
        yield f"{title} ({len(found)}):"
        if verdict == "missing":
            for name, (first, *others) in found.items():
                yield f"  {name:<12} {first}" + (f" and {len(others)} more" if others else "")
        else:
            yield textwrap.fill(" ".join(found), 80, initial_indent="  ", subsequent_indent="  ")
    if report["missing"]:
        yield "The program will not build until those that are missing are replaced."
    elif report["unknown"]:
        yield "No routine known as IMSL's is missing. Check that the program has the others."
    elif report["provided"] or report["blas"]:
        yield "Nothing is missing."
    else:
        yield "These files call no IMSL routine."
