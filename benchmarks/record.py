"""Record the answers, endings and calls of every method on the problem sets, or compare records.

    record.py make FILE [GROUP...]
    record.py compare OLD NEW

A change that is meant to alter nothing must leave the record identical. A heuristic is measured by
comparing records made with and without it. Each problem runs from its standard start and from
perturbed ones, for which no heuristic was made.
"""

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import thalweg
from harness import geometric_mean
from support import disguises, linear, quadratic
from support.constrained import dictionaries, indexed, other_problems
from support.nist import regressions
from support.nonlinear import hock_schittkowski, more_garbow_hillstrom

Runs = Iterator[tuple[str, Callable[[], Any]]]
PERTURBED_STARTS = 3


def starts(name: str, x0: Any) -> Iterator[tuple[str, Any]]:
    yield name, x0
    for seed in range(PERTURBED_STARTS):
        random = np.random.default_rng([seed, *name.encode()])
        yield f"{name}/{seed}", x0 + 0.3 * np.where(x0, x0, 1) * random.normal(size=x0.size)


def unconstrained() -> Iterator[tuple[str, Any, Any, Any]]:
    """Moré, Garbow and Hillstrom's problems, free and within a box that may cut off the minimum."""
    for p in more_garbow_hillstrom():
        for name, x0 in starts(p.name, p.x0):
            reach = np.maximum(abs(x0), 1) / 2
            yield name, p, x0, None
            if name.endswith("/0"):
                yield f"{name} boxed", p, x0, thalweg.Bounds(x0 - reach, x0 + reach)


def minimizations(method: str) -> Runs:
    for name, p, x0, box in unconstrained():
        limits = {"maxiter": 1000, "maxfev": 20_000}
        run = partial(thalweg.minimize, p.fun, x0, method=method, bounds=box, options=limits)
        yield name, run
        hessian = {"hess": p.hess} if method == "trust-exact" else {}
        yield f"{name} exact", partial(run, jac=p.grad, **hessian)


def direct_searches() -> Runs:
    for name, p, x0, box in unconstrained():
        run = partial(thalweg.minimize, x0=x0, method="Nelder-Mead", bounds=box)
        yield name, partial(run, p.fun)
        if p.n <= 4:
            yield f"{name} l1", partial(run, lambda x, p=p: abs(p.residuals(x)).sum())


def fits(constrained: bool) -> Runs:
    def fit(residuals: Any, x0: Any, **more: Any) -> Any:
        rows = [thalweg.LinearConstraint(np.ones(x0.size), ub=1e12)] if constrained else ()
        return thalweg.least_squares(residuals, x0, constraints=rows, **more)

    for name, p, x0, box in unconstrained():
        run = partial(fit, p.residuals, x0, bounds=box or (-np.inf, np.inf))
        yield name, run
        yield f"{name} exact", partial(run, jac=p.jac)
    for p in regressions():
        for number, first in enumerate(p.starts):
            for name, x0 in starts(f"{p.name} {number}", np.array(first)):
                yield name, partial(fit, p.residuals, x0)


def nonlinear_programs() -> Runs:
    for p in [*hock_schittkowski(), *other_problems()]:
        for name, x0 in starts(p.name, p.x0):
            for exact in (True, False) if p.constrained else ():
                run = partial(thalweg.minimize, p.fun, x0, jac=p.grad if exact else None)
                rows = dictionaries(p, exact)
                yield name + " exact" * exact, partial(run, bounds=p.bounds, constraints=rows)
        f, g, m, me = indexed(p)
        yield f"{p.name} nnlpg", partial(thalweg.nnlpg, f, g, p.x0, m, me, p.lower, p.upper)


def linearly_constrained() -> Runs:
    for p in (p for p in hock_schittkowski() if p.linear and p.constrained):
        zero = np.zeros(p.n)
        kinds = (p.equalities, p.equalities_jac, 0), (p.inequalities, p.inequalities_jac, np.inf)
        rows = [
            thalweg.LinearConstraint(jacobian(zero), -c(zero), width - c(zero))
            for c, jacobian, width in kinds
            if len(c(zero))
        ]
        for name, x0 in starts(p.name, p.x0):
            run = partial(thalweg.minimize, p.fun, x0, bounds=p.bounds, constraints=rows)
            yield name, run
            yield f"{name} exact", partial(run, jac=p.grad)


def lines() -> Runs:
    """Each variable of the unconstrained problems alone."""
    for name, p, x0, box in unconstrained():
        for j in range(0 if box else min(p.n, 3)):
            unit, x = np.eye(p.n)[j], x0[j]
            value = partial(lambda t, p, x0, e: p.fun(x0 + t * e), p=p, x0=x0, e=unit)
            slope = partial(lambda t, p, x0, e: p.grad(x0 + t * e) @ e, p=p, x0=x0, e=unit)
            reach = 2 * max(abs(x), 1)
            yield f"{name} {j} brent", partial(thalweg.minimize_scalar, value)
            yield f"{name} {j} uvmid", partial(thalweg.uvmid, value, slope, -reach, reach)
            yield f"{name} {j} uvmgs", partial(thalweg.uvmgs, value, -reach, reach)


def classical() -> Runs:
    for p in more_garbow_hillstrom():
        for name, x0 in starts(p.name, p.x0):
            yield f"{name} uming", partial(thalweg.uming, p.fun, p.grad, x0)
            yield f"{name} uminf", partial(thalweg.uminf, p.fun, x0)
            yield f"{name} umidh", partial(thalweg.umidh, p.fun, p.grad, x0)
            yield f"{name} unlsf", partial(thalweg.unlsf, p.residuals, x0)
        yield f"{p.name} umpol", partial(thalweg.umpol, p.fun, p.x0)


def disguised() -> Runs:
    for seed in range(1200):
        yield str(seed), lambda seed=seed: disguises.run(seed)[0]


def programs() -> Runs:
    for name in linear.netlib_optima():
        yield name, lambda name=name: linear.netlib(name).solve()
    for name in quadratic.maros_meszaros_table():
        yield name, lambda name=name: thalweg.solve_qp(*quadratic.maros_meszaros(name).arguments)


GROUPS: dict[str, Callable[[], Runs]] = {
    "quasi-newton": partial(minimizations, "BFGS"),
    "limited-memory": partial(minimizations, "L-BFGS-B"),
    "conjugate-gradients": partial(minimizations, "CG"),
    "newton": partial(minimizations, "trust-exact"),
    "polytope": direct_searches,
    "least-squares": partial(fits, False),
    "constrained-fit": partial(fits, True),
    "sqp": nonlinear_programs,
    "feasible-point": linearly_constrained,
    "univariate": lines,
    "classical": classical,
    "disguised": disguised,
    "programs": programs,
}


def summary(run: Callable[[], Any]) -> dict[str, Any]:
    try:
        result = run()
    except thalweg.SolverError as error:
        result = error.result
    except thalweg.InputError:  # A perturbed start may lie where the function is undefined.
        return {"success": False, "reason": "refused", "calls": 1, "value": np.inf, "x": []}
    return {
        "success": bool(result.success),
        "reason": result.reason.name,
        "calls": result.get("nfev", result.nit) + result.get("njev", 0) + result.get("nhev", 0),
        "value": float(result.cost if "cost" in result else result.fun),
        "x": np.ravel(result.x)[:50].tolist(),
    }


def is_lost(before: dict[str, Any], after: dict[str, Any]) -> bool:
    """Whether a success became a failure, or ended clearly higher."""
    allowed = before["value"] + 1e-5 * abs(before["value"]) + 1e-9
    return bool(before["success"] and not (after["success"] and after["value"] <= allowed))


def compare(old: dict[str, Any], new: dict[str, Any]) -> None:
    for group in (group for group in new if group in old):
        pairs = [(old[group][name], run) for name, run in new[group].items()]
        changed = sum(json.dumps(a) != json.dumps(b) for a, b in pairs)
        lost, won = sum(is_lost(a, b) for a, b in pairs), sum(is_lost(b, a) for a, b in pairs)
        alike = [(a, b) for a, b in pairs if not (is_lost(a, b) or is_lost(b, a))]
        calls = geometric_mean(max(b["calls"], 1) / max(a["calls"], 1) for a, b in alike)
        print(f"{group}: {len(pairs)} runs, {changed} changed, {lost} lost, {won} won,", end=" ")
        print(f"calls {calls - 1:+.1%}")


def main(action: str, path: str, *others: str) -> None:
    if action == "compare":
        compare(json.loads(Path(path).read_text()), json.loads(Path(others[0]).read_text()))
        return
    warnings.simplefilter("ignore")
    np.seterr(all="ignore")
    record = {g: {name: summary(run) for name, run in GROUPS[g]()} for g in others or GROUPS}
    Path(path).write_text(json.dumps(record))


if __name__ == "__main__":
    main(*sys.argv[1:])
