"""List the source files under a folder, for meson, which has no wildcards.

usage: list_sources.py FOLDER [SUBFOLDER-TO-OMIT]
"""

import sys
from pathlib import Path


def main(folder: str, omitted: str = "") -> None:
    for path in sorted(Path(folder).rglob("*")):
        name = path.relative_to(folder)
        if path.suffix in (".f90", ".c") and name.parts[0] != omitted:
            print(path.as_posix())


if __name__ == "__main__":
    main(*sys.argv[1:])
