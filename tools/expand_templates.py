"""Expand the fypp templates into one Fortran file for each program unit, or list those files.

With an object file for each external procedure, a program that defines a routine of the same
name links against the static library without a duplicate symbol. Meson follows only the last
module of a file, so modules are apart too, but for the interfaces that NAME_INT is made from.

The templates in a folder called `derived` come last, and see what the others have made:
INTERFACES maps each external procedure to its interface body, and MODULES lists the modules.
"""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

import fypp

# A program unit starts and ends in the first column; whatever it contains is indented.
UNIT = re.compile(
    r"^(?:module|(?:[a-z][\w()=]* )*(?:subroutine|function)) (\w+).*?^end \w+ \1$\n?",
    re.MULTILINE | re.DOTALL,
)
INTENT = re.compile(r", intent\(\w+\)")
#: A module that shares the file of the next one.
PRELUDE = re.compile(r"module thalweg_imsl_\w+_(plain|ordered|externals|blas)\n +implicit")
CONTINUATION = re.compile(r" *&\n *&? *")


def interface_body(procedure: str) -> list[str]:
    """The lines of a procedure's interface, without INTENT, which FORTRAN 77 calls may break."""
    header, *body, end = CONTINUATION.sub(" ", procedure).splitlines()
    known = set(re.findall(r"\w+", header))
    lines = []
    for line in body:
        names = line.partition(" :: ")[2]
        if line.split()[:2] == ["use", "thalweg_kinds,"] or line.split()[:1] == ["implicit"]:
            lines.append(line)
        elif names and re.findall(r"\w+", names)[0] in known:
            lines.append(INTENT.sub("", line))
    return [header, *lines, end]


def units(templates: list[Path], macro_folders: list[str]) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each file that the templates expand to."""
    interfaces: dict[str, list[str]] = {}
    modules: list[str] = []
    for template in sorted(templates, key=lambda path: (path.parent.name == "derived", path)):
        options = fypp.FyppOptions()
        options.includes = macro_folders
        options.modules = ["re"]
        options.line_length = 100
        if template.parent.name == "derived":
            options.defines = [f"INTERFACES={interfaces!r}", f"MODULES={modules!r}"]
        text = heading = f"! Generated from {template.name}.\n"
        for unit in UNIT.finditer(fypp.Fypp(options).process_file(str(template))):
            if unit[0].startswith("module "):
                modules.append(unit[1])
            else:
                interfaces[unit[1]] = interface_body(unit[0])
            text += unit[0].rstrip() + "\n"
            following = unit.string[unit.end() :].lstrip()
            if not (PRELUDE.match(unit[0]) and following.startswith("module ")):
                yield unit[1], text
                text = heading


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, help="where to write; without it, list the files")
    parser.add_argument("--macros", type=Path, nargs="+", required=True)
    parser.add_argument("--templates", type=Path, nargs="+", required=True)
    arguments = parser.parse_args()

    macro_folders = sorted({str(macro.parent) for macro in arguments.macros})
    for name, text in units(arguments.templates, macro_folders):
        if arguments.output is None:
            print(f"{name}.f90")
            continue
        path = arguments.output / f"{name}.f90"
        # An unchanged file keeps its date, and so is not compiled again.
        if not path.exists() or path.read_text() != text:
            path.write_text(text)


if __name__ == "__main__":
    main()
