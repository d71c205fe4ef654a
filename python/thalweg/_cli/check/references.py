"""The routines that Fortran statements call and define.

A name followed by a parenthesis may be an array as well as a function, and many programs have an
array BETA. So the declarations of each scope are kept, with those of its host and its modules.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from . import names
from .statements import Statement, statements

_NAME = r"[A-Z][\w$]*"
# The patterns are matched against a statement's outline, in which every parenthesis is empty.
_TYPE = (
    r"(?:(?:INTEGER|REAL|DOUBLEPRECISION|DOUBLECOMPLEX|COMPLEX|LOGICAL|CHARACTER|BYTE)"
    r"(?:\*\d+|\*?\(\))?|(?:TYPE|CLASS)\(\))"
)
_PREFIX = r"(?:RECURSIVE|PURE|IMPURE|ELEMENTAL|MODULE)"
_SUFFIX = r"(?:RESULT\(\)|BIND\(\))*"
_SUBROUTINE = re.compile(rf"(?:{_PREFIX}*SUBROUTINE|(ENTRY))({_NAME}?)(?:\(\){_SUFFIX})?")
_FUNCTION = re.compile(rf"(?:{_PREFIX}|{_TYPE})*FUNCTION()({_NAME})(?:\*\d+)?\(\){_SUFFIX}")
_UNIT = re.compile(rf"(PROGRAM|MODULE(?!PROCEDURE)|BLOCKDATA|SUBMODULE\(\))({_NAME})?")
_END = re.compile(r"END(?:(?:SUBROUTINE|FUNCTION|PROGRAM|MODULE|SUBMODULE|BLOCKDATA)[\w$]*)?")
_INTERFACE = re.compile(rf"(?:ABSTRACT)?INTERFACE({_NAME})?(?:\(\))?")
_DERIVED_TYPE = re.compile(rf"TYPE(?!IS\()(?:(?:,.*)?::)?{_NAME}(?:\(\))?")
_USE = re.compile(rf"USE(?:,\w+)?(?:::)?({_NAME})(?:,(ONLY:)?(.*))?")
_DECLARATION = re.compile(
    rf"({_TYPE}|DIMENSION|COMMON|ALLOCATABLE|POINTER|TARGET|VIRTUAL|EXTERNAL|PROCEDURE\(\))"
    r"(?:(.*)::([^:]*)|([^=]*))"
)
_CALL = re.compile(rf"(?:IF\(\))?CALL({_NAME})(?:\(\))?")
_ASSIGNED = re.compile(rf"(?:IF\(\))?({_NAME})\(\)=.*")
#: Keywords that run into the name after them, now that the blanks are gone.
_KEYWORD = re.compile(r"^(?:PRINT|STOP|RETURN)(?=[A-Z])")
_WORD = re.compile(rf"(?<![\w$%])({_NAME})(?![\w$])(\(|=>|=(?!=))?")


class Reference(NamedTuple):
    """A routine is "generic" where an IMSL module could supply it, and otherwise "external"."""

    name: str
    kind: Literal["external", "generic", "module", "include"]
    place: str


@dataclass
class Findings:
    references: list[Reference] = field(default_factory=list)
    #: The external routines and the modules that the files define.
    defined: set[str] = field(default_factory=set)


class _Use(NamedTuple):
    module: str
    is_only: bool
    #: For each local name in the list, the module's own.
    listed: dict[str, str]


@dataclass
class _Scope:
    host: "_Scope | None" = None
    #: Its arrays, strings, dummy arguments and procedures, and what it declares to be external.
    own: set[str] = field(default_factory=set)
    externals: set[str] = field(default_factory=set)
    uses: list[_Use] = field(default_factory=list)
    #: Whether the statements are now in an interface block, a derived type, or after CONTAINS.
    interfaces: int = 0
    in_type: bool = False
    contains: bool = False


class Scanner:
    """Reads sources one by one. Their names are resolved once all the modules have been seen."""

    def __init__(self) -> None:
        self.findings = Findings()
        self._modules: dict[str, _Scope] = {}
        #: Each name that may be a routine, with what follows it: "CALL", "(" or nothing.
        self._candidates: list[tuple[_Scope, str, str, str]] = []
        self._open: list[_Scope] = []

    def read(self, path: Path, content: bytes) -> None:
        self._open = []
        for place, statement in self._with_includes(path, content, ()):
            self._take(statement.text, place)

    def finish(self) -> Findings:
        for scope, name, how, place in self._candidates:
            if found := self._resolved(scope, name, how):
                self.findings.references.append(Reference(*found, place))
        return self.findings

    def _with_includes(
        self, path: Path, content: bytes, outer: tuple[Path, ...]
    ) -> Iterator[tuple[str, Statement]]:
        for statement in statements(path, content):
            place = f"{path}:{statement.line}"
            if statement.included is None:
                yield place, statement
            elif (found := _beside(path, statement.included)) and found not in outer:
                yield from self._with_includes(found, found.read_bytes(), (*outer, found))
            elif re.fullmatch(r"link_f\w+\.h", statement.included, re.I):
                self.findings.references.append(Reference(statement.included, "include", place))

    def _take(self, text: str, place: str) -> None:
        outline = _outline(text)
        if self._begins_unit(text, outline):
            return
        if not self._open:
            self._open.append(_Scope())
        scope = self._open[-1]
        if _END.fullmatch(outline):
            self._open.pop()
        elif scope.in_type:
            scope.in_type = not outline.startswith("ENDTYPE")
        elif _DERIVED_TYPE.fullmatch(outline):
            scope.in_type = True
        elif outline == "CONTAINS":
            scope.contains = True
        elif found := _INTERFACE.fullmatch(outline):
            scope.interfaces += 1
            scope.own.add(found[1])
        elif outline.startswith("ENDINTERFACE"):
            scope.interfaces -= 1
        elif found := _USE.fullmatch(outline):
            pairs = [item.split("=>") for item in (found[3] or "").split(",")]
            scope.uses.append(_Use(found[1], bool(found[2]), {p[0]: p[-1] for p in pairs}))
            self.findings.references.append(Reference(found[1], "module", place))
        elif found := _DECLARATION.fullmatch(outline):
            _declare(scope, found[1] + (found[2] or ""), found[3] or found[4] or "")
        elif not re.fullmatch(r"FORMAT\(\)|(?:DATA|IMPLICIT|PUBLIC|PRIVATE)[^=]*", outline):
            self._note_names(scope, text, outline, place)

    def _begins_unit(self, text: str, outline: str) -> bool:
        host = self._open[-1] if self._open else None
        # REAL FUNCTIONS(3) declares an array, except where a procedure can begin.
        may_begin = host is None or host.contains or host.interfaces > 0
        found = _SUBROUTINE.fullmatch(outline)
        if not found and (may_begin or outline.startswith("FUNCTION")):
            found = _FUNCTION.fullmatch(outline)
        if found:
            is_entry, name = found.groups()
            if not (is_entry and host):
                self._open.append(_Scope(host if may_begin else None))
            scope = self._open[-1]
            if scope.host is None:
                self.findings.defined.add(name)
            else:
                (scope.host.externals if scope.host.interfaces else scope.host.own).add(name)
            dummies = re.search(rf"{re.escape(name)}(?:\*\d+)?\(([^)]*)\)(?:$|RESULT|BIND)", text)
            scope.own.update(dummies[1].split(",") if dummies else ())
        elif host is None and (found := _UNIT.fullmatch(outline)):
            self._open.append(_Scope())
            if found[1] == "MODULE":
                self._modules[found[2]] = self._open[-1]
                self.findings.defined.update([found[2]] if names.is_imsl_module(found[2]) else [])
        return bool(found)

    def _note_names(self, scope: _Scope, text: str, outline: str, place: str) -> None:
        if found := _CALL.fullmatch(outline):
            self._candidates.append((scope, found[1], "CALL", place))
        elif found := _ASSIGNED.fullmatch(outline):
            scope.own.add(found[1])
        for name, after in _WORD.findall(text if found else _KEYWORD.sub("", text)):
            if after == "=>":
                scope.own.add(name)
            elif after != "=":
                self._candidates.append((scope, name, after, place))

    def _resolved(
        self, scope: _Scope, name: str, how: str
    ) -> tuple[str, Literal["external", "generic"]] | None:
        """The routine that a name stands for, unless it is a variable, intrinsic or local."""
        is_external = has_imsl = False
        for origin, there in self._origins(scope, name, set()):
            if isinstance(origin, str):
                has_imsl, name = True, there
            elif there in origin.own:
                return None
            elif there in origin.externals:
                is_external, name = True, there
                break
        if how == "CALL":
            is_routine = is_external or name not in names.INTRINSIC_SUBROUTINES
        elif how == "(" and name in names.INTRINSIC_FUNCTIONS:
            is_routine = is_external or has_imsl
        else:
            is_routine = is_external or (how == "(" and names.is_function(name))
        return (name, "generic" if has_imsl else "external") if is_routine else None

    def _origins(
        self, scope: _Scope, name: str, seen: set[str]
    ) -> Iterator[tuple[_Scope | str, str]]:
        """The scopes and IMSL modules that a name could come from, and what each calls it."""
        yield scope, name
        for use in scope.uses:
            if name not in use.listed and (use.is_only or name in use.listed.values()):
                continue
            there = use.listed.get(name, name)
            if use.module in self._modules:
                if use.module not in seen:
                    seen.add(use.module)
                    yield from self._origins(self._modules[use.module], there, seen)
            elif names.may_export(use.module, there):
                yield use.module, there
        if scope.host is not None:
            yield from self._origins(scope.host, name, seen)


def _outline(text: str) -> str:
    parts, depth = [], 0
    for part in re.split(r"([()\[\]])", text):
        depth -= part in (")", "]")
        if depth <= 0:
            parts.append(part)
        depth += part in ("(", "[")
    return "".join(parts)


def _declare(scope: _Scope, attributes: str, entities: str) -> None:
    for name, extents in re.findall(rf"(?:^|[,/])({_NAME})(\(\))?", entities):
        if re.search("EXTERNAL|PROCEDURE", attributes) and "POINTER" not in attributes:
            scope.externals.add(name)
        elif extents or re.search("DIMENSION|POINTER|CHARACTER", attributes):
            scope.own.add(name)


def _beside(path: Path, included: str) -> Path | None:
    """An included file, whose name may have been written for a system that ignores case."""
    wanted = path.parent / included.replace("\\", "/")
    if wanted.is_file():
        return wanted
    others = wanted.parent.iterdir() if wanted.parent.is_dir() else ()
    return next((p for p in others if p.name.lower() == wanted.name.lower() and p.is_file()), None)
