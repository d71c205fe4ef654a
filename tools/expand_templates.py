"""Expand the fypp templates into one Fortran file for each program unit, or list those files.

With an object file for each external procedure, a program that defines a routine of the same
name links against the static library without a duplicate symbol.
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


def units(template: Path, macro_folders: list[str]) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each program unit that a template expands to."""
    options = fypp.FyppOptions()
    options.includes = macro_folders
    options.modules = ["re"]
    options.line_length = 100
    text = fypp.Fypp(options).process_file(str(template))
    for unit in UNIT.finditer(text):
        yield unit[1], f"! Generated from {template.name}.\n{unit[0]}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, help="where to write; without it, list the files")
    parser.add_argument("--macros", type=Path, nargs="+", required=True)
    parser.add_argument("--templates", type=Path, nargs="+", required=True)
    arguments = parser.parse_args()

    macro_folders = sorted({str(macro.parent) for macro in arguments.macros})
    for template in sorted(arguments.templates):
        for name, text in units(template, macro_folders):
            if arguments.output is None:
                print(f"{name}.f90")
                continue
            path = arguments.output / f"{name}.f90"
            # An unchanged file keeps its date, and so is not compiled again.
            if not path.exists() or path.read_text() != text:
                path.write_text(text)


if __name__ == "__main__":
    main()
