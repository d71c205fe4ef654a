"""Compute the Gauss-Kronrod-Patterson rules, and print them as a Fortran module.

    python tools/kronrod_rules.py > fortran/imsl/companions/numerics/kronrod_rules.f90

A rule is extended by the roots of the polynomial that is orthogonal to all lower powers, under the
rule's own node polynomial as a weight (Kronrod 1965; Patterson 1968). Extending the empty rule
gives Gauss's. The arithmetic is decimal, with digits enough for the powers' ill conditioning.
"""

import math
from decimal import Decimal, getcontext
from itertools import pairwise

Numbers = list[Decimal]

#: The Gauss rules that are extended, and how many times.
FAMILIES = {7: 1, 10: 3, 15: 1, 20: 1, 25: 1, 30: 1}
DIGITS = 150
HEADING = """\
!> Gauss-Kronrod-Patterson rules on (-1, 1). Written by tools/kronrod_rules.py; do not edit.
module thalweg_imsl_kronrod_rules
    use thalweg_kinds, only: dp
    implicit none
    private

    !> How many points each rule has, and where it begins in `rules`.
    integer, parameter, public :: rule_sizes(*) = {sizes}
    integer, parameter, public :: first_row(*) = {firsts}

    !> For each pair of nodes: the positive one, their weight, and their weight in the coarser rule,
    !> whose nodes come first and in its own order. The centre counts as a pair, at half its weight.
    real(dp), parameter, public :: rules(3, {rows}) = reshape([ &
{table}], [3, {rows}])

end module thalweg_imsl_kronrod_rules"""


def moment(power: int) -> Decimal:
    return Decimal(0 if power % 2 else 2) / (power + 1)


def solve(matrix: list[Numbers], side: Numbers) -> Numbers:
    rows = [[*row, value] for row, value in zip(matrix, side, strict=True)]
    for k in range(len(rows)):
        rows[k:] = sorted(rows[k:], key=lambda row: -abs(row[k]))
        pivot = [value / rows[k][k] for value in rows[k]]
        rows = [[a - row[k] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[k] = pivot
    return [row[-1] for row in rows]


def evaluate(polynomial: Numbers, x: Decimal) -> Decimal:
    total = Decimal(0)
    for coefficient in reversed(polynomial):
        total = total * x + coefficient
    return total


def positive_roots(polynomial: Numbers) -> Numbers:
    """By Newton's method, from each change of sign on a grid that is finest near 1."""
    slope = [k * coefficient for k, coefficient in enumerate(polynomial)][1:]
    grid = [Decimal(math.sin(math.pi / 2 * k / 1000)) for k in range(1, 1001)]
    roots = []
    for (a, at_a), (b, at_b) in pairwise((x, evaluate(polynomial, x)) for x in grid):
        if at_a * at_b < 0:
            x = (a + b) / 2
            for _ in range(12):
                x -= evaluate(polynomial, x) / evaluate(slope, x)
            roots.append(x)
    return roots


def extended(nodes: Numbers, count: int) -> Numbers:
    """The nodes that are not negative, with those among `count` more after them."""
    weight = [Decimal(1)]
    for node in [*nodes, *(-x for x in nodes if x)]:
        zero = Decimal(0)
        weight = [a - node * b for a, b in zip([zero, *weight], [*weight, zero], strict=True)]
    moments = [
        sum((c * moment(i + k) for i, c in enumerate(weight)), Decimal(0)) for k in range(2 * count)
    ]
    matrix = [moments[k : k + count] for k in range(count)]
    polynomial = [*solve(matrix, [-m for m in moments[count:]]), Decimal(1)]
    return nodes + positive_roots(polynomial) + [Decimal(0)] * (count % 2)


def weights(nodes: Numbers) -> Numbers:
    powers = range(0, 2 * len(nodes), 2)
    matrix = [[2 * x**k if k else Decimal(2) for x in nodes] for k in powers]
    return solve(matrix, [moment(k) for k in powers])


def module() -> str:
    getcontext().prec = DIGITS
    sizes, firsts = [], []
    lines: list[str] = []
    for points, extensions in FAMILIES.items():
        nodes = extended([], points)
        for _ in range(extensions):
            coarse = weights(nodes)
            nodes, points = extended(nodes, points + 1), 2 * points + 1
            coarse += [Decimal(0)] * (len(nodes) - len(coarse))
            sizes.append(points)
            firsts.append(len(lines) + 1)
            for row in zip(nodes, weights(nodes), coarse, strict=True):
                lines.append(" " * 8 + ", ".join(f"{float(number)!r}_dp" for number in row))
    return HEADING.format(sizes=sizes, firsts=firsts, rows=len(lines), table=", &\n".join(lines))


if __name__ == "__main__":
    print(module())
