"""The 36 routines, with their interfaces as the manual gives them, and a problem for each.

The problems are one family in n variables. With d = x - (1, ..., n), the n + 2 residuals are
d + d**3 / 10, sum(d) and 1, and the objective is their sum of squares, which is least at d = 0.
The constraint sum(d) <= -n / 4 moves the minimum, by symmetry, to d = -1 / 4.
callbacks.f has the same functions in Fortran.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


def centre(n):
    return np.arange(1.0, n + 1)


def residuals(x):
    d = x - centre(len(x))
    return np.array([*(d + d * d * d / 10), d.sum(), 1])


def jacobian(x):
    d = x - centre(len(x))
    return np.vstack([np.diag(1 + 3 * d * d / 10), np.ones(len(x)), np.zeros(len(x))])


def objective(x):
    return sum(r * r for r in residuals(x))


def gradient(x):
    r = residuals(x)
    return 2 * (r[:-2] * np.diag(jacobian(x)) + r[-2])


def hessian(x):
    d, j = x - centre(len(x)), jacobian(x)
    return 2 * (j.T @ j + np.diag(residuals(x)[:-2] * 6 * d / 10))


def total(n):
    """The constraint is sum(x) <= total(n)."""
    return centre(n).sum() - n / 4


def indexed(x, iact):
    return total(len(x)) - x.sum() if iact else objective(x)


def indexed_gradient(x, iact):
    return -np.ones(len(x)) if iact else gradient(x)


def curve(x):
    return objective(np.array([x]))


def slope(x):
    return gradient(np.array([x]))[0]


@dataclass(frozen=True)
class Routine:
    """`generic` is "required [optional]", and `workspace` is "NAME: further arguments".

    `special(n, single)` gives the arguments that differ from `common`'s. A string there is the
    name of a callback in callbacks.f. The argument called `answer` must come to `truth(n)`, and
    `python` names the arguments of the Python form.
    """

    name: str
    generic: str
    fortran77: str | None
    workspace: str | None
    python: str
    special: Callable = field(default=lambda n, single: {}, repr=False)
    answer: str = "X"
    truth: Callable = field(default=centre, repr=False)

    @property
    def required(self):
        return self.generic.partition("[")[0].split()

    @property
    def arguments(self):
        return re.findall(r"\w+", self.generic)

    @property
    def workspace_name(self):
        return self.workspace.partition(":")[0]

    @property
    def workspace_arguments(self):
        return self.workspace.partition(":")[2].split()

    def values(self, n, single):
        return common(n, single) | self.special(n, single)


def start(n):
    return np.full(n, 0.4)


def integers(*shape):
    return np.zeros(shape, dtype=int)


def common(n, single):
    """Inputs have the manual's defaults where it gives any, and outputs have their sizes."""
    vector, square = np.zeros(n), np.zeros((n, n))
    return {
        **{name: name for name in ("FCN", "GRAD", "HESS", "JAC")},
        **dict.fromkeys(["N", "NVAR", "LDH", "LDINFO"], n),
        **dict.fromkeys(["X", "SOL", "XSOL", "G", "GC", "ALAMDA", "WK1", "WK2"], vector),
        **dict.fromkeys(["FVALUE", "OBJ", "RNORM", "DIAGNL", "EPSFCN"], 0.0),
        **dict.fromkeys(["IBTYPE", "NEQ", "ME", "NACT", "ISTAT", "IPRINT", "INFO"], 0),
        **dict.fromkeys(["NCON", "MCON", "LDA", "LDC"], 1),
        **dict.fromkeys(["XGUESS", "XC"], start(n)),
        **dict.fromkeys(["BL", "BU", "B"], np.array([total(n)])),
        **dict.fromkeys(["A", "C"], np.ones((1, n))),
        **dict.fromkeys(["M", "LDFJAC", "LDFJ"], n + 2),
        "XSCALE": np.ones(n), "FSCALE": 1.0, "XLB": vector, "XUB": np.full(n, 3.5),
        "IPARAM": integers(7), "RPARAM": np.zeros(7), "IWK": integers(n), "H": square,
        "FVEC": np.zeros(n + 2), "FJAC": np.zeros((n + 2, n)), "IRTYPE": integers(1) + 1,
    }  # fmt: skip


def univariate(n, single):
    scalars = {"XGUESS": 0.4, "X": 0.0, "XMIN": 0.0, "FX": 0.0, "GX": 0.0, "A": 0.0, "B": 3.5}
    limits = {"STEP": 1.0, "BOUND": 10.0, "MAXFN": 1000, "ERRREL": 1e-4}
    return (
        {"F": "CURVE", "G": "SLOPE"}
        | scalars
        | limits
        | dict.fromkeys(["XACC", "GTOL", "TOL"], 1e-4)
    )


def with_work(length):
    return lambda n, single: {"WK": np.zeros(length(n))}


def conjugate(limit):
    return lambda n, single: (
        {"DFPRED": 1.0, "GRADTL": 1e-4, "MAXFN": limit}
        | dict.fromkeys(CONJUGATE_WORK.split(), np.zeros(n))
    )


def polytope(ftol, maxfcn, length):
    """`ftol` is the default in double precision and in single."""
    return lambda n, single: {
        "S": 0.0, "FTOL": ftol[single], "MAXFCN": maxfcn, "WK": np.zeros(length(n))
    }  # fmt: skip


def fit(columns, indices):
    return lambda n, single: {
        "FCN": "RESID", "FSCALE": np.ones(n + 2), "IPARAM": integers(6),
        "WK": np.zeros(columns * n + 3 * (n + 2) - 1), "IWK": integers(indices * n),
    }  # fmt: skip


def constrained_fit(n, single):
    m, na = n + 2, 2 * n + 7
    reals = 41 * n + 14 * m + 110 + (m + 1) * (n + 1) + na * (na + 7)
    return {
        "FCN": "RESID", "IPARAM": integers(6), "F": np.zeros(m), "FJ": np.zeros((m, n)),
        "IWORK": integers(12 * n + 52 + m), "LIWORK": 12 * n + 52 + m,
        "WORK": np.zeros(reals), "LWORK": reals,
    }  # fmt: skip


def dense_program(n, single):
    work = {"AWK": np.zeros((1, 1)), "LDAWK": 1, "WK": np.zeros(29), "IWK": integers(29 + 3 * n)}
    return {"M": 1, "C": -centre(n), "DSOL": np.zeros(1)} | work


def sparse_program(n, single):
    reals, indices = 36 + 15 * n + 2, 49 + 7 * n + 2
    return dense_program(n, single) | {
        "NZ": n, "A": np.ones(n), "IROW": integers(n) + 1, "JCOL": np.arange(1, n + 1),
        "IPARAM": np.array([0, 0, 0, 10, 0, 50, 2 * n + 5, 8, 0, 0, 0, 0]),
        "COLSCL": np.ones(n), "ROWSCL": np.ones(1),
        "WORK": np.zeros(reals), "LW": reals, "IWORK": integers(indices), "LIW": indices,
    }  # fmt: skip


def quadratic(n, single):
    h = hessian(centre(n))
    return {
        "A": -np.ones((1, n)), "B": np.array([-total(n)]), "H": h, "G": -h @ centre(n),
        "IACT": integers(n), "WK": np.zeros((3 * n * n + 11 * n) // 2 + 1),
    }  # fmt: skip


def linear_constraints(n, single):
    return {
        "ACC": 1e-4 if single else 1e-8, "MAXFCN": 400, "IACT": integers(1 + 2 * n),
        "WK": np.zeros(n * n + 11 * n + 1),
    }  # fmt: skip


def nonlinear_constraints(n, single):
    eps = float(np.finfo(np.float32 if single else np.float64).eps)
    return {
        "FCN": "INDEXD", "GRAD": "INDEXG", "M": 1, "MAXITN": 200, "EPSDIF": eps, "TAU0": 1.0,
        "DEL0": 0.5, "EPSFCN": eps, "IDTYPE": 1, "TAUBND": 1.0, "SMALLW": eps ** (2 / 3),
        "DELMIN": 1e-5 if single else 1e-6, "SCFMAX": 1e4,
    }  # fmt: skip


def differences(n, single):
    return {"FC": objective(start(n)), "GC": gradient(start(n)), "WK": np.zeros(n)}


def jacobian_differences(n, single):
    return {"FCN": "RESID", "FC": residuals(start(n)), "WK": np.zeros(n + 2)}


def check(**by_size):
    vectors = dict.fromkeys(["XNEW", "NEWX", "HS"], np.zeros)
    makers = vectors | {"X": start, "INFT": integers} | by_size
    return lambda n, single: {name: make(n) for name, make in makers.items()}


def at_start(function):
    return lambda n: function(start(n))


def guesses(n, single):
    box = {"A": np.zeros(n), "B": np.full(n, 3.0), "K": 2**n, "IDO": 0}
    return box | {"S": np.zeros(n), "WK": np.zeros(n), "IWK": integers(10)}


def one(n):
    return np.ones(1)


def shifted(n):
    return centre(n) - 0.25


def vertex(n):
    return np.eye(n)[-1] * total(n)


SETTINGS = "XSCALE FSCALE IPARAM RPARAM"
BOX = "IBTYPE XLB XUB"
CONJUGATE_WORK = "S RSS RSG GINIT XOPT GOPT"
PROGRAM = "BL BU C IRTYPE"
SOLUTION = "OBJ XSOL DSOL"
ACTIVE = "NACT IACT ALAMDA"


def minimizer(name, functions, length):
    box, bounds, iwk = (BOX, "XLB XUB", "IWK") if name[0] == "B" else ("", "", "")
    return Routine(
        name,
        f"{functions} {box} X [N XGUESS {SETTINGS} FVALUE]",
        f"{functions} N XGUESS {box} {SETTINGS} X FVALUE",
        f"{name[0]}2{name[2:]}: WK {iwk}",
        f"{functions} XGUESS {bounds}",
        with_work(length),
    )


def fitter(name, functions):
    box, bounds, sizes = (BOX, "XLB XUB", (11, 2)) if name[0] == "B" else ("", "", (9, 1))
    return Routine(
        name,
        f"{functions} M {box} X [N XGUESS {SETTINGS} FVEC FJAC LDFJAC]",
        f"{functions} M N XGUESS {box} {SETTINGS} X FVEC FJAC LDFJAC",
        f"{name[0]}2{name[2:]}: WK IWK",
        f"{functions} XGUESS {bounds}",
        fit(*sizes),
    )


def linearly_constrained(name, functions):
    return Routine(
        name,
        f"{functions} NEQ A B XLB XUB SOL [NVAR NCON LDA XGUESS ACC MAXFCN OBJ {ACTIVE}]",
        f"{functions} NVAR NCON NEQ A LDA B XLB XUB XGUESS ACC MAXFCN SOL OBJ {ACTIVE}",
        f"L2{name[2:]}: IPRINT INFO WK",
        f"{functions} XGUESS NEQ A B XLB XUB",
        linear_constraints,
        "SOL",
        shifted,
    )


# fmt: off
ROUTINES = [
    Routine("UVMIF", "F XGUESS BOUND X [STEP XACC MAXFN]", "F XGUESS STEP BOUND XACC MAXFN X",
            None, "F XGUESS BOUND", univariate, "X", one),
    Routine("UVMID", "F G A B X [XGUESS ERRREL GTOL MAXFN FX GX]",
            "F G XGUESS ERRREL GTOL MAXFN A B X FX GX", None, "F G A B",
            lambda n, single: univariate(n, single) | {"XGUESS": 1.75}, "X", one),
    Routine("UVMGS", "F A B XMIN [TOL]", "F A B TOL XMIN", None, "F A B", univariate, "XMIN", one),
    minimizer("UMINF", "FCN", lambda n: n * (n + 8)),
    minimizer("UMING", "FCN GRAD", lambda n: n * (n + 8)),
    minimizer("UMIDH", "FCN GRAD", lambda n: n * (n + 9)),
    minimizer("UMIAH", "FCN GRAD HESS", lambda n: n * (n + 9)),
    Routine("UMCGF", "FCN DFPRED X [N XGUESS XSCALE GRADTL MAXFN G FVALUE]",
            "FCN N XGUESS XSCALE GRADTL MAXFN DFPRED X G FVALUE", f"U2CGF: {CONJUGATE_WORK}",
            "FCN XGUESS", conjugate(0)),
    Routine("UMCGG", "FCN GRAD DFPRED X [N XGUESS GRADTL MAXFN G FVALUE]",
            "FCN GRAD N XGUESS GRADTL MAXFN DFPRED X G FVALUE", f"U2CGG: {CONJUGATE_WORK}",
            "FCN GRAD XGUESS", conjugate(100)),
    Routine("UMPOL", "FCN X [N XGUESS S FTOL MAXFCN FVALUE]",
            "FCN N XGUESS S FTOL MAXFCN X FVALUE", "U2POL: WK", "FCN XGUESS",
            polytope((1e-7, 1e-7), 200, lambda n: n * n + 5 * n + 1)),
    fitter("UNLSF", "FCN"),
    fitter("UNLSJ", "FCN JAC"),
    minimizer("BCONF", "FCN", lambda n: n * (2 * n + 8)),
    minimizer("BCONG", "FCN GRAD", lambda n: n * (2 * n + 8)),
    minimizer("BCODH", "FCN GRAD", lambda n: n * (n + 8)),
    minimizer("BCOAH", "FCN GRAD HESS", lambda n: n * (n + 8)),
    Routine("BCPOL", f"FCN {BOX} X [N XGUESS FTOL MAXFCN FVALUE]",
            f"FCN N XGUESS {BOX} FTOL MAXFCN X FVALUE", "B2POL: WK", "FCN XGUESS XLB XUB",
            polytope((1e-8, 1e-4), 300, lambda n: 2 * n * n + 5 * n)),
    fitter("BCLSF", "FCN"),
    fitter("BCLSJ", "FCN JAC"),
    Routine("BCNLS", "FCN M C BL BU IRTYPE XLB XUB X [N MCON LDC XGUESS RNORM ISTAT]",
            "FCN M N MCON C LDC BL BU IRTYPE XLB XUB XGUESS X RNORM ISTAT",
            "B2NLS: IPARAM RPARAM JAC F FJ LDFJ IWORK LIWORK WORK LWORK",
            "FCN XGUESS C None BU XLB XUB", constrained_fit, "X", shifted),
    Routine("DLPRS", f"A {PROGRAM} {SOLUTION} [M NVAR LDA XLB XUB]",
            f"M NVAR A LDA {PROGRAM} XLB XUB {SOLUTION}", "D2PRS: AWK LDAWK WK IWK",
            "A None BU C XLB XUB", dense_program, "XSOL", vertex),
    Routine("SLPRS", f"A IROW JCOL {PROGRAM} {SOLUTION} [M NVAR NZ XLB XUB]",
            f"M NVAR NZ A IROW JCOL {PROGRAM} XLB XUB {SOLUTION}",
            "S2PRS: IPARAM RPARAM COLSCL ROWSCL WORK LW IWORK LIW",
            "Triplets None BU C XLB XUB", sparse_program, "XSOL", vertex),
    Routine("QPROG", f"NEQ A B G H SOL [NVAR NCON LDA LDH DIAGNL {ACTIVE}]",
            f"NVAR NCON NEQ A LDA B G H LDH DIAGNL SOL {ACTIVE}", "Q2ROG: WK", "NEQ A B G H",
            quadratic, "SOL", shifted),
    linearly_constrained("LCONF", "FCN"),
    linearly_constrained("LCONG", "FCN GRAD"),
    Routine("NNLPF", f"FCN M ME {BOX} X [N XGUESS XSCALE IPRINT MAXITN EPSDIF TAU0 DEL0 EPSFCN "
            "IDTYPE TAUBND SMALLW DELMIN SCFMAX FVALUE]", None, None, "FCN XGUESS M ME XLB XUB",
            nonlinear_constraints, "X", shifted),
    Routine("NNLPG", f"FCN GRAD M ME {BOX} X [N IPRINT MAXITN XGUESS TAU0 DEL0 SMALLW DELMIN "
            "SCFMAX FVALUE]", None, None, "FCN GRAD XGUESS M ME XLB XUB",
            nonlinear_constraints, "X", shifted),
    Routine("CDGRD", "FCN XC GC [N XSCALE EPSFCN]", "FCN N XC XSCALE EPSFCN GC", None, "FCN XC",
            answer="GC", truth=at_start(gradient)),
    Routine("FDGRD", "FCN XC FC GC [N XSCALE EPSFCN]", "FCN N XC XSCALE FC EPSFCN GC", None,
            "FCN XC", lambda n, single: {"FC": objective(start(n))}, "GC", at_start(gradient)),
    Routine("FDHES", "FCN XC FC H [N XSCALE EPSFCN LDH]", "FCN N XC XSCALE FC EPSFCN H LDH",
            "F2HES: WK1 WK2", "FCN XC", differences, "H", at_start(hessian)),
    Routine("GDHES", "GRAD XC GC H [N XSCALE EPSFCN LDH]", "GRAD N XC XSCALE GC EPSFCN H LDH",
            "G2HES: WK", "GRAD XC", differences, "H", at_start(hessian)),
    Routine("FDJAC", "FCN XC FC FJAC [M N XSCALE EPSFCN LDFJAC]",
            "FCN M N XC XSCALE FC EPSFCN FJAC LDFJAC", "F2JAC: WK", "FCN XC",
            jacobian_differences, "FJAC", at_start(jacobian)),
    Routine("CHGRD", "FCN GRAD X INFO [N]", "FCN GRAD N X INFO", "C2GRD: FX XSCALE EPSFCN XNEW",
            "FCN GRAD X", check(GRAD=at_start(gradient), FX=at_start(objective), INFO=integers),
            "INFO", np.ones),
    Routine("CHHES", "GRAD HESS X INFO [N LDINFO]", "GRAD HESS N X INFO LDINFO",
            "C2HES: G HX HS XSCALE EPSFCN INFT NEWX", "GRAD HESS X",
            check(G=at_start(gradient), HX=at_start(hessian), INFO=lambda n: integers(n, n)),
            "INFO", lambda n: np.ones((n, n))),
    Routine("CHJAC", "FCN JAC X INFO [M N LDINFO]", "FCN JAC M N X INFO LDINFO",
            "C2JAC: FX FJAC GRAD XSCALE EPSFCN INFT NEWX", "FCN JAC X",
            check(FCN=lambda n: "RESID", FX=at_start(residuals), FJAC=at_start(jacobian),
                  GRAD=np.zeros, INFO=lambda n: integers(n + 2, n), LDINFO=lambda n: n + 2),
            "INFO", lambda n: np.where(jacobian(start(n)) == 0, 3, 1)),
    Routine("GGUES", "A B K IDO S [N]", "N A B K IDO S", "G2UES: WK IWK", "A B K", guesses, "S",
            np.ones),
]
# fmt: on

#: The Python form of each callback in callbacks.f.
FUNCTIONS = {
    "FCN": objective,
    "GRAD": gradient,
    "HESS": hessian,
    "RESID": residuals,
    "JAC": jacobian,
    "CURVE": curve,
    "SLOPE": slope,
    "INDEXD": indexed,
    "INDEXG": indexed_gradient,
}
