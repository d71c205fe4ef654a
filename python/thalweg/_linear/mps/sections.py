"""The meaning of each section's records."""

from collections.abc import Callable, Iterator
from math import inf

from .errors import Fault, quoted
from .model import INFINITE, Model
from .records import QUADRATIC, UNSUPPORTED, Records, coefficient, limit

SENSES = {b"MIN": False, b"MINIMIZE": False, b"MINIMISE": False}
SENSES |= {b"MAX": True, b"MAXIMIZE": True, b"MAXIMISE": True}
#: What a type of bound sets the lower and the upper bound to. None leaves a side as it is.
VALUE = "the value"
BOUND_TYPES: dict[bytes, tuple[float | str | None, float | str | None]] = {
    b"LO": (VALUE, None),
    b"UP": (None, VALUE),
    b"FX": (VALUE, VALUE),
    b"FR": (-inf, inf),
    b"MI": (-inf, None),
    b"PL": (None, inf),
}
DISCRETE_BOUND_TYPES = {
    b"BV": "binary",
    b"LI": "integer",
    b"UI": "integer",
    b"SC": "semi-continuous",
    b"SI": "semi-integer",
}
MARKERS = dict.fromkeys([b"INTORG", b"INTEND"], "integer variables")
MARKERS |= dict.fromkeys([b"SOSORG", b"SOSEND"], "an ordered set")
ONLY_LINEAR = "only linear constraints on continuous variables can be read"


class SetChoice:
    """Picks the lines of one set among a section's: the set asked for, or else the first."""

    def __init__(self, section: str, wanted: bytes | None) -> None:
        self.section = section
        self.wanted = wanted
        self.chosen = wanted
        self.current = b""
        self.seen: dict[bytes, None] = {}

    def takes(self, name: bytes) -> bool:
        # A line without a name goes on with the set before it.
        self.current = name or self.current
        self.seen[self.current] = None
        if self.chosen is None:
            self.chosen = self.current
        return self.current == self.chosen

    def conclude(self, notes: list[str]) -> None:
        names = ", ".join(quoted(name) for name in list(self.seen)[:10]) or "none"
        if self.wanted is not None and self.wanted not in self.seen:
            raise Fault(f"{self.section} has no set {quoted(self.wanted)}; it has {names}")
        if self.wanted is None and len(self.seen) > 1:
            notes.append(
                f"{self.section} has several sets ({names}), of which only the first is used; "
                f"pass {self.section.lower()}=NAME to choose"
            )


class Parser:
    """Fills a model from records. `wanted` names the objective and the sets to use, if any."""

    def __init__(self, records: Records, wanted: dict[str, bytes | None]) -> None:
        self.records = records
        self.model = Model()
        self.objective = wanted["objective"]
        self.named_objective: bytes | None = None
        self.sets = {s: SetChoice(s, wanted[s.lower()]) for s in ("RHS", "RANGES", "BOUNDS")}
        self.bounds_given: dict[tuple[bytes, int], float] = {}
        #: The line of each infinite right-hand side, by row.
        self.infinite_rhs: dict[int, int] = {}
        #: The columns that BOUNDS is the first to name.
        self.bounds_only: list[bytes] = []
        #: What to raise if any column follows the last marker.
        self.open_marker: Fault | None = None

    def parse(self) -> Model:
        readers: dict[bytes, Callable[[], None]] = {
            b"NAME": self._name,
            b"OBJSENSE": self._sense,
            b"OBJSENS": self._sense,
            b"OBJNAME": self._objective_name,
            b"ROWS": self._rows,
            b"COLUMNS": self._columns,
            b"RHS": lambda: self._row_values("RHS", self.model.rhs),
            b"RANGES": lambda: self._row_values("RANGES", self.model.ranges),
            b"BOUNDS": self._bounds,
            **dict.fromkeys(QUADRATIC, self._hessian),
        }
        self._expect_header()
        seen = set()
        while (header := self.records.header) != b"ENDATA":
            if header is None:
                raise Fault("the file ends without ENDATA, so it may be cut short")
            if header in UNSUPPORTED:
                self._unsupported(header)
                continue
            if header == b"ROWS":
                self._require(b"COLUMNS" not in seen, "ROWS must come before COLUMNS")
            seen.add(header)
            readers[header]()
        self._require(b"ROWS" in seen, "there is no ROWS section")
        self._require(b"COLUMNS" in seen, "there is no COLUMNS section")
        self._conclude()
        self._after_the_end()
        return self.model

    @staticmethod
    def _require(condition: bool, cause: str) -> None:
        if not condition:
            raise Fault(cause)

    def _unsupported(self, header: bytes) -> None:
        """Pass over a section that cannot be read, if it is empty."""
        line = self.records.number
        for _ in self.records.section():
            cause = f"section {header.decode()} holds {UNSUPPORTED[header]}; {ONLY_LINEAR}"
            raise Fault(cause, line)

    def _expect_header(self) -> None:
        for _ in self.records.section():
            raise Fault(
                f"expected a section such as NAME or ROWS, not {quoted(self.records.line.strip())} "
                "(a comment begins with *)"
            )

    def _after_the_end(self) -> None:
        """Remarks may follow ENDATA, but some writers put quadratic terms there."""
        while self.records.header is not None:
            if self.records.header in UNSUPPORTED:
                self._unsupported(self.records.header)
                continue
            if self.records.header in QUADRATIC:
                self._hessian()
                is_whole = self.records.header is not None or not self.model.hessian
                self._require(is_whole, "the file ends without ENDATA, so it may be cut short")
                continue
            self._require(
                self.records.header not in (b"ROWS", b"COLUMNS", b"RHS", b"RANGES", b"BOUNDS"),
                "another section follows ENDATA; a file holds one program",
            )
            for _ in self.records.section():
                pass

    def _conclude(self) -> None:
        model = self.model
        free_rows = {name: i for name, i in model.rows.items() if model.row_types[i] == ord("N")}
        name = self.objective or self.named_objective
        if name is not None and name not in free_rows:
            raise Fault(f"the objective, {quoted(name)}, is not among the N rows")
        model.objective = free_rows[name] if name else next(iter(free_rows.values()), None)
        for row, line in self.infinite_rhs.items():
            if row == model.objective:
                raise Fault("the objective's constant, its entry in RHS, is infinite", line)
            if row in model.ranges:
                raise Fault("a row that has a range needs a finite right-hand side", line)
        for choice in self.sets.values():
            choice.conclude(model.notes)
        if self.bounds_only:
            model.notes.append(
                f"column {quoted(self.bounds_only[0])} is in BOUNDS but not in COLUMNS, so it has "
                f"no cost and no entries ({len(self.bounds_only)} such in all); is it misspelt?"
            )
        if self.records.comment_says_maximize and model.maximize is None:
            model.notes.append(
                "a comment says to maximize, but without OBJSENSE the program is a minimization; "
                "set its maximize attribute if the comment is right"
            )

    def _name(self) -> None:
        self.model.name = self.records.after_header()
        self._expect_header()

    def _setting(self, section: str) -> Iterator[bytes]:
        """The one value of a section, on the header's line or on the next."""
        count = 0
        if value := self.records.after_header():
            count += 1
            yield value
        for _ in self.records.section():
            count += 1
            self._require(count == 1, f"{section} has more than one value")
            yield self.records.line.strip()
        self._require(count == 1, f"{section} has no value")

    def _sense(self) -> None:
        for word in self._setting("OBJSENSE"):
            sense = SENSES.get(word.upper())
            self._require(sense is not None, f"OBJSENSE is {quoted(word)}, not MAX or MIN")
            self._require(self.model.maximize in (None, sense), "OBJSENSE is both MAX and MIN")
            self.model.maximize = sense

    def _objective_name(self) -> None:
        for name in self._setting("OBJNAME"):
            self.named_objective = name

    def _rows(self) -> None:
        rows = self.model.rows
        for fields in self.records.section():
            if len(fields) != 2 and not (len(fields) > 2 and fields[2].startswith(b"$")):
                raise self._misshapen("ROWS", "a type and a name")
            kind, name = fields[0].upper(), fields[1]
            if kind not in (b"N", b"L", b"G", b"E"):
                raise Fault(f"the type of a row is N, L, G or E, not {quoted(fields[0])}")
            if name in rows:
                raise Fault(f"there is already a row {quoted(name)}")
            rows[name] = len(rows)
            self.model.row_types += kind

    def _columns(self) -> None:
        """Most of a file passes through this loop, so it leaves all that is unusual to others."""
        records, rows, columns = self.records, self.model.rows, self.model.columns
        places, values = self.model.places, self.model.values
        name, column = None, -1
        for fields in records.section():
            count = len(fields)
            if not (count == 3 or (count == 5 and fields[3] in rows)) or fields[1] not in rows:
                fields = self._unusual_entries(fields)
                if not (count := len(fields)):
                    continue
            if self.open_marker:
                raise self.open_marker
            if fields[0] != name:
                if fields[0]:
                    name = fields[0]
                    column = columns.setdefault(name, len(columns))
                elif name is None:
                    raise Fault("the column has no name")
            values.append(coefficient(fields[2]))
            places.fromlist([rows[fields[1]], column, records.number])
            if count == 5:
                values.append(coefficient(fields[4]))
                places.fromlist([rows[fields[3]], column, records.number])

    def _unusual_entries(self, fields: list[bytes]) -> list[bytes]:
        words = [field.upper().strip(b"'\"") for field in fields]
        if b"MARKER" in words[:-1] and (kind := MARKERS.get(words[-1])):
            cause = f"the marker {words[-1].decode()} declares {kind}; {ONLY_LINEAR}"
            if words[-1].endswith(b"END") and not self.open_marker:
                raise Fault(cause)
            self.open_marker = (
                Fault(cause, self.records.number) if words[-1].endswith(b"ORG") else None
            )
            return []
        fields = self._without_comment(fields)
        if len(fields) not in (3, 5):
            raise self._misshapen("COLUMNS", "a column, and one or two rows with their values")
        for name in fields[1::2]:
            self._row(name)
        return fields

    def _without_comment(self, fields: list[bytes]) -> list[bytes]:
        """A dollar sign after the first entry begins a comment, unless it begins a row's name."""
        for place in range(2, len(fields)):
            if fields[place].startswith(b"$") and fields[place] not in self.model.rows:
                return fields[:place]
        return fields

    def _row_values(self, section: str, values: dict[int, float]) -> None:
        for fields in self.records.section():
            fields = self._without_comment(fields)
            if not 2 <= len(fields) <= 5:
                raise self._misshapen(section, "a set, and one or two rows with their values")
            taken = self.sets[section].takes(fields.pop(0) if len(fields) % 2 else b"")
            for name, number in zip(fields[::2], fields[1::2], strict=True):
                row, value = self._row(name), limit(number)
                if taken and values.setdefault(row, value) != value:
                    raise Fault(f"row {quoted(name)} already has another value in {section}")
                if taken and section == "RHS" and abs(value) >= INFINITE:
                    self.infinite_rhs[row] = self.records.number

    def _bounds(self) -> None:
        for fields in self.records.section():
            kind = fields[0].upper()
            if kind in DISCRETE_BOUND_TYPES:
                raise Fault(
                    f"the bound type {kind.decode()} makes a variable "
                    f"{DISCRETE_BOUND_TYPES[kind]}; {ONLY_LINEAR}"
                )
            if kind not in BOUND_TYPES:
                raise Fault(f"a bound's type is LO, UP, FX, FR, MI or PL, not {quoted(fields[0])}")
            group, name, number = self._bound_fields(fields[1:], VALUE in BOUND_TYPES[kind])
            value = limit(number)
            if not self.sets["BOUNDS"].takes(group):
                continue
            if name not in self.model.columns:
                self.bounds_only.append(name)
            column = self.model.columns.setdefault(name, len(self.model.columns))
            if self.bounds_given.setdefault((kind, column), value) != value:
                raise Fault(f"column {quoted(name)} already has another {kind.decode()} bound")
            for side, new in zip(
                (self.model.lower, self.model.upper), BOUND_TYPES[kind], strict=True
            ):
                if new is not None:
                    side[column] = value if isinstance(new, str) else new

    def _bound_fields(self, fields: list[bytes], needs_value: bool) -> list[bytes]:
        """The set, the column and the value. The set may be left out, and so may an idle value."""
        columns = self.model.columns
        for place in range(1, len(fields)):
            # The second field is a column's name unless the first is.
            is_name = place == 1 and (fields[1] in columns or fields[0] not in columns)
            if fields[place].startswith(b"$") and not is_name:
                fields = fields[:place]
                break
        if len(fields) == 3:
            return fields
        if len(fields) == 1 and not needs_value:
            return [b"", fields[0], b"0"]
        if len(fields) == 2:
            # Names can be numbers, so that only the blank field may tell which reading is meant.
            no_set = fields[0] in columns and (
                needs_value or fields[1] not in columns or self.records.line[4:12].isspace()
            )
            if no_set:
                return [b"", *fields]
            if not needs_value:
                return [*fields, b"0"]
            if fields[1] not in columns:
                return [b"", *fields]
        raise self._misshapen("BOUNDS", "a type, a set, a column and (for LO, UP and FX) a value")

    def _hessian(self) -> None:
        """QUADOBJ gives each pair of columns once, in either order. QMATRIX gives both orders."""
        section, hessian = (self.records.header or b"").decode(), self.model.hessian
        for fields in self.records.section():
            fields = fields[:3] if fields[3:] and fields[3].startswith(b"$") else fields
            if len(fields) not in (3, 5):
                raise self._misshapen(section, "two columns and a value")
            for other, number in zip(fields[1::2], fields[2::2], strict=True):
                i, j = self._column(fields[0]), self._column(other)
                if (i, j) in hessian:
                    hint = "; QUADOBJ holds one triangle, and QMATRIX both" * (section == "QUADOBJ")
                    raise Fault(
                        f"columns {quoted(fields[0])} and {quoted(other)} already have a quadratic "
                        f"term, on line {hessian[i, j][1]}{hint}"
                    )
                hessian[i, j] = coefficient(number), self.records.number
                if section == "QUADOBJ":
                    hessian.setdefault((j, i), hessian[i, j])

    def _column(self, name: bytes) -> int:
        if name not in self.model.columns:
            raise Fault(f"there is no column {quoted(name)} in COLUMNS")
        return self.model.columns[name]

    def _row(self, name: bytes) -> int:
        if name not in self.model.rows:
            raise Fault(f"there is no row {quoted(name)} in ROWS")
        return self.model.rows[name]

    def _misshapen(self, section: str, expected: str) -> Fault:
        line = b" ".join(self.records.line.split())
        return Fault(f"a line of {section} holds {expected}, not {quoted(line)}")
