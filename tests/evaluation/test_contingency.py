"""The measures from non-empty cells, against their definitions and other libraries."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score

from distlm.evaluation import matching
from distlm.evaluation.contingency import Contingency


def test_the_measures_are_those_of_their_definitions():
    rng = np.random.default_rng(0)
    for _ in range(150):
        n = rng.integers(1, 60)
        truth = 3 * rng.integers(rng.integers(1, 12), size=n)
        found = np.where(rng.random(n) < rng.random(), rng.integers(-1, rng.integers(9), n), truth)
        table = Contingency.of(zip(*(np.array_split(x, 5) for x in (truth, found)), strict=True))

        alone = np.where(found < 0, 100 + np.arange(n), found)
        same_class, same_cluster = (x[:, None] == x for x in (truth, alone))
        both = (same_class & same_cluster).sum(axis=1)
        p, r = ((both / same.sum(axis=1)).mean() for same in (same_cluster, same_class))
        assert table.bcubed() == pytest.approx((p, r, 2 * p * r / (p + r)))
        assert table.adjusted_rand_index() == pytest.approx(adjusted_rand_score(truth, alone))


@pytest.mark.parametrize("cells_per_edge", [0, np.inf], ids=["sparse", "dense"])
def test_the_matching_weighs_as_much_as_scipys(monkeypatch, cells_per_edge):
    monkeypatch.setattr(matching, "_DENSE_CELLS_PER_EDGE", cells_per_edge)
    rng = np.random.default_rng(0)
    for _ in range(120):
        table = rng.integers(1, rng.choice([2, 4, 30, 10**9]), rng.integers(1, 16, 2))
        table[rng.random(table.shape) < rng.random()] = 0
        best = table[linear_sum_assignment(table, maximize=True)].sum()
        assert matching.heaviest_matching(*np.nonzero(table), table[table > 0]) == best


def test_50_000_classes_in_one_chain_need_no_full_table():
    """Each class is half in one cluster and half in the next, so no cell settles a match."""
    k, rows = 50_000, np.arange(200_000)
    tracemalloc.start()
    try:
        table = Contingency.of([(rows // 4, (rows + 2) // 4 % k)])
        found = table.matching_error(), table.f_measure(), *table.bcubed()
        ari, peak = table.adjusted_rand_index(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == pytest.approx([0.5] * 5) and ari == pytest.approx(1 / 3, abs=1e-4)
    assert peak < 500 * 2 * k
