"""The Fortran routines that object files and libraries call and define, as `nm` lists them."""

import re
import subprocess
from pathlib import Path

from ..._errors import InputError
from .references import Findings, Reference

#: How ELF files, archives, Mach-O files, LLVM's bitcode, and COFF files for x64 and x86 begin.
_MAGIC = (
    b"\x7fELF", b"!<arch>\n", b"!<thin>\n", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe", b"BC\xc0\xde",
    b"\x64\x86", b"\x4c\x01",
)  # fmt: skip
#: An external's symbol is in lower case before an underscore, or on Windows in upper case.
_EXTERNAL = re.compile(r"_?(?:([a-z]\w*?)__?|([A-Z][A-Z0-9]{0,6}))(?:@.*)?")
#: A module's procedure, as gfortran, Intel's compilers and flang name it.
_IN_MODULE = re.compile(r"_*(?:QM)?(\w+?_(?:int|INT))(?:_MOD_|_mp_|P)(\w+)")


def is_object(content: bytes) -> bool:
    return content.startswith(_MAGIC)


def read_object(path: Path, findings: Findings) -> None:
    """Add the file's symbols to the findings."""
    for symbol, kind in _symbols(path):
        is_wanted = kind in "Uwv"
        if found := _IN_MODULE.fullmatch(symbol):
            module = found[1].upper()
            if is_wanted:
                findings.references.append(Reference(module[:-4], "generic", str(path)))
            else:
                findings.defined.add(module[:-4])
        elif found := _EXTERNAL.fullmatch(symbol):
            name = (found[1] or found[2]).upper()
            if is_wanted:
                findings.references.append(Reference(name, "external", str(path)))
            elif kind in "TW":
                findings.defined.add(name)


def _symbols(path: Path) -> list[tuple[str, str]]:
    """The table of a stripped program or shared library is the dynamic one."""
    for table in "-g", "-D":
        try:
            done = subprocess.run(
                ["nm", "-P", table, path.absolute()], capture_output=True, errors="replace"
            )
        except FileNotFoundError:
            raise InputError(f"reading {path} needs nm, which comes with the linker") from None
        if symbols := re.findall(r"^(\S+) (\w)(?: |$)", done.stdout, re.M):
            return symbols
        if done.returncode:
            break
    raise InputError(f"nm finds no symbols in {path}. {done.stderr.strip()}".strip())
