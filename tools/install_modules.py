"""Install the public Fortran modules, which meson leaves in its private directories.

Usage, as a meson install script: install_modules.py DESTINATION DIRECTORY...
"""

import os
import re
import shutil
import sys
from pathlib import Path

INTERNAL = "thalweg_"


def needed(modules: dict[str, Path]) -> set[str]:
    """The public modules, and those that they name. Flang's files do; gfortran's stand alone."""
    found: set[str] = set()
    waiting = [name for name in modules if not name.startswith(INTERNAL)]
    while waiting:
        if (name := waiting.pop()) in modules and name not in found:
            found.add(name)
            text = modules[name].read_text("latin-1")
            waiting += re.findall(rf"\b{INTERNAL}\w+", text)
    return found


def main() -> None:
    destination = Path(os.environ["MESON_INSTALL_DESTDIR_PREFIX"], sys.argv[1])
    destination.mkdir(parents=True, exist_ok=True)
    modules = {path.stem: path for folder in sys.argv[2:] for path in Path(folder).glob("*.mod")}
    for stale in destination.glob(f"{INTERNAL}*.mod"):
        stale.unlink()
    for name in needed(modules):
        shutil.copy2(modules[name], destination)


if __name__ == "__main__":
    main()
