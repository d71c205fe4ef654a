"""The grid of `ggues`."""

import numpy as np
import pytest

import thalweg


def test_whole_power_gives_the_full_grid_of_interior_points():
    points = thalweg.ggues(0, [4, 4, 4], 27)
    assert sorted(map(tuple, points - 1)) == list(np.ndindex(3, 3, 3))


@pytest.mark.parametrize("n", [1, 2, 3, 5, 40])
def test_points_are_distinct_inside_and_well_apart(n):
    for k in [*range(1, 70), 124, 125, 126, 1000]:
        points = thalweg.ggues(np.zeros(n), 1, k)
        assert points.shape == (k, n)
        assert 0 < points.min() <= points.max() < 1
        gaps = abs(points[:200, None] - points).max(axis=2) + np.eye(min(k, 200), k)
        assert gaps.min() >= 1 / (k ** (1 / n) + 1) - 1e-12


def test_corners_may_be_reversed_equal_or_vast():
    points = thalweg.ggues([3, 0.1, -1e308], [1, 0.1, 1e308], 30)
    fractions = thalweg.ggues([0, 0, 0], 1, 30)
    np.testing.assert_allclose(points[:, 0], 3 - 2 * fractions[:, 0])
    assert (points[:, 1] == 0.1).all()
    np.testing.assert_allclose(points[:, 2] / 1e308, 2 * fractions[:, 2] - 1, atol=1e-15)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (([0, 0], [1, 1, 1], 5), "a must"),
        (([0], [np.inf], 5), "b must be finite"),
        (([0], [1], 0), "k must"),
        (([0], [1], 2.5), "k must"),
        (([0, 0], [1, 1], 2**40), "k is too large"),
    ],
)
def test_bad_input_is_named(arguments, named):
    with pytest.raises(thalweg.InputError, match=named):
        thalweg.ggues(*arguments)
