"""Set a folder up for building the library for another platform, and for running its programs here.

usage: cross.py windows|aarch64 FOLDER

It writes meson's cross file; a BLAS and LAPACK, from the platform's wheel of scipy-openblas32; and
`gfortran`, a compiler whose programs start their own emulator.
"""

import re
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import NamedTuple


class Platform(NamedTuple):
    triple: str
    system: str
    processor: str
    wheel_tag: str
    jump: str
    library_suffix: str
    #: The command that runs a program, given the folders that hold its libraries.
    emulator: str


PLATFORMS = {
    "windows": Platform(
        "x86_64-w64-mingw32", "windows", "x86_64", "win_amd64", "jmp", "dll",
        "env WINEDEBUG=-all WINEPREFIX={folder}/wine WINEPATH='{path}' wine",
    ),
    "aarch64": Platform(
        "aarch64-linux-gnu", "linux", "aarch64", "manylinux_2_28_aarch64", "b", "so",
        "qemu-aarch64 -L /usr/aarch64-linux-gnu -E LD_LIBRARY_PATH='{path}'",
    ),
}  # fmt: skip

CROSS_FILE = """[binaries]
c = '{p.triple}-gcc'
fortran = '{p.triple}-gfortran'
ar = '{p.triple}-ar'
strip = '{p.triple}-strip'
pkg-config = 'pkg-config'

[properties]
pkg_config_libdir = '{folder}/blas'

[host_machine]
system = '{p.system}'
cpu_family = '{p.processor}'
cpu = '{p.processor}'
endian = 'little'
"""

COMPILER = r"""#!/bin/sh
program=
for argument; do
    shift
    [ "${{last-}}" = -o ] && program=$argument && argument=$argument.exe
    last=$argument
    set -- "$@" "$argument"
done
{p.triple}-gfortran "$@" || exit
[ -n "$program" ] || exit 0
cat >"$program" <<'END'
#!/bin/sh
exec {emulator} "$0.exe" "$@"
END
chmod +x "$program"
"""


def output(*command: object) -> str:
    return subprocess.check_output(list(map(str, command)), text=True)


def make_blas(p: Platform, folder: Path) -> list[Path]:
    """The wheel's names have a prefix, so a library of jumps gives them their usual ones."""
    download = ["download", "-q", "--no-deps", "--only-binary=:all:", "--platform", p.wheel_tag]
    output(sys.executable, "-m", "pip", *download, "-d", folder, "scipy-openblas32")
    with zipfile.ZipFile(max(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder)
    (real,) = folder.rglob(f"*scipy_openblas*.{p.library_suffix}")
    exported = output(f"{p.triple}-objdump", "-p" if p.system == "windows" else "-T", real)
    kind = "" if p.system == "windows" else ".type {0}, %function\n"
    jump = f".globl {{0}}\n{kind}{{0}}: {p.jump} scipy_{{0}}\n"
    names = sorted(set(re.findall(r"\bscipy_([a-z0-9]+_)$", exported, re.M)))
    (folder / "jumps.s").write_text(".text\n" + "".join(map(jump.format, names)))
    library = folder / f"libopenblas.{p.library_suffix}"
    output(f"{p.triple}-gcc", "-shared", folder / "jumps.s", real, "-o", library)
    flags = f"-L{folder} -lopenblas" + f" -Wl,-rpath-link,{real.parent}" * (p.system == "linux")
    described = f"Name: openblas\nDescription: OpenBLAS\nVersion: 0\nLibs: {flags}\n"
    (folder / "openblas.pc").write_text(described)
    return [folder, real.parent]


def main(name: str, where: str) -> None:
    p, folder = PLATFORMS[name], Path(where).resolve()
    (folder / "blas").mkdir(parents=True, exist_ok=True)
    libraries = [*make_blas(p, folder / "blas"), folder / "stage" / "bin"]
    for runtime in ("libgfortran-5.dll", "libwinpthread-1.dll") if name == "windows" else ():
        found = output(f"{p.triple}-gfortran", f"-print-file-name={runtime}")
        libraries.append(Path(found.strip()).resolve().parent)
    path = (";" if name == "windows" else ":").join(map(str, libraries))
    emulator = p.emulator.format(folder=folder, path=path)
    (folder / "cross.ini").write_text(CROSS_FILE.format(p=p, folder=folder))
    (folder / "gfortran").write_text(COMPILER.format(p=p, emulator=emulator))
    (folder / "gfortran").chmod(0o755)
    if name == "windows":  # Wine's first run sets it up, which two at once would spoil.
        subprocess.run(f"{emulator} wineboot --init", shell=True, check=True, capture_output=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
