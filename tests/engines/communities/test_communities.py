import numpy as np
import pytest

from distlm.engines.communities.anchor_graph import AnchorGraph
from distlm.engines.communities.balls import BallGraph
from distlm.engines.communities.quality import Worth, moved, quality
from distlm.engines.communities.scales import overlap
from distlm.engines.communities.tree import Tree
from distlm.metrics.nearest import VACANT, fold_rows, landmarks_of
from tests.data import blobs, error


def lists(points, landmarks, m):
    distances = np.linalg.norm(points[landmarks, None] - points, axis=2)
    fold_rows(distances, 0, nearest := np.full((len(points), m), VACANT))
    return nearest, distances


def matrix(graph):
    found = np.diag(graph.inner)
    rows = np.repeat(np.arange(graph.size), np.diff(graph.starts))
    found[rows, graph.ends] = graph.weights
    return found


@pytest.fixture(scope="module")
def linked():
    near = landmarks_of(lists(blobs(400, spread=1.5)[0], np.arange(0, 400, 5), 6)[0])
    return near, AnchorGraph.of(near, 80)


def test_the_network_is_z_transposed_z_without_its_faint_edges(linked):
    near, graph = linked
    z, shares = np.zeros((400, 80)), 1 / np.arange(1, 7)
    np.put_along_axis(z, near.astype(int), shares / shares.sum(), axis=1)
    wanted, found = z.T @ z * (1 - np.eye(80)), matrix(graph)
    assert np.allclose(found[found > 1e-5], wanted[found > 1e-5], rtol=1e-4)
    assert (wanted - found < 0.05 * wanted.max(axis=0)).all()
    assert np.allclose(graph.volumes, found.sum(axis=0))


def test_contracting_adds_up_the_links(linked):
    graph, groups = linked[1], np.arange(80) % 7
    members = np.eye(7)[groups]
    assert np.allclose(matrix(graph.contracted(groups)), members.T @ matrix(graph) @ members)


@pytest.mark.parametrize("worth", [Worth(price=0.75), Worth(crowding=0.005)])
def test_moves_raise_the_quality_and_keep_to_their_limits(linked, worth):
    graph, within = linked[1], np.arange(80) % 2
    before = np.arange(80) % 20
    after = moved(graph, before, worth, 12, within, np.arange(80))
    assert quality(graph, after, worth) > quality(graph, before, worth)
    assert after.max() + 1 >= 12
    assert len(np.unique(after * 2 + within)) == after.max() + 1


@pytest.mark.parametrize("seed", range(3))
def test_balls_on_lists_give_the_components_of_the_definition(seed):
    from scipy.sparse.csgraph import connected_components

    points = blobs(300, k=3, width=2, seed=seed, spread=5)[0]
    nearest, distances = lists(points, np.arange(0, 300, 6), 8)
    is_listed = distances <= np.sort(distances, axis=0)[7]
    found = list(BallGraph(nearest, 50).components(3))
    assert found
    for it in found:
        balls = is_listed & (distances <= np.float32(it.radius))
        active = balls.sum(axis=1) >= it.s_min
        count, parts = connected_components(balls[active] @ balls[active].T)
        assert count == 3
        assert error(parts, it.groups[active]) == 0
        assert balls[active].any(axis=0).sum() >= it.n_prime


def test_overlap_is_one_for_equal_clusters_and_falls_with_a_split():
    halves = np.arange(100) // 50
    assert (overlap(halves, 1 - halves) == 1).all()
    assert (overlap(halves, np.arange(100) // 25) == 0.5).all()


def test_unlinked_groups_merge_by_distance():
    distances = np.array([np.inf, 100, 1, 2], np.float32).view(np.int32).astype(np.int64)
    tree = Tree(distances << 32 | [0, 0, 0, 1])
    assert tree.merged(np.arange(4), np.ones(4, int), 2).tolist() == [0, 1, 0, 1]
