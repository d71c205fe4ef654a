"""Fixed-form programs that call the catalogue's routines, in the ways that old programs do.

A scene is one call in a subroutine of its own. It prints the error that the call left, and then
each of its arguments, so the tests can judge them in Python.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .catalogue import ROUTINES, Routine

CALLBACKS = Path(__file__).with_name("callbacks.f").read_text()
#: The callbacks' manners, as callbacks.f numbers them.
PLAIN, WRITES_TO_X, PENALTY, NOISY, NESTS, WALL = range(6)
FUNCTIONS = ("CURVE", "SLOPE")


@dataclass
class Scene:
    """`form` is generic (by keyword), specific (by position), fortran77 or workspace."""

    routine: Routine
    form: str
    single: bool
    n: int = 2
    label: str = ""
    #: The module to use, where the form's own will not do.
    module: str | None = None
    values: dict = field(init=False)
    #: Text to pass in place of an argument.
    passed: dict = field(default_factory=dict)
    #: Arguments to declare as PARAMETERs, and those of one element to declare as scalars.
    constants: set = field(default_factory=set)
    scalars: bool = False
    #: Statements to run just before the call.
    before: list = field(default_factory=list)
    #: The statements that declare a callback that is a subroutine.
    declare_callback: str = "EXTERNAL {name}"

    def __post_init__(self):
        values = self.routine.values(self.n, self.single)
        self.values = {name: values[name] for name in self.arguments}

    def __str__(self):
        precision = "single" if self.single else "double"
        return f"{self.routine.name}/{self.form}/{precision}/{self.label}"

    @property
    def arguments(self):
        if self.form in ("generic", "specific"):
            return self.routine.arguments
        further = self.routine.workspace_arguments if self.form == "workspace" else []
        return self.routine.fortran77.split() + further

    @property
    def letter(self):
        return "S" if self.single else "D"

    @property
    def prefix(self):
        return "" if self.single else "D"

    @property
    def callee(self):
        name = self.routine.workspace_name if self.form == "workspace" else self.routine.name
        if self.form == "generic" or (self.module or "").endswith("_INT"):
            return name
        return f"{self.letter}_{name}" if self.form == "specific" else self.prefix + name

    def statements(self, subroutine):
        module = self.module
        if module is None and self.form in ("generic", "specific"):
            module = f"{self.routine.name}_INT"
        uses = [f"USE {name}" for name in (module or "").split()]
        declarations, assignments, reports, actuals = [], [], [], []
        for name, value in self.values.items():
            if isinstance(value, str):
                declarations += self._callback(value)
                actual = self.letter + value
            else:
                actual = name
                kind, shape, literal = self._spelling(np.asarray(value))
                declarations.append(f"{kind} {name}{shape}")
                if name in self.constants:
                    declarations.append(f"PARAMETER ({name}={literal})")
                else:
                    assignments.append(f"{name} = {literal}")
                printer = f"SHOW{kind[0]}{'A' if shape else 'S'}"
                reports.append(f"CALL {printer} (TITLE, '{name}', {name}, {np.size(value)})")
            keyword = f"{name}=" if self.form == "generic" else ""
            actuals.append(keyword + self.passed.get(name, actual))
        return [
            f"SUBROUTINE {subroutine}",
            *uses,
            *declarations,
            f"CHARACTER(*), PARAMETER :: TITLE = '{self}'",
            *assignments,
            *self.before,
            f"CALL {self.callee} ({', '.join(actuals)})",
            "CALL SHOWIA (TITLE, 'error', [N1RTY(1), IERCD()], 2)",
            *reports,
            "END",
        ]

    def _callback(self, name):
        kind = "REAL" if self.single else "DOUBLE PRECISION"
        if not self.declare_callback:
            return []
        if name in FUNCTIONS:
            return [f"{kind} {self.letter}{name}", f"EXTERNAL {self.letter}{name}"]
        return self.declare_callback.format(name=self.letter + name).split(";")

    def _spelling(self, value):
        """The type, the dimensions and a constant for a value."""
        if value.dtype.kind == "i":
            kind, words = "INTEGER", [str(number) for number in value.ravel("F")]
        else:
            kind = "REAL" if self.single else "DOUBLE PRECISION"
            words = [self._real(number) for number in value.ravel("F")]
        if value.ndim == 0 or (self.scalars and value.size == 1):
            return kind, "", words[0]
        extents = ",".join(map(str, value.shape))
        whole = words[0] if len(set(words)) == 1 else f"RESHAPE([{','.join(words)}],[{extents}])"
        return kind, f"({extents})", whole

    def _real(self, number):
        if np.isnan(number):
            return "TRANSFER(-1,0E0)" if self.single else "TRANSFER([-1,-1],0D0)"
        return f"{number:.9E}" if self.single else f"{number:.17E}".replace("E", "D")


def scenes(*forms, having=(), **options):
    """A scene in each precision for every routine and form that has any of these arguments.

    The form "oldest" is that of FORTRAN 77, or the generic for routines that have no other.
    """
    found = []
    for routine in ROUTINES:
        for form in forms:
            if form == "oldest":
                form = "fortran77" if routine.fortran77 else "generic"
            if form in ("generic", "specific") or getattr(routine, form):
                found += [Scene(routine, form, single, **options) for single in (True, False)]
    chosen = [scene for scene in found if not having or set(having) & set(scene.arguments)]
    assert chosen
    return chosen


def fixed_form(statements):
    lines = []
    for statement in statements:
        first, *others = (statement[i : i + 66] for i in range(0, len(statement), 66))
        lines += ["      " + first, *("     &" + piece for piece in others)]
    return "".join(line + "\n" for line in lines)


def printer(kind, suffix, shape):
    """A subroutine that prints an argument. It compiles much faster than a WRITE in each scene."""
    return [
        f"SUBROUTINE SHOW{kind[0]}{suffix} (TITLE, NAME, V, N)",
        "CHARACTER(*) TITLE, NAME",
        f"{kind} V{shape}",
        "WRITE (*,'(A, 1X, A, *(1X, ES25.17E3))') TITLE, NAME, DBLE(V)",
        "END",
    ]


def write_program(cast, folder, preamble=""):
    """Write a program that plays each scene. Return its sources.

    It reads the callbacks' manner, whether to switch errors off, and how many times to go through
    the scenes, which it does in threads if it is compiled with OpenMP.
    """
    opening = [
        "PROGRAM SCENES",
        "COMMON /SCENE/ NV, MANNER",
        f"NV = {cast[0].n}",
        "READ (*,*) MANNER, KQUIET, NTIMES",
        "IF (KQUIET .EQ. 1) CALL ERSET (0, 0, 0)",
    ]
    loop = [
        f"DO K = 0, {len(cast)}*NTIMES - 1",
        *(f"IF (MOD(K,{len(cast)}) .EQ. {i}) CALL PLAY{i}" for i in range(len(cast))),
        "END DO",
        "END",
    ]
    parallel = "C$OMP PARALLEL DO NUM_THREADS(4) SCHEDULE(STATIC,1)\n"
    text = preamble + fixed_form(opening) + parallel + fixed_form(loop)
    text += "".join(fixed_form(scene.statements(f"PLAY{i}")) for i, scene in enumerate(cast))
    for kind in "INTEGER", "REAL", "DOUBLE PRECISION":
        text += fixed_form([*printer(kind, "A", "(N)"), *printer(kind, "S", "")])
    both = [("S", "REAL"), ("D", "DOUBLE PRECISION")]
    files = {
        "callbacks.f": "".join(CALLBACKS.replace("@", k).replace("FLOAT", t) for k, t in both),
        "scenes.f": text,
    }
    for name, content in files.items():
        (folder / name).write_text(content)
    return [folder / name for name in files]


class Play:
    """A program of scenes, built in one way."""

    def __init__(self, cast, way, folder, preamble="", flags=()):
        assert len({str(scene) for scene in cast}) == len(cast)
        self.cast, self.way = cast, way
        self.program = way.build(write_program(cast, folder, preamble), folder, flags)

    def lines(self, manner=PLAIN, quiet=True, times=1):
        done = self.way.run(self.program, stdin=f"{manner} {int(quiet)} {times}\n")
        assert done.returncode == 0, done.stdout[-300:] + done.stderr
        return done.stdout.splitlines()

    def results(self, **options):
        """For each scene, its arguments after the call, and under "error" the type and code."""
        printed = defaultdict(dict)
        for line in self.lines(**options):
            title, name, *numbers = line.split()
            printed[title][name] = np.array(numbers, dtype=float)
        return [(scene, printed[str(scene)]) for scene in self.cast]


def accuracy(scene):
    """What the defaults promise: the square root of a test on f, or the error of a difference."""
    if scene.routine.name in ("UMCGF", "UMCGG"):
        return 5e-3
    if scene.routine.name in ("UMPOL", "BCPOL"):
        return 3e-2 if scene.single else 3e-4
    if scene.routine.name == "FDHES":
        return 5e-2 if scene.single else 1e-4
    return 3e-3 if scene.single else 1e-4


def wrong(results, slack=1, worst_error=3):
    """A line for each scene that ended with a grave error or away from the true answer."""
    faults = []
    for scene, found in results:
        truth = np.ravel(scene.routine.truth(scene.n), "F")
        answer, tolerance = found[scene.routine.answer], slack * accuracy(scene)
        close = np.all(np.abs(answer - truth) <= tolerance * np.maximum(1, np.abs(truth)))
        if found["error"][0] > worst_error or not close:
            faults.append(f"{scene}: error {found['error']}, {answer} for {truth}")
    return faults
