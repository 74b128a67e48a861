import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist, squareform

import distlm
from distlm import plots
from distlm.report import layout
from tests.data import blobs, families
from tests.report.planted import planted, ring


def drawn(plot, run):
    return plot(run, Figure().add_subplot())


def places(run):
    return np.asarray(drawn(plots.landmark_map, run).collections[0].get_offsets())


@pytest.fixture(scope="module")
def run():
    points = blobs(200, width=2, spread=20)[0]
    points[:3] = np.nan
    return distlm.cluster(points, 4, method="expand", on_invalid="skip", backend="local")


@pytest.mark.parametrize("name", plots.__all__)
def test_a_plot_draws_on_the_given_axes_or_its_own(run, name):
    plot, figures, ax = getattr(plots, name), pyplot.get_fignums(), Figure().add_subplot()
    assert plot(run, ax) is ax and ax.has_data() and ax.get_title() and plot.__doc__
    assert pyplot.get_fignums() == figures
    own = plot(run)
    assert own.figure is pyplot.gcf() and own.has_data()
    pyplot.close(own.figure)


def test_the_plots_show_the_runs_figures(run):
    def heights(plot):
        return [bar.get_height() for bar in drawn(plot, run).patches]

    assert heights(plots.cluster_sizes) == [3, *run.cluster_sizes]
    assert sum(heights(plots.confidence)) == 197
    widths = [bar.get_width() for bar in drawn(plots.phase_times, run).patches]
    assert widths == list(run.info["seconds"].values())
    stop = drawn(plots.components, run).lines[-1].get_xydata().tolist()
    assert stop == [[run.info["parameters"]["radius"], 4]]
    for k, score in drawn(plots.k_scores, run).lines[1].get_xydata():
        assert run.info["k_scores"][str(int(k))] == score


def test_the_heat_map_has_the_clusters_as_blocks(run):
    image = drawn(plots.landmark_graph, run).images[0].get_array().filled(0)
    clusters = np.sort(run._result.model.clusters)
    assert image[clusters[:, None] == clusters].sum() > 0.95 * image.sum()


def test_flat_data_keeps_its_shape(run):
    np.testing.assert_array_equal(places(run), run._result.model.points)
    tilted = distlm.cluster(blobs(60, width=2)[0] @ np.eye(2, 5, 1), 4, backend="local")
    ratios = pdist(places(tilted)) / pdist(tilted._result.model.points)
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-3)


@pytest.mark.parametrize(
    "data", [families(150, 6)[0], blobs(150, 6, 40)[0]], ids=["protein", "wide"]
)
def test_neighbours_on_the_map_share_a_cluster(data):
    run = distlm.cluster(data, 6, backend="local", method="expand")
    model, found = run._result.model, places(run)
    assert np.isinf(model.between).any() == (model.kind == "protein")
    nearest = (squareform(pdist(found)) + np.diag([np.inf] * len(found))).argmin(axis=1)
    assert np.mean(model.clusters[nearest] == model.clusters) > 0.95


def test_a_crowded_map_keeps_every_representative(monkeypatch):
    monkeypatch.setattr(layout, "_MOST_LANDMARKS", 8)
    ax = drawn(plots.landmark_map, distlm.cluster(blobs(100)[0], 4, backend="local"))
    spots = ax.collections[0].get_offsets().tolist()
    assert len(spots) == 8 and "Showing 8 of" in ax.get_xlabel()
    assert len({text.get_position() for text in ax.texts}) == 4


def test_without_distances_the_links_place_the_landmarks():
    run = planted(**ring(30, each=25))
    model, found = run._result.model, places(run)
    assert model.between is None and np.array_equal(found, places(run))
    nearest = (squareform(pdist(found)) + np.diag([np.inf] * len(found))).argmin(axis=1)
    assert np.mean(model.clusters[nearest] == model.clusters) > 0.95


def test_many_representatives_are_placed_by_their_vectors():
    points, truth = blobs(700, k=5)
    run = distlm.cluster(points, radius=0)
    found, classes = places(run), truth[run._result.model.rows]
    nearest = (squareform(pdist(found)) + np.diag([np.inf] * len(found))).argmin(axis=1)
    assert run.k == 700 and np.mean(classes[nearest] == classes) > 0.95


def test_unlinked_landmarks_do_not_overlap():
    homes = np.arange(300)
    found = layout.Embedding.of(planted(np.repeat(homes, 1 + homes % 40), [homes])._result.model)
    radii = np.sqrt(found.areas)
    assert radii.max() > 2 * radii.min()
    assert (pdist(found.places) > 0.99 * squareform(radii[:, None] + radii, checks=False)).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("k", "least"), [(3, 99), (12_000, 1)])
def test_no_cluster_and_very_many(k, least):
    run = planted(**ring(k), min_cluster_size=least)
    assert run.k == (k if least == 1 else 0)
    for name in plots.__all__:
        ax = drawn(getattr(plots, name), run)
        assert ax.get_title() and len(ax.get_children()) < 100
    assert len(places(run)) == min(k, 10_000)
