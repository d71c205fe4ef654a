"""Write the library as a source archive that fpm builds, with the templates expanded.

usage: fpm_archive.py FOLDER
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from expand_templates import units

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "fortran"

MANIFEST = """name = "thalweg"
version = "{version}"
license = "BSD-3-Clause"

[build]
link = ["lapack", "blas"]

# The routines for IMSL's programs take their callbacks as FORTRAN 77 does.
[fortran]
implicit-typing = true
implicit-external = true

[install]
library = true
"""


def fill(folder: Path, version: str) -> None:
    (folder / "fpm.toml").write_text(MANIFEST.format(version=version))
    shutil.copy(ROOT / "LICENSE", folder)
    unused = shutil.ignore_patterns("*.fypp", "*.inc", "meson.build", "cmake", "macros")
    shutil.copytree(SOURCE, folder / "src", ignore=unused)
    (expanded := folder / "src" / "imsl" / "expanded").mkdir()
    macros = SOURCE / "imsl" / "macros"
    templates = [path for path in SOURCE.rglob("*.fypp") if path.parent != macros]
    for name, text in units(templates, [str(macros)]):
        (expanded / f"{name}.f90").write_text(text)
    (folder / "include").mkdir()
    listed = (SOURCE / "imsl" / "meson.build").read_text()
    for name in re.findall(r"'(f(?:nl|90)_\w+)'", listed):
        shutil.copy(SOURCE / "imsl" / "link_directives.inc", folder / "include" / f"link_{name}.h")
    (folder / "example").mkdir()
    shutil.copy(ROOT / "examples" / "fortran" / "constraints.f90", folder / "example")


def main(destination: str) -> None:
    (version,) = re.findall(r"^  version: '(.*)'", (ROOT / "meson.build").read_text(), re.M)
    name = f"thalweg-{version}"
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch, name)).mkdir()
        fill(folder, version)
        print(shutil.make_archive(str(Path(destination, f"{name}-fpm")), "gztar", scratch, name))


if __name__ == "__main__":
    main(sys.argv[1])
