"""Install the Fortran module files, which meson leaves in its private directories.

Usage, as a meson install script: install_modules.py DESTINATION DIRECTORY...
"""

import os
import shutil
import sys
from pathlib import Path


def main() -> None:
    destination = Path(os.environ["MESON_INSTALL_DESTDIR_PREFIX"], sys.argv[1])
    destination.mkdir(parents=True, exist_ok=True)
    for directory in sys.argv[2:]:
        for module in Path(directory).glob("*.mod"):
            shutil.copy2(module, destination)


if __name__ == "__main__":
    main()
