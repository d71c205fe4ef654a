"""Calls nest, run in several threads at once, and give the same result each time."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal

from support.methods import METHODS, Case

every_method = pytest.mark.parametrize("method", METHODS, ids=repr)


def case_at(shift):
    return Case.of([0.5, 0.5], residuals=[f"x1-{shift}", "x2-2+x1**2/20"])


@every_method
def test_a_callback_may_call_the_same_method(method):
    alone, inner_alone = method.solve(case_at(1)), method.solve(case_at(2))
    inner_case = case_at(2)

    def wrap(function):
        def nesting(x):
            assert_array_equal(method.solve(inner_case).x, inner_alone.x)
            return function(x)

        return nesting

    nested = method.solve(case_at(1).wrapped(wrap))
    assert_array_equal(nested.x, alone.x)
    assert nested.nfev == alone.nfev


@every_method
def test_eight_threads_get_what_each_gets_alone(method):
    cases = [case_at(1 + k / 8) for k in range(8)] * 4
    alone = [method.solve(case).x for case in cases]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)  # So that the threads really interleave.
    try:
        with ThreadPoolExecutor(8) as pool:
            together = [result.x for result in pool.map(method.solve, cases)]
    finally:
        sys.setswitchinterval(interval)
    assert_array_equal(together, alone)
