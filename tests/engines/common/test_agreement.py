"""The paper's two measures, and its lemma that relates them."""

from itertools import permutations

import numpy as np
import pytest

from distlm.engines.common.agreement import agreement, overlaps
from distlm.evaluation.contingency import Contingency


def random_tables(count, most):
    """From equal to unrelated, with unequal sizes, unequal k and unassigned points."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        n, (classes, clusters) = rng.integers(1, 200), rng.integers(1, most + 1, size=2)
        truth = rng.choice(classes, n, p=rng.dirichlet(np.full(classes, 0.5)))
        found = rng.permutation(max(classes, clusters))[truth]
        moved = rng.random(n) < rng.random() ** 2
        moved[0] = False
        found[moved] = rng.integers(-rng.integers(2), clusters, size=moved.sum())
        yield overlaps(truth, found), Contingency.of([(truth, found)])


def test_f_is_at_least_one_less_three_halves_of_the_error():
    for _, cells in random_tables(1000, most=12):
        d, f = cells.matching_error(), cells.f_measure()
        assert 1 - 3 * d / 2 - 1e-12 <= f <= 1 + 1e-12
        assert (d == 0) == (f == pytest.approx(1))


def test_the_error_is_that_of_the_best_bijection():
    for table, cells in random_tables(200, most=5):
        size = max(len(table), table.shape[1] - 1)
        square = np.zeros((size, size))
        square[: len(table), : table.shape[1] - 1] = table[:, 1:]
        kept = max(square[range(size), order].sum() for order in permutations(range(size)))
        assert cells.matching_error() == pytest.approx(1 - kept / table.sum())
        assert agreement(table) <= kept / table.sum() + 1e-12


def test_a_worked_example():
    cells = Contingency.of([(np.array([0, 0, 0, 0, 1, 1]), np.array([1, 1, 0, -1, 0, 0]))])
    assert cells.matching_error() == pytest.approx(2 / 6)
    assert cells.f_measure() == pytest.approx((4 * 4 / 6 + 2 * 4 / 5) / 6)
