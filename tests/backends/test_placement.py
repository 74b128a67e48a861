"""How shards are divided among nodes and actors."""

from collections import Counter

import numpy as np

from distlm.backends import placement
from distlm.backends.placement import places


def test_every_shard_gets_one_place_and_no_node_is_overloaded():
    rng = np.random.default_rng(0)
    for _ in range(300):
        cpus = {f"n{i}": int(rng.integers(1, 9)) for i in range(rng.integers(1, 6))}
        load = Counter({node: int(rng.integers(4)) for node in cpus})
        shards = np.flatnonzero(rng.random(40) < rng.choice([0.2, 0.9, 1])).tolist()
        found = places(shards, cpus, load, processes=bool(rng.integers(2)))
        assert [number for place in found for number in place.shards] == shards
        load.update(place.node for place in found for _ in place.shards)
        roomiest = min((load[node] + 1) / size for node, size in cpus.items())
        assert all(load[place.node] / cpus[place.node] <= roomiest for place in found)


def test_python_metrics_get_a_process_for_each_cpu():
    def actors(processes):
        found = places(range(12), {"large": 4, "small": 2}, {}, processes)
        return [(place.node, len(place.shards), place.threads) for place in found]

    assert actors(False) == [("large", 8, 4), ("small", 4, 2)]
    assert actors(True) == [("large", 2, 1)] * 4 + [("small", 2, 1)] * 2


def test_a_fixed_cluster_is_not_asked_to_grow_though_its_nodes_have_groups(
    ray_cluster, monkeypatch
):
    monkeypatch.setattr(placement, "_AUTOSCALED", "ray.io/node-id")
    said = []
    survey = placement.obtain(64, 64, True, 60, said.append)
    assert (survey.has_groups, sum(survey.total.values()), said) == (True, 2, [])
