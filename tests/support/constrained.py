"""Constrained problems outside the Hock-Schittkowski set, with optima that are known.

They are the customary statements of engineering designs, of geometric problems whose answers have
closed forms, and of the small examples on which SQP methods are known to stumble.
"""

from functools import cache
from itertools import combinations
from math import cos, pi, sin, sqrt

import numpy as np
from scipy.optimize import nnls

from .nonlinear import Problem


def problem(name, best, x0, objective, eq=(), ge=(), lower=None, upper=None, let=()):
    n = len(x0)
    lower, upper = (side if isinstance(side, list) else [side] * n for side in (lower, upper))
    record = {"name": name, "n": n, "x0": x0, "x_best": [], "f_best": best, "f_published": [best]}
    record |= {"lower": lower, "upper": upper, "definitions": list(let), "objective": objective}
    record |= {"equalities": list(eq), "inequalities": list(ge), "linear_constraints": False}
    return Problem(record)


def designs():
    yield problem(
        "pressure-vessel",
        5885.3327736,
        [1, 1, 50, 100],
        "0.6224*x1*x3*x4 + 1.7781*x2*x3**2 + 3.1661*x1**2*x4 + 19.84*x1**2*x3",
        ge=["x1 - 0.0193*x3", "x2 - 0.00954*x3", "pi*x3**2*x4 + 4/3*pi*x3**3 - 1296000"],
        lower=[0, 0, 10, 10],
        upper=[99, 99, 200, 200],
    )
    yield problem(
        "spring",
        0.012665232788,
        [0.5, 1, 5],
        "(x3 + 2)*x2*x1**2",
        ge=[
            "x2**3*x3/(71785*x1**4) - 1",
            "1 - (4*x2**2 - x1*x2)/(12566*(x2*x1**3 - x1**4)) - 1/(5108*x1**2)",
            "140.45*x1/(x2**2*x3) - 1",
            "1 - (x1 + x2)/1.5",
        ],
        lower=[0.05, 0.25, 2],
        upper=[2, 1.3, 15],
    )
    yield problem(
        "welded-beam",
        1.7248523086,
        [1, 5, 5, 1],
        "1.10471*x1**2*x2 + 0.04811*x3*x4*(14 + x2)",
        ge=[
            "13600 - sqrt(a**2 + a*b*x2/r + b**2)",
            "30000 - 504000/(x4*x3**2)",
            "x4 - x1",
            "0.25 - 2.1952/(x3**3*x4)",
            "4.013*30e6*x3*x4**3/6/196*(1 - x3/28*sqrt(30/48)) - 6000",
        ],
        lower=[0.125, 0.1, 0.1, 0.1],
        upper=[2, 10, 10, 2],
        let=[
            ("a", "6000/(sqrt(2)*x1*x2)"),
            ("r", "sqrt(x2**2/4 + (x1 + x3)**2/4)"),
            ("b", "6000*(14 + x2/2)*r/(2*sqrt(2)*x1*x2*(x2**2/12 + (x1 + x3)**2/4))"),
        ],
    )
    yield problem(
        "speed-reducer",
        2994.4710661,
        [3, 0.75, 22, 8, 8, 3, 5],
        "0.7854*x1*x2**2*(3.3333*x3**2 + 14.9334*x3 - 43.0934) - 1.508*x1*(x6**2 + x7**2)"
        " + 7.4777*(x6**3 + x7**3) + 0.7854*(x4*x6**2 + x5*x7**2)",
        ge=[
            "1 - 27/(x1*x2**2*x3)",
            "1 - 397.5/(x1*x2**2*x3**2)",
            "1 - 1.93*x4**3/(x2*x3*x6**4)",
            "1 - 1.93*x5**3/(x2*x3*x7**4)",
            "1 - sqrt((745*x4/(x2*x3))**2 + 16.9e6)/(110*x6**3)",
            "1 - sqrt((745*x5/(x2*x3))**2 + 157.5e6)/(85*x7**3)",
            "1 - x2*x3/40",
            "1 - 5*x2/x1",
            "1 - x1/(12*x2)",
            "1 - (1.5*x6 + 1.9)/x4",
            "1 - (1.1*x7 + 1.9)/x5",
        ],
        lower=[2.6, 0.7, 17, 7.3, 7.3, 2.9, 5],
        upper=[3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5],
    )
    yield problem(
        "three-bar-truss",
        263.8958434,
        [0.1, 0.1],
        "100*(2*sqrt(2)*x1 + x2)",
        ge=["2 - 2*(sqrt(2)*x1 + x2)/d", "2 - 2*x2/d", "2 - 2/(x1 + sqrt(2)*x2)"],
        lower=0,
        upper=1,
        let=[("d", "sqrt(2)*x1**2 + 2*x1*x2")],
    )
    yield problem(
        "cantilever",
        0.0624 * sum(c**0.25 for c in (61, 37, 19, 7, 1)) ** (4 / 3),
        [1] * 5,
        "0.0624*(x1 + x2 + x3 + x4 + x5)",
        ge=["1 - 61/x1**3 - 37/x2**3 - 19/x3**3 - 7/x4**3 - 1/x5**3"],
        lower=0.01,
        upper=100,
    )
    yield problem(
        "crescent",
        -6961.81387558,
        [20.1, 5.84],
        "(x1 - 10)**3 + (x2 - 20)**3",
        ge=["(x1 - 5)**2 + (x2 - 5)**2 - 100", "82.81 - (x1 - 6)**2 - (x2 - 5)**2"],
        lower=[13, 0],
        upper=100,
    )
    yield problem(
        "pooling",
        -400,
        [1, 100, 1, 100, 1, 100, 1.5],
        "6*x1 + 16*x2 + 10*(x5 + x6) - 9*(x3 + x5) - 15*(x4 + x6)",
        eq=["x1 + x2 - x3 - x4", "x7*(x3 + x4) - 3*x1 - x2"],
        ge=[
            "2.5*(x3 + x5) - x7*x3 - 2*x5",
            "1.5*(x4 + x6) - x7*x4 - 2*x6",
            "100 - x3 - x5",
            "200 - x4 - x6",
        ],
        lower=0,
    )
    yield problem(
        "reactors",
        -0.3888114342,
        [0.5, 0.5, 0.5, 0.5, 1, 9],
        "-x4",
        eq=[
            "x1 - 1 + 0.09755988*x1*x5",
            "x2 - x1 + 0.99*0.09755988*x2*x6",
            "x3 + x1 - 1 + 0.0391908*x3*x5",
            "x4 - x3 + x2 - x1 + 0.9*0.0391908*x4*x6",
        ],
        ge=["4 - sqrt(x5) - sqrt(x6)"],
        lower=[0, 0, 0, 0, 1e-5, 1e-5],
        upper=[1, 1, 1, 1, 16, 16],
    )


def geometry():
    points = [[f"x{3 * i + k + 1}" for k in range(3)] for i in range(6)]
    gaps = [
        " + ".join(f"({a} - {b})**2" for a, b in zip(p, q, strict=True))
        for p, q in combinations(points, 2)
    ]
    yield problem(
        "six-charges",
        12 / sqrt(2) + 1.5,
        [sin(k * k + 1) for k in range(18)],
        " + ".join(f"1/sqrt({gap})" for gap in gaps),
        eq=[" + ".join(f"{a}**2" for a in p) + " - 1" for p in points],
    )
    yield problem(
        "pentagon",
        -2.5 * sin(2 * pi / 5) / (2 * sin(2 * pi / 5)) ** 2,
        [v for k in range(5) for v in (cos(1.1 * k), sin(1.1 * k))],
        " + ".join(
            f"(x{2 * k + 2}*x{(2 * k + 2) % 10 + 1} - x{2 * k + 1}*x{(2 * k + 3) % 10 + 1})/2"
            for k in range(5)
        ),
        ge=[
            f"1 - (x{i} - x{j})**2 - (x{i + 1} - x{j + 1})**2"
            for i, j in combinations(range(1, 10, 2), 2)
        ],
    )
    yield problem(
        "product-on-a-sphere",
        -1,
        [0.1 * k for k in range(1, 9)],
        "-4096*" + "*".join(f"x{k}" for k in range(1, 9)),
        eq=[" + ".join(f"x{k}**2" for k in range(1, 9)) + " - 1"],
        lower=0,
        upper=1,
    )
    yield problem(
        "least-eigenvalue",
        2 - 2 * cos(pi / 13),
        [1] + [0] * 11,
        " + ".join(f"2*x{k}**2 - 2*x{k}*x{k + 1}" for k in range(1, 12)) + " + 2*x12**2",
        eq=[" + ".join(f"x{k}**2" for k in range(1, 13)) + " - 1"],
    )
    yield problem(
        "enclosing-circle",
        1,
        [3, -2, 0],
        "x3",
        ge=[f"x3 - (x1 - {cos(k)})**2 - (x2 - {sin(k)})**2" for k in range(40)],
    )


def traps():
    rosenbrock = "100*(x2 - x1**2)**2 + (1 - x1)**2"
    circle = "x1**2 + x2**2 - 1"
    yield problem("maratos", -1, [cos(0.5), sin(0.5)], f"10*({circle}) - x1", eq=[circle])
    yield problem("stiff-maratos", -1, [0.08, 0.06], f"100*({circle}) - x1", eq=[circle])
    yield problem(
        "waechter-biegler",
        1,
        [-2, 1, 1],
        "x1",
        eq=["x1**2 - x2 - 1", "x1 - x3 - 0.5"],
        lower=[None, 0, 0],
    )
    yield problem(
        "two-spheres",
        -0.5 - sqrt(17.5),
        [5, 1e-4, -1e-4],
        "-x1 - x2 - x3",
        eq=["x1**2 + x2**2 + x3**2 - 9", "(x1 - 1)**2 + x2**2 + x3**2 - 9"],
    )
    yield problem(
        "inconsistent-at-the-start", 1, [0.1, 0], "x1**2 + x2**2", ge=[circle, "2 - x1", "0.5 - x2"]
    )
    yield problem(
        "complementarity",
        0.5,
        [1, 0.5],
        "((x1 - 1)**2 + (x2 - 1)**2)/2",
        ge=["-x1*x2"],
        lower=0,
    )
    yield problem(
        "dependent-equations",
        -sqrt(14),
        [2, 0.3, 1],
        "x1 + 2*x2 + 3*x3",
        eq=["s - 1", "0.3*s - 0.3", "exp(s - 1) - 1"],
        let=[("s", "x1**2 + x2**2 + x3**2")],
    )
    yield problem(
        "equation-as-two-inequalities",
        -sqrt(5),
        [0.6, 0.8],
        "x1 + 2*x2",
        ge=[circle, "0.7 - 0.7*x1**2 - 0.7*x2**2"],
    )
    yield problem(
        "more-equations-than-variables",
        7,
        [1, 1],
        "x1 + x2",
        eq=["x1**2 + x2**2 - 25", "x1*x2 - 12", "x2 - x1 - 1"],
    )
    yield problem("flat-start", 3, [0, 0, 0], "x1**2 + x2**2 + x3**2", eq=["x1*x2*x3 - 1"])
    yield problem("start-at-the-maximum", -2, [1, 1], "x1 + x2", eq=["x1**2 + x2**2 - 2"])
    yield problem("headed-for-the-maximum", -2, [3, 3], "x1 + x2", eq=["x1**2 + x2**2 - 2"])
    yield problem(
        "symmetric-start", -4, [1, 1], "-(x1 - x2)**2", eq=["x1 + x2 - 1"], lower=-0.5, upper=1.5
    )
    yield problem("far-start", -sqrt(2), [1e5, -3e4], "x1 + x2", ge=[f"-({circle})"])
    yield problem("far-solution", 5e11, [0, 0], "x1**2 + x2**2", eq=["x1 + x2 - 1e6"])
    yield problem("steep", 2, [30, -20], "exp(x1) + exp(x2)", ge=["exp(x1 + x2) - 1"])
    yield problem("valley-in-a-disc", 0.0456748087195, [-1.2, 1], rosenbrock, ge=[f"-({circle})"])
    yield problem(
        "valley-as-a-constraint", -1, [-1.2, 1.44], "(1 - x1)**2 - 1", eq=["1000*(x2 - x1**2)"]
    )
    yield problem(
        "unbounded-off-the-constraints",
        -1,
        [2, 1, 3],
        "-x1*x2*x3",
        ge=["3 - x1**2 - x2**2 - x3**2"],
    )


@cache
def other_problems():
    return [*designs(), *geometry(), *traps()]


def dictionaries(p, exact=True):
    """Return a problem's constraints as SciPy's dictionaries."""
    kinds = [("eq", "equalities"), ("ineq", "inequalities")]
    return [
        {"type": kind, "fun": getattr(p, field)}
        | ({"jac": getattr(p, f"{field}_jac")} if exact else {})
        for kind, field in kinds
        if p.record[field]
    ]


def indexed(p):
    """Return fcn(x, iact), grad(x, iact), m and me, as `nnlpg` takes them."""
    formulas = [p.record["objective"], *p.record["equalities"], *p.record["inequalities"]]
    values = [p.tape.value(formula) for formula in formulas]
    gradients = [p.tape.gradient(formula) for formula in formulas]
    counts = len(formulas) - 1, len(p.record["equalities"])
    return (lambda x, iact: values[iact](x), lambda x, iact: gradients[iact](x), *counts)


def is_solved(p, x):
    return p.violation(x) <= 1e-6 and p.is_best(p.fun(x))


def stationarity(p, x):
    """Return the relative residual that the best multipliers of the right signs leave at x."""
    sizes = np.maximum(abs(x), 1)
    equations, inequalities = p.equalities_jac(x) * sizes, p.inequalities_jac(x) * sizes
    binding = p.inequalities(x) <= 1e-5 * np.maximum(abs(inequalities).max(axis=1, initial=0), 1)
    axes = np.eye(p.n)
    on_bounds = axes[x - p.lower <= 1e-6 * sizes], -axes[p.upper - x <= 1e-6 * sizes]
    normals = np.vstack([np.zeros(p.n), equations, -equations, inequalities[binding], *on_bounds])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    gradient = p.grad(x) * sizes
    residual = gradient - normals.T @ nnls(normals.T, gradient, maxiter=5000)[0]
    return abs(residual).max() / max(abs(gradient).max(), 1)


def dense_problem(n, m, seed=0):
    """Return the arguments of `minimize` for a convex problem with dense, curved constraints."""
    random = np.random.default_rng(seed)
    slopes, bends = random.normal(size=(m, n)) / sqrt(n), random.uniform(size=(m, n)) / n
    target, weights = 2 * random.normal(size=n), random.uniform(1, 10, n)
    equations = m // 10
    plane, slopes, bends = slopes[:equations], slopes[equations:], bends[equations:]
    return {
        "fun": lambda x: weights @ np.cosh(x - target),
        "jac": lambda x: weights * np.sinh(x - target),
        "x0": np.zeros(n),
        "constraints": [
            {"type": "eq", "fun": lambda x: plane @ x - 0.1, "jac": lambda x: plane},
            {
                "type": "ineq",
                "fun": lambda x: 1 - slopes @ x - bends @ x**2,
                "jac": lambda x: -slopes - 2 * bends * x,
            },
        ],
    }
